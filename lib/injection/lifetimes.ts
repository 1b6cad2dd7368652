import type { FastifyReply, FastifyRequest } from 'fastify'
import type { HealthChecked } from '../contracts/services.js'
import { IrisError } from '../core/errors.js'
import { whenDone } from '../http/hooks.js'

type Disposer = () => unknown

/** Holds the disposers of services that end together, and runs them in reverse order. */
export class Lifetime {
  protected readonly disposers: Disposer[] = []
  /** Whether it is a request's, and its services have been disposed. No service can be made in it then. */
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

/** The singletons of one app, and the requests that still have something to dispose. */
export class AppLifetime extends Lifetime {
  readonly #open = new Set<RequestLifetime>()
  #onIdle: (() => void) | undefined

  constructor(private readonly healthChecks: Map<HealthChecked, string>) {
    super()
  }

  /** Notes a singleton that has started, if it has a health check. */
  watchHealth(value: unknown, name: string): void {
    if (hasHealthCheck(value) && !this.healthChecks.has(value)) this.healthChecks.set(value, name)
  }

  opened(request: RequestLifetime): void {
    this.#open.add(request)
  }

  closed(request: RequestLifetime): void {
    this.#open.delete(request)
    if (this.#open.size === 0) this.#onIdle?.()
  }

  /** Waits for methods that have outlived their client. After `timeout`, their services are disposed under them. */
  async endRequests(timeout: number): Promise<void> {
    if (this.#open.size === 0) return
    await new Promise<void>((resolve) => {
      const timer = setTimeout(resolve, timeout)
      this.#onIdle = () => {
        clearTimeout(timer)
        resolve()
      }
    })
    await Promise.all([...this.#open].map((request) => request.end()))
  }
}

/** A link in the list of a request's services. */
interface ScopedValue {
  /** The function that created the value, which stands for its key. */
  by: object
  value: unknown
  earlier: ScopedValue | undefined
}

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
    await ending.dispose((err) =>
      this.reply.log.error({ err }, 'A service of request scope failed to dispose'),
    )
    if (this.#state === 'idle') this.app.closed(this)
  }
}

export function requestEnded(wanted: string): IrisError {
  return new IrisError(
    'IRIS_INJECT_SCOPE',
    `It is too late for ${wanted}: the request has ended, and its services have been disposed.`,
  )
}
