// Under `trustProxy`, Fastify gives `request.protocol`, `host` and `ip` as the proxy spelled them.
// Code that compares one of them reads it through this file.
import type { FastifyRequest } from 'fastify'
import { isIP } from 'node:net'

/** The request's scheme in lower case. Traefik calls that of a WebSocket handshake `ws` or `wss`. */
export function schemeOf({ protocol }: FastifyRequest): string {
  if (protocol === 'https' || protocol === 'http') return protocol
  return String(protocol)
    .toLowerCase()
    .replace(/^ws(?=s?$)/, 'http')
}

/** An origin as browsers write it: in lower case, and without the default port that a proxy may add. */
export function originOf(scheme: string, host: string): string {
  const port = scheme === 'https' ? ':443' : ':80'
  return `${scheme}://${(host.endsWith(port) ? host.slice(0, -port.length) : host).toLowerCase()}`
}

/** The IP address in `address`, `address:port`, `[address]` or `[address]:port`, if there is one. */
export function addressIn(text: string): string | undefined {
  return isIP(text) === 0 ? addressBeforePort(text) : text
}

/** The same for text that is known to have a port: `2001:db8::1:443` would pass for an address. */
export function addressBeforePort(text: string): string | undefined {
  const address = text.replace(/:\d{1,5}$/, '').replace(/^\[(.*)\]$/, '$1')
  return isIP(address) === 0 ? undefined : address
}

/** The headers by which a proxy tells of itself or of its client. */
export const PROXY_HEADER =
  /^(?:via|forwarded(?:-for)?|x-(?:original-)?forwarded.*|x-real-ip|(?:.+-)?(?:client|connecting)-ip|x-envoy-.+|cloudfront-.+)$/

/**
 * The client's address, for a decision to let it in. There is none if `request.ip` may be that of a proxy:
 * one that neither `trustProxy` nor `clientIp` trusts, or one that does not name its client.
 */
export function certainAddressOf(request: FastifyRequest): string | undefined {
  const { ip = '', ips = [], headers } = request
  // `clientIp` of `hosts` sets the address on the request itself.
  if (Object.hasOwn(request, 'ip')) return ip
  // `ips` has the peer, and then the entries up to the first that is not trusted. That one must have no client of its own.
  if (ips.length > 1)
    return ips.length > String(headers['x-forwarded-for']).split(',').length ? addressIn(ip) : undefined
  // An nginx with no settings adds no header, but speaks HTTP/1.0, which no browser does.
  const isProxied =
    request.raw.httpVersion === '1.0' || Object.keys(headers).some((name) => PROXY_HEADER.test(name))
  return isProxied ? undefined : ip
}
