import type { FastifyRequest } from 'fastify'
import { recordOf } from '../../lib/contracts/routes.js'
import { memoized } from '../../lib/core/helpers.js'
import { segmentsOf } from '../../lib/http/url.js'
import { restNameOf } from '../../lib/paths/template.js'
import type { Binder } from '../../lib/schemas/bind/binder.js'
import { Outline } from '../../lib/schemas/outline.js'

/** For each binder, the keys that take a list and no single value. */
const listKeysOf = memoized((binder: Binder): string[] => {
  const outline = Outline.of(binder.shape)
  const isList = (field: Outline): boolean => field.isList() && !field.has('string') && !field.has('any')
  return binder.keys().filter((key) => isList(outline.field(key)))
})

/** `fields`, with the rest of the path as its segments if the schema wants a list there. `params` has its text. */
export function withSegments(
  fields: unknown,
  params: Record<string, unknown>,
  request: FastifyRequest,
  binder: Binder,
): unknown {
  const keys = listKeysOf(binder)
  if (keys.length === 0) return fields
  const name = restNameOf(recordOf(request)?.segments ?? []) ?? '*'
  const text = params[name]
  if (!keys.includes(name) || typeof text !== 'string') return fields
  return { ...(fields as object), [name]: segmentsOf(text, request.url) }
}
