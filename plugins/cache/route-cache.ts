import type { FastifyReply, onSendHookHandler, RouteHandlerMethod } from 'fastify'
import type { OutgoingHttpHeaders, ServerResponse } from 'node:http'
import { Readable } from 'node:stream'
import { answered } from '../../lib/compat/reply-send.js'
import { callerOf, routeOriginOf, type ScopedRoute } from '../../lib/contracts/caller.js'
import { headersAskedOf, kCachedBody } from '../../lib/contracts/responses.js'
import { nameOfRoute } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { compact, toList } from '../../lib/core/helpers.js'
import { toBytes } from '../../lib/core/options.js'
import packages from '../../lib/core/packages.cjs'
import { keepPrivate, removeCacheLifetime } from '../../lib/http/cache-control.js'
import { addVary, digestOf, namesIn } from '../../lib/http/headers.js'
import { whenDone } from '../../lib/http/hooks.js'
import { watchHeaders } from '../../lib/http/own-headers.js'
import { parseHttpDate, preconditionStatus } from '../../lib/http/preconditions.js'
import { kVersioned, versionStatus, type VersionedReply } from '../../lib/http/versions.js'
import { hasOwnVary, keyMaker, type KeyMaker } from './cache-key.js'
import type { Settings } from './options.js'
import type { CachedResponse, CacheEntry, ResponseStore } from './store.js'

/** A request whose response may be stored. */
interface Miss {
  headers: () => OutgoingHttpHeaders
  /** Releases the requests that wait for this one. Only its first call counts. */
  release?: (mayWaitAgain: boolean) => void
  /** What `onSend` saw, if that can be stored. */
  sent?: Pick<CachedResponse, 'body' | 'isText' | 'isVersioned' | 'headers'>
}

type Handler = OmitThisParameter<RouteHandlerMethod>

const kMiss = Symbol('cache miss')
type Reply = VersionedReply & { [kCachedBody]?: CacheEntry; [kMiss]?: Miss }

/** How often a request waits for another's response, which may prove to be of another `Vary` variant. */
const MAX_WAITS = 3

/** The cache of one route, and of its generated HEAD route. */
export class RouteCache {
  #keyOf: KeyMaker | undefined
  /**
   * The responses being computed, so that simultaneous misses of one key run the handler once. Each resolves
   * with whether another wait may pay, which it does not after a response that could not be shared.
   */
  readonly #flights = new Map<string, Promise<boolean>>()

  constructor(
    private readonly route: ScopedRoute,
    private readonly settings: Settings,
    private readonly store: ResponseStore,
  ) {
    if (!toList<string>(route.options.method).some((method) => method === 'GET' || method === 'HEAD'))
      this.#refuse('only GET is cached. Remove the option from this route.')
  }

  /** Stops the start if two callers could get each other's answers. */
  checkCaller(): void {
    const origin = routeOriginOf(this.route)
    if (origin?.hasBeginRequest)
      this.#refuse(
        `a hit would skip ${origin.controller}.beginRequest, which may be a guard. Move its work to @Use.`,
      )
    if (this.settings.key !== undefined) return
    const { unknown } = callerOf(this.route)
    if (unknown !== undefined)
      this.#refuse(
        `the route has ${unknown}, so its answer may depend on who asks. ` +
          "Say who shares one, as in cache: { key: (request) => userIdOf(request) }, or key: () => 'all' for " +
          'everyone who passes the guards. A hit skips arguments and interceptors, so refuse strangers in @Use.',
      )
    if (origin?.takesRequest && !hasOwnVary(this.route))
      this.#refuse(
        'the method takes Req() or Res(), so its answer may depend on any header. List those that it reads, as in ' +
          "cache: { vary: ['x-tenant'] }, or vary: [] for none.",
      )
  }

  /** The cache takes the handler's place, so every hook and guard has run, whichever plugin added it and when. */
  readonly wrap = (handler: Handler): RouteHandlerMethod => {
    return (request, reply) => {
      // Not at the start, since an app may be ready before it is mounted behind another's guards.
      const key = (this.#keyOf ??= keyMaker(this.settings, this.route))(request)
      return key === undefined ? handler(request, reply) : this.#answer(key, reply, handler, MAX_WAITS)
    }
  }

  readonly onSend: onSendHookHandler = (request, reply: Reply, payload, done) => {
    const asked = headersAskedOf.get(request)
    if (this.settings.vary?.length) addVary(reply, ...this.settings.vary)
    if (asked !== undefined) addVary(reply, ...asked)
    const { [kCachedBody]: hit, [kMiss]: miss } = reply
    // An error may have replaced what an earlier call saw.
    if (miss !== undefined) miss.sent = undefined
    if (reply.raw.statusCode !== 200 || (typeof payload !== 'string' && !Buffer.isBuffer(payload))) {
      // A stream's headers wait for its first bytes, which may take long.
      miss?.release?.(false)
      return done()
    }
    if (miss !== undefined) return done(null, this.#record(reply, miss, payload))
    if (hit === undefined || reply.getHeader('content-encoding') !== hit.headers['content-encoding'])
      return done()
    // The stored body replaces the payload, since it already has the changes of earlier `onSend` hooks.
    done(null, conditionalBody(reply.header('etag', hit.headers.etag), hit.body))
  }

  #answer(key: string, reply: Reply, handler: Handler, waits: number): unknown {
    const { request } = reply
    const now = performance.now()
    const found = this.store.find(key, request, now)
    if (typeof found !== 'string') return replay(reply, found, now)

    const { epoch } = this.store.invalidation
    const flightKey = `${epoch} ${found}`
    const flight = waits > 0 ? this.#flights.get(flightKey) : undefined
    if (flight !== undefined) {
      return flight.then((mayWaitAgain) => {
        if (reply.sent || reply.raw.destroyed) return undefined
        // A handler that returns nothing replies by itself, and Fastify would not wait for that.
        const result = this.#answer(key, reply, handler, mayWaitAgain ? waits - 1 : 0)
        return result === undefined ? answered(reply) : result
      })
    }

    const miss: Miss = (reply[kMiss] = { headers: watchHeaders(reply) })
    // A HEAD is neither stored nor waited for, since its handler may skip the body.
    if (request.method === 'GET') {
      if (waits > 0) miss.release = this.#startFlight(flightKey, reply)
      // A later hook may yet set a cookie, and so may any listener of the headers. The microtask comes after them all.
      packages.onHeaders()(reply.raw, () =>
        queueMicrotask(() => {
          const isStored = this.#keep(key, epoch, reply, miss)
          miss.release?.(isStored)
        }),
      )
    }
    return handler(request, reply)
  }

  #startFlight(key: string, reply: Reply): Miss['release'] {
    let settle: (mayWaitAgain: boolean) => void
    const flight = new Promise<boolean>((resolve) => (settle = resolve))
    const release = (mayWaitAgain: boolean): void => {
      clearTimeout(timer)
      if (this.#flights.get(key) === flight) this.#flights.delete(key)
      settle(mayWaitAgain)
    }
    const timer = setTimeout(release, this.settings.maxWait * 1000, false).unref()
    whenDone(reply, () => release(true))
    this.#flights.set(key, flight)
    return release
  }

  #record(reply: Reply, miss: Miss, payload: string | Buffer): unknown {
    // A copy, since the handler may use its buffer again.
    const bytes = Buffer.from(payload)
    // Weak, since the same tag goes with each encoding.
    if (!reply.hasHeader('etag')) reply.header('etag', `W/"${digestOf(bytes)}"`)
    if (bytes.length <= toBytes(this.settings.maxEntrySize) && !holdsNonce(reply, bytes)) {
      const [isText, isVersioned] = [typeof payload === 'string', reply[kVersioned] === true]
      miss.sent = { body: compact(bytes), isText, isVersioned, headers: miss.headers() }
    }
    return conditionalBody(reply, payload)
  }

  /** Stores a response whose headers have gone out, if they allow that. */
  #keep(key: string, epoch: number, { request, raw }: Reply, { sent }: Miss): boolean {
    if (sent === undefined || !isStorable(raw)) return false
    const isPrivate = /\bprivate\b/i.test(String(raw.getHeader('cache-control')))
    // With the option `key`, the app has said whom a response may reach.
    if (this.settings.key === undefined && (isPrivate || raw.hasHeader('set-cookie'))) return false
    // Compression comes after the stored body, so the `Vary` that it adds makes no variants.
    const laterVary = namesIn(raw.getHeader('vary')).filter((name) => name !== 'accept-encoding')
    const vary = [...new Set([...namesIn(sent.headers.vary), ...laterVary])].sort()
    const now = performance.now()
    const age = Number(/^\d{1,10}$/.exec(String(raw.getHeader('age')))?.[0] ?? 0)
    const times = { storedAt: now - age * 1000, expires: now + this.settings.ttl * 1000, epoch }
    if (this.store.invalidation.isCleared(request.url, epoch)) return false
    this.store.set(key, request, { ...sent, vary, isPrivate, ...times })
    return true
  }

  #refuse(problem: string): never {
    throw new IrisError('IRIS_CACHE_ROUTE', `cache of ${nameOfRoute(this.route.options)}: ${problem}`)
  }
}

function isStorable(response: ServerResponse): boolean {
  const control = String(response.getHeader('cache-control'))
  const lifetime = /\bs-maxage="?(\d+)/i.exec(control) ?? /\bmax-age="?(\d+)/i.exec(control)
  if (/\bno-(?:store|cache)\b/i.test(control) || Number(lifetime?.[1]) === 0) return false
  return !namesIn(response.getHeader('vary')).includes('*')
}

/** Whether the body has a nonce of @fastify/helmet. Each response gets new ones, so a stored page would break. */
function holdsNonce(reply: FastifyReply, body: Buffer): boolean {
  const { cspNonce } = reply as { cspNonce?: Record<string, string> | null }
  return Object.values(cspNonce ?? {}).some((nonce) => body.includes(nonce))
}

function replay(reply: Reply, hit: CacheEntry, now: number): unknown {
  reply[kCachedBody] = hit
  if (hit.isVersioned) reply[kVersioned] = true
  reply.headers(hit.headers).header('age', Math.floor((now - hit.storedAt) / 1000))
  if (hit.isPrivate) keepPrivate(reply, hit.vary)
  return answered(reply.send(hit.isText ? hit.body.toString() : hit.body))
}

/** Returns the payload to send: the body, or none where a condition of the request makes the answer a 304 or 412. */
function conditionalBody(reply: VersionedReply, body: string | Buffer): unknown {
  const etag = String(reply.getHeader('etag'))
  const date = reply.getHeader('last-modified')
  const modified = typeof date === 'string' ? parseHttpDate(date) : undefined
  const status = reply[kVersioned]
    ? versionStatus(reply, etag)
    : preconditionStatus(reply.request.headers, { etag, modified })
  if (status === undefined) return body
  reply.code(status).removeHeader('content-type').removeHeader('content-length')
  if (status === 412) removeCacheLifetime(reply.removeHeader('content-encoding'))
  // The hook of a generated HEAD route fails on null.
  return reply.request.method === 'HEAD' ? Readable.from([]) : null
}
