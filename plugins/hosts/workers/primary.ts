import cluster from 'node:cluster'
import { availableParallelism } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { emitAll, shutdownOf } from '../../../lib/contracts/lifecycle.js'
import { IrisError, messageOf, toError } from '../../../lib/core/errors.js'
import type { HostAddress } from '../host.js'
import type { HostPlan } from '../plan.js'
import type { Runtime, ShutdownTiming } from '../runtime.js'
import { exitSoon, shutDown } from '../shutdown.js'
import { WorkerProcess } from './worker-process.js'

const BACK_OFF = { firstMs: 100, maxMs: 30_000 }

/** A worker that has served this long was sound, so its crash starts the back-off afresh. */
const STABLE_MS = 30_000

/** Failed starts in a row after which a pool with no worker left gives up. */
const MAX_FAILED_STARTS = 5

let hasPool = false

/** Starts the workers, and resolves with their addresses once all listen. */
export async function startWorkers(runtime: Runtime, plans: HostPlan[]): Promise<HostAddress[]> {
  const { app, options, stopping } = runtime
  stopping.signal.throwIfAborted()
  checkCanFork(plans)
  hasPool = true
  const pool = new Pool(runtime, options.workers === 'auto' ? availableParallelism() : options.workers!)
  runtime.beforeDrain = (timing) => pool.stop(timing)

  const reload = (): void => pool.reload()
  // An exit during shutdown is a forced one. After any other, the workers finish their requests.
  const onExit = (): void => void (shutdownOf(app).begun && pool.kill())
  if (process.platform !== 'win32') process.on('SIGUSR2', reload)
  process.on('exit', onExit)
  runtime.afterShutdown.push(() => {
    hasPool = false
    process.off('SIGUSR2', reload).off('exit', onExit)
  })

  const addresses = await pool.started
  runtime.isReady = !stopping.signal.aborted
  return addresses
}

function checkCanFork(plans: HostPlan[]): void {
  const refuse = (fault: string): never => {
    throw new IrisError('IRIS_WORKER', `workers: ${fault}.`)
  }
  if (hasPool) refuse('each worker runs the whole program, so only one app of a process can have them')
  const isInline = process.execArgv.some((flag) => /^(-e|-p|--eval|--print)(=|$)/.test(flag))
  if (cluster.settings.exec === undefined && (isInline || process.argv[1] === undefined))
    refuse('each worker runs the program again, so it must be started from a file')
  const taken = plans.find(({ server }) => server?.listening)
  if (taken) refuse(`${taken.label} listens in the primary, which serves nothing. Give it an 'addr' instead`)
}

/** Keeps `size` workers serving. A worker retires only once a new one listens. */
class Pool {
  readonly started: Promise<HostAddress[]>
  readonly #alive = new Set<WorkerProcess>()
  /** The oldest comes first. */
  readonly #serving = new Set<WorkerProcess>()
  #reloads: Promise<unknown>
  #isReloadQueued = false
  #fatal: Error | undefined

  constructor(
    private readonly runtime: Runtime,
    private readonly size: number,
  ) {
    // The first worker starts alone, so that a fault, or an order for a certificate, happens once.
    this.started = this.#add().then(async (addresses) => {
      await Promise.all(Array.from({ length: size - 1 }, () => this.#add()))
      return addresses
    })
    this.#reloads = Promise.allSettled([this.started])
  }

  get #isStopping(): boolean {
    return shutdownOf(this.runtime.app).begun
  }

  /** Replaces the workers one by one. A reload requested during another runs after it, since the code may have changed again. */
  reload(): void {
    if (this.#isReloadQueued) return
    this.#isReloadQueued = true
    this.#reloads = this.#reloads.then(async () => {
      this.#isReloadQueued = false
      try {
        const old = [...this.#serving]
        for (let index = 0; index < this.size; index++) await this.#add(0, old[index])
        this.runtime.app.log.info('The workers have been replaced')
      } catch (cause) {
        const message = `The reload stopped, and the running workers stay: ${messageOf(cause)}`
        if (!this.#isStopping) this.runtime.report(new IrisError('IRIS_WORKER', message, { cause }))
      }
    })
  }

  async stop(timing: ShutdownTiming): Promise<Error | undefined> {
    const errors = await Promise.all([...this.#alive].map((child) => child.stop(timing)))
    return this.#fatal ?? errors.find((error) => error !== undefined)
  }

  kill(): void {
    for (const child of this.#alive) child.kill()
  }

  /**
   * Starts a worker, and retires the one that it `replaces`, or else the oldest if there are too many.
   * `failures` counts the crashes and failed starts in a row that led to it.
   */
  async #add(failures = 0, replaces?: WorkerProcess): Promise<HostAddress[]> {
    const { app, options, stopping } = this.runtime
    stopping.signal.throwIfAborted()
    const child = new WorkerProcess(options.workerTimeout, options.workers === 1)
    this.#alive.add(child)
    void child.exited.then(() => this.#alive.delete(child))
    if (child.pid !== undefined) void emitAll(app, 'onFork', child.pid)
    const addresses = await child.listening.finally(() => stopping.signal.throwIfAborted())
    this.#serving.add(child)
    void this.#replaceOnCrash(child, failures)

    const [surplus] = [...this.#serving].slice(0, -this.size)
    const retiring = replaces && this.#serving.has(replaces) ? replaces : surplus
    if (retiring === undefined) return addresses
    this.#serving.delete(retiring)
    const error = await retiring.stop({ timeout: options.shutdownTimeout, delay: 0, isHandover: true })
    if (error !== undefined) this.runtime.report(error)
    return addresses
  }

  async #replaceOnCrash(child: WorkerProcess, failures: number): Promise<void> {
    const { runtime } = this
    const startedAt = performance.now()
    const how = await child.exited
    if (!this.#serving.delete(child) || this.#isStopping) return
    runtime.report(child.fault(`${how}, and is being replaced`))
    if (performance.now() - startedAt > STABLE_MS) failures = 0

    for (let tries = 1; ; tries++) {
      try {
        const wait = Math.min(BACK_OFF.firstMs * 2 ** failures++, BACK_OFF.maxMs)
        await sleep(wait, undefined, { signal: runtime.stopping.signal })
        // A reload may have filled the pool meanwhile.
        if (this.#serving.size < this.size) await this.#add(failures)
        return
      } catch (error) {
        if (this.#isStopping) return
        runtime.report(error)
        if (this.#serving.size > 0 || tries < MAX_FAILED_STARTS) continue
        this.#fatal = toError(error)
        process.exitCode = 1
        return shutDown(runtime).then(exitSoon, exitSoon)
      }
    }
  }
}
