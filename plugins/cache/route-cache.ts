import type { FastifyRequest, onSendHookHandler, RouteHandlerMethod } from 'fastify'
import type { OutgoingHttpHeaders } from 'node:http'
import { Readable } from 'node:stream'
import { answered } from '../../lib/compat/reply-send.js'
import { callerOf } from '../../lib/contracts/caller.js'
import { headersAskedOf, kCachedBody, type MarkedReply } from '../../lib/contracts/responses.js'
import { nameOfRoute, type RouteRecord } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { compact } from '../../lib/core/helpers.js'
import { toBytes } from '../../lib/core/options.js'
import packages from '../../lib/core/packages.cjs'
import { removeCacheLifetime } from '../../lib/http/cache-control.js'
import { addVary, digestOf } from '../../lib/http/headers.js'
import { whenDone } from '../../lib/http/hooks.js'
import { watchHeaders } from '../../lib/http/own-headers.js'
import { parseHttpDate, preconditionStatus } from '../../lib/http/preconditions.js'
import { kVersioned, versionStatus, type VersionedReply } from '../../lib/http/versions.js'
import { keyMaker, type KeyMaker } from './cache-key.js'
import type { Invalidation } from './invalidation.js'
import type { Settings } from './options.js'
import { ageOf, holdsNonce, isStorable, varyOf } from './response-headers.js'
import type { CachedResponse, CacheEntry, Store } from './store.js'

/** How a wait for another request ended: with a response in the store, with none to share, or with its client gone. */
type WaitResult = 'stored' | 'unshared' | 'abandoned'

/** A request whose response may be stored. */
interface Miss {
  key: string
  epoch: number
  headers: () => OutgoingHttpHeaders
  /** Releases the requests that wait for this one. Only its first call counts. */
  end: ((result: WaitResult) => void) | undefined
}

type Handler = OmitThisParameter<RouteHandlerMethod>

const kHit = Symbol('cache hit')
const kMiss = Symbol('cache miss')
type Reply = MarkedReply & VersionedReply & { [kHit]?: CacheEntry; [kMiss]?: Miss }

/** How often a request waits for another's response, which may prove to be of another `Vary` variant. */
const MAX_WAITS = 3

/** The cache of one route, and of its generated HEAD route. */
export class RouteCache {
  #keyOf: KeyMaker | undefined
  /** The responses being computed, so that simultaneous misses of one key run the handler once. */
  readonly #flights = new Map<string, Promise<WaitResult>>()
  readonly #maxEntrySize: number

  constructor(
    private readonly route: Pick<RouteRecord, 'scope' | 'options'>,
    private readonly settings: Settings,
    private readonly store: Store,
    private readonly invalidation: Invalidation,
  ) {
    this.#maxEntrySize = toBytes(settings.maxEntrySize)
  }

  /** Stops the start if two callers could get each other's answers. */
  checkCaller(): void {
    const { unknown } = callerOf(this.route)
    if (unknown === undefined || this.settings.key !== undefined) return
    throw new IrisError(
      'IRIS_CACHE_ROUTE',
      `cache of ${nameOfRoute(this.route.options)}: the route has ${unknown}, so its answer may depend on who asks. ` +
        "Say who shares one, as in cache: { key: (request) => userIdOf(request) }, or key: () => 'all' for " +
        'everyone who passes the guards. A hit skips arguments and interceptors, so refuse strangers in @Use.',
    )
  }

  /** The cache takes the handler's place, so every hook and guard has run, whichever plugin added it and when. */
  wrap(handler: Handler): RouteHandlerMethod {
    return (request, reply) => {
      // Not at the start, since an app may be ready before it is mounted behind another's guards.
      const key = (this.#keyOf ??= keyMaker(this.settings, callerOf(this.route)))(request)
      return key === undefined ? handler(request, reply) : this.#answer(key, reply, handler, MAX_WAITS)
    }
  }

  readonly onSend: onSendHookHandler = (request, reply, payload, done) =>
    done(null, this.#finish(request, reply, payload))

  #answer(key: string, reply: Reply, handler: Handler, waits: number): unknown {
    const { store } = this
    const { request } = reply
    const now = performance.now()
    const found = store.find(key, request, now)
    if (typeof found !== 'string') return replay(reply, found, now)

    const flightKey = `${store.epoch} ${found}`
    const flight = waits > 0 ? this.#flights.get(flightKey) : undefined
    if (flight !== undefined) {
      return flight.then((ending) => {
        if (reply.sent || reply.raw.destroyed) return undefined
        // A handler that returns nothing replies by itself, and Fastify would not wait for that.
        const result = this.#answer(key, reply, handler, ending === 'unshared' ? 0 : waits - 1)
        return result === undefined ? answered(reply) : result
      })
    }

    // No request waits for a HEAD, since its handler may skip the body.
    const end = request.method === 'GET' && waits > 0 ? this.#startFlight(flightKey) : undefined
    if (end !== undefined) whenDone(reply, () => end(reply.sent ? 'unshared' : 'abandoned'))
    reply[kMiss] = { key, epoch: store.epoch, headers: watchHeaders(reply), end }
    return handler(request, reply)
  }

  #startFlight(key: string): Miss['end'] {
    let settle: (result: WaitResult) => void
    const flight = new Promise<WaitResult>((resolve) => (settle = resolve))
    const end = (result: WaitResult): void => {
      clearTimeout(timer)
      if (this.#flights.get(key) === flight) this.#flights.delete(key)
      settle(result)
    }
    const timer = setTimeout(end, this.settings.maxWait * 1000, 'unshared').unref()
    this.#flights.set(key, flight)
    return end
  }

  #finish(request: FastifyRequest, reply: Reply, payload: unknown): unknown {
    if (this.settings.vary.length > 0) addVary(reply, ...this.settings.vary)
    const asked = headersAskedOf.get(request)
    if (asked !== undefined) addVary(reply, ...asked)
    const { [kHit]: hit, [kMiss]: miss } = reply
    const isWhole = reply.raw.statusCode === 200 && (typeof payload === 'string' || Buffer.isBuffer(payload))
    if (hit !== undefined) {
      const { headers, bytes } = hit.response
      if (!isWhole || reply.getHeader('content-encoding') !== headers['content-encoding']) return payload
      // The stored body replaces the payload, since it already has the changes of earlier `onSend` hooks.
      reply[kCachedBody] = hit
      return conditionalBody(request, reply.header('etag', headers.etag), String(headers.etag), bytes)
    }
    if (miss === undefined) return payload
    reply[kMiss] = undefined
    if (!isWhole) {
      miss.end?.('unshared')
      return payload
    }
    const bytes = typeof payload === 'string' ? Buffer.from(payload) : payload
    // Weak, since the same tag goes with each encoding.
    if (!reply.hasHeader('etag')) reply.header('etag', `W/"${digestOf(bytes)}"`)
    const etag = String(reply.getHeader('etag'))
    if (request.method === 'GET' && bytes.length <= this.#maxEntrySize && !holdsNonce(reply, bytes)) {
      // A copy, since the handler may use its buffer again.
      const own = compact(bytes === payload ? Buffer.from(bytes) : bytes)
      this.#storeWhenSent(reply, miss, {
        bytes: own,
        isText: bytes !== payload,
        isVersioned: reply[kVersioned] === true,
        headers: miss.headers(),
      })
    } else miss.end?.('unshared')
    return conditionalBody(request, reply, etag, payload)
  }

  /** Decides whether to store only when the headers go out, since a later hook may yet set a cookie. */
  #storeWhenSent(
    reply: Reply,
    miss: Miss,
    response: Pick<CachedResponse, 'bytes' | 'isText' | 'isVersioned' | 'headers'>,
  ): void {
    const { store, settings } = this
    const ownVary = varyOf(reply)
    const decide = (): void => {
      if (
        miss.epoch !== store.epoch ||
        store.isSuspended ||
        !isStorable(reply.raw, settings.key !== undefined)
      )
        return miss.end?.('unshared')
      // Compression comes after the stored body, so the `Vary` that it adds makes no variants.
      const laterVary = varyOf(reply.raw).filter((name) => name !== 'accept-encoding')
      const vary = [...new Set([...ownVary, ...laterVary])]
      const now = performance.now()
      const storedAt = now - ageOf(reply.raw) * 1000
      const expires = now + settings.ttl * 1000
      const folder = this.invalidation.folderOf(reply.request.url)
      store.set(miss.key, reply.request, vary, { ...response, storedAt, expires, folder })
      miss.end?.('stored')
    }
    // The microtask runs after every other listener, such as the one that makes a session's response private.
    packages.onHeaders()(reply.raw, () => queueMicrotask(decide))
  }
}

function replay(reply: Reply, hit: CacheEntry, now: number): unknown {
  const { headers, storedAt, isText, isVersioned, bytes } = hit.response
  reply[kVersioned] = isVersioned
  reply[kHit] = hit
  reply.headers(headers).header('age', Math.floor((now - storedAt) / 1000))
  return answered(reply.send(isText ? bytes.toString() : bytes))
}

/** Returns the payload to send: the body, or none where a condition of the request makes the answer a 304 or 412. */
function conditionalBody(
  request: FastifyRequest,
  reply: VersionedReply,
  etag: string,
  body: string | Buffer,
): unknown {
  const date = reply.getHeader('last-modified')
  const modified = typeof date === 'string' ? parseHttpDate(date) : undefined
  const status = reply[kVersioned]
    ? versionStatus(reply, etag)
    : preconditionStatus(request.headers, { etag, modified })
  if (status === undefined) return body
  reply.code(status).removeHeader('content-type').removeHeader('content-length')
  if (status === 412) removeCacheLifetime(reply.removeHeader('content-encoding'))
  // The hook of a generated HEAD route fails on null.
  return request.method === 'HEAD' ? Readable.from([]) : null
}
