import type { FastifyInstance, FastifyReply, FastifyRequest, HookHandlerDoneFunction } from 'fastify'
import { isUtf8 } from 'node:buffer'
import { perApp } from '../../lib/compat/scopes.js'
import { isProbe, kSecurity, type Security } from '../../lib/contracts/security.js'
import { requireShared, sharedOf } from '../../lib/contracts/shared.js'
import { toError } from '../../lib/core/errors.js'
import { HttpError } from '../../lib/core/http-error.js'
import { checkOptions, withDefaults } from '../../lib/core/options.js'
import { DROPPED } from './fair-queue.js'
import { throttleLogins } from './login-throttle.js'
import { defaults, rules, type BasicAuthOptions, type Settings } from './options.js'
import { readAccounts } from './users.js'
import { verifyByAccounts, verifyByFunction } from './verify.js'
import type { Credentials, LoginResult, Verify } from './verify.js'

type BasicAuthHook = (request: FastifyRequest, reply: FastifyReply, done: HookHandlerDoneFunction) => void

const SECURITY: Security = { name: 'basicAuth', scheme: { type: 'http', scheme: 'basic' } }
const THROTTLED: Security = { ...SECURITY, onWorkerStart: requireSharedCounts }
const BASIC = /^basic +([a-z\d+/]+={0,2})$/i

/**
 * Makes an `onRequest` hook that asks for a name and password, and sets `request.basicUser`.
 * Each call reads its users and counts failed tries for itself, so share one hook between routes.
 *
 * @example
 * const admin = basicAuth({ users: 'users.yml', maxTries: 10 })
 * app.delete('/movies/:id', { onRequest: admin }, removeMovie)
 */
export function basicAuth(options: BasicAuthOptions): BasicAuthHook {
  checkOptions('basicAuth', options, rules, ['users'])
  const { users, ...settings } = withDefaults(defaults, options)
  const { realm, maxTries } = settings
  const unlimited =
    typeof users === 'function' ? verifyByFunction(users) : verifyByAccounts(readAccounts(users), settings)
  const verify = maxTries === 0 ? unlimited : throttled(unlimited, settings)
  const challenge = `Basic realm="${realm.replace(/["\\]/g, '\\$&')}", charset="UTF-8"`

  // The challenge goes on the reply, since a user's error handler may not copy an error's headers.
  const admitOrChallenge = (user: LoginResult, reply: FastifyReply, done: HookHandlerDoneFunction): void => {
    if (user === undefined) {
      reply.header('www-authenticate', challenge)
      done(new HttpError(401))
    } else if (user === DROPPED) {
      done(
        new HttpError(503, 'Too many passwords are waiting to be checked', { headers: { 'retry-after': 1 } }),
      )
    } else {
      reply.request.basicUser = user
      done()
    }
  }

  const guard: BasicAuthHook = function basicAuth(request, reply, done) {
    const credentials = readCredentials(request.headers.authorization)
    if (credentials === undefined && isProbe(request.routeOptions?.config)) return done()
    let verdict: LoginResult | Promise<LoginResult>
    try {
      verdict = credentials && verify(credentials, request)
    } catch (thrown) {
      // Fastify takes a thrown `undefined` for success.
      return done(toError(thrown))
    }
    if (!(verdict instanceof Promise)) return admitOrChallenge(verdict, reply, done)
    verdict.then(
      (user) => admitOrChallenge(user, reply, done),
      (thrown) => done(toError(thrown)),
    )
  }
  return Object.assign(guard, { [kSecurity]: maxTries === 0 ? SECURITY : THROTTLED })
}

/** Counts failed tries in the Redis of the request's app, or else in memory. A hook learns its app only from a request. */
function throttled(verify: Verify, settings: Settings): Verify {
  const inMemory = throttleLogins(verify, settings)
  const throttleOf = perApp((app): Verify => {
    requireSharedCounts(app)
    const { state } = sharedOf(app)
    if (state === undefined) return inMemory
    const inRedis = import('./shared-throttle.js').then((loaded) =>
      loaded.throttleSharedLogins(verify, settings, state),
    )
    return async (credentials, request) => (await inRedis)(credentials, request)
  })
  return (credentials, request) => {
    // A unit test may call the hook with a request that belongs to no app.
    const { server } = request as Partial<FastifyRequest>
    return (server === undefined ? inMemory : throttleOf(server))(credentials, request)
  }
}

export function requireSharedCounts(app: FastifyInstance): void {
  requireShared(app, "the count for basicAuth's 'maxTries'")
}

/** Reads an `Authorization` header by RFC 7617. The name ends at the first colon. */
function readCredentials(header: string | undefined): Credentials | undefined {
  const encoded = header === undefined ? undefined : BASIC.exec(header)?.[1]
  if (encoded === undefined) return undefined
  const bytes = Buffer.from(encoded, 'base64')
  if (!isUtf8(bytes)) return undefined
  const text = bytes.toString()
  const colon = text.indexOf(':')
  if (colon === -1 || /\p{Cc}/u.test(text)) return undefined
  return { username: text.slice(0, colon), password: text.slice(colon + 1) }
}
