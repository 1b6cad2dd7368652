import type { FastifyReply, FastifyRequest } from 'fastify'
import { AsyncResource } from 'node:async_hooks'
import { IrisError } from '../core/errors.js'
import { isThenable } from '../core/helpers.js'
import { constantBinding, type Binding } from '../injection/bindings.js'
import type { Injector } from '../injection/injector.js'
import { Pending } from '../injection/pending.js'
import type { Class } from '../injection/token.js'
import type { StatusOf } from './answers.js'
import { statusOfChannel } from './channel.js'
import type { Instance, Invocation } from './handler.js'
import { isClassFor, planFor } from './injected.js'
import { refuseDecorator } from './known-decorators.js'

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

/** Calls the method itself. */
type Enter = (controller: Instance, args: unknown[], invocation: Invocation) => unknown

/** The interceptors of one route, the outermost first. */
export interface Chain {
  isSingleton: boolean
  run: (controller: Instance, args: unknown[], invocation: Invocation, enter: Enter) => Promise<unknown>
}

interface ChainContext {
  injector: Injector
  method: string
  place: string
  isChannel: boolean
  statusOfResult: StatusOf
}

export function chainOf(
  list: readonly AnyInterceptor[],
  { injector, method, place, isChannel, statusOfResult }: ChainContext,
): Chain {
  for (const each of list) refuseDecorator(each, 'an interceptor', place)
  const bindings = list.map((each): Binding =>
    isClassFor('interceptor', each)
      ? planFor('interceptor', each, injector, place)
      : constantBinding({ around: each }),
  )

  const run: Chain['run'] = (controller, args, invocation, enter) => {
    const { reply, lifetime, hasReplied } = invocation
    let returned: { result: unknown; status: number } | undefined

    async function callMethod(): Promise<unknown> {
      returned = undefined
      if (hasReplied()) return undefined
      const value = enter(controller, args, invocation)
      const result = isThenable(value) ? await value : value
      returned = { result, status: reply.statusCode }
      return result
    }

    async function intercept(index: number): Promise<unknown> {
      let unsendable: { result: unknown; cause: unknown } | undefined
      const statusOf = (result: unknown): number => {
        if (result !== reply && isThenable(result))
          throw mistake(place, 'statusOf was given a promise. Await next() first.')
        if (hasReplied()) return isChannel ? statusOfChannel(result) : reply.statusCode
        try {
          return statusOfResult(reply, result, returned !== undefined && Object.is(returned.result, result))
        } catch (cause) {
          unsendable = { result, cause }
          return 500
        }
      }
      const next = (): Promise<unknown> => {
        invocation.context = new AsyncResource('IrisCall')
        const rest = index + 1 < bindings.length ? intercept(index + 1) : callMethod()
        // An interceptor with a deadline answers while the method still uses its services.
        lifetime?.holdUntil(rest)
        return rest
      }
      // Frozen, since the method would not get a list that is assigned to `args`.
      const call: Call = Object.freeze({ request: reply.request, reply, controller, method, args, statusOf })
      try {
        const made = bindings[index]!.get(lifetime ?? injector.lifetime)
        const interceptor = (made instanceof Pending ? (await made.boxed)[0] : made) as Interceptor
        const result = await interceptor.around(call, next)
        // It may have rolled back, so no interceptor further out may turn this result into a success.
        if (index > 0 && unsendable !== undefined && Object.is(unsendable.result, result))
          throw mistake(place, UNSENDABLE, unsendable.cause)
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

  return { isSingleton: bindings.every((each) => each.isSingleton), run }
}

const UNSENDABLE =
  'statusOf gave 500 for a result that cannot be sent. If an interceptor further out wraps the result, ' +
  "give @Returns the schema of the method's own result as 'from'."

const DROPPED =
  "an interceptor returned nothing, which would drop the method's result. Return what next() gives, or status(204)."

function mistake(place: string, problem: string, cause?: unknown): IrisError {
  return new IrisError(
    'IRIS_INTERCEPTOR',
    `${place}: ${problem}`,
    cause === undefined ? undefined : { cause },
  )
}
