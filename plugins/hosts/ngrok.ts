import type { Config } from '@ngrok/ngrok'
import { checkOptions, is, type Rules } from '../../lib/core/options.js'
import { missingPeer, refuseOldPeer } from '../../lib/core/peers.js'
import type { Tunnel } from './host.js'

/** The options of `forward` in `@ngrok/ngrok`, without `addr`. */
export interface NgrokOptions {
  /** Default: the environment variable `NGROK_AUTHTOKEN`. */
  authtoken?: string
  /** A reserved domain. Default: one that ngrok picks. */
  domain?: string
  [option: string]: unknown
}

/** `forward` passes over any other key, so a misspelt `basic_auth` would open the tunnel to everyone. */
const KEYS = [
  ...['app_protocol', 'auth', 'authtoken', 'authtoken_from_env'],
  ...['basic_auth', 'binding', 'circuit_breaker', 'compression'],
  ...['crt', 'domain', 'force_new_session', 'forwards_to'],
  ...['hostname', 'allow_user_agent', 'deny_user_agent', 'ip_restriction_allow_cidrs'],
  ...['ip_restriction_deny_cidrs', 'key', 'labels', 'metadata'],
  ...['mutual_tls_cas', 'oauth_allow_domains', 'oauth_allow_emails', 'oauth_client_id'],
  ...['oauth_client_secret', 'oauth_provider', 'oauth_scopes', 'oidc_allow_domains'],
  ...['oidc_allow_emails', 'oidc_client_id', 'oidc_client_secret', 'oidc_issuer_url'],
  ...['oidc_scopes', 'onLogEvent', 'onStatusChange', 'policy'],
  ...['proto', 'proxy_proto', 'remote_addr', 'request_header_add'],
  ...['request_header_remove', 'response_header_add', 'response_header_remove', 'root_cas'],
  ...['schemes', 'server_addr', 'session_ca_cert', 'session_metadata'],
  ...['traffic_policy', 'verify_upstream_tls', 'verify_webhook_provider', 'verify_webhook_secret'],
  ...['websocket_tcp_converter'],
] as const satisfies readonly (keyof Config)[]

const rules = Object.fromEntries(KEYS.map((key) => [key, is.anything])) as Rules<NgrokOptions>

/**
 * A tunnel through ngrok. It needs the package `@ngrok/ngrok`.
 *
 * @example
 * const [{ publicUrl }] = await app.run({ addr: '127.0.0.1:8080', tunnel: ngrok() })
 */
export function ngrok(options: NgrokOptions = {}): Tunnel {
  checkOptions('ngrok', options, rules)
  let listener: { close(): Promise<void> } | undefined
  return {
    async open({ url }) {
      refuseOldPeer('@ngrok/ngrok', 'ngrok()')
      const { forward } = await import('@ngrok/ngrok').catch(missingPeer('@ngrok/ngrok', 'ngrok()'))
      const opened = await forward({
        authtoken_from_env: options.authtoken === undefined,
        ...options,
        addr: url,
      })
      listener = opened
      // A listener with `labels` has none, which `app.run` refuses.
      return opened.url() ?? ''
    },
    close: () => listener?.close(),
  }
}
