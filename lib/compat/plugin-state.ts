// Relies on: two official plugins keep a request's state under symbols with the descriptions below.
// @fastify/cookie holds a reply's cookies in a Map until its `onSend` hook, and has no way to write them sooner.
// @fastify/rate-limit sets a flag when one of its limiters has counted a request, and all others then let it pass.
import type { FastifyReply, FastifyRequest } from 'fastify'
import { IrisError } from '../core/errors.js'

type Held = Map<string, { name: string; value: string; opts: object }> | null
type Serialize = (name: string, value: string, options: object) => string

/** Moves the cookies of `reply.setCookie` into the headers, for a reply that will not reach `onSend`. */
export function writeHeldCookies(reply: FastifyReply): void {
  const { serializeCookie } = reply.server as { serializeCookie?: Serialize }
  if (serializeCookie === undefined || !('setCookie' in reply)) return
  const key = Object.getOwnPropertySymbols(reply).find(
    (each) => each.description === 'fastify.reply.setCookies',
  )
  const held = (key && Reflect.get(reply, key)) as Held | undefined
  if (held === null) return
  if (!(held instanceof Map))
    throw new IrisError(
      'IRIS_COMPAT',
      'Cannot pass on the cookies that this version of @fastify/cookie holds.',
    )
  for (const { name, value, opts } of held.values())
    reply.header('set-cookie', serializeCookie(name, value, opts))
  held.clear()
}

/** The keys of a request's flags, one for each registration of @fastify/rate-limit. All requests of a route have the same. */
export function limiterFlagsOf(request: FastifyRequest): symbol[] {
  return Object.getOwnPropertySymbols(request).filter(
    (each) => each.description === 'fastify.request.rateLimitRan',
  )
}

/**
 * Lets a limiter in the next hook count a request that an earlier one has counted. Call the returned function after
 * that hook: it leaves the route's `config.rateLimit` to count too, while the plugin's default limit gives way.
 */
export function countAgain(request: FastifyRequest, flags: readonly symbol[]): () => void {
  const state = request as unknown as Record<symbol, boolean>
  const counted = flags.filter((flag) => state[flag])
  for (const flag of counted) state[flag] = false
  const { rateLimit } = request.routeOptions.config as { rateLimit?: unknown }
  return () => {
    for (const flag of flags) state[flag] = !rateLimit && (state[flag]! || counted.includes(flag))
  }
}
