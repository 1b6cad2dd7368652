import { hash, randomUUID } from 'node:crypto'
import { HttpError } from '../../lib/core/http-error.js'
import packages from '../../lib/core/packages.cjs'
import type { Settings } from './options.js'
import { isUser, type LoginResult, type Verify } from './verify.js'

interface Failures {
  /** A number for the user name of each failed try. A login clears only its own, or one account could hide guesses at another. */
  names: number[]
  until: number
}

/** How many password checks of one client are in progress, and the requests that wait for them. */
interface Running {
  count: number
  waiting: (() => void)[]
}

/** A longer client key is stored as its digest, so that a client cannot choose its size. Any IP address fits. */
const MAX_KEY_LENGTH = 45

export const throttleKeyOf = (text: string): string => hash('sha1', text, 'base64')

export function lockedOut(millisecondsLeft: number): HttpError {
  const headers = { 'retry-after': Math.ceil(millisecondsLeft / 1000) }
  return new HttpError(429, 'Too many failed tries to sign in', { headers })
}

/** Throws a 429 in place of checking the credentials of a client that has used up its tries. */
export function throttleLogins(
  verify: Verify,
  { maxTries, lockout, maxClients, clientKey }: Settings,
): Verify {
  // With `max`, the cache would allocate every slot at once.
  const failures = new (packages.lruCache().LRUCache)<string, Failures>({
    maxSize: maxClients,
    sizeCalculation: () => 1,
  })
  const running = new Map<string, Running>()
  // The salt keeps a client from finding two names with one number.
  const salt = randomUUID()
  const numberOf = (name: string): number => hash('sha1', salt + name, 'buffer').readInt32LE()

  const failuresOf = (client: string): Failures | undefined => {
    const known = failures.get(client)
    return known !== undefined && known.until > Date.now() ? known : undefined
  }

  const record = (client: string, username: string, verdict: LoginResult): LoginResult => {
    const known = failuresOf(client)
    if (!isUser(verdict)) {
      const names = (known?.names ?? []).concat(numberOf(username))
      // A copy of the key, which may have been cut from a header and would keep all of that in memory.
      failures.set(structuredClone(client), { names, until: Date.now() + lockout })
    } else if (known !== undefined) {
      const own = numberOf(username)
      known.names = known.names.filter((name) => name !== own)
    }
    return verdict
  }

  const attempt = (client: string, ...[credentials, request]: Parameters<Verify>): ReturnType<Verify> => {
    const known = failuresOf(client)
    const left = maxTries - (known?.names.length ?? 0)
    if (known !== undefined && left <= 0) throw lockedOut(known.until - Date.now())
    // Each running check may yet fail, so guesses sent at once get no more tries than guesses sent in turn.
    const checks = running.get(client) ?? { count: 0, waiting: [] }
    if (checks.count >= left) {
      return new Promise<void>((resume) => checks.waiting.push(resume)).then(() =>
        attempt(client, credentials, request),
      )
    }

    const verdict = verify(credentials, request)
    if (!(verdict instanceof Promise)) return record(client, credentials.username, verdict)
    checks.count++
    running.set(client, checks)
    return verdict
      .then((awaited) => record(client, credentials.username, awaited))
      .finally(() => {
        if (--checks.count === 0) running.delete(client)
        for (const resume of checks.waiting.splice(0)) resume()
      })
  }

  return (credentials, request) => {
    const key = clientKey(request)
    return attempt(key.length <= MAX_KEY_LENGTH ? key : throttleKeyOf(key), credentials, request)
  }
}
