import { constants } from 'node:os'
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises'
import { closeWithPause } from '../../lib/compat/app-server.js'
import { closing, shutdownOf } from '../../lib/contracts/lifecycle.js'
import { IrisError, toError } from '../../lib/core/errors.js'
import type { Connections } from './connections.js'
import type { ShutdownTiming, Runtime } from './runtime.js'

const POLL_MS = 5

/**
 * A client may be sending a request just as its idle connection is closed. So a worker that is being
 * replaced keeps them open this long, and closes each with the answer to its next request.
 */
const HANDOVER_MS = 2000

/** Shuts down once, with the timing of the first call, and rejects if requests had to be cut. */
export async function shutDown(runtime: Runtime, timing: Partial<ShutdownTiming> = {}): Promise<void> {
  const shutdown = shutdownOf(runtime.app)
  if (!shutdown.begun) shutdown.drain = (close) => drain(runtime, timing, close)
  const error = await shutdown.run()
  if (error !== undefined) throw error
}

/** The step between the two shutdown hooks. What `given` leaves out comes from the plugin's options. */
export async function drain(
  runtime: Runtime,
  given: Partial<ShutdownTiming>,
  closeFastify: () => Promise<void>,
): Promise<Error | undefined> {
  const { app, options } = runtime
  const { timeout = options.shutdownTimeout, delay = options.shutdownDelay, isHandover = false } = given
  const timing = { timeout, delay, isHandover }
  const finish = (error: Error | undefined): void => runtime.afterShutdown.forEach((task) => task(error))
  const outcome = shutdownOf(app).run()
  outcome.then(finish, (thrown: unknown) => finish(toError(thrown)))

  const wasServing = runtime.isReady && [...runtime.servers.keys()].some((server) => server.listening)
  if (!isHandover) runtime.isReady = false
  if (wasServing && delay > 0) await sleep(delay)
  runtime.stopping.abort(new IrisError('IRIS_LISTEN', 'The app was shut down before it listened.'))
  const workersError = await runtime.beforeDrain?.(timing)
  const error = (await drainServers(runtime, timing, closeFastify)) ?? workersError
  if (error !== undefined) app.log.error({ err: error }, error.message)
  return error
}

async function drainServers(
  runtime: Runtime,
  { timeout, isHandover }: ShutdownTiming,
  closeFastify: () => Promise<void>,
): Promise<Error | undefined> {
  const { app } = runtime
  const all = [...runtime.servers.values()]
  const startedAt = performance.now()
  const isEmpty = (each: Connections): boolean => each.isEmpty

  async function waitFor(
    test: (each: Connections) => boolean,
    limit: number,
    closesIdle: boolean,
  ): Promise<void> {
    for (let turn = 0; !all.every(test) && (turn < 2 || performance.now() - startedAt < limit); turn++) {
      if (turn > 1) await sleep(POLL_MS)
      // Timers run before sockets are read, and a connection with an unread request is not idle.
      await nextTurn()
      if (closesIdle) for (const each of all) each.closeIdle()
    }
  }

  runtime.afterDrain.unshift(...all.map((each) => each.stopAccepting()))
  const notified = runtime.runTasks(runtime.afterAccepting)
  closing(app).abort()
  for (const each of all) each.goAway()

  // Fastify answers 503 from the moment it closes, so requests that are on their way come first.
  if (isHandover) await waitFor(isEmpty, Math.min(HANDOVER_MS, timeout / 2), false)
  else await waitFor((each) => !each.awaitsRequest, timeout / 2, true)

  const hadConnections = !all.every(isEmpty)
  let cut = 0
  const drained = waitFor(isEmpty, timeout, true).then(async () => {
    for (const each of all) cut += each.cut()
    // Whoever listens for a lost connection hears of it before the services go.
    await waitFor(isEmpty, timeout + 100, false)
    await notified
    await runtime.runTasks(runtime.afterDrain)
  })
  // The `preClose` hooks may end streams, and the `onClose` hooks dispose services. The hosts drain in between.
  const pause = (): Promise<void> => {
    if (app.initialConfig.forceCloseConnections === true) for (const each of all) each.cutHttp1()
    return drained
  }
  const notPaused = await closeWithPause(app.server, closeFastify, pause).finally(() => drained)
  if (notPaused !== undefined && hadConnections) runtime.report(notPaused)
  if (cut === 0) return undefined
  return new IrisError(
    'IRIS_SHUTDOWN_TIMEOUT',
    `Shutdown cut ${cut} connection${cut === 1 ? '' : 's'} still in use after ${timeout} ms.`,
  )
}

const SIGNALS = ['SIGINT', 'SIGTERM'] as const

/** Under `npm start`, one Ctrl+C arrives twice: from the terminal, and passed on by npm. */
const ECHO_MS = 100

/** How long the process may take to end by itself, which lets logs flush. */
const EXIT_MS = 1000

/** The apps of a process share its listeners, so that the process ends after the last of them. */
const signalled = new Set<Runtime>()
let firstSignalAt: number | undefined

function onSignal(signal: (typeof SIGNALS)[number]): void {
  if (firstSignalAt !== undefined) {
    if (performance.now() - firstSignalAt > ECHO_MS) process.exit(128 + constants.signals[signal])
    return
  }
  firstSignalAt = performance.now()
  void Promise.allSettled([...signalled].map((runtime) => shutDown(runtime))).then((results) => {
    firstSignalAt = undefined
    if (results.some(({ status }) => status === 'rejected')) process.exitCode = 1
    // A program with a listener of its own decides for itself when it ends.
    if (process.listenerCount(signal) === 0) exitSoon()
  })
}

/** Ends the process even if a timer or socket of the user's would keep it alive. */
export function exitSoon(): void {
  setTimeout(() => process.exit(), EXIT_MS).unref()
}

export function shutDownOnSignals(runtime: Runtime): void {
  if (signalled.size === 0) for (const signal of SIGNALS) process.on(signal, onSignal)
  signalled.add(runtime)
  runtime.afterShutdown.push(() => {
    signalled.delete(runtime)
    if (signalled.size === 0) for (const signal of SIGNALS) process.off(signal, onSignal)
  })
}
