// The record of one certificate's failed orders. It is on disk, so that all processes keep to one back-off,
// and a restart does not reset it. The format of `.tries` is fixed, so `Retry-After` has a file of its own.
import { rm } from 'node:fs/promises'
import { readIfExists, writePrivate } from './cache.js'

/** Times are in milliseconds since 1970, and 0 asks for no wait. */
export interface Attempts {
  /** The failed orders in a row. */
  failures: number
  /** When the back-off began. */
  lastAt: number
  /** The end of the authority's `Retry-After`. */
  retryAt: number
}

export const HOUR = 3_600_000

/** A longer `Retry-After` is cut to this, so that one faulty answer cannot stop renewal for good. */
const MAX_RETRY_AFTER_MS = 7 * 24 * HOUR

/** A damaged file counts as none. So does a time too far ahead, which a wrong clock wrote. */
export async function readAttempts(stem: string): Promise<Attempts> {
  const [, failures = 0, lastAt = 0] = /^(\d+) (\d+)\n$/.exec(await readIfExists(`${stem}.tries`)) ?? []
  const [, retryAt = 0] = /^(\d+)\n$/.exec(await readIfExists(`${stem}.retry-after`)) ?? []
  const unlessAfter = (time: number, limit: number): number => (time > Date.now() + limit ? 0 : time)
  return {
    failures: Number(failures),
    lastAt: unlessAfter(Number(lastAt), HOUR),
    retryAt: unlessAfter(Number(retryAt), HOUR + MAX_RETRY_AFTER_MS),
  }
}

export async function writeAttempts(stem: string, { failures, lastAt, retryAt }: Attempts): Promise<void> {
  await writePrivate(`${stem}.tries`, `${failures} ${lastAt}\n`)
  if (retryAt === 0) await rm(`${stem}.retry-after`, { force: true })
  else await writePrivate(`${stem}.retry-after`, `${Math.min(retryAt, Date.now() + MAX_RETRY_AFTER_MS)}\n`)
}
