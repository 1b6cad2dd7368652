// Relies on: Fastify, its plugins and handlers all answer through the property `reply.send`, so a
// reply's own `send` sees every payload. No hook shows the moment of the call: `onSend` comes later.
// What a route's handler returns or throws goes through that property too. A raw response emits
// 'drain' and 'close' through its property `emit`. Asked with no media type, `getSerializationFunction`
// gives an object for a status that has a schema for each media type.
import type { FastifyReply } from 'fastify'
import type { AsyncResource } from 'node:async_hooks'

/** Sees a payload before Fastify does. It returns `true` to keep the payload from being sent. */
export type SendInterceptor = (payload: unknown) => boolean

/** What a reply's own `send` keeps. */
interface Sends {
  count: number
  interceptors: readonly SendInterceptor[]
  original: (this: FastifyReply, payload: unknown) => FastifyReply
}

const kSends = Symbol('sends')
const NONE: readonly SendInterceptor[] = []
const ANSWERED = Symbol('the handler answers by itself')

type Watched = FastifyReply & { [kSends]?: Sends }

function sendsOf(reply: Watched): Sends {
  if (reply[kSends] !== undefined) return reply[kSends]
  const original = Reflect.get<FastifyReply, 'send'>(reply, 'send')
  reply.send = interceptedSend
  return (reply[kSends] = { count: 0, interceptors: NONE, original })
}

function interceptedSend(this: Watched, payload?: unknown): FastifyReply {
  if (payload === ANSWERED) return this
  const sends = this[kSends]!
  if (sends.interceptors !== NONE && isKeptBy(sends.interceptors, payload)) return this
  sends.count++
  return sends.original.call(this, payload)
}

function isKeptBy(interceptors: readonly SendInterceptor[], payload: unknown): boolean {
  return interceptors.some((each) => each(payload))
}

/** Adds an interceptor to one reply. The interceptor that was added last runs first. */
export function interceptSend(reply: FastifyReply, interceptor: SendInterceptor): void {
  const sends = sendsOf(reply)
  sends.interceptors = [interceptor, ...sends.interceptors]
}

/**
 * What a route's handler returns once it has replied, or has arranged to. While the response is still on
 * its way, a promise of `undefined` would make Fastify send an empty body. The reply itself would keep
 * whatever wraps the handler waiting for the whole download, and for ever if the client leaves.
 */
export function answered(reply: FastifyReply): unknown {
  if (reply.sent) return undefined
  sendsOf(reply)
  return ANSWERED
}

/**
 * Returns a function that tells whether user code has replied since this call. `reply.sent` cannot:
 * it stays false while an asynchronous `onSend` hook, such as compression, holds the payload.
 */
export function watchReply(reply: FastifyReply): () => boolean {
  const sends = sendsOf(reply)
  const { count } = sends
  return () => sends.count > count || reply.sent || reply.raw.headersSent
}

/**
 * Drops further payloads, other than errors, until the returned function is called. Fastify would
 * otherwise send an empty body when an async handler ends before the headers have gone out.
 */
export function holdReply(reply: FastifyReply): () => void {
  let isHeld = true
  interceptSend(reply, (payload) => {
    if (payload instanceof Error) isHeld = false
    if (isHeld && payload !== undefined) reply.log.warn('A second reply to this request was dropped')
    return isHeld
  })
  return () => {
    isHeld = false
  }
}

/**
 * Runs the rest of an unfinished response in an async context. Fastify sends a handler's error from a promise of
 * its own. A stream that has paused for a slow client goes on at 'drain', and one that loses its client is
 * destroyed at 'close', which both come from the socket.
 */
export function continueIn(context: AsyncResource, reply: FastifyReply): void {
  const sends = sendsOf(reply)
  const { original } = sends
  const emit = reply.raw.emit.bind(reply.raw) as (name: string | symbol, ...args: unknown[]) => boolean
  // V8 puts a function literal that is assigned to a property in old space, which keeps the whole request alive.
  function emitInContext(name: string | symbol, ...args: unknown[]): boolean {
    return name === 'drain' || name === 'close'
      ? context.runInAsyncScope(emit, undefined, name, ...args)
      : emit(name, ...args)
  }
  function sendInContext(payload: unknown): FastifyReply {
    return context.runInAsyncScope(original, reply, payload)
  }
  reply.raw.emit = emitInContext
  sends.original = sendInContext
}

export type Serializer = (data: unknown) => string

const FAMILIES = ['', '1xx', '2xx', '3xx', '4xx', '5xx']

/** What Fastify has compiled from the route's response schema for this status and media type. A function for the type is called only if that matters. */
export function serializerFor(
  reply: FastifyReply,
  status: number,
  mediaType: string | ((reply: FastifyReply) => string | undefined),
): Serializer | undefined {
  // Fastify's types lack the number that it documents.
  let key = status as unknown as string
  if (reply.getSerializationFunction(key) === undefined) key = FAMILIES[Math.floor(status / 100)]!
  if (reply.getSerializationFunction(key) === undefined) key = 'default'
  const found = reply.getSerializationFunction(key)
  if (typeof found !== 'object') return found as Serializer | undefined
  const type = typeof mediaType === 'string' ? mediaType : (mediaType(reply) ?? 'application/json')
  return (reply.getSerializationFunction(key, type) ?? reply.getSerializationFunction(key, '*/*')) as
    Serializer | undefined
}
