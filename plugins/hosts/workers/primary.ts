import cluster from 'node:cluster'
import { availableParallelism } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { emitAll, shutdownOf } from '../../../lib/contracts/lifecycle.js'
import { IrisError, messageOf, toError } from '../../../lib/core/errors.js'
import type { HostAddress } from '../host.js'
import { withHostLabel } from '../bind.js'
import type { HostPlan } from '../plan.js'
import type { ShutdownTiming, Runtime } from '../runtime.js'
import { exitSoon, shutDown } from '../shutdown.js'
import { freeSocketPath, removeAtExit } from '../unix.js'
import { WorkerProcess } from './worker-process.js'

let hasPool = false

/** Starts the workers, and resolves with their addresses once all listen. */
export async function runPrimary(runtime: Runtime, plans: HostPlan[]): Promise<HostAddress[]> {
  const { app, options } = runtime
  checkCanFork(plans)
  hasPool = true
  runtime.afterShutdown.push(() => (hasPool = false))
  await app.ready()
  const files = plans.filter((plan) => plan.unix !== undefined)
  for (const { label, unix } of files) await withHostLabel(label, () => freeSocketPath(unix!))
  runtime.stopping.signal.throwIfAborted()

  let fatal: Error | undefined
  const size = typeof options.workers === 'number' ? options.workers : availableParallelism()
  const pool = new Pool(runtime, size, (error) => {
    runtime.report((fatal = toError(error)))
    process.exitCode = 1
    shutDown(runtime).then(exitSoon, exitSoon)
  })
  runtime.stopWorkers = async (timing) => {
    const error = await pool.stop(timing)
    return fatal ?? error
  }

  const reload = (): void => pool.reload()
  // An exit during shutdown is a forced one. After any other, the workers finish their requests.
  const onExit = (): void => void (shutdownOf(app).begun && pool.abandon())
  if (process.platform !== 'win32') process.on('SIGUSR2', reload)
  process.on('exit', onExit)
  runtime.afterShutdown.push(() => process.off('SIGUSR2', reload).off('exit', onExit))

  const addresses = await pool.start()
  for (const { unix } of files) removeAtExit(runtime, unix!)
  runtime.isReady = !runtime.stopping.signal.aborted
  return addresses
}

function checkCanFork(plans: HostPlan[]): void {
  const refuse = (fault: string): never => {
    throw new IrisError('IRIS_WORKER', `workers: ${fault}.`)
  }
  if (hasPool) refuse('each worker runs the whole program, so only one app of a process can have them')
  const isInline = process.execArgv.some((flag) => /^(-e|-p|--eval|--print)(=|$)/.test(flag))
  if (cluster.settings.exec === undefined && (isInline || process.argv[1] === undefined)) {
    refuse('each worker runs the program again, so it must be started from a file')
  }
  const taken = plans.find(({ server }) => server?.listening)
  if (taken) refuse(`${taken.label} listens in the primary, which serves nothing. Give it an 'addr' instead`)
}

/** A position in the pool. A replacement takes over the slot of the worker before it. */
interface Slot {
  child: WorkerProcess | undefined
  /** Crashes and failed starts in a row. */
  failures: number
}

const BACK_OFF = { firstMs: 100, maxMs: 30_000 }

/** A worker that has served this long was sound, so its crash starts the back-off afresh. */
const STABLE_MS = 30_000

/** Failed starts in a row after which a pool with no worker left gives up. */
const MAX_FAILED_STARTS = 5

/** Keeps a number of workers running. */
class Pool {
  readonly #slots: Slot[]
  readonly #alive = new Set<WorkerProcess>()
  #reloads: Promise<void> = Promise.resolve()
  #isReloadQueued = false

  constructor(
    private readonly runtime: Runtime,
    size: number,
    private readonly giveUp: (error: unknown) => void,
  ) {
    this.#slots = Array.from({ length: size }, () => ({ child: undefined, failures: 0 }))
  }

  get #isStopping(): boolean {
    return shutdownOf(this.runtime.app).begun
  }

  /** The first worker starts alone, so that a fault, or an order for a certificate, happens once. */
  async start(): Promise<HostAddress[]> {
    const [first, ...others] = this.#slots
    const started = this.#fill(first!).then(async ({ addresses }) => {
      await Promise.all(others.map((slot) => this.#fill(slot)))
      return addresses
    })
    this.#reloads = started.then(
      () => undefined,
      () => undefined,
    )
    return started
  }

  /** Replaces the workers one by one. A reload requested during another runs after it, since the code may have changed again. */
  reload(): void {
    if (this.#isReloadQueued) return
    this.#isReloadQueued = true
    this.#reloads = this.#reloads.then(async () => {
      this.#isReloadQueued = false
      try {
        for (const slot of this.#slots) await this.#fill(slot).then(({ retired }) => retired)
        this.runtime.app.log.info('The workers have been replaced')
      } catch (cause) {
        const message = `The reload stopped, and the running workers stay: ${messageOf(cause)}`
        if (!this.#isStopping) this.runtime.report(new IrisError('IRIS_WORKER', message, { cause }))
      }
    })
  }

  async stop(timing: ShutdownTiming): Promise<Error | undefined> {
    const errors = await Promise.all([...this.#alive].map((child) => child.stop(timing)))
    return errors.find((error) => error !== undefined)
  }

  abandon(): void {
    for (const child of this.#alive) child.abandon()
  }

  /** Starts a worker, and only once it listens retires the one that had the slot. */
  async #fill(slot: Slot): Promise<{ addresses: HostAddress[]; retired: Promise<void> }> {
    const { app, options, stopping } = this.runtime
    stopping.signal.throwIfAborted()
    const child = new WorkerProcess(options.workerTimeout, options.workers === 1)
    this.#alive.add(child)
    void child.exited.then(() => this.#alive.delete(child))
    if (child.pid !== undefined) void emitAll(app, 'onFork', child.pid)
    const addresses = await child.listening.finally(() => stopping.signal.throwIfAborted())

    const previous = slot.child
    slot.child = child
    void this.#watch(slot, child)
    return { addresses, retired: this.#retire(previous) }
  }

  async #retire(child: WorkerProcess | undefined): Promise<void> {
    const error = await child?.stop({
      timeout: this.runtime.options.shutdownTimeout,
      delay: 0,
      isHandover: true,
    })
    if (error !== undefined) this.runtime.report(error)
  }

  async #watch(slot: Slot, child: WorkerProcess): Promise<void> {
    const { runtime } = this
    const startedAt = performance.now()
    const how = await child.exited
    if (child.isRetired || this.#isStopping) return
    runtime.report(child.fault(`${how}, and is being replaced`))
    slot.child = undefined
    if (performance.now() - startedAt > STABLE_MS) slot.failures = 0

    for (let failedStarts = 1; ; failedStarts++) {
      try {
        const wait = Math.min(BACK_OFF.firstMs * 2 ** slot.failures++, BACK_OFF.maxMs)
        await sleep(wait, undefined, { signal: runtime.stopping.signal })
        // A reload may have filled the slot meanwhile.
        if (slot.child === undefined) await this.#fill(slot)
        return
      } catch (error) {
        if (this.#isStopping) return
        const isEmpty = this.#slots.every((each) => each.child === undefined)
        if (isEmpty && failedStarts >= MAX_FAILED_STARTS) return this.giveUp(error)
        runtime.report(error)
      }
    }
  }
}
