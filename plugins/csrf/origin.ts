import type { FastifyRequest } from 'fastify'

/**
 * What the browser says of the page that made a request. Other clients say nothing, and count as
 * `'own'`. `'hidden'` is `Origin: null`, which a sandboxed frame sends, but so does a page of our own
 * under `Referrer-Policy: no-referrer`.
 */
export function senderOf(request: FastifyRequest, trusted: readonly string[]): 'own' | 'foreign' | 'hidden' {
  const { origin, 'sec-fetch-site': site } = request.headers
  if (origin !== undefined && trusted.includes(origin)) return 'own'
  if (site !== undefined) return site === 'same-origin' || site === 'none' ? 'own' : 'foreign'
  // Browsers send Sec-Fetch-Site only to HTTPS and localhost.
  if (origin === undefined) return 'own'
  if (origin === 'null') return 'hidden'
  return origin.replace(/^https?:\/\//, '') === request.host.toLowerCase() ? 'own' : 'foreign'
}
