import type { FastifyBaseLogger } from 'fastify'
import type { LRUCache } from 'lru-cache'
import { answerWithin } from '../../lib/core/deadline.js'
import { toError } from '../../lib/core/errors.js'
import { isRecord, isThenable } from '../../lib/core/helpers.js'
import { HttpError } from '../../lib/core/http-error.js'
import packages from '../../lib/core/packages.cjs'
import { renewalInterval, type SessionStore, type Settings } from './options.js'
import { frozenCopy, type Backend, type Changes, type Flash, type State } from './state.js'

/** Records outlive releases: a new layout takes a new number, and the old ones stay readable. */
const FORMAT = 1

/** Allows for clocks that differ between machines. */
const MARKER_MARGIN = 60_000

/** With the suffix of its marker, an id of this length fits the 36 characters that some stores allow a key. */
const ID_LENGTH = 32

class StoreFailure extends HttpError {
  constructor(cause: unknown) {
    super(503, 'The session store is unavailable', { cause, headers: { 'retry-after': 1 } })
  }
}

type Callback = (error?: unknown, result?: unknown) => void

/**
 * Keeps sessions in an express-session store. Such a store has no conditional write, so another
 * process can put back a record that was just destroyed. A marker under a second key, which every
 * read checks and only an ending changes, is what makes that ending final.
 */
export class StoreBackend implements Backend {
  readonly idBytes = ID_LENGTH / 2
  /** The last queued write for each id. */
  readonly #queues = new Map<string, Promise<unknown>>()
  /** When this process last extended each session's idle expiry. */
  readonly #renewed: LRUCache<string, number> = new (packages.lruCache().LRUCache)({ max: 10_000 })

  constructor(
    private readonly store: SessionStore,
    private readonly settings: Pick<Settings, 'idleTimeout' | 'storeTimeout'>,
    private readonly log: FastifyBaseLogger,
  ) {}

  async load(id: string): Promise<State | undefined> {
    const state = await this.#read(id)
    const now = Date.now()
    if (
      state !== undefined &&
      now - (this.#renewed.get(id) ?? 0) >= renewalInterval(this.settings.idleTimeout)
    ) {
      this.#renewed.set(id, now)
      this.#renew(id, state).catch((err: unknown) => {
        this.#renewed.delete(id)
        this.log.warn({ err }, "A session's idle expiry could not be put off")
      })
    }
    return state
  }

  /** The marker is there from the start, since some stores retry and log when a key is absent. */
  async create(id: string, state: State): Promise<void> {
    await Promise.all([this.#write(id, state), this.#mark(id, state.ends, false)])
  }

  update(id: string, changes?: Changes): Promise<boolean> {
    return this.#enqueue(id, async () => {
      const latest = await this.#read(id)
      if (latest !== undefined) await this.#write(id, changes?.applyTo(latest) ?? latest)
      return latest !== undefined
    })
  }

  end(id: string, ends: number): Promise<State | undefined> {
    return this.#enqueue(id, async () => {
      const last = await this.#read(id)
      await this.#mark(id, ends, true)
      await this.#call((done) => this.store.destroy(id, ignoreMissing(done)))
      return last
    })
  }

  async #write(id: string, state: State): Promise<void> {
    await this.#call((done) => this.store.set(id, this.#recordOf(state), done))
    this.#renewed.set(id, Date.now())
  }

  #mark(id: string, ends: number, ended: boolean): Promise<unknown> {
    const marker = { format: FORMAT, cookie: lifetime(Math.max(ends, Date.now()) + MARKER_MARGIN), ended }
    return this.#call((done) => this.store.set(markerKey(id), marker, done))
  }

  async #read(id: string): Promise<State | undefined> {
    const get = (key: string): Promise<unknown> =>
      this.#call((done) => this.store.get(key, ignoreMissing(done)))
    const [record, marker] = await Promise.all([get(id), get(markerKey(id))])
    if (!record || hasEnded(marker)) return undefined
    const found = fromRecord(record)
    if (found === undefined) return void this.log.warn('A session record of an unknown format was ignored')
    const now = Date.now()
    // After a touch, only the store knows the idle expiry.
    const isLive = now < found.state.ends && (this.store.touch !== undefined || now < found.expires)
    return isLive ? found.state : undefined
  }

  #renew(id: string, state: State): Promise<unknown> {
    if (this.store.touch === undefined) return this.update(id)
    // Some stores touch by reading and writing the whole record, so this is queued like a write.
    return this.#enqueue(id, () =>
      this.#call((done) => this.store.touch!(id, this.#recordOf(state), ignoreMissing(done))),
    )
  }

  #recordOf({ ends, data, flash }: State): object {
    const cookie = lifetime(Math.min(ends, Date.now() + this.settings.idleTimeout))
    return { format: FORMAT, cookie, ends, data: Object.fromEntries(data), flash }
  }

  /** Runs the writes to one id in order. If the store fails, the queued ones fail at once, without a timeout each. */
  #enqueue<Value>(id: string, work: () => Promise<Value>): Promise<Value> {
    const earlier = this.#queues.get(id) ?? Promise.resolve()
    const turn = earlier.then(work, (error: unknown) => (error instanceof StoreFailure ? earlier : work()))
    const leave = (): void => {
      if (this.#queues.get(id) === turn) this.#queues.delete(id)
    }
    this.#queues.set(id, turn)
    turn.then(leave, leave)
    return turn as Promise<Value>
  }

  #call(start: (done: Callback) => unknown): Promise<unknown> {
    const answer = new Promise((resolve, reject) => {
      const returned = start((error, result) => (error ? reject(toError(error)) : resolve(result)))
      if (isThenable(returned)) returned.then(undefined, reject)
    })
    return answerWithin('The store', this.settings.storeTimeout, answer).catch((cause: unknown) => {
      throw new StoreFailure(cause)
    })
  }
}

/** By express-session's convention, `ENOENT` means that there is no such record. */
function ignoreMissing(done: Callback): Callback {
  return (error, result) =>
    (error as { code?: unknown } | null)?.code === 'ENOENT' ? done() : done(error, result)
}

/** A record's `cookie`, from which stores take its lifetime. Different stores read different members. */
function lifetime(expires: number): object {
  const maxAge = Math.max(expires - Date.now(), 1)
  return { expires: new Date(expires), maxAge, originalMaxAge: maxAge }
}

/** The key of the record that says whether a session was ended. Some stores make a file name of it. */
function markerKey(id: string): string {
  return id.length === ID_LENGTH ? `${id}-end` : `${id}-ended`
}

/** A live session with a long id has no marker. A damaged marker counts as an ending. */
function hasEnded(marker: unknown): boolean {
  return Boolean(marker) && !(isRecord(marker) && marker.ended === false)
}

/** `undefined` for a record that is damaged or of an unknown format. `expires` is as of its last write. */
function fromRecord(record: unknown): { state: State; expires: number } | undefined {
  if (!isRecord(record) || record.format !== FORMAT) return undefined
  const { cookie, ends, data, flash } = record
  if (!isRecord(cookie) || typeof ends !== 'number' || !isRecord(data)) return undefined
  if (!Array.isArray(flash) || !flash.every(isFlash)) return undefined
  const values = new Map(Object.entries(data).map(([key, value]) => [key, frozenCopy(value, key)]))
  return { state: { ends, data: values, flash }, expires: new Date(cookie.expires as string).getTime() }
}

function isFlash(value: unknown): value is Flash {
  return isRecord(value) && [value.id, value.kind, value.message].every((each) => typeof each === 'string')
}
