import type { FastifyReply } from 'fastify'
import type { ServerResponse } from 'node:http'
import { namesIn } from '../../lib/http/headers.js'

/** The header names in the response's `Vary`, in lower case and sorted. */
export function varyOf(response: FastifyReply | ServerResponse): string[] {
  return [...new Set(namesIn(response.getHeader('vary')))].sort()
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
