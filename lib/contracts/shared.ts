import type { FastifyInstance } from 'fastify'
import { perApp } from '../compat/scopes.js'
import { IrisError } from '../core/errors.js'
import { cluster } from '../core/node-modules.js'

/** The Redis in which the processes of one app keep their common state. */
export interface SharedState {
  /** The start of every key. */
  readonly prefix: string
  /** Runs a Lua script, in one round trip. It rejects with a 503 if Redis is away, late or refuses. */
  run(script: string, keys: string[], args: string[]): Promise<unknown>
  /** Sends text to the channel's listener in every process, this one too. It rejects as `run` does. */
  broadcast(channel: LogName, text: string): Promise<void>
}

/**
 * Lua that fails if Redis is full, and changes nothing. Redis checks `maxmemory` only at a script's first write, and
 * lets a removal through, so a script that removes before it adds must begin with this.
 */
export const REQUIRE_ROOM = `
if redis.call('SETNX', KEYS[1], '') == 1 then redis.call('DEL', KEYS[1]) end`

export type LogName = 'topics' | 'cache'

export interface ChannelListener {
  message(text: string): void
  /** Called again and again while Redis is out of reach or refuses writes. `gap` follows when that ends. */
  away?(): void
  /** Called once messages flow again, if Redis was away or this process fell behind, so that some may be missing. */
  gap(): void
}

/**
 * Empty in an app with no `shared`. The plugin may be registered last, so read it once the app is ready.
 * Writer: `shared`. Readers: `sessions`, `topics`, `cache`, `basic-auth`, `hosts`.
 */
export const sharedOf = perApp((): { state?: SharedState } => ({}))

/** What each channel's messages are given to. Writers: `topics`, `cache`. Reader: `shared`. */
export const listenersOf = perApp(() => new Map<LogName, ChannelListener>())

/** The frozen values that all subscribers of a topic are given, and their `data`. Writer: `topics`. Reader: `realtime`. */
export const sharedMessages = new WeakSet<object>()

/** The variable that marks the processes that `app.run` forks, and its value under `workers: 1`. Writer: `hosts`. */
export const WORKER_MARK = { name: 'FASTIFY_IRIS_WORKER', sole: 'sole' }

/**
 * Throws if the app has no `shared` and runs in several processes of a cluster, where each would keep a state of
 * its own. `feature` names that state. Call it once the app is ready: at the start if you can, else at each use.
 */
export function requireShared(app: FastifyInstance, feature: string, otherFix = 'run one process'): void {
  if (sharedOf(app).state !== undefined) return
  const { isWorker, workers = {} } = cluster()
  const isAlone = isWorker
    ? process.env[WORKER_MARK.name] === WORKER_MARK.sole
    : Object.keys(workers).length === 0
  if (isAlone) return
  throw new IrisError(
    'IRIS_WORKER',
    `Workers share no memory, so ${feature} would cover only one of them. Give this app the option 'shared', or ${otherFix}.`,
  )
}
