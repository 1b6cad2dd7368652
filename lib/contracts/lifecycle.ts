import type { FastifyInstance } from 'fastify'
import { setMaxListeners } from 'node:events'
import { replaceClose } from '../compat/app-server.js'
import { perApp, rootOf } from '../compat/scopes.js'
import { toError } from '../core/errors.js'
import type { ListenEvent } from '../http/addresses.js'
import { appMountOf } from './groups.js'

export interface RouteEvent {
  method: string
  /** The path as it was written, under every prefix. */
  path: string
  name: string | undefined
}

export interface GroupEvent {
  /** Under every prefix around it. */
  prefix: string
  /** After the names of the groups around it. */
  name: string | undefined
  subdomain: string | undefined
}

/** What each lifecycle hook is given. */
export interface LifecycleEvents {
  onRoute: [route: RouteEvent]
  onName: [route: RouteEvent & { name: string }]
  onGroup: [group: GroupEvent]
  onGroupName: [group: GroupEvent & { name: string }]
  onMount: [parent: FastifyInstance, prefix: string]
  onListen: [address: ListenEvent]
  onFork: [pid: number]
  onPreShutdown: []
  onPostShutdown: [error: Error | undefined]
}

export type LifecycleHandler<Name extends keyof LifecycleEvents> = (...data: LifecycleEvents[Name]) => unknown

export interface LifecycleHook<Name extends keyof LifecycleEvents> {
  scope: FastifyInstance
  handler: LifecycleHandler<Name>
}

const subscriptions = perApp(() => new Map<string, unknown[]>())

/**
 * The app's handlers for one hook, in the order added. Written by `hooks`, which pushes to the list.
 * Read by `hooks`, `hosts` and the shutdown sequence.
 */
export function subscribers<Name extends keyof LifecycleEvents>(
  app: FastifyInstance,
  name: Name,
): LifecycleHook<Name>[] {
  const byName = subscriptions(app)
  if (!byName.has(name)) byName.set(name, [])
  return byName.get(name) as LifecycleHook<Name>[]
}

/** Runs the handlers of `onListen` one after another. The first to throw rejects, and the rest do not run. */
export async function emitListen(app: FastifyInstance, address: ListenEvent): Promise<void> {
  for (const { handler } of subscribers(app, 'onListen')) await handler(address)
}

/** Runs every handler, for events that cannot be called off. One that throws is logged. */
export async function emitAll<Name extends keyof LifecycleEvents>(
  app: FastifyInstance,
  name: Name,
  ...data: LifecycleEvents[Name]
): Promise<void> {
  for (const { handler } of subscribers(app, name)) {
    try {
      await handler(...data)
    } catch (err) {
      app.log.error({ err }, `An ${name} hook failed`)
    }
  }
}

/** Whether `app.run` has been called, which then emits `onListen` for each host. Written by `hosts`, read by `hooks`. */
export const runState = perApp(() => ({ hasRun: false }))

/**
 * Aborted when the app stops accepting requests, which tells long-lived streams to end. Written by the
 * app's shutdown, which for a mounted app `routing` passes down. Read by `realtime` and `profiler`.
 */
export const closing = perApp(() => {
  const controller = new AbortController()
  setMaxListeners(0, controller.signal)
  return controller
})

export interface Shutdown {
  /** The step between the two shutdown hooks. It must call `close`, and resolves with an error if it cut requests. */
  drain(close: () => Promise<void>): Promise<Error | undefined>
  begun: boolean
  /** Shuts down once, however often it is called. Rejects if an `onClose` hook fails. */
  run(): Promise<Error | undefined>
}

/** Runs `onPreShutdown` once, in mounted apps too: they close only after their parent has drained. */
const emitPreShutdown = perApp(async (app): Promise<void> => {
  await emitAll(app, 'onPreShutdown')
  for (const child of appMountOf(app).children) await emitPreShutdown(child)
})

/**
 * The app's one shutdown: `onPreShutdown`, the drain, then `onPostShutdown`. The first call of this function,
 * by `hooks` or an event stream of `realtime`, makes `app.close()` run it. `hosts` alone writes `drain` and reads `begun`.
 */
export const shutdownOf = perApp((scope): Shutdown => {
  const app = rootOf(scope)
  const closeFastify = replaceClose(app, () => shutdown.run())
  let outcome: Promise<Error | undefined> | undefined

  async function runSteps(): Promise<Error | undefined> {
    await emitPreShutdown(app)
    let error: Error | undefined
    try {
      return (error = await shutdown.drain(closeFastify))
    } catch (thrown) {
      error = toError(thrown)
      throw thrown
    } finally {
      await emitAll(app, 'onPostShutdown', error)
    }
  }

  const shutdown: Shutdown = {
    async drain(close) {
      closing(app).abort()
      await close()
      return undefined
    },
    begun: false,
    run() {
      shutdown.begun = true
      // A hook that closes the app must find this promise, so none runs in this tick.
      return (outcome ??= Promise.resolve().then(runSteps))
    },
  }
  return shutdown
})
