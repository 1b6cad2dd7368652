import type { FastifyReply, FastifyRequest } from 'fastify'
import { AsyncResource } from 'node:async_hooks'
import { IrisError } from '../core/errors.js'
import { isThenable } from '../core/helpers.js'
import { constantBinding, type Binding } from '../injection/bindings.js'
import type { Injector } from '../injection/injector.js'
import { Pending } from '../injection/pending.js'
import type { Class } from '../injection/token.js'
import { refusalIn } from '../results/send.js'
import { isService, planFor } from './injected.js'
import type { Plan, CallStep } from './steps.js'

/** One call of a controller's method, as an interceptor sees it. */
export interface Call {
  readonly request: FastifyRequest
  readonly reply: FastifyReply
  /** The instance. */
  readonly controller: object
  /** The method's name. */
  readonly method: string
  /** The validated arguments. The method gets them as they are when `next()` reaches it. */
  readonly args: unknown[]
  /** The status that a result would be sent with: 500 for one that does not fit `@Returns`. It sends nothing. */
  statusOf(this: void, result: unknown): number
}

/**
 * A service that stands around methods.
 *
 * @example
 * @Injectable()
 * class Locked implements Interceptor {
 *   constructor(private readonly locks: Locks) {}
 *   around(call: Call, next: () => Promise<unknown>) { return this.locks.hold(call.method, next) }
 * }
 */
export interface Interceptor {
  /** `next()` runs the rest, and gives its result or rejects with its error. What this returns is sent. */
  around(call: Call, next: () => Promise<unknown>): unknown
}

/** What `Around` takes. */
export type AnyInterceptor = ((call: Call, next: () => Promise<unknown>) => unknown) | Class<Interceptor>

type ResultOf<Each> = Each extends
  Class<{ around: (...args: never[]) => infer Value }> | ((...args: never[]) => infer Value)
  ? unknown extends Awaited<Value>
    ? never
    : Awaited<Value>
  : never

/** `unknown` unless an interceptor returns nothing, which would drop the method's result. */
export type InterceptorCheck<List extends readonly unknown[]> =
  void extends ResultOf<List[number]>
    ? Record<'An interceptor must return the result to send, such as that of next()', never>
    : unknown

/** The interceptors of one route, the outermost first. A function stands as a service that has only `around`. */
export function planInterceptors(
  list: readonly AnyInterceptor[],
  injector: Injector,
  place: string,
): Binding[] {
  return list.map((each) =>
    isService('interceptor', each, place)
      ? planFor('interceptor', each, injector, place)
      : constantBinding({ around: each }),
  )
}

/** Runs `enter`, which calls the method, inside the route's interceptors. */
export function intercepted(enter: CallStep, plan: Plan): CallStep {
  const { interceptors, app, place, channel } = plan
  const method = String(plan.member)
  return (invocation) => {
    const { reply, lifetime, hasReplied, controller, args } = invocation
    let returned: { result: unknown; status: number } | undefined

    async function callMethod(): Promise<unknown> {
      returned = undefined
      if (hasReplied()) return undefined
      const value = enter(invocation)
      const result = isThenable(value) ? await value : value
      returned = { result, status: reply.statusCode }
      return result
    }

    async function intercept(index: number): Promise<unknown> {
      let unsendable: { result: unknown; cause: unknown } | undefined
      const statusOf = (result: unknown): number => {
        if (result !== reply && isThenable(result))
          throw mistake(place, 'statusOf was given a promise. Await next() first.')
        if (hasReplied()) return channel ? (refusalIn(result)?.statusCode ?? 101) : reply.statusCode
        try {
          return plan.statusOf(reply, result, returned !== undefined && Object.is(returned.result, result))
        } catch (cause) {
          unsendable = { result, cause }
          return 500
        }
      }
      const next = (): Promise<unknown> => {
        invocation.context = new AsyncResource('IrisCall')
        const rest = index + 1 < interceptors.length ? intercept(index + 1) : callMethod()
        // An interceptor with a deadline answers while the method still uses its services.
        lifetime?.holdUntil(rest)
        return rest
      }
      // Frozen, since the method would not get a list that is assigned to `args`.
      const call: Call = Object.freeze({ request: reply.request, reply, controller, method, args, statusOf })
      try {
        const made = interceptors[index]!.get(lifetime ?? app)
        const interceptor = (made instanceof Pending ? (await made.boxed)[0] : made) as Interceptor
        const result = await interceptor.around(call, next)
        // It may have rolled back, so no interceptor further out may turn this result into a success.
        if (index > 0 && unsendable !== undefined && Object.is(unsendable.result, result))
          throw mistake(place, UNSENDABLE, { cause: unsendable.cause })
        if (result === undefined && returned?.result !== undefined && !hasReplied())
          throw mistake(place, DROPPED)
        return result
      } catch (error) {
        // The status that the method set was for its result, and not for an interceptor's failure.
        if (index === 0 && returned?.status === reply.statusCode && !hasReplied()) reply.code(500)
        throw error
      }
    }

    return intercept(0)
  }
}

const UNSENDABLE =
  'statusOf gave 500 for a result that cannot be sent. If an interceptor further out wraps the result, ' +
  "give @Returns the schema of the method's own result as 'from'."

const DROPPED =
  "an interceptor returned nothing, which would drop the method's result. Return what next() gives, or status(204)."

function mistake(place: string, problem: string, options?: ErrorOptions): IrisError {
  return new IrisError('IRIS_INTERCEPTOR', `${place}: ${problem}`, options)
}
