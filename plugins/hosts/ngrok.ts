import { IrisError } from '../../lib/errors/iris-error.js'
import { loadPeer } from '../../lib/plugin/peers.js'
import type { Tunnel } from './host.js'

/** The options of `forward` in `@ngrok/ngrok`, without `addr`. */
export interface NgrokOptions {
  /** Default: the environment variable `NGROK_AUTHTOKEN`. */
  authtoken?: string
  /** A reserved domain. Default: one that ngrok picks. */
  domain?: string
  [option: string]: unknown
}

/**
 * A tunnel through ngrok. It needs the package `@ngrok/ngrok`.
 *
 * @example
 * const [{ publicUrl }] = await app.run({ addr: '127.0.0.1:8080', tunnel: ngrok() })
 */
export function ngrok(options: NgrokOptions = {}): Tunnel {
  let listener: { close(): Promise<void> } | undefined
  return {
    async open({ url }) {
      const { forward } = await loadPeer('@ngrok/ngrok', 'ngrok()', () => import('@ngrok/ngrok'))
      const opened = await forward({
        authtoken_from_env: options.authtoken === undefined,
        ...options,
        addr: url,
      })
      listener = opened
      const publicUrl = opened.url()
      if (publicUrl !== null) return publicUrl
      await opened.close()
      throw new IrisError('IRIS_TUNNEL', "ngrok gave no URL, as for a listener with 'labels'.")
    },
    close: () => listener?.close(),
  }
}
