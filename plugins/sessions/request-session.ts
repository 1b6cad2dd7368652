// How a request gets its session, and when that is saved.
import type { FastifyReply, onSendHookHandler } from 'fastify'
import { Readable } from 'node:stream'
import { forwardedFrom } from '../../lib/contracts/forwarding.js'
import { toError } from '../../lib/core/errors.js'
import packages from '../../lib/core/packages.cjs'
import { keepPrivate, markPrivate } from '../../lib/http/cache-control.js'
import type { VerifiedId } from './id-transport.js'
import {
  kReply,
  OpenSession,
  type FoundSession,
  type SessionContext,
  type WithReply,
} from './open-session.js'
import type { Backend, State } from './state.js'

/** The keys of request decorators: the scope's `SessionContext`, and the session once it is asked for. */
export const kContext = Symbol('session context')
export const kSession = Symbol('session')

type MaybeLoading = OpenSession | Promise<OpenSession>

type Decorated = WithReply & { [kContext]?: SessionContext; [kSession]?: MaybeLoading | null }

/**
 * The session, if the request has asked for it. A forwarded request shares the original's, which may have an
 * id that the client has not got yet, unless the two are in the scopes of different registrations.
 */
function sessionInUse(request: Decorated, context = request[kContext]): MaybeLoading | undefined {
  if (request[kSession] && request[kContext] === context) return request[kSession]
  const origin = forwardedFrom(request)
  return origin && sessionInUse(origin, context)
}

/** Loads the session at the first call. It returns a promise only while a store is being read. */
export function sessionOf(request: Decorated): MaybeLoading {
  const session = sessionInUse(request)
  if (session !== undefined) return session
  const context = request[kContext]!
  if (request[kReply]) watchHeaders(request, request[kReply])
  const open = (found: FoundSession | undefined): OpenSession =>
    (request[kSession] = new OpenSession(context, request, found))
  const loaded = firstLive(context.backends, context.transport.read(request), 0)
  if (!(loaded instanceof Promise)) return open(loaded)
  const pending = loaded.then(open)
  // Reading `request.session` without awaiting it must not end the process when the store is down.
  pending.catch(() => undefined)
  return (request[kSession] = pending)
}

type Lookup = FoundSession | undefined | Promise<FoundSession | undefined>

/** Tries each id in each backend, until one has a record. `tried` counts the pairs that had none. */
function firstLive(backends: readonly Backend[], ids: readonly VerifiedId[], tried: number): Lookup {
  if (tried === ids.length * backends.length) return undefined
  const { id, hasOldSignature } = ids[Math.floor(tried / backends.length)]!
  const backend = backends[tried % backends.length]!
  const settle = (state: State | undefined): Lookup =>
    state === undefined ? firstLive(backends, ids, tried + 1) : { backend, id, hasOldSignature, state }
  const loaded = backend.load(id)
  return loaded instanceof Promise ? loaded.then(settle) : settle(loaded)
}

/** Lets `sessionOf` reach the reply. A hook that came before the plugin may have asked for the session already. */
export function attachReply(request: Decorated, reply: FastifyReply): void {
  if (request[kReply]) return
  request[kReply] = reply
  if (request[kSession]) watchHeaders(request, reply)
}

/** A response that is hijacked or written by middleware never gets to `onSend`, and a hook may change one after ours. */
function watchHeaders(request: Decorated, reply: FastifyReply): void {
  keepPrivate(reply, request[kContext]!.transport.vary)
  packages.onHeaders()(reply.raw, () => {
    const session = request[kSession]
    if (session instanceof OpenSession) session.flushRaw(reply)
  })
}

/** Saves the session, and puts a new id in the reply's headers. It gives a promise only if there is something to wait for. */
export function flushSession(reply: FastifyReply): Promise<void> | undefined {
  const session = sessionInUse(reply.request)
  if (!(session instanceof Promise)) return session?.flush(reply)
  // A failed read has already rejected for the code that awaited it.
  return session.then(
    (loaded) => loaded.flush(reply),
    () => undefined,
  )
}

/** Later `onSend` hooks find the session's headers on the reply. */
export const saveSession: onSendHookHandler = function saveSession(request: Decorated, reply, payload, done) {
  attachReply(request, reply)
  if (sessionInUse(request) === undefined) return done()
  markPrivate(reply, request[kContext]!.transport.vary)
  const saving = flushSession(reply)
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
