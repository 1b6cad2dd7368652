import type { onRequestHookHandler } from 'fastify'
import type { Socket } from 'node:net'
import { memoized } from '../../lib/core/helpers.js'
import { checkOptions } from '../../lib/core/options.js'
import { addressTest } from '../../lib/http/addresses.js'
import { addressBeforePort, addressIn } from '../../lib/http/forwarded.js'
import { clientIpRules, type ClientIpOptions } from './options.js'

/**
 * Some proxies add the client's port to `X-Forwarded-For`. Fastify would keep it in `request.ip`, so that each
 * connection counted as another client, and `trustProxy` would know no proxy by such an entry.
 */
export const dropForwardedPorts: onRequestHookHandler = function dropForwardedPorts(
  { raw: { headers } },
  _reply,
  done,
) {
  const list = headers['x-forwarded-for']
  if (typeof list === 'string' && list.includes(':')) {
    const entries = list.split(',').map((entry) => entry.trim())
    headers['x-forwarded-for'] = entries.map((entry) => addressIn(entry) ?? entry).join(', ')
  }
  done()
}

/** Sets `request.ip` from the header, where a trusted peer has sent one address in it. A port is dropped. */
export function clientIpHook(options: ClientIpOptions): onRequestHookHandler {
  checkOptions('hosts, clientIp', options, clientIpRules, ['header', 'trusted'])
  const header = options.header.toLowerCase()
  // CloudFront always adds the port, and puts no brackets around an IPv6 address.
  const read = header === 'cloudfront-viewer-address' ? addressBeforePort : addressIn
  const isListed = addressTest(
    'hosts, clientIp',
    options.trusted.filter((entry) => entry !== 'unix'),
  )
  const trustsUnix = options.trusted.includes('unix')

  const isTrusted = memoized((socket: Socket): boolean => {
    const peer = socket.remoteAddress
    if (peer !== undefined) return isListed(peer)
    // A TCP connection that has been reset has no peer either, but it has an address of its own.
    return trustsUnix && socket.localAddress === undefined && !socket.destroyed
  })

  return (request, _reply, done) => {
    const text = request.headers[header]
    const value = typeof text === 'string' ? read(text) : undefined
    if (value !== undefined && isTrusted(request.raw.socket))
      Object.defineProperty(request, 'ip', { value, configurable: true })
    done()
  }
}
