import cluster, { type Worker } from 'node:cluster'
import { closeLostConnections } from '../../../lib/compat/cluster.js'
import { WORKER_MARK } from '../../../lib/contracts/shared.js'
import { IrisError } from '../../../lib/core/errors.js'
import type { HostAddress } from '../host.js'
import { MAX_TIMER } from '../options.js'
import type { ShutdownTiming } from '../runtime.js'
import { isWorkerMessage, unpackError, type WorkerMessage } from './messages.js'

/** One worker process, as the primary sees it. */
export class WorkerProcess {
  /** Rejects with the worker's own error, once it has exited, if it never listens. */
  readonly listening: Promise<HostAddress[]>
  /** Resolves with a phrase for error messages, such as 'exited with code 1'. */
  readonly exited: Promise<string>
  readonly #worker: Worker
  #hasStarted = false
  #error: Error | undefined
  #stopped: Promise<Error | undefined> | undefined

  constructor(
    private readonly workerTimeout: number,
    isSole: boolean,
  ) {
    const worker = (this.#worker = cluster.fork({ [WORKER_MARK.name]: isSole ? WORKER_MARK.sole : '1' }))
    closeLostConnections(worker)
    this.exited = new Promise((resolve) => {
      // Unlike 'exit', this comes after the worker's last message.
      worker.process.once('close', (code, signal) =>
        resolve(signal ? `was ended by ${signal}` : `exited with code ${code}`),
      )
      worker.on(
        'error',
        (error) => worker.process.pid === undefined && resolve(`could not be spawned (${error.message})`),
      )
    })
    this.listening = new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => this.#killFor(`did not listen within workerTimeout (${workerTimeout} ms)`),
        workerTimeout,
      )
      worker.on('message', (message: unknown) => {
        if (!isWorkerMessage(message)) return
        if (message.iris === 'starting') this.#hasStarted = true
        else if (message.iris === 'listening') {
          clearTimeout(timer)
          resolve(message.addresses)
        } else if ('error' in message && message.error) this.#error ??= unpackError(message.error)
      })
      void this.exited.then((how) => {
        clearTimeout(timer)
        reject(this.#error ?? this.fault(`${how} before it listened. Its own output has the cause`))
      })
    })
    this.listening.catch(() => undefined)
  }

  get pid(): number | undefined {
    return this.#worker.process.pid
  }

  fault(what: string): IrisError {
    return new IrisError('IRIS_WORKER', `Worker ${this.pid ?? 'process'} ${what}.`)
  }

  /** Resolves when the worker has exited, with an error if it did not end cleanly. */
  stop(pace: ShutdownTiming): Promise<Error | undefined> {
    return (this.#stopped ??= this.#stop(pace))
  }

  kill(): void {
    this.#worker.process.kill('SIGKILL')
  }

  async #stop(pace: ShutdownTiming): Promise<Error | undefined> {
    const message: WorkerMessage = { iris: 'stop', pace }
    const wasStarted = this.#hasStarted
    // A worker that has not reached app.run has no connections.
    if (!wasStarted) this.#worker.process.kill('SIGTERM')
    else if (this.#worker.isConnected()) this.#worker.send(message, () => undefined)
    const limit = Math.min(pace.delay + pace.timeout + this.workerTimeout, MAX_TIMER)
    const timer = setTimeout(() => this.#killFor(`did not exit within ${limit} ms`), limit)
    const how = await this.exited
    clearTimeout(timer)
    const isClean = !wasStarted || this.#worker.process.exitCode === 0
    return this.#error ?? (isClean ? undefined : this.fault(`${how} while it shut down`))
  }

  #killFor(why: string): void {
    this.#error ??= this.fault(`${why}, and was killed`)
    this.kill()
  }
}
