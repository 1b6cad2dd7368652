import type { FastifyRequest } from 'fastify'
import { LRUCache } from 'lru-cache'
import type { OutgoingHttpHeaders } from 'node:http'
import { headerValues } from '../../lib/contracts/caller.js'
import type { CachedBody } from '../../lib/contracts/responses.js'
import { compact } from '../../lib/core/helpers.js'

/** A response, before compression. */
export interface CachedResponse {
  readonly bytes: Buffer
  /** Hooks that were given text by the handler get text on a hit too. */
  readonly isText: boolean
  /** Whether its ETag is a version, as `json` sends one. */
  readonly isVersioned: boolean
  readonly headers: OutgoingHttpHeaders
  /** Both times are by `performance.now()`. An `Age` that the handler gave moves `storedAt` back. */
  readonly storedAt: number
  readonly expires: number
  /** Its path as `clear` takes one, with a final slash. */
  readonly folder: string
}

/** The most bytes that V8 and Node spend on each thing beside its text or content. A character may take two. */
const COST = { entry: 600, buffer: 400, header: 100, folder: 300, character: 2 }

/** How many folders of a path are indexed. Clearing a deeper path looks through all that share this much of it. */
const INDEX_DEPTH = 6

export class CacheEntry implements CachedBody {
  #encoded: Record<string, Buffer> | undefined

  constructor(
    private readonly store: Store,
    readonly key: string,
    readonly response: CachedResponse,
    public size: number,
  ) {}

  get bytes(): Buffer {
    return this.response.bytes
  }

  getEncoded(encoding: string): Buffer | undefined {
    return this.#encoded?.[encoding]
  }

  setEncoded(encoding: string, bytes: Buffer): void {
    if (this.getEncoded(encoding) === undefined && this.store.grow(this, COST.buffer + bytes.length))
      (this.#encoded ??= {})[encoding] = compact(bytes)
  }
}

/** Responses within a budget of memory. The least recently used goes first. */
export class Store {
  /** Where a response depends on the headers in its `Vary`, the request's key holds their names in its place. */
  readonly #entries: LRUCache<string, CacheEntry | string[]>
  /** The entries at or under each folder. */
  readonly #index = new Map<string, Set<CacheEntry>>()
  /** Counts the calls of `clear`, so that a response begun before one is not kept after it. */
  epoch = 0
  /** Set while this process would not hear of another's `clearCache`. */
  isSuspended = false

  constructor(maxSize: number) {
    this.#entries = new LRUCache({
      maxSize,
      dispose: (entry) => entry instanceof CacheEntry && this.#removeFromIndex(entry),
    })
  }

  /** Gives the live entry for a request. If there is none, it gives the key that its variant is expected under. */
  find(key: string, request: FastifyRequest, now: number): CacheEntry | string {
    const entry = this.#entries.get(key)
    if (Array.isArray(entry)) return this.find(variantKey(key, entry, request), request, now)
    if (entry === undefined) return key
    if (now < entry.response.expires) return entry
    this.#entries.delete(key)
    return key
  }

  set(requestKey: string, request: FastifyRequest, varyNames: string[], given: CachedResponse): void {
    // Copies, since text that was cut from a longer one keeps all of that in memory.
    const [key, vary, headers, folder] = structuredClone([
      varyNames.length === 0 ? requestKey : variantKey(requestKey, varyNames, request),
      varyNames,
      given.headers,
      given.folder,
    ] as const)
    if (vary.length > 0) {
      const size = COST.entry + COST.header * vary.length + COST.character * key.length
      this.#entries.set(structuredClone(requestKey), vary, { size })
    }
    const folders = indexedFolders(folder)
    const characters = key.length + folder.length + folders.join('').length + JSON.stringify(headers).length
    const size =
      COST.entry +
      COST.buffer +
      given.bytes.length +
      COST.header * Object.values(headers).flat().length +
      COST.folder * folders.length +
      COST.character * characters
    this.#add(new CacheEntry(this, key, { ...given, headers, folder }, size))
  }

  /** Counts more bytes for an entry, unless it is gone or would not fit. */
  grow(entry: CacheEntry, bytes: number): boolean {
    if (this.#entries.peek(entry.key) !== entry || entry.size + bytes > this.#entries.maxSize) return false
    // The LRU cache takes a value's size only when the value is added.
    this.#entries.delete(entry.key)
    entry.size += bytes
    this.#add(entry)
    return true
  }

  /** Removes the responses at or under a folder. */
  clear(folder: string): void {
    this.epoch++
    const indexed = indexedFolders(folder).at(-1)
    if (indexed === undefined) {
      this.#index.clear()
      return this.#entries.clear()
    }
    for (const { key, response } of this.#index.get(indexed) ?? [])
      if (response.folder.startsWith(folder)) this.#entries.delete(key)
  }

  #add(entry: CacheEntry): void {
    if (!this.#entries.set(entry.key, entry, { size: entry.size }).has(entry.key)) return
    for (const folder of indexedFolders(entry.response.folder)) {
      if (!this.#index.has(folder)) this.#index.set(structuredClone(folder), new Set())
      this.#index.get(folder)!.add(entry)
    }
  }

  #removeFromIndex(entry: CacheEntry): void {
    if (this.#index.size === 0) return
    for (const folder of indexedFolders(entry.response.folder)) {
      const entries = this.#index.get(folder)!
      entries.delete(entry)
      if (entries.size === 0) this.#index.delete(folder)
    }
  }
}

function variantKey(key: string, vary: readonly string[], request: FastifyRequest): string {
  return `${key}\n${vary.join()}${headerValues(request, vary)}`
}

/** `/a/` and `/a/b/` for the folder `/a/b/`. */
function indexedFolders(folder: string): string[] {
  const folders: string[] = []
  for (let end = folder.indexOf('/', 1); end !== -1 && folders.length < INDEX_DEPTH;) {
    folders.push(folder.slice(0, end + 1))
    end = folder.indexOf('/', end + 1)
  }
  return folders
}
