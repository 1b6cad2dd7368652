import type { HealthChecked } from '../contracts/services.js'
import { IrisError, messageOf } from '../core/errors.js'
import { refuseRouteDecorators, type Scope } from './injectable.js'
import { requestEnded, type AppLifetime, type Lifetime, type RequestLifetime } from './lifetimes.js'
import { after, awaited, Pending, readAll } from './pending.js'
import type { Recipe } from './recipes.js'
import { LOGGER, REPLY, REQUEST, type Key } from './token.js'

/** A key with its whole graph worked out, so that getting the value looks nothing up. */
export interface Binding {
  /** Gives the value, which may be `Pending`. What it makes is disposed with the lifetime. */
  get: (lifetime: Lifetime) => unknown
  isSingleton: boolean
  /** The names of the services through which this one depends on a request, its own first. */
  requestChain?: readonly string[]
  /** Likewise down to `REQUEST` or `REPLY`, if it needs one. It then cannot be made outside a request. */
  httpChain?: readonly string[]
  holdsReply?: boolean
  /** The depth of the innermost container whose providers it uses. */
  depth: number
}

function ofLifetime(get: (lifetime: RequestLifetime) => unknown, chain?: readonly string[]): Binding {
  return { get: get as Binding['get'], isSingleton: false, requestChain: chain, httpChain: chain, depth: 0 }
}

/** The keys that need no provider. Like a transient service, the logger follows its owner, and ties no owner to a request. */
export const BUILT_IN_BINDINGS = new Map<Key, Binding>([
  [REQUEST, ofLifetime(({ reply }) => reply.request, ['REQUEST'])],
  [REPLY, { ...ofLifetime(({ reply }) => reply, ['REPLY']), holdsReply: true }],
  [LOGGER, ofLifetime(({ log }) => log)],
])

export function constantBinding(value: unknown): Binding {
  return { get: () => value, isSingleton: true, depth: 0 }
}

/** Makes the binding of a recipe. An `undefined` dependency is an argument that keeps its default. */
export function bind(
  recipe: Recipe,
  scope: Scope,
  dependencies: readonly (Binding | undefined)[],
  depth: number,
  app: AppLifetime,
): Binding {
  const held = dependencies.find((each) => each?.requestChain !== undefined)?.requestChain
  const http = dependencies.find((each) => each?.httpChain !== undefined)?.httpChain
  if (scope !== 'singleton' && hasHealthCheck(recipe.type?.prototype)) {
    throw new IrisError(
      'IRIS_INJECT_SCOPE',
      `${recipe.name} has ${scope} scope, so its onHealthCheck would never run. Move the check to a singleton.`,
    )
  }
  const create = creator(
    recipe,
    dependencies.map((each) => each?.get ?? (() => undefined)),
  )
  return {
    get:
      scope === 'singleton' ? perApp(create, recipe, app) : scope === 'request' ? perRequest(create) : create,
    isSingleton: scope === 'singleton',
    requestChain: recipe.scope === 'request' ? [recipe.name] : held && [recipe.name, ...held],
    httpChain: http && [recipe.name, ...http],
    holdsReply: dependencies.some((each) => each?.holdsReply),
    depth,
  }
}

interface Managed {
  onInit?: () => unknown
  onDispose?: () => unknown
}

function creator(
  { name, make, isOwned, dispose }: Recipe,
  readers: readonly Binding['get'][],
): Binding['get'] {
  function keep(value: unknown, managed: Managed | null, lifetime: Lifetime): unknown {
    if (dispose !== undefined) lifetime.keep(() => dispose(value))
    else if (typeof managed?.onDispose === 'function') lifetime.keep(() => managed.onDispose!())
    return value
  }
  function start(value: unknown, args: unknown[], lifetime: Lifetime): unknown {
    if (value instanceof Pending) return after(value, (made) => start(made, args, lifetime))
    // A factory that passes one of its dependencies on does not own it.
    const managed = isOwned && !args.includes(value) ? (value as Managed | null) : null
    if (typeof managed?.onInit !== 'function') return keep(value, managed, lifetime)
    return after(awaited(managed.onInit()), () => keep(value, managed, lifetime))
  }
  function build(args: unknown, lifetime: Lifetime): unknown {
    if (args instanceof Pending) return after(args, build, lifetime)
    if (lifetime.hasEnded) throw requestEnded(name)
    return start(make(args as unknown[]), args as unknown[], lifetime)
  }
  return (lifetime) => build(readAll(readers, lifetime), lifetime)
}

function perRequest(create: Binding['get']): Binding['get'] {
  return (lifetime) => {
    for (let made = lifetime.made; made !== undefined; made = made.earlier)
      if (made.by === create) return made.value
    const value = create(lifetime)
    const made = (lifetime.made = { by: create, value, earlier: lifetime.made })
    if (value instanceof Pending) made.value = after(value, (settled) => (made.value = settled))
    return made.value
  }
}

/** A singleton that failed is tried again when it is next asked for. */
function perApp(create: Binding['get'], { name }: Recipe, app: AppLifetime): Binding['get'] {
  let value: unknown
  const explain = (cause: unknown): never => {
    value = undefined
    if (cause instanceof IrisError) throw cause
    throw new IrisError('IRIS_INJECT_FAILED', `${name} could not be created: ${messageOf(cause)}`, { cause })
  }
  return () => {
    if (value !== undefined) return value
    try {
      const made = after(create(app), (settled) => {
        refuseRouteDecorators(classOf(settled))
        if (hasHealthCheck(settled) && !app.healthChecks.has(settled)) app.healthChecks.set(settled, name)
        return (value = settled)
      })
      return (value = made instanceof Pending ? new Pending(made.boxed.catch(explain)) : made)
    } catch (error) {
      return explain(error)
    }
  }
}

/** Asks with `in` first, since a value such as a strict configuration may throw when a key that it lacks is read. */
function hasHealthCheck(value: unknown): value is HealthChecked {
  const object = Object(value) as Partial<HealthChecked>
  return 'onHealthCheck' in object && typeof object.onHealthCheck === 'function'
}

/** The class of what a provider gave. The value itself is not asked, since a strict configuration would throw. */
function classOf(value: unknown): unknown {
  return (Object.getPrototypeOf(Object(value)) as object | null)?.constructor
}
