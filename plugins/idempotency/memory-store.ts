import { HttpError } from '../../lib/core/http-error.js'
import { deadlineOf, type Applicant, type KeyRecord, type Settle, type KeyStore } from './store.js'

interface Entry extends KeyRecord {
  caller: number
  /** By `performance.now()`. */
  expires: number
}

/** The most bytes that V8 spends on an entry beside its answer, and on a character. */
const COST = { entry: 500, character: 2 }

/**
 * The shares of the budget above which new keys are refused: to a caller that holds more than `large`, and to
 * any. So no one caller can shut out the others, and the answers of running requests have room.
 */
const SHARE = { large: 0.01, fullForLarge: 0.9, fullForAll: 0.95 }

/** The least time between two looks for expired keys, in a store that is full and in one that is not. */
const SWEEP_PAUSE = { full: 1000, usual: 60_000 }

const costOf = (entry: Entry | undefined): number =>
  entry === undefined ? 0 : COST.entry + COST.character * entry.answer.length

/** Keys within a budget of memory. None goes before its time, since its write could then run again. */
export class MemoryStore implements KeyStore {
  readonly #entries = new Map<string, Entry>()
  #size = 0
  readonly #sizeByCaller = new Map<number, number>()
  #sweptAt = -Infinity

  constructor(private readonly budget: number) {}

  take(applicant: Applicant): Settle | KeyRecord {
    const { id, caller, fingerprint, ttl } = applicant
    const now = performance.now()
    const found = this.#entries.get(id)
    if (found !== undefined && now < found.expires) return found
    if (now - this.#sweptAt >= (this.#isFull(caller) ? SWEEP_PAUSE.full : SWEEP_PAUSE.usual)) this.#sweep(now)
    if (this.#isFull(caller)) {
      const cause = new Error("idempotency: 'maxMemory' is full. Raise it, shorten 'ttl', or use 'shared'.")
      throw new HttpError(503, 'There is no room for another Idempotency-Key', { cause })
    }
    let own: Entry | undefined = { caller, fingerprint, answer: '', expires: deadlineOf(applicant) }
    this.#put(id, own)
    return (answer) => {
      if ((this.#entries.get(id) ?? own) !== own) return
      own =
        answer === undefined ? undefined : { caller, fingerprint, answer, expires: performance.now() + ttl }
      this.#put(id, own)
    }
  }

  fits(answer: string): boolean {
    return this.#size + COST.character * answer.length <= this.budget
  }

  #isFull(caller: number): boolean {
    const isLarge = (this.#sizeByCaller.get(caller) ?? 0) > this.budget * SHARE.large
    return this.#size + COST.entry > this.budget * (isLarge ? SHARE.fullForLarge : SHARE.fullForAll)
  }

  /** Replaces an entry, or with none deletes it. The entries of one id all have one caller. */
  #put(id: string, entry: Entry | undefined): void {
    const old = this.#entries.get(id)
    const caller = (entry ?? old)?.caller ?? 0
    const growth = costOf(entry) - costOf(old)
    const held = (this.#sizeByCaller.get(caller) ?? 0) + growth
    this.#size += growth
    if (held === 0) this.#sizeByCaller.delete(caller)
    else this.#sizeByCaller.set(caller, held)
    if (entry === undefined) this.#entries.delete(id)
    else this.#entries.set(id, entry)
  }

  #sweep(now: number): void {
    this.#sweptAt = now
    for (const [id, { expires }] of this.#entries) if (expires <= now) this.#put(id, undefined)
  }
}
