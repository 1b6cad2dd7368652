import type { RequestListener } from 'node:http'
import { Server } from 'node:net'
import type { TlsOptions as NodeTlsOptions } from 'node:tls'
import { isRecord } from '../../lib/core/helpers.js'
import { is, isFilePath, rule, type Rules } from '../../lib/core/options.js'
import type { ListenEvent } from '../../lib/http/addresses.js'
import { MAX_TIMER, settingRules, type HostSettings } from './options.js'

/** Where a host listens. */
export interface HostAddress extends ListenEvent {
  /** Where its redirect from HTTP listens. */
  redirectUrl?: string
  /** The URL of its tunnel. */
  publicUrl?: string
}

/** Gives a host a public URL. */
export interface Tunnel {
  /** Starts forwarding to the host, and gives the public URL. */
  open(address: HostAddress): string | Promise<string>
  /** Runs at shutdown, once the last request has been answered. */
  close(): unknown
}

/** What `tls` and `autoTls` have in common. */
export interface SecureOptions {
  /** Offers HTTP/2 beside HTTP/1.1. Default: true. */
  http2?: boolean
  /** An address at which plain HTTP is redirected to this host. Default: none for `tls`, `':80'` for `autoTls`. */
  redirect?: string | number | false
  /** The port that the redirect names, where clients reach the host at another than its own. */
  redirectPort?: number
  /** More options for Node's TLS server, such as `minVersion`, `ca` and `requestCert`. */
  options?: Omit<NodeTlsOptions, 'key' | 'cert' | 'pfx' | 'passphrase'>
}

/** PEM as text or bytes, or the path or `file:` URL of a file that holds it. */
export type Pem = string | URL | Uint8Array

export interface TlsOptions extends SecureOptions {
  /** The private key. */
  key: Pem
  /** The certificate, then its chain. */
  cert: Pem
  /** For an encrypted key. */
  passphrase?: string
  /** Milliseconds between looks at the files for a renewed pair, or 0 for never. Default: 10,000. */
  reload?: number
}

export interface AutoTlsOptions extends SecureOptions {
  /** The names on the certificate. Each must lead to this machine. */
  domains: readonly string[]
  /** The contact of the account. Default: none. */
  email?: string
  /** The folder that keeps the account key and certificates. */
  cacheDir: string | URL
  /** The authority's ACME directory. Default: that of Let's Encrypt. */
  directoryUrl?: string
  /** The root certificate of a private authority's directory. Default: those that Node trusts. */
  directoryCa?: Pem
}

interface Common extends HostSettings {
  tunnel?: Tunnel
}

/** Given the app's request handler, it gives a server on which `listen` has been called. */
export type HostFunction = (handler: RequestListener) => Server | Promise<Server>

/** An address is `':8080'` or `8080` for all interfaces, `'127.0.0.1:0'` or `'[::1]:80'`. */
export type Host =
  | string
  | number
  | (Common & { addr: string | number; tls?: TlsOptions; autoTls?: undefined })
  | (Common & { addr: string | number; autoTls: AutoTlsOptions; tls?: undefined })
  | (Common & { unix: string; mode?: number | string; tls?: TlsOptions })
  | (Common & { fd: number; tls?: TlsOptions })
  | (Common & { server: Server; addr?: string | number })
  | HostFunction

/** The fields of every form of host. */
export interface HostFields extends Common {
  addr?: string | number
  unix?: string
  mode?: number | string
  fd?: number
  server?: Server
  tls?: TlsOptions
  autoTls?: AutoTlsOptions
}

/** Its groups are an IPv6 address, any other name, and the port. */
export const ADDRESS = /^(?:(?:\[([^\]]+)\]|([\w.-]*)):)?(\d{1,5})$/

const OCTAL_MODE = /^(0o?)?[0-7]{3}$/

const addressText = {
  type: 'string',
  pattern: ADDRESS.source,
  errorMessage: "Expected an address such as ':8080', '127.0.0.1:8080' or '[::1]:8080'",
}
export const isAddress = is.either(
  rule("an address such as ':8080'", is.string.test, addressText),
  rule('a port', (value) => typeof value === 'number', is.integer(0, 65535).schema),
)
const isPem = is.either(
  rule('PEM as text or bytes', (value) => value instanceof Uint8Array),
  isFilePath,
)

export const hostRules: Rules<HostFields> = {
  addr: isAddress,
  unix: is.text('a path', /./s),
  mode: rule(
    "permissions such as 0o660 or '660'",
    (value) => (typeof value === 'string' ? OCTAL_MODE.test(value) : is.integer(0, 0o777).test(value)),
    // In a file, the number 660 would be decimal.
    {
      type: 'string',
      pattern: OCTAL_MODE.source,
      errorMessage: "Expected permissions as text, such as '660'",
    },
  ),
  fd: is.integer(0, MAX_TIMER),
  server: rule(
    'a server of node:net, node:tls, node:http, node:https or node:http2',
    (value) => value instanceof Server,
  ),
  tls: is.object,
  autoTls: is.object,
  tunnel: rule(
    'an object with the methods open and close',
    (value) => isRecord(value) && typeof value.open === 'function' && typeof value.close === 'function',
  ),
  ...settingRules,
}

const secureRules: Rules<SecureOptions> = {
  http2: is.boolean,
  redirect: is.either(isAddress, is.oneOf(false)),
  redirectPort: is.integer(1, 65535),
  options: rule(
    "an object of Node's TLS options, without key, cert, pfx and passphrase",
    (value) => isRecord(value) && !['key', 'cert', 'pfx', 'passphrase'].some((key) => key in value),
    is.object.schema,
  ),
}

export const tlsRules: Rules<TlsOptions> = {
  key: isPem,
  cert: isPem,
  passphrase: is.string,
  reload: is.milliseconds,
  ...secureRules,
}

export const autoTlsRules: Rules<AutoTlsOptions> = {
  domains: rule(
    'a list of 1 to 100 names',
    (value) => is.listOf(is.string).test(value) && is.integer(1, 100).test((value as string[]).length),
    { type: 'array', items: is.string.schema, minItems: 1 },
  ),
  email: is.text('an email address', /^[^\s@]+@[^\s@]+$/),
  cacheDir: isFilePath,
  directoryUrl: rule(
    'an https: URL',
    (value) => typeof value === 'string' && value.startsWith('https://') && URL.canParse(value),
    is.string.schema,
  ),
  directoryCa: isPem,
  ...secureRules,
}

export const REQUIRED = { tls: ['key', 'cert'], autoTls: ['domains', 'cacheDir'] } as const
