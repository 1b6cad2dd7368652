import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import type { HealthChecked } from '../contracts/services.js'
import { IrisError } from '../core/errors.js'
import { whenDone } from '../http/hooks.js'

type Disposer = () => unknown

/** Holds the disposers of services that end together, and runs them in reverse order. */
export class Lifetime {
  protected readonly disposers: Disposer[] = []
  /** Whether it is over, and its services have been disposed. No service can be made in it then. */
  hasEnded = false

  get size(): number {
    return this.disposers.length
  }

  keep(disposer: Disposer): void {
    this.disposers.push(disposer)
  }

  /** Disposes all but the first `remaining`. One that fails does not stop the others. */
  async dispose(onError: (error: unknown) => void, remaining = 0): Promise<void> {
    while (this.disposers.length > remaining) {
      try {
        await this.disposers.pop()!()
      } catch (error) {
        onError(error)
      }
    }
  }
}

/** Asks with `in` first, since a value such as a strict configuration may throw when a key that it lacks is read. */
export function hasHealthCheck(value: unknown): value is HealthChecked {
  const object = Object(value) as Partial<HealthChecked>
  return 'onHealthCheck' in object && typeof object.onHealthCheck === 'function'
}

/** Work that closing waits for. `end` disposes its services under it. */
interface OpenWork {
  end(): Promise<unknown>
}

/** The singletons of one app, the requests that still have something to dispose, and the scopes that run. */
export class AppLifetime extends Lifetime {
  readonly #open = new Set<OpenWork>()
  #onIdle: (() => void) | undefined
  /** No scope may begin once this is set. */
  isClosing = false

  constructor(
    readonly log: FastifyBaseLogger,
    private readonly healthChecks: Map<HealthChecked, string>,
  ) {
    super()
  }

  /** Notes a singleton that has started, if it has a health check. */
  watchHealth(value: unknown, name: string): void {
    if (hasHealthCheck(value) && !this.healthChecks.has(value)) this.healthChecks.set(value, name)
  }

  opened(work: OpenWork): void {
    this.#open.add(work)
  }

  closed(work: OpenWork): void {
    this.#open.delete(work)
    if (this.#open.size === 0) this.#onIdle?.()
  }

  /** Makes closing wait for a singleton that is being made, so that it is disposed too. */
  holdUntil(making: Promise<unknown>): void {
    const work = { end: () => Promise.resolve() }
    const release = (): void => this.closed(work)
    this.opened(work)
    making.then(release, release)
  }

  /** Waits for scopes, and for methods that have outlived their client. After `timeout`, their services are disposed under them. */
  async endWork(timeout: number): Promise<void> {
    this.isClosing = true
    if (this.#open.size === 0) return
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, timeout)
      this.#onIdle = () => {
        clearTimeout(timer)
        resolve()
      }
    })
    await Promise.all([...this.#open].map((work) => work.end()))
  }
}

/** A link in the list of a request's services. */
interface ScopedValue {
  /** The function that created the value, which stands for its key. */
  by: object
  value: unknown
  earlier: ScopedValue | undefined
}

const FAILED_TO_DISPOSE = 'A service of request scope failed to dispose'

export const kLifetime = Symbol('lifetime')

type WithLifetime = FastifyRequest & { [kLifetime]?: RequestLifetime | null }

/** Ends when the response is over and the method has returned, whichever is later. With nothing to dispose, it never ends. */
export class RequestLifetime extends Lifetime {
  /** The values of request scope, the latest first. They are few, and a `Map` costs more to make than to search. */
  made: ScopedValue | undefined
  #state: 'idle' | 'responding' | 'responded' = 'idle'
  #holds = 0

  constructor(
    readonly reply: FastifyReply,
    private readonly app: AppLifetime,
  ) {
    super()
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
    if (this.#state !== 'idle') return
    this.#state = 'responding'
    this.app.opened(this)
    whenDone(this.reply, () => {
      this.#state = 'responded'
      this.#endIfFree()
    })
  }

  /** Keeps the services alive until `release`, even if the client leaves. */
  hold(): void {
    this.#holds++
  }

  /** After a failure it waits a turn, in which the error handlers take a hold of their own. */
  release(hasFailed = false): void {
    if (hasFailed) return void setImmediate(() => this.release())
    this.#holds--
    this.#endIfFree()
  }

  /** Keeps the services alive until the work has settled. */
  holdUntil(work: Promise<unknown>): void {
    this.hold()
    work.then(
      () => this.release(),
      () => this.release(true),
    )
  }

  #endIfFree(): void {
    if (this.#state !== 'responded' || this.#holds > 0) return
    // The client has left. Fastify runs no further hook, nor the handler, for a reply that is hijacked.
    if (!this.reply.sent) this.reply.hijack()
    void this.end()
  }

  async end(): Promise<void> {
    this.#state = 'idle'
    this.hasEnded = true
    const ending = new Lifetime()
    for (const disposer of this.disposers.splice(0)) ending.keep(disposer)
    await ending.dispose((err) => this.log.error({ err }, FAILED_TO_DISPOSE))
    if (this.#state === 'idle') this.app.closed(this)
  }
}

/** Stands for a request during one call of `runInScope`. */
export class ScopeLifetime extends Lifetime {
  made: ScopedValue | undefined
  readonly log: FastifyBaseLogger
  readonly #making: Promise<unknown>[] = []
  readonly #failures: unknown[] = []
  #disposal: Promise<void> = Promise.resolve()

  constructor(private readonly app: AppLifetime) {
    super()
    this.log = app.log
  }

  /** Runs the work, and disposes its services. An error of the work wins over one of the disposal. */
  async run<Value>(work: () => Value): Promise<Awaited<Value>> {
    let value: Awaited<Value>
    this.app.opened(this)
    try {
      value = await work()
    } finally {
      while (this.#making.length > 0) await Promise.allSettled(this.#making.splice(0))
      await this.end()
      this.app.closed(this)
    }
    if (this.#failures.length > 0) throw this.#failures[0]
    return value
  }

  /** Puts off the end for a service that is being made, so that it is disposed too. */
  holdUntil(making: Promise<unknown>): void {
    this.#making.push(making)
  }

  override keep(disposer: Disposer): void {
    super.keep(disposer)
    if (this.hasEnded) void this.end()
  }

  end(): Promise<void> {
    this.hasEnded = true
    const onError = (err: unknown): void => {
      this.#failures.push(err)
      this.log.error({ err }, FAILED_TO_DISPOSE)
    }
    return (this.#disposal = this.#disposal.then(() => this.dispose(onError)))
  }
}

export function requestEnded(wanted: string): IrisError {
  return new IrisError(
    'IRIS_INJECT_SCOPE',
    `It is too late for ${wanted}: the request or scope has ended, and its services have been disposed.`,
  )
}
