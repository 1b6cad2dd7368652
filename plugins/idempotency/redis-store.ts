// A key is one hash, with the fields `format`, `token`, `fingerprint` and `answer`. The token tells the
// request that took the key from any later one. Each script names only that hash, so it also runs in a cluster.
import { randomUUID } from 'node:crypto'
import type { SharedState } from '../../lib/contracts/shared.js'
import { answerWithin } from '../../lib/core/deadline.js'
import { IrisError } from '../../lib/core/errors.js'
import { deadlineOf, type Applicant, type KeyRecord, type Settle, type KeyStore } from './store.js'

/** Records outlive releases: a new layout takes a new number, and the old ones stay readable. */
const FORMAT = '1'

/** Returns the policy of a Redis that evicts keys when it is full. One that denies `INFO` is trusted. */
const FIND_EVICTION = `
local info = redis.pcall('INFO', 'memory')
if type(info) == 'string' and info:find('\\nmaxmemory:[1-9]') then
  local policy = info:match('\\nmaxmemory_policy:(%S+)')
  if policy and policy ~= 'noeviction' then return policy end
end`

/** Takes the token, the fingerprint, the answer and the time to live. */
const SET = `
redis.call('HSET', KEYS[1], 'format', '${FORMAT}', 'token', ARGV[1], 'fingerprint', ARGV[2], 'answer', ARGV[3])
redis.call('PEXPIRE', KEYS[1], ARGV[4])`

/** A full Redis refuses a new key, and still gives the answers that it has. */
const CLAIM = `
local found = redis.call('HMGET', KEYS[1], 'format', 'fingerprint', 'answer')
if found[1] then return found end
${FIND_EVICTION}
${SET}`

/**
 * A renewal that comes late leaves the answer alone. Redis checks `maxmemory` only at a script's first write,
 * and lets `PEXPIRE` through, so the answer of a write that has run is kept even in a Redis that has filled up.
 */
const WRITE = `
local token = redis.call('HGET', KEYS[1], 'token')
if token and token ~= ARGV[1] then return 0 end
if ARGV[3] == '' and redis.call('HSTRLEN', KEYS[1], 'answer') > 0 then return 1 end
redis.call('PEXPIRE', KEYS[1], ARGV[4])
${SET}
return 1`

const RELEASE = `
if redis.call('HGET', KEYS[1], 'token') == ARGV[1] then redis.call('DEL', KEYS[1]) end`

/** Runs a script on one request's key, with an answer and its time to live. */
type Run = (script: string, answer: string, life: number) => Promise<unknown>

/** A running request has its key for one lease at a time, so that the key of a process that died becomes free. */
export class RedisStore implements KeyStore {
  /** The ends of the leases that are held. */
  readonly #leases = new Set<Promise<void>>()
  #isClosed = false

  /** `lease` is in milliseconds. */
  constructor(
    private readonly shared: SharedState,
    private readonly lease: number,
  ) {}

  /** Throws if Redis evicts keys. One that is out of reach is checked at its first key. */
  async checkPolicy(): Promise<void> {
    refuseEviction(await this.#run(FIND_EVICTION, '', []).catch(() => null))
  }

  async take(applicant: Applicant): Promise<Settle | KeyRecord> {
    const token = randomUUID()
    const run: Run = (script, answer, life) =>
      this.#run(script, applicant.id, [token, applicant.fingerprint, answer, String(Math.ceil(life))])
    const found = await run(CLAIM, '', this.lease)
    if (found === null) return this.#hold(run, applicant)
    refuseEviction(found)
    const [format, fingerprint, answer] = found as [string, string, string]
    if (format === FORMAT) return { fingerprint, answer }
    throw new IrisError('IRIS_IDEMPOTENT', 'A later release of fastify-iris has stored this Idempotency-Key.')
  }

  fits(): boolean {
    return true
  }

  /** Gives methods that have outlived their client one lease in which to finish, and be kept. */
  async close(): Promise<void> {
    await answerWithin('A method', this.lease, Promise.all(this.#leases)).catch(() => undefined)
    this.#isClosed = true
  }

  /** Until Redis has the outcome, a timer renews the lease or repeats the last write. */
  #hold(run: Run, applicant: Applicant): Settle {
    const { ttl, log } = applicant
    const deadline = deadlineOf(applicant)
    let latest: string | undefined = ''
    let end: () => void
    const ended = new Promise<void>((resolve) => (end = resolve)).then(() => {
      clearInterval(timer)
      this.#leases.delete(ended)
    })
    const save = async (answer: string | undefined): Promise<void> => {
      latest = answer
      try {
        if (answer === undefined) await run(RELEASE, '', 0)
        else if ((await run(WRITE, answer, answer === '' ? this.lease : ttl)) === 0)
          log.error(
            'The lease of an Idempotency-Key ran out, and a retry took it: the write may have run twice',
          )
        else if (answer === '') return
        end()
      } catch (err) {
        log.warn({ err }, 'An Idempotency-Key could not be saved')
      }
    }
    const tick = (): void => void (this.#isClosed || performance.now() >= deadline ? end() : save(latest))
    const timer = setInterval(tick, this.lease / 4).unref()
    this.#leases.add(ended)
    return save
  }

  #run(script: string, id: string, args: string[]): Promise<unknown> {
    return this.shared.run(script, [`${this.shared.prefix}idempotency:${id}`], args)
  }
}

function refuseEviction(policy: unknown): void {
  if (typeof policy !== 'string') return
  throw new IrisError(
    'IRIS_IDEMPOTENT',
    `With maxmemory-policy ${policy}, a full Redis would forget an Idempotency-Key, and its write could run twice. ` +
      "Set the policy to noeviction, or give 'shared' a Redis that has it.",
  )
}
