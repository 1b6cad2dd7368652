import type { FastifyInstance } from 'fastify'
import type { Server } from 'node:net'
import { perApp, rootOf } from '../../lib/compat/scopes.js'
import { appMountOf } from '../../lib/contracts/groups.js'
import { toError } from '../../lib/core/errors.js'
import type { ConnectionLimit } from './connection-limit.js'
import { Connections } from './connections.js'
import { defaults, type HostSettings, type HostsOptions } from './options.js'

/** The timing of one shutdown, in milliseconds. */
export interface ShutdownTiming {
  timeout: number
  delay: number
  /** Other workers go on serving, so clients are to notice nothing. */
  isHandover: boolean
}

type Task = () => unknown

/** What one app has started, and must stop. */
export class Runtime {
  options: HostsOptions & typeof defaults = defaults
  isReady = false
  readonly servers = new Map<Server, Connections>()
  /** Aborted when the hosts are to stop accepting. */
  readonly stopping = new AbortController()
  /** The plugin's own, which counts the connections of all hosts. */
  limit: ConnectionLimit | undefined
  /** Waits for the hosts that are opening, or in the primary stops the workers. Resolves with an error if those cut requests. */
  beforeDrain: ((timing: ShutdownTiming) => Promise<Error | undefined>) | undefined
  readonly afterAccepting: Task[] = []
  readonly afterDrain: Task[] = []
  readonly afterShutdown: ((error: Error | undefined) => void)[] = []

  constructor(readonly app: FastifyInstance) {}

  /** An app made without a logger gets one that has no level. */
  get hasLogger(): boolean {
    return this.app.log.level !== undefined
  }

  /** Includes a server in the app's limits and shutdown. `listener` accepts its connections, if it does not itself. */
  track(server: Server, listener = server): void {
    if (this.servers.has(listener)) return
    this.servers.set(listener, new Connections(server, listener))
    listener.on('connection', (socket) => this.limit?.(socket))
  }

  /** Reports an error that leaves the app running: to the log and `onError`, or else as a process warning. */
  report(thrown: unknown, host: HostSettings = {}): void {
    const err = toError(thrown)
    const handlers = [this.options.onError, host.onError].filter((handler) => handler !== undefined)
    if (this.hasLogger) this.app.log.error({ err }, err.message)
    else if (handlers.length === 0) process.emitWarning(err)
    for (const handler of handlers) {
      Promise.resolve(err)
        .then(handler)
        .catch((failure: unknown) => this.app.log.error({ err: failure }, 'An onError handler failed'))
    }
  }

  /** Empties the list, runs its tasks concurrently, and reports those that fail. */
  async runTasks(tasks: Task[]): Promise<void> {
    const results = await Promise.allSettled(tasks.splice(0).map(async (task) => task()))
    for (const result of results) if (result.status === 'rejected') this.report(result.reason)
  }
}

export const runtimeOf = perApp((scope) => new Runtime(rootOf(scope)))

/** Whether the app listens and has not begun to shut down. A mounted app is served by the one around it. */
export function isServing(app: FastifyInstance): boolean {
  const runtime = runtimeOf(app)
  if (runtime.isReady) return true
  if (runtime.stopping.signal.aborted) return false
  const parent = appMountOf(app).mount?.parent
  if (parent !== undefined) return isServing(parent)
  // An app without this plugin tracks no server, and never sets `isReady`.
  return runtime.servers.size === 0 && app.server.listening
}
