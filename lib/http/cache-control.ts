import type { FastifyReply } from 'fastify'
import type { ServerResponse } from 'node:http'
import packages from '../core/packages.cjs'
import { addVary, setHeader } from './headers.js'

type Response = FastifyReply | ServerResponse

/** Headers that proxies and CDNs obey before, or in place of, `Cache-Control`. */
const CDN_HEADER = /-cache-control$|^(?:surrogate-control|edge-control|x-accel-expires)$/

function directivesOf(response: Response): string[] {
  const header = String(response.getHeader('cache-control') ?? '')
  return (header.match(/(?:[^,"]|"[^"]*")+/g) ?? []).map((directive) => directive.trim()).filter(Boolean)
}

/** Removes `Expires` and the CDN headers, except those that forbid caching. */
function removeOtherLifetimes(response: Response): void {
  for (const [name, value] of Object.entries(response.getHeaders())) {
    const allowsCaching =
      name === 'expires'
        ? Date.parse(String(value)) > Date.now()
        : CDN_HEADER.test(name) && /max-?age|public|ttl|^@?[1-9]/i.test(String(value))
    if (allowsCaching) response.removeHeader(name)
  }
}

/** For a reply that an error replaces. Removes what lets a cache keep it, and leaves what forbids that. */
export function removeCacheLifetime(reply: FastifyReply): void {
  removeOtherLifetimes(reply)
  const kept = directivesOf(reply).filter((each) =>
    /^(?:private|no-store|no-cache|no-transform)$/i.test(each),
  )
  if (kept.length === 0) reply.removeHeader('cache-control')
  else reply.header('cache-control', kept.join(', '))
}

/** Adds to `Vary`, and makes `Cache-Control` private. What it says to browsers, such as `max-age`, stays. */
export function markPrivate(response: Response, vary: readonly string[]): void {
  if (vary.length > 0) addVary(response, ...vary)
  const current = response.getHeader('cache-control')
  if (current === undefined) return setHeader(response, 'cache-control', 'private')
  // Under `no-cache`, a shared cache asks the server each time. It could still replay a stored cookie.
  if (current === 'private' || (current === 'no-cache' && !response.hasHeader('set-cookie'))) return
  // `private="name"` covers only the named header, and leaves the rest of the response shared.
  const kept = directivesOf(response).filter((each) => !/^(?:public$|s-maxage\b|private\s*=)/i.test(each))
  if (!kept.some((each) => /^(?:private|no-store)$/i.test(each))) kept.unshift('private')
  setHeader(response, 'cache-control', kept.join(', '))
}

/** Keeps a response out of shared caches, whatever sets its headers later and however it is sent. */
export function keepPrivate({ raw }: FastifyReply, vary: readonly string[]): void {
  packages.onHeaders()(raw, () => {
    markPrivate(raw, vary)
    removeOtherLifetimes(raw)
  })
}
