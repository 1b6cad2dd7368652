// Relies on: plugins reach a scope through its properties `addHook`, `decorate` and `setNotFoundHandler`,
// which the scopes inside it inherit; @fastify/middie and @fastify/express add middleware through the
// decorator `use`; and `setNotFoundHandler` takes `onRequest` hooks in its options.
//
// Fastify runs the `onRequest` hooks of every scope before those of a route, and has no API to change
// that order. A group's guards are hooks of its routes, so that they follow whatever loads the user. What
// must not run before them is therefore postponed, for each request, until they have passed.
import type { FastifyInstance, onRequestHookHandler, RouteOptions } from 'fastify'
import type { IncomingMessage, ServerResponse } from 'node:http'
import { isAsyncFunction } from 'node:util/types'
import { IrisError, toError } from '../core/errors.js'
import { isRecord, isThenable, toList } from '../core/helpers.js'
import { isWithin, ScopeValue, wrapMethod, type Method } from './scopes.js'

type Next = (error?: Error) => void
type Step = (...args: Parameters<onRequestHookHandler>) => unknown
type Middleware = (request: IncomingMessage, response: ServerResponse, next: Next) => unknown

/** The hooks and middleware that wait for the guards of one scope. */
class Gate {
  /** The `onRequest` hooks of each route inside: the guards of the outer scopes, then this one's. */
  readonly hooks: readonly onRequestHookHandler[]
  readonly #postponed = new WeakMap<IncomingMessage, Step[] | 'passed'>()
  #isUsed = false

  constructor(
    readonly outer: Gate | undefined,
    guards: readonly onRequestHookHandler[],
  ) {
    this.hooks = [...(outer?.hooks ?? []), ...guards, this.#runPostponed]
  }

  wrapHook(hook: onRequestHookHandler): onRequestHookHandler {
    this.#isUsed = true
    return (request, _reply, done) => {
      this.#postpone(request.raw, hook.bind(request.server))
      done()
    }
  }

  /** An `onRoute` hook may put its own hook first on a route, or in place of the others. It is not shown the guards. */
  wrapOnRoute(hook: Method): Method {
    const last = this.#runPostponed
    return function (given) {
      const route = given as RouteOptions
      const hooks = toList(route.onRequest)
      // If a tracing plugin has wrapped each hook, the guards cannot be told from the route's own.
      const end = hooks.includes(last) ? hooks.indexOf(last) + 1 : hooks.length
      route.onRequest = hooks.slice(end)
      hook.call(this, route)
      route.onRequest = [...hooks.slice(0, end), ...toList(route.onRequest)]
    }
  }

  /** Takes any argument of `use`: a path, a function or a list. Express's error handlers have four parameters. */
  wrapMiddleware(given: unknown): unknown {
    if (Array.isArray(given)) return given.map((each) => this.wrapMiddleware(each))
    if (typeof given !== 'function' || given.length === 4) return given
    this.#isUsed = true
    const middleware = given as Middleware
    const wrapped: Middleware = (request, response, next) => {
      if (this.#postponed.get(request) === 'passed') return middleware(request, response, next)
      // Middleware sees the URL without the path that it is mounted at.
      const { url } = request
      this.#postpone(request, (_request, _reply, done) => {
        const wholeUrl = request.url
        request.url = url
        middleware(request, response, (error) => {
          request.url = wholeUrl
          done(error)
        })
      })
      return next()
    }
    return wrapped
  }

  #postpone(request: IncomingMessage, step: Step): void {
    const steps = this.#postponed.get(request)
    this.#postponed.set(request, Array.isArray(steps) ? [...steps, step] : [step])
  }

  /** Runs the steps as Fastify runs hooks: each calls back or returns a promise, and a reply ends the chain. */
  readonly #runPostponed: onRequestHookHandler = (request, reply, done) => {
    if (!this.#isUsed) return done()
    const steps = this.#postponed.get(request.raw)
    this.#postponed.set(request.raw, 'passed')
    if (!Array.isArray(steps)) return done()
    const fail = (thrown: unknown): void => done((thrown ?? toError(thrown)) as Error)
    const next: Next = (error) => {
      const step = steps.shift()
      if (error || step === undefined || reply.sent) return done(error)
      try {
        const outcome = step(request, reply, next)
        if (isThenable(outcome)) outcome.then(() => next(), fail)
      } catch (thrown) {
        fail(thrown)
      }
    }
    next()
  }
}

const gates = new ScopeValue<Gate>()

/** The `onRequest` hooks that every route of this scope must start with. */
export function guardHooksOf(scope: FastifyInstance): readonly onRequestHookHandler[] {
  return gates.nearest(scope)?.hooks ?? []
}

/**
 * Puts guards before a new scope's middleware and not-found handler, and before the hooks of the scopes
 * inside it. The scope's own hooks stay before the guards.
 */
export function guardScope(
  parent: FastifyInstance,
  scope: FastifyInstance,
  guards: readonly onRequestHookHandler[],
): void {
  if (!isWithin(scope, parent))
    throw new IrisError(
      'IRIS_COMPAT',
      `Cannot guard a group: scopes of Fastify ${scope.version} do not inherit.`,
    )
  const outer = gates.nearest(parent)
  gates.set(scope, new Gate(outer, guards))
  if (outer !== undefined) return

  wrapUse(scope)
  wrapMethod(scope, 'decorate', function (original, args) {
    const result = original.apply(this, args)
    if (args[0] === 'use') wrapUse(this)
    return result
  })
  wrapMethod(scope, 'addHook', function (original, [name, hook]) {
    const gate = gates.own(this) === undefined ? gates.nearest(this) : gates.own(this)?.outer
    // An invalid hook goes to Fastify as it is, to be refused there.
    const isValid = typeof hook === 'function' && !(isAsyncFunction(hook) && hook.length === 3)
    if (isValid && gate !== undefined) {
      if (name === 'onRequest')
        return original.call(this, name, gate.wrapHook(wrapped(this, name, hook as Method)))
      if (name === 'onRoute') return original.call(this, name, gate.wrapOnRoute(hook as Method))
    }
    return original.call(this, name, hook)
  })
  wrapMethod(scope, 'setNotFoundHandler', function (original, args) {
    const [options, handler] = typeof args[0] === 'function' ? [{}, args[0]] : args
    const own = toList((options as { onRequest?: unknown } | undefined)?.onRequest)
    return original.call(
      this,
      { ...(options as object), onRequest: [...guardHooksOf(this), ...own] },
      handler,
    )
  })
}

type HookWrap = (name: string, hook: Method) => Method

const hookWraps = new ScopeValue<HookWrap>()

function wrapped(scope: FastifyInstance, name: string, hook: Method): Method {
  return hookWraps.nearest(scope)?.(name, hook) ?? hook
}

/** Passes each later hook of the scope, of one inside it, or of their not-found handlers, through `wrap`. */
export function wrapAddedHooks(scope: FastifyInstance, wrap: HookWrap): void {
  if (hookWraps.nearest(scope) !== undefined) return
  hookWraps.set(scope, wrap)
  const wrapGiven = (name: string, given: unknown): unknown => {
    if (Array.isArray(given)) return given.map((each) => wrapGiven(name, each))
    return typeof given === 'function' ? wrap(name, given as Method) : given
  }
  wrapMethod(scope, 'addHook', function (original, [name, hook]) {
    return original.call(this, name, wrapGiven(name as string, hook))
  })
  wrapMethod(scope, 'setNotFoundHandler', function (original, [options, ...rest]) {
    if (!isRecord(options)) return original.call(this, options, ...rest)
    const entries = Object.entries(options).map(([name, given]) => [name, wrapGiven(name, given)])
    return original.call(this, Object.fromEntries(entries), ...rest)
  })
}

/**
 * From an `onRoute` hook, puts off a change to the route's hooks until all other `onRoute` hooks have run.
 *
 * Relies on: Fastify reads a route's hooks from the object that it gave to `onRoute`, once the plugins have loaded.
 */
export function afterOnRoute(scope: FastifyInstance, change: () => void): void {
  scope.after(() => change())
}

function wrapUse(scope: FastifyInstance): void {
  if (typeof Reflect.get(scope, 'use') !== 'function') return
  wrapMethod(scope, 'use', function (original, args) {
    return original.apply(this, gates.nearest(this)!.wrapMiddleware(args) as unknown[])
  })
}
