// How a request gets its session, and when that is saved.
import type { FastifyReply, onSendHookHandler } from 'fastify'
import { Readable } from 'node:stream'
import { forwardedFrom } from '../../lib/contracts/forwarding.js'
import { toError } from '../../lib/core/errors.js'
import packages from '../../lib/core/packages.cjs'
import { keepPrivate } from '../../lib/http/cache-control.js'
import { sentHeader } from '../../lib/http/headers.js'
import type { VerifiedId } from './id-transport.js'
import { kReply, OpenSession, type Found, type SessionContext, type WithReply } from './open-session.js'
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
  const open = (found: Found | undefined): OpenSession =>
    (request[kSession] = new OpenSession(context, request, found))
  const loaded = firstLive(context.backends, context.transport.read(request), 0)
  if (!(loaded instanceof Promise)) return open(loaded)
  const pending = loaded.then(open)
  // Reading `request.session` without awaiting it must not end the process when the store is down.
  pending.catch(() => undefined)
  return (request[kSession] = pending)
}

type Lookup = Found | undefined | Promise<Found | undefined>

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

/** The session's headers are added as the others go out, so that it makes no difference who answers, or how. */
function watchHeaders(request: Decorated, reply: FastifyReply): void {
  keepPrivate(reply, request[kContext]!.transport.vary)
  packages.onHeaders()(reply.raw, () => sendId(request[kSession], reply))
}

function sendId(session: MaybeLoading | null | undefined, reply: FastifyReply): void {
  if (session instanceof OpenSession) session.sendId(reply)
}

/** Saves the session. It gives a promise only if there is something to wait for. */
function save(reply: FastifyReply): Promise<void> | undefined {
  const session = sessionInUse(reply.request)
  // A failed read has already rejected for the code that awaited it.
  if (session instanceof Promise)
    return session.then(
      (loaded) => loaded.flush(),
      () => undefined,
    )
  return session?.flush()
}

/** Saves before a reply that will not reach `onSend`. An upgrade's headers never pass the response, so it gets its id here. */
export function flushSession(reply: FastifyReply): Promise<void> | undefined {
  if (sentHeader(reply.request, 'upgrade') === undefined) return save(reply)
  return Promise.resolve(save(reply)).then(() => sendId(sessionInUse(reply.request), reply))
}

export const saveSession: onSendHookHandler = function saveSession(request, reply, payload, done) {
  attachReply(request, reply)
  const saving = save(reply)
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
