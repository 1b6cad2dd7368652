import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { REQUIRE_ROOM, type SharedState } from '../../lib/contracts/shared.js'
import { throttleKeyOf, lockedOut } from './login-throttle.js'
import type { Settings } from './options.js'
import { isUser, type Verify } from './verify.js'

// Redis has two keys for a client. KEYS[1] is the list of its failures, which expires with the lockout.
// KEYS[2] is the sorted set of its running checks, each scored with the end of its lease.
// ARGV[1] is the id of one check, and ARGV[2] is `maxTries`. A script that finds the client locked out
// returns the milliseconds that are left.
const OK = 0
const BUSY = -1

/** Reserves a try for ARGV[3] milliseconds, or renews its lease. Each running check may yet fail, so it counts. */
const RESERVE = `
local left = ARGV[2] - redis.call('LLEN', KEYS[1])
if left <= 0 then return math.max(redis.call('PTTL', KEYS[1]), 1) end
${REQUIRE_ROOM}
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
redis.call('ZREMRANGEBYSCORE', KEYS[2], '-inf', now)
if not redis.call('ZSCORE', KEYS[2], ARGV[1]) and redis.call('ZCARD', KEYS[2]) >= left then return ${BUSY} end
redis.call('ZADD', KEYS[2], now + ARGV[3], ARGV[1])
redis.call('PEXPIRE', KEYS[2], ARGV[3])
return ${OK}`

/**
 * Ends a check with the outcome ARGV[3], for the account ARGV[4] and a lockout of ARGV[5] milliseconds.
 * It looks at the count again, since other checks may have taken the place of one whose lease ran out.
 */
const SETTLE = `${REQUIRE_ROOM}
redis.call('ZREM', KEYS[2], ARGV[1])
if redis.call('LLEN', KEYS[1]) >= tonumber(ARGV[2]) then return math.max(redis.call('PTTL', KEYS[1]), 1) end
if ARGV[3] == 'passed' then
  redis.call('LREM', KEYS[1], 0, ARGV[4])
else
  redis.call('RPUSH', KEYS[1], ARGV[4])
  redis.call('PEXPIRE', KEYS[1], ARGV[5])
end
return ${OK}`

const RELEASE = `return redis.call('ZREM', KEYS[2], ARGV[1])`

/** A process that dies holds its tries for this long. One that lives renews them. */
const LEASE_MS = 3000
const POLL_MS = { first: 5, longest: 100 }

/** Runs a script for one check. It throws a 429 if the client is locked out, and a 503 if Redis is away. */
type RunScript = (script: string, ...args: string[]) => Promise<number>

/** Like `throttleLogins`, with the counts in Redis. No verdict is given out before Redis has recorded it. */
export function throttleSharedLogins(verify: Verify, settings: Settings, state: SharedState): Verify {
  const { realm, maxTries, lockout, clientKey } = settings
  /** For each client, the last of this process's requests that wait for a try. */
  const lastInLine = new Map<string, Promise<void>>()

  /** Only the first of a client's requests asks Redis. If it gets a 429 or 503, so do those behind it. */
  async function reserveInTurn(client: string, run: RunScript): Promise<void> {
    const turn = Promise.resolve(lastInLine.get(client)).then(() => reserve(run))
    lastInLine.set(client, turn)
    try {
      await turn
    } finally {
      if (lastInLine.get(client) === turn) lastInLine.delete(client)
    }
  }

  return async (credentials, request) => {
    const client = throttleKeyOf(JSON.stringify([realm, maxTries, lockout, clientKey(request)]))
    // The braces put both keys on one node of a cluster.
    const keys = ['failed', 'running'].map((kind) => `${state.prefix}logins:{${client}}:${kind}`)
    const id = randomUUID()
    const run: RunScript = async (script, ...args) => {
      const answer = Number(await state.run(script, keys, [id, String(maxTries), ...args]))
      if (answer > 0) throw lockedOut(answer)
      return answer
    }
    // Two guards may have one count and each a user of this name. Signing in at one must not clear guesses at the other.
    const account = throttleKeyOf(
      JSON.stringify([request.method, request.routeOptions.url, credentials.username]),
    )

    await reserveInTurn(client, run)
    const renewal = setInterval(() => void run(RESERVE, String(LEASE_MS)).catch(ignore), LEASE_MS / 3).unref()
    let verdict
    try {
      verdict = await verify(credentials, request)
    } catch (error) {
      run(RELEASE).catch(ignore)
      throw error
    } finally {
      clearInterval(renewal)
    }
    await run(SETTLE, isUser(verdict) ? 'passed' : 'failed', account, String(lockout))
    return verdict
  }
}

async function reserve(run: RunScript): Promise<void> {
  let pause = POLL_MS.first
  while ((await run(RESERVE, String(LEASE_MS))) === BUSY) {
    await sleep(pause)
    pause = Math.min(pause * 2, POLL_MS.longest)
  }
}

/** A lease that could not be renewed or released runs out by itself. */
function ignore(): void {}
