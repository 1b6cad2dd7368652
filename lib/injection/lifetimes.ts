import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import type { HealthChecked } from '../contracts/services.js'
import { IrisError } from '../core/errors.js'
import { whenDone } from '../http/hooks.js'

type Disposer = () => unknown

/** A link in the list of a request's services. */
interface ScopedValue {
  /** The function that created the value, which stands for its key. */
  by: object
  value: unknown
  earlier: ScopedValue | undefined
}

/** The services that end together. Work that uses them holds the lifetime, which puts off its end. */
export abstract class Lifetime {
  readonly disposers: Disposer[] = []
  /** The values of request scope, the latest first. They are few, and a `Map` costs more to make than to search. */
  made: ScopedValue | undefined
  /** Whether it is over, and its services have been disposed. No service can be made in it then. */
  hasEnded = false
  #holds = 0
  #onFree: (() => void) | undefined

  abstract readonly log: FastifyBaseLogger

  keep(disposer: Disposer): void {
    this.disposers.push(disposer)
  }

  /** Keeps the services alive until the work has settled, even if the client leaves. */
  holdUntil(work: Promise<unknown>): void {
    this.hold()
    work.then(
      () => this.release(),
      () => this.releaseAfterFailure(),
    )
  }

  protected get isHeld(): boolean {
    return this.#holds > 0
  }

  hold(): void {
    this.#holds++
  }

  release(): void {
    if (--this.#holds === 0) this.#onFree?.()
  }

  protected releaseAfterFailure(): void {
    this.release()
  }

  /** Calls back whenever nothing holds the lifetime, from now on. */
  protected whenFree(callback: () => void): void {
    this.#onFree = callback
    if (!this.isHeld) callback()
  }

  /** Disposes all but the first `remaining`, in reverse order. It logs each failure, goes on, and gives them all. */
  async dispose(message: string, remaining = 0): Promise<unknown[]> {
    const failures: unknown[] = []
    while (this.disposers.length > remaining) {
      try {
        await this.disposers.pop()!()
      } catch (err) {
        failures.push(err)
        this.log.error({ err }, message)
      }
    }
    return failures
  }
}

/** The singletons of one app. Each scope that runs holds it, and so does each request that has something to dispose. */
export class AppLifetime extends Lifetime {
  readonly open = new Set<WorkLifetime>()
  /** No scope may begin once this is set. */
  isClosing = false
  /** Each registration calls `endWork`, and only one should wait for work that hangs. */
  #isOverdue = false

  constructor(
    readonly log: FastifyBaseLogger,
    readonly healthChecks: Map<HealthChecked, string>,
  ) {
    super()
  }

  /** Waits for scopes, and for methods that have outlived their client. After `timeout`, their services are disposed under them. */
  async endWork(timeout: number): Promise<void> {
    this.isClosing = true
    let timer: NodeJS.Timeout | undefined
    await new Promise<void>((resolve) => {
      timer = setTimeout(resolve, this.#isOverdue ? 0 : timeout)
      this.whenFree(resolve)
    })
    clearTimeout(timer)
    this.#isOverdue = this.isHeld
    await Promise.all([...this.open].map((work) => work.end()))
  }
}

/** A request, or one call of `runInScope`. */
abstract class WorkLifetime extends Lifetime {
  #ending: Promise<unknown[]> | undefined

  constructor(protected readonly app: AppLifetime) {
    super()
  }

  /** A service that was still being made at the end is disposed at once. */
  override keep(disposer: Disposer): void {
    super.keep(disposer)
    if (this.hasEnded) void this.end()
  }

  /** Makes closing wait for this lifetime. */
  protected begin(): void {
    this.app.open.add(this)
    this.app.hold()
  }

  /** Disposes the services, after any disposal that is running, and gives all the failures so far. */
  end(): Promise<unknown[]> {
    this.hasEnded = true
    this.app.hold()
    if (this.app.open.delete(this)) this.app.release()
    const disposeRest = async (earlier: unknown[]): Promise<unknown[]> => {
      const failures = await this.dispose('A service of request scope failed to dispose')
      this.app.release()
      return [...earlier, ...failures]
    }
    return (this.#ending = this.#ending?.then(disposeRest) ?? disposeRest([]))
  }
}

export const kLifetime = Symbol('lifetime')

type WithLifetime = FastifyRequest & { [kLifetime]?: RequestLifetime | null }

/** Ends when the response is over and the method has returned, whichever is later. With nothing to dispose, it never ends. */
export class RequestLifetime extends WorkLifetime {
  constructor(
    readonly reply: FastifyReply,
    app: AppLifetime,
  ) {
    super(app)
  }

  get log(): FastifyBaseLogger {
    return this.reply.log
  }

  static of(reply: FastifyReply, app: AppLifetime): RequestLifetime {
    return ((reply.request as WithLifetime)[kLifetime] ??= new RequestLifetime(reply, app))
  }

  /** The request's lifetime, if anything has asked for one of its services. */
  static existing(request: FastifyRequest): RequestLifetime | undefined {
    return (request as WithLifetime)[kLifetime] ?? undefined
  }

  override keep(disposer: Disposer): void {
    super.keep(disposer)
    if (this.disposers.length > 1 || this.hasEnded) return
    this.begin()
    whenDone(this.reply, () => this.whenFree(() => this.#finish()))
  }

  /** Waits a turn, in which the error handlers take a hold of their own. */
  protected override releaseAfterFailure(): void {
    setImmediate(() => this.release())
  }

  #finish(): void {
    if (this.hasEnded) return
    // The client has left. Fastify runs no further hook, nor the handler, for a reply that is hijacked.
    if (!this.reply.sent) this.reply.hijack()
    void this.end()
  }
}

/** Stands for a request during one call of `runInScope`. */
export class ScopeLifetime extends WorkLifetime {
  get log(): FastifyBaseLogger {
    return this.app.log
  }

  /** Runs the work, and disposes its services. An error of the work wins over one of the disposal. */
  async run<Value>(work: () => Value): Promise<Awaited<Value>> {
    let value: Awaited<Value>
    let failures: unknown[]
    this.begin()
    try {
      value = await work()
    } finally {
      await new Promise<void>((resolve) => this.whenFree(resolve))
      failures = await this.end()
    }
    if (failures.length > 0) throw failures[0]
    return value
  }
}

export function requestEnded(wanted: string): IrisError {
  return new IrisError(
    'IRIS_INJECT_SCOPE',
    `It is too late for ${wanted}: the request or scope has ended, and its services have been disposed.`,
  )
}
