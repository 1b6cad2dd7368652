import type { FastifyReply } from 'fastify'
import { IrisError } from '../core/errors.js'
import { memoized } from '../core/helpers.js'
import type { Binding } from './bindings.js'
import type { Injector } from './injector.js'
import { requestEnded, RequestLifetime, ScopeLifetime, type Lifetime } from './lifetimes.js'
import { box, Pending } from './pending.js'
import { nameOf, type Key } from './token.js'

/** The services of one call of `runInScope`. */
export interface ServiceScope {
  /** The value of a key. It throws where an async factory or `onInit` has yet to run. */
  get<Value>(this: void, key: Key<Value>): Value
  /** Like `get`, but waits for async factories and `onInit`. */
  resolve<Value>(this: void, key: Key<Value>): Promise<Value>
}

/** Services for code that is not a controller: plain routes, hooks, scripts and tests. */
export interface Container {
  /**
   * The value of a key. Give the `reply` for one of request scope: a hook then gets the same value
   * as the controller. It throws where an async factory or `onInit` has yet to run.
   *
   * @example
   * app.get('/count', () => app.container.get(MovieService).count())
   */
  get<Value>(key: Key<Value>, reply?: FastifyReply): Value
  /** Like `get`, but waits for async factories and `onInit`. */
  resolve<Value>(key: Key<Value>, reply?: FastifyReply): Promise<Value>
  /**
   * Gives the work its own services of request scope, as a request has, and disposes them when it ends.
   *
   * @example
   * await app.container.runInScope((scope) => scope.get(Reminders).send())
   */
  runInScope<Value>(work: (scope: ServiceScope) => Value): Promise<Awaited<Value>>
}

export const containerFor = memoized((injector: Injector): Container => {
  const app = injector.lifetime

  /** `get` and `resolve`. Without a reply, they use the lifetime `own`. */
  function gettersFor(own: Lifetime): Pick<Container, 'get' | 'resolve'> {
    function valueOf(key: Key, reply: FastifyReply | undefined): unknown {
      const binding = injector.plan(key)
      if (app.hasEnded) throw closed(nameOf(key))
      if (own.hasEnded) throw requestEnded(nameOf(key))
      const lifetime = own === app && reply !== undefined ? RequestLifetime.of(reply, app) : own
      if (lifetime === own) refuseOutside(binding, key, own !== app)
      const value = binding.get(lifetime)
      if (value instanceof Pending) lifetime.holdUntil(value.boxed)
      return value
    }
    return {
      get<Value>(key: Key<Value>, reply?: FastifyReply): Value {
        const value = valueOf(key, reply)
        if (!(value instanceof Pending)) return value as Value
        throw new IrisError(
          'IRIS_INJECT_ASYNC',
          `${nameOf(key)} is made asynchronously. Use 'await ${own === app ? 'container' : 'scope'}.resolve(...)'.`,
        )
      },
      async resolve<Value>(key: Key<Value>, reply?: FastifyReply): Promise<Value> {
        const [value] = await box(valueOf(key, reply))
        return value as Value
      },
    }
  }

  return {
    ...gettersFor(app),
    async runInScope<Value>(work: (scope: ServiceScope) => Value): Promise<Awaited<Value>> {
      if (typeof work !== 'function')
        throw new IrisError('IRIS_OPTION_INVALID', 'runInScope takes a function: (scope) => scope.get(...).')
      if (app.isClosing) throw closed('runInScope')
      const lifetime = new ScopeLifetime(app)
      return await lifetime.run(() => work(gettersFor(lifetime)))
    },
  }
})

/** Refuses a service that needs a request, or that has request scope where there is not even a scope. */
function refuseOutside({ requestChain, httpChain }: Binding, key: Key, isInScope: boolean): void {
  const chain = httpChain ?? (isInScope ? undefined : requestChain)
  if (chain === undefined) return
  const otherFix = httpChain === undefined ? ', or get it from the scope of runInScope' : ''
  throw new IrisError(
    'IRIS_INJECT_SCOPE',
    isInScope
      ? `runInScope has no request, and ${nameOf(key)} needs one: ${chain.join(' -> ')}. ` +
          'Keep what it reads in a service of request scope, which a guard or the job fills in.'
      : `${nameOf(key)} exists only in a request: ${chain.join(' -> ')}. Pass the reply as the second argument${otherFix}.`,
  )
}

function closed(wanted: string): IrisError {
  return new IrisError(
    'IRIS_INJECT_SCOPE',
    `It is too late for ${wanted}: close() has been called. Stop workers and timers first.`,
  )
}
