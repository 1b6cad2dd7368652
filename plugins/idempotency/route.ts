import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import { answered, holdReply, watchReply } from '../../lib/compat/reply-send.js'
import { callerOf, routeOriginOf, type ScopedRoute } from '../../lib/contracts/caller.js'
import { SAFE_METHODS } from '../../lib/contracts/idempotency.js'
import { nameOfRoute } from '../../lib/contracts/routes.js'
import { requireShared, sharedOf } from '../../lib/contracts/shared.js'
import { kStreamsBody } from '../../lib/controllers/parts.js'
import { IrisError } from '../../lib/core/errors.js'
import { HttpError } from '../../lib/core/http-error.js'
import { toBytes } from '../../lib/core/options.js'
import { sentHeader } from '../../lib/http/headers.js'
import { kVersioned, type VersionedReply } from '../../lib/http/versions.js'
import { fingerprintOf } from './fingerprint.js'
import { FirstRequest, type StoredAnswer, type Handler } from './first-request.js'
import { identifier, keyIn, type Identify } from './identity.js'
import { MemoryStore } from './memory-store.js'
import type { Settings } from './options.js'
import { RedisStore } from './redis-store.js'
import type { KeyRecord, KeyStore } from './store.js'

const kFirst = Symbol('first request')
const kReplay = Symbol('replayed answer')
type Reply = VersionedReply & { [kFirst]?: FirstRequest; [kReplay]?: StoredAnswer }

/** Call it once the app is ready. */
export async function openStore(app: FastifyInstance, { maxMemory, lease }: Settings): Promise<KeyStore> {
  requireShared(app, 'an Idempotency-Key')
  const { state } = sharedOf(app)
  if (state === undefined) return new MemoryStore(toBytes(maxMemory))
  const store = new RedisStore(state, lease * 1000)
  await store.checkPolicy()
  return store
}

/** One route that honours `Idempotency-Key`. */
export class IdempotentRoute {
  #identify: Identify | undefined
  readonly isController: boolean
  /** In bytes. */
  readonly maxAnswerSize: number

  constructor(
    private readonly route: ScopedRoute,
    private readonly settings: Settings,
    private readonly handler: Handler,
    readonly store: KeyStore,
  ) {
    const problem = problemOf(route, settings)
    if (problem !== undefined)
      throw new IrisError('IRIS_IDEMPOTENT', `${nameOfRoute(route.options)} is idempotent, but ${problem}`)
    this.isController = routeOriginOf(route) !== undefined
    this.maxAnswerSize = toBytes(settings.maxAnswerSize)
  }

  handle(request: FastifyRequest, reply: FastifyReply): unknown {
    if (SAFE_METHODS.includes(request.method)) return this.handler(request, reply)
    const header = sentHeader(request, 'idempotency-key')
    if (header !== undefined) return this.#answer(keyIn(header), request, reply)
    if (this.settings.required) throw new HttpError(400, 'The request needs an Idempotency-Key header')
    return this.handler(request, reply)
  }

  onSend(reply: Reply, payload: unknown, done: (error: null, payload?: unknown) => void): void {
    const { [kFirst]: first, [kReplay]: replayed } = reply
    if (
      replayed?.status === reply.statusCode &&
      reply.getHeader('content-encoding') === replayed.headers!['content-encoding']
    ) {
      // The stored body has the changes of earlier hooks already, and Fastify may have added a charset.
      const type = replayed.headers!['content-type']
      if (type !== undefined) reply.header('content-type', type)
      return done(null, bodyOf(replayed) ?? payload)
    }
    // If a later hook fails, the write has still run.
    reply[kFirst] = undefined
    const keeping = first?.keep(payload)
    if (keeping === undefined) return done(null, payload)
    // The client gets its answer only once a retry would find it.
    const release = holdReply(reply)
    void keeping.then(() => {
      release()
      if (!reply.sent) done(null, payload)
    })
  }

  async #answer(key: string, request: FastifyRequest, reply: Reply): Promise<unknown> {
    // A closed socket cannot tell of its certificate.
    if (request.socket.destroyed) throw new HttpError(400, 'The connection was closed')
    const hasReplied = watchReply(reply)
    this.#identify ??= identifier(this.route, this.settings)
    const { id, caller, context } = await this.#identify(request, key)
    const fingerprint = await fingerprintOf(request, context)
    const ttl = this.settings.ttl * 1000
    const taken = await this.store.take({ id, caller, fingerprint, ttl, log: request.log })
    // Meanwhile the request may have timed out, or ended with its client.
    if (hasReplied() || request.socket.destroyed) {
      if (typeof taken === 'function') await taken(undefined)
      return answered(reply)
    }
    if (typeof taken !== 'function') return replay(reply, answerIn(taken, fingerprint))
    reply[kFirst] = new FirstRequest(reply, taken, this)
    return reply[kFirst].run(this.handler, hasReplied)
  }
}

/** Why the route cannot honour keys, and the fix. */
function problemOf(route: ScopedRoute, { caller }: Settings): string | undefined {
  const origin = routeOriginOf(route)
  if (kStreamsBody in route.options.config!)
    return 'Parts() leaves the body unread, so a retry could not be compared with it. Take the files with Upload.'
  if ('events' in (route.options.schema ?? {}))
    return 'its answer is a feed, which cannot be kept. Let the write return an id, and serve the feed by GET.'
  if (origin?.hasBeginRequest)
    return `a retry would skip ${origin.controller}.beginRequest, which may be a guard. Move its work to @Use.`
  const { unknown } = callerOf(route)
  if (unknown === undefined || caller !== undefined) return undefined
  return (
    `has ${unknown}, so its callers cannot be told apart. Say whose key it is, as in { caller: (request) => ` +
    'userIdOf(request) }. A retry skips arguments and interceptors, so refuse strangers in @Use.'
  )
}

/** The answer for a retry. It throws the refusal of one that can have none. */
function answerIn(record: KeyRecord, fingerprint: string): StoredAnswer {
  if (record.fingerprint !== fingerprint)
    throw new HttpError(422, 'This Idempotency-Key was used for a different request')
  if (record.answer === '')
    throw new HttpError(409, 'The request with this Idempotency-Key is still running', {
      headers: { 'retry-after': 1 },
    })
  const answer = JSON.parse(record.answer) as StoredAnswer
  if (answer.headers !== undefined) return answer
  throw new HttpError(410, 'The request with this Idempotency-Key has run, but its answer was not kept', {
    problem: { firstStatus: answer.status },
  })
}

function replay(reply: Reply, answer: StoredAnswer): unknown {
  reply[kReplay] = answer
  reply[kVersioned] = answer.versioned
  reply.code(answer.status!).headers(answer.headers!).header('idempotent-replayed', 'true')
  return answered(reply.send(bodyOf(answer)))
}

function bodyOf({ text, base64 }: StoredAnswer): string | Buffer | undefined {
  return base64 === undefined ? text : Buffer.from(base64, 'base64')
}
