import type { FastifyReply } from 'fastify'
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { interceptSend } from '../../lib/compat/reply-send.js'

/** Headers that belong to one response, whoever set them. */
const NEVER_STORED =
  /^(?:set-cookie|date|age|content-length|connection|keep-alive|transfer-encoding|trailer|te|upgrade|proxy-.*)$/

/** Headers that describe the body. Their final values are stored, since `onSend` hooks may change the body. */
const BODY_HEADERS = ['content-type', 'content-encoding', 'etag', 'vary']

/**
 * Returns a function that lists the headers which the handler has set. Those of hooks, such as CORS
 * headers or a request's id, are left out: the hooks run again for each hit.
 */
export function watchHeaders(reply: FastifyReply): () => OutgoingHttpHeaders {
  const before = reply.getHeaders()
  let atSend = before
  interceptSend(reply, (payload) => {
    if (payload !== undefined) atSend = reply.getHeaders()
    return false
  })
  return () => {
    const perConnection = namesIn(atSend.connection)
    const own = Object.entries(atSend).filter(
      ([name, value]) => value !== before[name] && !NEVER_STORED.test(name) && !perConnection.includes(name),
    )
    const final = BODY_HEADERS.map((name) => [name, reply.getHeader(name)] as const)
    return Object.fromEntries([...own, ...final].filter(([, value]) => value !== undefined))
  }
}

/** The header names in the response's `Vary`, in lower case and sorted. */
export function varyOf(response: FastifyReply | ServerResponse): string[] {
  return [...new Set(namesIn(response.getHeader('vary')))].sort()
}

function namesIn(header: OutgoingHttpHeaders[string]): string[] {
  return (
    String(header ?? '')
      .toLowerCase()
      .match(/[^,\s]+/g) ?? []
  )
}

/** The seconds that a response had spent in other caches before the handler passed it on. */
export function ageOf(response: ServerResponse): number {
  return Number(/^\d{1,10}$/.exec(String(response.getHeader('age')))?.[0] ?? 0)
}

/** Whether the response's headers let it be stored. With the option `key`, the user has said whom it may reach. */
export function isStorable(response: ServerResponse, hasKey: boolean): boolean {
  const control = String(response.getHeader('cache-control') ?? '')
  const lifetime = /\bs-maxage="?(\d+)/i.exec(control) ?? /\bmax-age="?(\d+)/i.exec(control)
  if (/\bno-(?:store|cache)\b/i.test(control) || Number(lifetime?.[1]) === 0) return false
  if (varyOf(response).includes('*')) return false
  return hasKey || !(/\bprivate\b/i.test(control) || response.hasHeader('set-cookie'))
}

/** Whether the body has a nonce of @fastify/helmet. Each response gets new ones, so a stored page would break. */
export function holdsNonce(reply: FastifyReply, body: Buffer): boolean {
  const { cspNonce } = reply as { cspNonce?: Record<string, string> | null }
  return Object.values(cspNonce ?? {}).some((nonce) => body.includes(nonce))
}
