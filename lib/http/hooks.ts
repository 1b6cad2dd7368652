import type {
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  HookHandlerDoneFunction,
  RouteOptions,
} from 'fastify'
import type { Unchecked } from '../paths/value-types.js'

/** A Fastify request hook, in callback or async style. */
export type Hook = (
  this: FastifyInstance,
  request: FastifyRequest,
  reply: FastifyReply,
  done: HookHandlerDoneFunction,
) => Unchecked

type HookName =
  'onRequest' | 'preParsing' | 'preValidation' | 'preHandler' | 'preSerialization' | 'onSend' | 'onResponse'

export function toList<Item>(value: Item | readonly Item[] | undefined): Item[] {
  return value === undefined ? [] : Array.isArray(value) ? [...(value as Item[])] : [value as Item]
}

/** Adds to a route's hooks in a new list: the one it came with is the user's, and its HEAD route's too. */
export function addRouteHooks<Name extends HookName>(
  route: Partial<RouteOptions>,
  name: Name,
  position: 'first' | 'last',
  hooks: NonNullable<RouteOptions[Name]>,
): void {
  const [own, added] = [toList<unknown>(route[name]), toList<unknown>(hooks)]
  route[name] = (position === 'first' ? [...added, ...own] : [...own, ...added]) as RouteOptions[Name]
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as { then?: unknown } | null | undefined)?.then === 'function'
}
