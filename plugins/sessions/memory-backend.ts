import type { LRUCache } from 'lru-cache'
import { pack, parseFrozen, unpack } from '../../lib/core/json.js'
import packages from '../../lib/core/packages.cjs'
import { randomId } from './id-transport.js'
import { textOf, type Backend, type Changes, type Flash, type State } from './state.js'

/** Roughly what a session takes on the heap beside its data. */
export const OVERHEAD = 512
const SWEEP_INTERVAL = 60_000

interface Entry {
  packed: string
  ends: number
  used: number
}

/** Every operation is synchronous, and so atomic. */
export class MemoryBackend implements Backend {
  readonly #entries: LRUCache<string, Entry>
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_INTERVAL).unref()

  constructor(
    private readonly idleTimeout: number,
    budget: number,
  ) {
    this.#entries = new (packages.lruCache().LRUCache)({ maxSize: budget })
  }

  newId(): string {
    return randomId()
  }

  load(id: string): State | undefined {
    const entry = this.#entries.get(id)
    if (entry === undefined) return undefined
    const now = Date.now()
    if (this.#hasExpired(entry, now)) return void this.end(id)
    entry.used = now
    const [data, flash] = parseFrozen(unpack(entry.packed)) as [object, Flash[]]
    return { ends: entry.ends, data: new Map(Object.entries(data)), flash }
  }

  update(id: string, changes: Changes, maxSize: number): boolean {
    return this.move(id, id, (latest) => changes.applyWithin(maxSize, latest)) !== undefined
  }

  create(id: string, state: State): void {
    const packed = pack(textOf(state))
    this.#entries.set(id, { packed, ends: state.ends, used: Date.now() }, { size: OVERHEAD + packed.length })
  }

  end(id: string): void {
    this.#entries.delete(id)
  }

  move(id: string, newId: string, change: (state: State) => State): State | undefined {
    const latest = this.load(id)
    if (latest === undefined) return undefined
    const state = change(latest)
    this.end(id)
    this.create(newId, state)
    return state
  }

  close(): void {
    clearInterval(this.#sweeper)
  }

  #hasExpired({ ends, used }: Entry, now: number): boolean {
    return now >= ends || now >= used + this.idleTimeout
  }

  /** Removes expired sessions, from the least recently used. It stops at the first live one, so it never walks them all. */
  #sweep(): void {
    const now = Date.now()
    const expired: string[] = []
    for (const [id, entry] of this.#entries.rentries() as Iterable<[string, Entry]>) {
      if (!this.#hasExpired(entry, now)) break
      expired.push(id)
    }
    for (const id of expired) this.end(id)
  }
}
