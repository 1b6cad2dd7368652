import type { FastifyRequest } from 'fastify'
import { LRUCache } from 'lru-cache'
import type { OutgoingHttpHeaders } from 'node:http'
import { valuesOf } from '../../lib/contracts/caller.js'
import type { CachedBody } from '../../lib/contracts/responses.js'
import { compact } from '../../lib/core/helpers.js'
import type { Invalidation } from './invalidation.js'

/** A response, before compression. */
export interface CachedResponse {
  /** Bytes, also for text: they are outside the heap, whose limit may be below the cache's budget. */
  readonly body: Buffer
  /** Hooks that were given text by the handler get text on a hit too. */
  readonly isText: boolean
  /** Whether its ETag is a version, as `json` sends one. */
  readonly isVersioned: boolean
  readonly headers: OutgoingHttpHeaders
  /** The request headers that it depends on. */
  readonly vary: readonly string[]
  /** Whether it went out as private, as one does that has read a session. A hit must too. */
  readonly isPrivate: boolean
  /** Both times are by `performance.now()`. An `Age` that the handler gave moves `storedAt` back. */
  readonly storedAt: number
  readonly expires: number
  /** The latest moment of the `Invalidation` at which it is known not to have been cleared. */
  epoch: number
}

export type CacheEntry = CachedResponse & CachedBody

/** The most bytes that V8 and Node spend on each thing beside its text or content. A character may take two. */
const COST = { entry: 900, buffer: 400, header: 100, character: 2 }

/** Responses within a budget of memory. The least recently used goes first. */
export class ResponseStore {
  /** Where a response depends on the headers in its `Vary`, the request's key holds their names in its place. */
  readonly #entries: LRUCache<string, CacheEntry | string[]>

  constructor(
    maxSize: number,
    readonly invalidation: Invalidation,
  ) {
    this.#entries = new LRUCache({ maxSize })
  }

  /** Gives the live entry for a request. If there is none, it gives the key that its variant is expected under. */
  find(key: string, request: FastifyRequest, now: number): CacheEntry | string {
    const entry = this.#entries.get(key)
    if (Array.isArray(entry)) return this.find(variantKey(key, entry, request), request, now)
    if (entry === undefined) return key
    if (now >= entry.expires || this.invalidation.isCleared(request.url, entry.epoch)) {
      this.#entries.delete(key)
      return key
    }
    entry.epoch = this.invalidation.epoch
    return entry
  }

  set(requestKey: string, request: FastifyRequest, response: CachedResponse): void {
    // Copies, since text that was cut from a longer one keeps all of that in memory.
    const [key, vary, headers] = structuredClone([
      response.vary.length === 0 ? requestKey : variantKey(requestKey, response.vary, request),
      [...response.vary] as string[],
      response.headers,
    ] as const)
    const keySize = COST.entry + COST.header * vary.length + COST.character * key.length
    if (vary.length > 0) this.#entries.set(structuredClone(requestKey), vary, { size: keySize })
    const headerSize =
      COST.header * Object.values(headers).flat().length + COST.character * JSON.stringify(headers).length
    this.#add(key, { ...response, vary, headers }, keySize + headerSize + sizeOf(response.body))
  }

  /** The compressed bodies that `compress` adds to the entry count too. One that would not fit is not kept. */
  #add(key: string, response: CachedResponse, size: number): void {
    const entries = this.#entries
    const encoded: Record<string, Buffer> = {}
    const entry: CacheEntry = Object.assign(response, {
      getEncoded: (encoding: string) => encoded[encoding],
      setEncoded(encoding: string, bytes: Buffer) {
        const grown = size + sizeOf(bytes)
        if (encoding in encoded || entries.peek(key) !== entry || grown > entries.maxSize) return
        encoded[encoding] = compact(bytes)
        size = grown
        // The LRU cache takes a value's size only when the value is added.
        entries.delete(key)
        entries.set(key, entry, { size })
      },
    })
    entries.set(key, entry, { size })
  }
}

function sizeOf(bytes: Buffer): number {
  return COST.buffer + bytes.length
}

function variantKey(key: string, vary: readonly string[], request: FastifyRequest): string {
  return `${key}\n${vary.join()}${valuesOf(request, vary)}`
}
