import { HttpError } from '../../lib/core/http-error.js'

/** What is kept under a key. */
export interface KeyRecord {
  /** Tells the request that took the key from any later one. */
  token: string
  fingerprint: string
  /** An `Answer` as JSON, or `''` while the request runs. */
  answer: string
}

/** A method rejects with a 503 if the store is full or out of reach. Times are in milliseconds. */
export interface Store {
  /** Takes the key if it is free. Otherwise it gives the record that is there. */
  claim(id: string, record: KeyRecord, life: number): Promise<KeyRecord | undefined>
  /** Writes the record, or gives `false` if another request has the key. */
  write(id: string, record: KeyRecord, life: number): Promise<boolean>
  /** Frees the key, unless another request has it. */
  release(id: string, token: string): Promise<unknown>
  /** Whether there is room for an answer. */
  fits(answer: string): boolean
}

interface Entry extends KeyRecord {
  /** By `performance.now()`. */
  expires: number
}

/** The most bytes that V8 spends on an entry beside its answer, and on a character. */
const COST = { entry: 500, character: 2 }

/** New keys are refused above this share of the budget. The rest is for the answers of requests that are running. */
const CLAIMABLE = 0.9

/** The least time between two looks for expired keys, in a store that is full and in one that is not. */
const SWEEP_PAUSE = { full: 1000, usual: 60_000 }

const costOf = (answer: string): number => COST.entry + COST.character * answer.length

/** Keys within a budget of memory. None goes before its time, since its write could then run again. */
export class MemoryStore implements Store {
  readonly #entries = new Map<string, Entry>()
  #size = 0
  #sweptAt = -Infinity

  constructor(private readonly budget: number) {}

  async claim(id: string, record: KeyRecord, life: number): Promise<KeyRecord | undefined> {
    const now = performance.now()
    const found = this.#entries.get(id)
    if (found !== undefined && now < found.expires) return found
    if (now - this.#sweptAt >= (this.#isFull() ? SWEEP_PAUSE.full : SWEEP_PAUSE.usual)) this.#sweep(now)
    if (this.#isFull()) {
      const cause = new Error("idempotency: 'maxMemory' is full. Raise it, shorten 'ttl', or use 'shared'.")
      throw new HttpError(503, 'There is no room for another Idempotency-Key', { cause })
    }
    this.#set(id, record, life)
    return undefined
  }

  async write(id: string, record: KeyRecord, life: number): Promise<boolean> {
    const isOwn = (this.#entries.get(id) ?? record).token === record.token
    if (isOwn) this.#set(id, record, life)
    return isOwn
  }

  async release(id: string, token: string): Promise<void> {
    if (this.#entries.get(id)?.token === token) this.#delete(id)
  }

  fits(answer: string): boolean {
    return this.#size + costOf(answer) - COST.entry <= this.budget
  }

  #isFull(): boolean {
    return this.#size + COST.entry > this.budget * CLAIMABLE
  }

  #set(id: string, { token, fingerprint, answer }: KeyRecord, life: number): void {
    const old = this.#entries.get(id)
    this.#size += costOf(answer) - (old === undefined ? 0 : costOf(old.answer))
    this.#entries.set(id, { token, fingerprint, answer, expires: performance.now() + life })
  }

  #delete(id: string): void {
    this.#size -= costOf(this.#entries.get(id)!.answer)
    this.#entries.delete(id)
  }

  #sweep(now: number): void {
    this.#sweptAt = now
    for (const [id, { expires }] of this.#entries) if (expires <= now) this.#delete(id)
  }
}
