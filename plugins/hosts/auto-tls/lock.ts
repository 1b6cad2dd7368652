import { mkdir, rm, stat, utimes } from 'node:fs/promises'
import { dirname } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { makeFolder } from './cache.js'

const POLL_MS = 200
const HEARTBEAT_MS = 2000
const STALE_MS = 20_000

/** Runs the work while no other process that shares the path does. A lock that is no longer touched counts as abandoned. */
export async function withLock(path: string, signal: AbortSignal, work: () => Promise<void>): Promise<void> {
  await makeFolder(dirname(path))
  while (!(await take(path))) {
    if (await isStale(path)) await breakLock(path)
    await sleep(POLL_MS, undefined, { signal })
  }
  const touch = (): void => void utimes(path, new Date(), new Date()).catch(() => undefined)
  const beat = setInterval(touch, HEARTBEAT_MS)
  try {
    await work()
  } finally {
    clearInterval(beat)
    await remove(path)
  }
}

/** Removes a stale lock. This takes a second lock, or a slower waiter would remove the lock that a faster one has just taken. */
async function breakLock(path: string): Promise<void> {
  const guard = `${path}.break`
  if (await take(guard)) {
    if (await isStale(path)) await remove(path)
    await remove(guard)
  } else if (await isStale(guard)) await remove(guard)
}

async function take(path: string): Promise<boolean> {
  try {
    await mkdir(path, 0o700)
    return true
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EEXIST') return false
    throw error
  }
}

const remove = (path: string): Promise<void> => rm(path, { recursive: true, force: true })

const isStale = (path: string): Promise<boolean> =>
  stat(path).then(
    ({ mtimeMs }) => Math.abs(Date.now() - mtimeMs) > STALE_MS,
    () => false,
  )
