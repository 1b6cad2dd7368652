import type { FastifyReply, FastifyRequest } from 'fastify'
import { rule } from '../core/options.js'
import { originOf, schemeOf } from './forwarded.js'

const BARE_ORIGIN = /^[a-z][a-z\d+.-]*:\/\/(?:[\w-]+(?:\.[\w-]+)*\.?|\[[\da-f:.]+\])(?::\d{1,5})?$/i
const WRITTEN = /^([a-z][a-z\d+.-]*:\/\/)(\*\.)?([^/\\?#@*%\s]+)\/?$/i

/** A scheme, a host and perhaps a port, with nothing else. */
export function isBareOrigin(text: string): boolean {
  return BARE_ORIGIN.test(text)
}

/** An origin in an option, as a browser sends it: without a default port, and with an international name in Punycode. */
function normalise(written: string): string | undefined {
  const [, scheme = '', star, authority = ''] = WRITTEN.exec(written.toLowerCase()) ?? []
  // With a label in place of the `*`, the URL parser refuses a wildcard on an IP address.
  const text = `${scheme}${star === undefined ? '' : 'a.'}${authority}`
  if (!URL.canParse(text)) return undefined
  const origin = scheme + new URL(text).host
  if (!isBareOrigin(origin)) return undefined
  return star === undefined ? origin : origin.replace('//a.', '//*.')
}

export const isOrigin = rule(
  "a scheme, a host and perhaps a port, with no path: 'https://example.com' or 'https://*.example.com'",
  (value) => typeof value === 'string' && normalise(value) !== undefined,
)

/** The origins that an option lists. Each has passed `isOrigin`. */
export class OriginList {
  readonly #exact = new Set<string>()
  readonly #wildcards: { scheme: string; suffix: string }[] = []

  constructor(origins: readonly string[]) {
    for (const written of origins) {
      const [start, suffix] = normalise(written)!.split('*') as [string, string?]
      if (suffix === undefined) this.#exact.add(start)
      else this.#wildcards.push({ scheme: start, suffix })
    }
  }

  has(origin: string): boolean {
    if (this.#exact.has(origin)) return true
    if (!isBareOrigin(origin)) return false
    const lower = origin.toLowerCase()
    return (
      this.#exact.has(lower) ||
      this.#wildcards.some(({ scheme, suffix }) => lower.startsWith(scheme) && lower.endsWith(suffix))
    )
  }
}

/**
 * Whether CORS lets the request's origin send credentials to this route. The answer is in the reply's
 * headers once the `onRequest` hooks have run, whether `cors`, @fastify/cors or a parent app has set them.
 */
export function corsAllowsCredentials(reply: FastifyReply): boolean {
  const { origin } = reply.request.headers
  return (
    origin !== undefined &&
    reply.getHeader('access-control-allow-origin') === origin &&
    reply.getHeader('access-control-allow-credentials') === 'true'
  )
}

/**
 * What the browser says of the page that made a request. Other clients say nothing, and count as
 * `'own'`. `'hidden'` is `Origin: null`, which a sandboxed frame sends, but so does a page of our own
 * under `Referrer-Policy: no-referrer`.
 */
export function senderOf(request: FastifyRequest): 'own' | 'foreign' | 'hidden' {
  const { origin, 'sec-fetch-site': site } = request.headers
  if (site !== undefined) return site === 'same-origin' || site === 'none' ? 'own' : 'foreign'
  // Browsers send Sec-Fetch-Site only to HTTPS and localhost.
  if (origin === undefined) return 'own'
  if (origin === 'null') return 'hidden'
  return isOwnOrigin(origin, request) ? 'own' : 'foreign'
}

/** Behind a proxy that ends TLS, a plain request may well come from our own `https` page; never the reverse. */
export function isOwnOrigin(origin: string, request: FastifyRequest): boolean {
  const [, scheme, host] = /^(https?):\/\/(.*)$/.exec(origin) ?? []
  if (scheme === undefined || (scheme === 'http' && schemeOf(request) === 'https')) return false
  return originOf(scheme, host!) === originOf(scheme, request.host)
}
