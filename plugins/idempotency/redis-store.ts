// A key is one hash, with the fields `format`, `token`, `fingerprint` and `answer`. Each script names only
// that hash, so it also runs in a cluster.
import type { SharedState } from '../../lib/contracts/shared.js'
import { IrisError } from '../../lib/core/errors.js'
import type { KeyRecord, Store } from './store.js'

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
local found = redis.call('HMGET', KEYS[1], 'format', 'token', 'fingerprint', 'answer')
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

export class RedisStore implements Store {
  constructor(private readonly shared: SharedState) {}

  /** Throws if Redis evicts keys. One that is out of reach is checked at its first key. */
  async checkPolicy(): Promise<void> {
    refuseEviction(await this.#run(FIND_EVICTION, '', []).catch(() => null))
  }

  async claim(id: string, record: KeyRecord, life: number): Promise<KeyRecord | undefined> {
    const found = await this.#run(CLAIM, id, argumentsOf(record, life))
    refuseEviction(found)
    if (found === null) return undefined
    const [format, token, fingerprint, answer] = found as [string, string, string, string]
    if (format === FORMAT) return { token, fingerprint, answer }
    throw new IrisError('IRIS_IDEMPOTENT', 'A later release of fastify-iris has stored this Idempotency-Key.')
  }

  async write(id: string, record: KeyRecord, life: number): Promise<boolean> {
    return (await this.#run(WRITE, id, argumentsOf(record, life))) === 1
  }

  release(id: string, token: string): Promise<unknown> {
    return this.#run(RELEASE, id, [token])
  }

  fits(): boolean {
    return true
  }

  #run(script: string, id: string, args: string[]): Promise<unknown> {
    return this.shared.run(script, [`${this.shared.prefix}idempotency:${id}`], args)
  }
}

function argumentsOf({ token, fingerprint, answer }: KeyRecord, life: number): string[] {
  return [token, fingerprint, answer, String(Math.ceil(life))]
}

function refuseEviction(policy: unknown): void {
  if (typeof policy !== 'string') return
  throw new IrisError(
    'IRIS_IDEMPOTENT',
    `With maxmemory-policy ${policy}, a full Redis would forget an Idempotency-Key, and its write could run twice. ` +
      "Set the policy to noeviction, or give 'shared' a Redis that has it.",
  )
}
