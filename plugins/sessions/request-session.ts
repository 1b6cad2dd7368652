import type { FastifyReply, FastifyRequest, onSendHookHandler } from 'fastify'
import { Readable } from 'node:stream'
import { forwardedFrom } from '../../lib/contracts/forwarding.js'
import { toError } from '../../lib/core/errors.js'
import packages from '../../lib/core/packages.cjs'
import { keepPrivate } from '../../lib/http/cache-control.js'
import type { VerifiedId } from './id-transport.js'
import { OpenSession, type Found, type SessionContext } from './open-session.js'
import type { Backend, State } from './state.js'

/** The keys of request decorators: the scope's `SessionContext`, the request's session, and its reply. */
export const kContext = Symbol('session context')
export const kSession = Symbol('session')
export const kReply = Symbol('session reply')

type MaybeLoading = OpenSession | Promise<OpenSession>

type Decorated = FastifyRequest & {
  [kContext]?: SessionContext
  /** `null` until the request asks for its session, or `'responded'` if it responds first. */
  [kSession]?: MaybeLoading | 'responded' | null
  [kReply]?: FastifyReply | null
  /** Whether it is a handshake, as @fastify/websocket tells. */
  ws?: boolean
}

/**
 * The session, if the request has asked for it. A forwarded request shares the original's, which may have an
 * id that the client has not got yet, unless the two are in the scopes of different registrations.
 */
function sessionInUse(request: Decorated, context = request[kContext]): MaybeLoading | undefined {
  const session = request[kSession]
  if (session && session !== 'responded' && request[kContext] === context) return session
  const origin = forwardedFrom(request)
  return origin && sessionInUse(origin, context)
}

/** Lets `sessionOf` reach the reply. */
export function attachReply(request: Decorated, reply: FastifyReply): void {
  if (request[kReply]) return
  request[kReply] = reply
  if (request[kSession]) watchHeaders(request, reply)
}

/** A response that is hijacked or written by middleware never gets to `onSend`. */
function watchHeaders(request: Decorated, reply: FastifyReply): void {
  keepPrivate(reply, request[kContext]!.transport.vary)
  packages.onHeaders()(reply.raw, () => {
    const session = request[kSession]
    if (session instanceof OpenSession) session.respondRaw(reply)
  })
}

/** An upgrade hijacks the reply, and writes its answer straight to the connection. */
function isSent({ [kReply]: reply, ws }: Decorated): boolean {
  return Boolean(reply && (reply.raw.headersSent || (ws && reply.sent)))
}

/** Loads the session at the first call. It returns a promise only while a store is being read. */
export function sessionOf(request: Decorated): MaybeLoading {
  const session = sessionInUse(request)
  if (session !== undefined) return session
  const context = request[kContext]!
  const reply = request[kReply]
  if (reply) watchHeaders(request, reply)
  const hasResponded = request[kSession] === 'responded'
  const open = (found: Found | undefined): OpenSession =>
    (request[kSession] = new OpenSession(context, request, found, () => hasResponded || isSent(request)))
  const loaded = firstLive(context.backend, context.transport.read(request), 0)
  if (!(loaded instanceof Promise)) return open(loaded)
  const pending = loaded.then(open)
  // Reading `request.session` without awaiting it must not end the process when the store is down.
  pending.catch(() => undefined)
  return (request[kSession] = pending)
}

type Lookup = Found | undefined | Promise<Found | undefined>

/** Loads one id after another, from this index on, until one has a record. */
function firstLive(backend: Backend, ids: readonly VerifiedId[], index: number): Lookup {
  if (index === ids.length) return undefined
  const { id, hasOldSignature } = ids[index]!
  const settle = (state: State | undefined): Lookup =>
    state === undefined ? firstLive(backend, ids, index + 1) : { id, hasOldSignature, state }
  const loaded = backend.load(id)
  return loaded instanceof Promise ? loaded.then(settle) : settle(loaded)
}

export const saveSession: onSendHookHandler = function saveSession(request: Decorated, reply, payload, done) {
  attachReply(request, reply)
  const session = sessionInUse(request)
  if (session === undefined) request[kSession] = 'responded'
  const saving = session && onceLoaded(session, (loaded) => loaded.respond(reply))
  if (saving === undefined) return done()
  saving.then(
    () => done(),
    (error) => {
      if (payload instanceof Readable) payload.destroy()
      reply.removeHeader('location').removeHeader('cache-control')
      done(toError(error))
    },
  )
}

export function flushSession(reply: FastifyReply): Promise<void> | undefined {
  const session = sessionInUse(reply.request)
  return session && onceLoaded(session, (loaded) => loaded.flush(reply))
}

function onceLoaded(
  session: MaybeLoading,
  use: (session: OpenSession) => Promise<void> | undefined,
): Promise<void> | undefined {
  // A failed read has already rejected for the code that awaited it.
  return session instanceof Promise ? session.then(use, () => undefined) : use(session)
}
