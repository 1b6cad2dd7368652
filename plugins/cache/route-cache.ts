import type { FastifyReply, FastifyRequest, onSendHookHandler, RouteHandlerMethod } from 'fastify'
import type { IncomingHttpHeaders, OutgoingHttpHeaders } from 'node:http'
import { Readable } from 'node:stream'
import { answered } from '../../lib/compat/reply-send.js'
import { kCachedBody, type MarkedReply } from '../../lib/contracts/responses.js'
import { compact } from '../../lib/core/helpers.js'
import { toBytes } from '../../lib/core/options.js'
import packages from '../../lib/core/packages.cjs'
import { removeCacheLifetime } from '../../lib/http/cache-control.js'
import { addVary, digestOf } from '../../lib/http/headers.js'
import { whenDone } from '../../lib/http/hooks.js'
import { parseHttpDate, preconditionStatus } from '../../lib/http/preconditions.js'
import { allHeadersOf, keyMaker, type KeyMaker } from './cache-key.js'
import { ageOf, holdsNonce, isStorable, varyOf, watchHeaders } from './response-headers.js'
import { SingleFlight, type Outcome } from './single-flight.js'
import type { Settings } from './options.js'
import type { CachedResponse, Store, CacheEntry } from './store.js'

/** What a request is looked up by: its key, and the headers that a response's `Vary` may name. */
interface Lookup {
  key: string
  requestHeaders: IncomingHttpHeaders
}

/** A request whose response may be stored. */
interface Miss extends Lookup {
  epoch: number
  headers: () => OutgoingHttpHeaders
  end: ((outcome: Outcome) => void) | undefined
}

const kHit = Symbol('cache hit')
const kMiss = Symbol('cache miss')
type Reply = MarkedReply & { [kHit]?: CacheEntry; [kMiss]?: Miss }

/** How often a request waits for another's response, which may prove to be of another `Vary` variant. */
const MAX_WAITS = 3

let routeCount = 0

/** The cache of one route, and of its generated HEAD route. */
export class RouteCache {
  readonly #keyOf: KeyMaker
  readonly #flights: SingleFlight
  readonly #maxEntrySize: number

  constructor(
    private readonly settings: Settings,
    private readonly store: Store,
  ) {
    this.#keyOf = keyMaker(routeCount++, settings)
    this.#flights = new SingleFlight(settings.maxWait * 1000)
    this.#maxEntrySize = toBytes(settings.maxEntrySize)
  }

  /** The cache takes the handler's place, so every hook and guard has run, whichever plugin added it and when. */
  wrap(handler: OmitThisParameter<RouteHandlerMethod>): RouteHandlerMethod {
    return (request, reply) => {
      const requestHeaders = allHeadersOf(request)
      const key = this.#keyOf(request, requestHeaders)
      const run = (): unknown => handler(request, reply)
      return key === undefined ? run() : this.#answer({ key, requestHeaders }, reply, run, MAX_WAITS)
    }
  }

  readonly onSend: onSendHookHandler = (request, reply, payload, done) =>
    done(null, this.#finish(request, reply, payload))

  #answer(lookup: Lookup, reply: Reply, run: () => unknown, waits: number): unknown {
    const { store } = this
    const { key, requestHeaders } = lookup
    const variant = store.variantOf(key, requestHeaders)
    const now = performance.now()
    const hit = store.get(variant, now)
    if (hit !== undefined) return replay(reply, hit, now)

    const flightKey = `${store.epoch} ${variant}`
    const flight = waits > 0 ? this.#flights.join(flightKey) : undefined
    if (flight !== undefined) {
      return flight.then((outcome) => {
        if (reply.sent || reply.raw.destroyed) return undefined
        // A handler that returns nothing replies by itself, and Fastify would not wait for that.
        const result = this.#answer(lookup, reply, run, outcome === 'unshared' ? 0 : waits - 1)
        return result === undefined ? answered(reply) : result
      })
    }

    // No request waits for a HEAD, since its handler may skip the body.
    const end = reply.request.method === 'GET' && waits > 0 ? this.#flights.start(flightKey) : undefined
    if (end !== undefined) whenDone(reply, () => end(reply.sent ? 'unshared' : 'abandoned'))
    reply[kMiss] = { key, requestHeaders, epoch: store.epoch, headers: watchHeaders(reply), end }
    return run()
  }

  #finish(request: FastifyRequest, reply: Reply, payload: unknown): unknown {
    if (this.settings.vary.length > 0) addVary(reply, ...this.settings.vary)
    const { [kHit]: hit, [kMiss]: miss } = reply
    const isWhole = reply.raw.statusCode === 200 && (typeof payload === 'string' || Buffer.isBuffer(payload))
    if (hit !== undefined) {
      if (!isWhole || reply.getHeader('content-encoding') !== hit.headers['content-encoding']) return payload
      // The stored body replaces the payload, since it already has the changes of earlier `onSend` hooks.
      reply[kCachedBody] = hit
      return conditionalBody(request, reply.header('etag', hit.etag), hit.etag, hit.bytes)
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
        headers: miss.headers(),
        etag,
      })
    } else miss.end?.('unshared')
    return conditionalBody(request, reply, etag, payload)
  }

  /** Decides whether to store only when the headers go out, since a later hook may yet set a cookie. */
  #storeWhenSent(reply: Reply, miss: Miss, response: Omit<CachedResponse, 'storedAt' | 'expires'>): void {
    const { store, settings } = this
    const ownVary = varyOf(reply)
    const decide = (): void => {
      if (miss.epoch !== store.epoch || !isStorable(reply.raw, settings.key !== undefined))
        return miss.end?.('unshared')
      // Compression comes after the stored body, so the `Vary` that it adds makes no variants.
      const laterVary = varyOf(reply.raw).filter((name) => name !== 'accept-encoding')
      const vary = [...new Set([...ownVary, ...laterVary])]
      const now = performance.now()
      const storedAt = now - ageOf(reply.raw) * 1000
      const expires = now + settings.ttl * 1000
      store.set(miss.key, reply.request.url, vary, miss.requestHeaders, {
        ...response,
        storedAt,
        expires,
      })
      miss.end?.('stored')
    }
    // The microtask runs after every other listener, such as the one that makes a session's response private.
    packages.onHeaders()(reply.raw, () => queueMicrotask(decide))
  }
}

function replay(reply: Reply, hit: CacheEntry, now: number): unknown {
  reply[kHit] = hit
  reply.headers(hit.headers).header('age', Math.floor((now - hit.storedAt) / 1000))
  return answered(reply.send(hit.isText ? hit.bytes.toString() : hit.bytes))
}

/** Returns the payload to send: the body, or none where a condition of the request makes the answer a 304 or 412. */
function conditionalBody(
  request: FastifyRequest,
  reply: FastifyReply,
  etag: string,
  body: string | Buffer,
): unknown {
  const date = reply.getHeader('last-modified')
  const modified = typeof date === 'string' ? parseHttpDate(date) : undefined
  const status = preconditionStatus(request.headers, { etag, modified })
  if (status === undefined) return body
  reply.code(status).removeHeader('content-type').removeHeader('content-length')
  if (status === 412) removeCacheLifetime(reply.removeHeader('content-encoding'))
  // The hook of a generated HEAD route fails on null.
  return request.method === 'HEAD' ? Readable.from([]) : null
}
