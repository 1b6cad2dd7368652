import type { LRUCache } from 'lru-cache'
import { pack, parseFrozen, unpack } from '../../lib/core/json.js'
import packages from '../../lib/core/packages.cjs'
import { stateAsJson, type Backend, type Changes, type Flash, type State } from './state.js'

/** Roughly what a session takes on the heap beside its data. */
export const OVERHEAD = 512
const SWEEP_INTERVAL = 60_000

/** The share of the budget that guests keep when it is full, so that a visitor can still get as far as signing in. */
const GUEST_SHARE = 0.1

interface Entry {
  packed: string
  ends: number
  used: number
}

/** Every operation is synchronous, and so atomic. */
export class MemoryBackend implements Backend {
  readonly idBytes = 24
  /** The sessions that were regenerated, as at sign-in. */
  readonly #members: LRUCache<string, Entry>
  /** The others. Anyone can start these, so they are the first to go. */
  readonly #guests: LRUCache<string, Entry>
  readonly #sweeper = setInterval(() => this.#sweep(), SWEEP_INTERVAL).unref()

  constructor(
    private readonly idleTimeout: number,
    private readonly budget: number,
  ) {
    this.#members = new (packages.lruCache().LRUCache)({ maxSize: budget })
    this.#guests = new (packages.lruCache().LRUCache)({ maxSize: budget })
  }

  load(id: string): State | undefined {
    const entry = this.#members.get(id) ?? this.#guests.get(id)
    if (entry === undefined) return undefined
    const now = Date.now()
    if (this.#hasExpired(entry, now)) return void this.#delete(id)
    entry.used = now
    const [data, flash] = parseFrozen(unpack(entry.packed)) as [object, Flash[]]
    return { ends: entry.ends, data: new Map(Object.entries(data)), flash }
  }

  create(id: string, state: State, isRegenerated: boolean): void {
    const packed = pack(stateAsJson(state))
    const size = OVERHEAD + packed.length
    const [members, guests] = [this.#members, this.#guests]
    this.#delete(id)
    while (members.calculatedSize + guests.calculatedSize + size > this.budget) {
      if (members.size === 0 || guests.calculatedSize > this.budget * GUEST_SHARE) guests.pop()
      else members.pop()
    }
    const entries = isRegenerated ? members : guests
    entries.set(id, { packed, ends: state.ends, used: Date.now() }, { size })
  }

  update(id: string, changes: Changes): boolean {
    const latest = this.load(id)
    if (latest !== undefined) this.create(id, changes.applyTo(latest), this.#members.has(id))
    return latest !== undefined
  }

  end(id: string): State | undefined {
    const last = this.load(id)
    this.#delete(id)
    return last
  }

  close(): void {
    clearInterval(this.#sweeper)
  }

  #delete(id: string): void {
    if (!this.#members.delete(id)) this.#guests.delete(id)
  }

  #hasExpired({ ends, used }: Entry, now: number): boolean {
    return now >= ends || now >= used + this.idleTimeout
  }

  /** Removes expired sessions, from the least recently used. It stops at the first live one, so it never walks them all. */
  #sweep(): void {
    const now = Date.now()
    for (const entries of [this.#members, this.#guests])
      while (entries.size > 0 && this.#hasExpired(entries.rvalues().next().value!, now)) entries.pop()
  }
}
