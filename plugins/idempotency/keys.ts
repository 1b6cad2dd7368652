import type { FastifyBaseLogger, FastifyInstance } from 'fastify'
import { randomBytes } from 'node:crypto'
import { requireShared, sharedOf } from '../../lib/contracts/shared.js'
import { answerWithin } from '../../lib/core/deadline.js'
import { toBytes } from '../../lib/core/options.js'
import type { Settings } from './options.js'
import { RedisStore } from './redis-store.js'
import { MemoryStore, type KeyRecord, type Store } from './store.js'

/** Call it once the app is ready. */
export async function openKeys(app: FastifyInstance, settings: Settings): Promise<Keys> {
  requireShared(app, 'an Idempotency-Key')
  const { state } = sharedOf(app)
  if (state === undefined) return new Keys(new MemoryStore(toBytes(settings.maxMemory)), settings, undefined)
  const store = new RedisStore(state)
  await store.checkPolicy()
  return new Keys(store, settings, settings.lease * 1000)
}

/** The keys of one app. */
export class Keys {
  /** The claims whose outcome the store does not have yet. */
  readonly open = new Set<Claim>()
  readonly #process = randomBytes(9).toString('base64url')
  #count = 0
  /** In bytes. */
  readonly maxAnswerSize: number

  constructor(
    readonly store: Store,
    readonly settings: Settings,
    /** The milliseconds for which a running request's key is taken at a time. A store that dies with its process has none. */
    readonly lease: number | undefined,
  ) {
    this.maxAnswerSize = toBytes(settings.maxAnswerSize)
  }

  /** Takes the key, or gives the record of the request that has it. `ttl` is in milliseconds. */
  async claim(
    id: string,
    fingerprint: string,
    ttl: number,
    log: FastifyBaseLogger,
  ): Promise<Claim | KeyRecord> {
    const record = { token: `${this.#process}.${this.#count++}`, fingerprint, answer: '' }
    const found = await this.store.claim(id, record, this.lease ?? Math.max(ttl, LONGEST_RUN))
    return found ?? new Claim(this, id, record, ttl, log)
  }

  /** Gives methods that have outlived their client one lease in which to finish, and be kept. */
  async close(): Promise<void> {
    const all = Promise.all([...this.open].map(({ ended }) => ended))
    if (this.lease !== undefined) await answerWithin('A method', this.lease, all).catch(() => undefined)
    for (const claim of this.open) claim.end()
  }
}

/** A request that never answers loses its key after this many milliseconds, or after its `ttl` if that is longer. */
const LONGEST_RUN = 3_600_000

/** One request's hold on a key. Until the store has the outcome, a timer renews the lease or repeats the last write. */
export class Claim {
  readonly ended: Promise<void>
  #resolve!: () => void
  readonly #timer: NodeJS.Timeout | undefined
  /** `undefined` once the key is to be free. */
  #answer: string | undefined = ''

  constructor(
    private readonly keys: Keys,
    private readonly id: string,
    private readonly record: KeyRecord,
    private readonly ttl: number,
    private readonly log: FastifyBaseLogger,
  ) {
    this.ended = new Promise((resolve) => (this.#resolve = resolve))
    if (keys.lease === undefined) return
    keys.open.add(this)
    const deadline = performance.now() + Math.max(ttl, LONGEST_RUN)
    const tick = (): void => void (performance.now() < deadline ? this.#save() : this.end())
    this.#timer = setInterval(tick, keys.lease / 4).unref()
  }

  /** Keeps an answer, or with none frees the key. It never rejects. */
  settle(answer: string | undefined): Promise<void> {
    this.#answer = answer
    return this.#save()
  }

  end(): void {
    clearInterval(this.#timer)
    this.keys.open.delete(this)
    this.#resolve()
  }

  async #save(): Promise<void> {
    const { id, record, keys } = this
    const answer = this.#answer
    try {
      if (answer === undefined) await keys.store.release(id, record.token)
      else if (!(await keys.store.write(id, { ...record, answer }, answer === '' ? keys.lease! : this.ttl)))
        this.log.error(
          'The lease of an Idempotency-Key ran out, and a retry took it: the write may have run twice',
        )
      else if (answer === '') return
      this.end()
    } catch (err) {
      this.log.warn({ err }, 'An Idempotency-Key could not be saved')
    }
  }
}
