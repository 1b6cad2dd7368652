import type { FastifyReply } from 'fastify'
import { stringifyJson } from '../codecs/json.js'

const kSerializer = Symbol('has its own serializer')

type Marked = FastifyReply & { [kSerializer]?: boolean }

/**
 * Sets the serializer for the next payload, which is neither text nor bytes, so `preSerialization`
 * hooks still see that payload as data. Call it once the content type is set.
 */
export function serializeWith(reply: Marked, write: (data: unknown) => string | Buffer): void {
  const type = reply.getHeader('content-type')
  reply[kSerializer] = true
  reply.serializer(((payload: unknown) => {
    reply[kSerializer] = false
    reply.serializer(null as never)
    // A hook failed before the data got here, and this is the error's document.
    if (typeof payload === 'string') return payload
    if (reply.getHeader('content-type') === type) return write(payload)
    if (!reply.hasHeader('content-type')) reply.type('application/json; charset=utf-8')
    return stringifyJson(payload)
  }) as (payload: unknown) => string)
}

/** A hook must leave such a serializer in place. */
export function hasOwnSerializer(reply: Marked): boolean {
  return reply[kSerializer] === true
}

let slot: { of: unknown; key: symbol } | undefined

/** Whether anyone has called `reply.serializer`. Fastify has no getter, so this sees where the setter writes. */
export function hasAnySerializer(reply: FastifyReply): boolean {
  const { serializer } = reply as { serializer: (this: object, write: unknown) => object }
  if (slot?.of !== serializer)
    slot = { of: serializer, key: Object.getOwnPropertySymbols(serializer.call({}, String))[0]! }
  return typeof (reply as unknown as Record<symbol, unknown>)[slot.key] === 'function'
}
