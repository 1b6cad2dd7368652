// Relies on: details of how Fastify and its router, find-my-way, add and find routes. Each function
// states the one that it needs.
import type {
  FastifyInstance,
  onRequestHookHandler,
  RawRequestDefaultExpression as RawRequest,
  RouteOptions,
} from 'fastify'
import { IrisError } from '../core/errors.js'
import { inheritLateDecorators } from './late-decorators.js'
import { perApp, rootOf, wrapMethod } from './scopes.js'

function unsupported(app: FastifyInstance, what: string): IrisError {
  return new IrisError('IRIS_COMPAT', `The router of Fastify ${app.version} ${what}.`)
}

/**
 * A constraint strategy of the router.
 *
 * Relies on: adding one makes the router compile its earlier routes again, so `mustMatchWhenDerived` holds for them too.
 */
export interface ConstraintStrategy {
  name: string
  storage: () => object
  deriveConstraint: (request: RawRequest) => unknown
  /** Keeps a request with a value from every route that lacks that value. */
  mustMatchWhenDerived?: boolean
}

/**
 * The store of a constraint that chooses among the routes of one leaf by looking at the raw request. A subclass
 * is that store itself, so that a request reads little memory that is its leaf's own.
 *
 * Relies on: a constraint's store holds bit masks, and the router asks it with a route's own key while
 * it adds the route, and with whatever `deriveConstraint` returned while it routes a request. After a
 * mask of 0 it goes on to its other leaves.
 */
export abstract class RequestStore<Request extends object> {
  readonly #masks = new Map<string, number>()

  constructor(private readonly app: FastifyInstance) {}

  /** Takes the leaf's routes so far, by their values of the constraint. Masks are combined with `|`, and 0 is no route. */
  protected abstract update(masks: ReadonlyMap<string, number>): void

  /** The mask of the routes that may answer. */
  protected abstract choose(request: Request): number

  set(key: string, mask: unknown): void {
    if (typeof mask !== 'number') throw unsupported(this.app, 'does not keep bit masks in a constraint store')
    this.update(this.#masks.set(key, mask))
  }

  get(subject: string | Request): number | undefined {
    return typeof subject === 'string' ? this.#masks.get(subject) : this.choose(subject)
  }
}

/**
 * Lets `rewrite` replace each request's URL before its route is looked up. `undefined` keeps the URL.
 *
 * Relies on: the router derives its constraints before it reads `request.url`, and always derives one that has
 * `mustMatchWhenDerived`. Fastify reads `request.originalUrl` from the raw request. The documented way,
 * `rewriteUrl`, is an option of `Fastify()` that a plugin cannot set.
 */
export function rewriteBeforeRouting(
  app: FastifyInstance,
  rewrite: (raw: RawRequest) => string | undefined,
): void {
  app.addConstraintStrategy({
    name: 'irisRewrite',
    mustMatchWhenDerived: true,
    storage: () => new Map<string, number>(),
    // It returns nothing, so it constrains no route.
    deriveConstraint(raw: RawRequest & { originalUrl?: string }): void {
      const url = rewrite(raw)
      if (url === undefined) return
      raw.originalUrl ??= raw.url
      raw.url = url
    },
  } as never)
}

/**
 * Sets a route's URL, from an `onRoute` hook, to what `translate` makes of it.
 *
 * Relies on: for '/' under a prefix, Fastify adds a second route with a final slash. It assigns that URL
 * to the same options object and runs no hook, so only a setter can translate it.
 */
export function translateUrl(
  route: RouteOptions & { routePath: string },
  translate: (url: string) => string,
): void {
  let url = (route.url = translate(route.url))
  if (route.routePath !== '') return
  Object.defineProperty(route, 'url', {
    enumerable: true,
    get: () => url,
    set: (next: string) => void (url = translate(next)),
  })
}

/** The URLs that the router has for a declared route. Its options show the last, as `translateUrl` explains. */
export function urlsOf({
  url,
  routePath,
  prefixTrailingSlash,
}: RouteOptions & { routePath?: string }): string[] {
  const isDoubled = routePath === '/' && url.length > 1 && prefixTrailingSlash !== 'slash'
  return isDoubled ? [url.slice(0, -1), url] : [url]
}

/**
 * The paths of the routes declared so far. One that continues another lacks the part that they share.
 *
 * Relies on: `printRoutes` draws a tree whose lines read `── path (METHODS) constraints`. Fastify has no
 * other way to list the routes that were declared before an `onRoute` hook.
 */
export function declaredPaths(app: FastifyInstance): string[] {
  const tree = app.printRoutes({ commonPrefix: false })
  const paths = [...tree.matchAll(/\u2500 (.*?)(?: \([A-Z][A-Z, -]*\)(?: \{.*)?)?$/gm)].map(
    ([, path]) => path!,
  )
  if (paths.length === 0 && tree.includes('/')) throw unsupported(app, 'prints its routes in an unknown form')
  return paths
}

/**
 * Answers requests that match no route from `hook`, unless the scope has a not-found handler already.
 *
 * Relies on: `setNotFoundHandler` takes an `onRequest` hook, which runs before the body is read. Called
 * without a handler, it stays free for the user to call. Once it has a handler, it throws an error that
 * has no code, and only this message.
 */
export function setNotFoundHook(app: FastifyInstance, hook: onRequestHookHandler): void {
  // `reply.callNotFound()` enters at `preHandler`. Each call gets its own object, since Fastify changes it.
  const hooks = (): never => ({ onRequest: hook, preHandler: hook }) as never
  try {
    try {
      app.setNotFoundHandler(hooks())
    } catch (error) {
      if (!(error instanceof TypeError)) throw error
      // @fastify/otel wraps the method, and needs a handler. The hook always answers before it.
      app.setNotFoundHandler(hooks(), function notFound() {
        throw unsupported(app, 'skips the hooks of a not-found handler')
      })
      if (app.prefix === '') allowOneReplacement(rootOf(app))
    }
  } catch (error) {
    if (!(error as Error).message.startsWith('Not found handler already set')) throw error
  }
}

/**
 * Lets the user set the root's not-found handler once more, after ours has taken its place.
 *
 * Relies on: a scope with the prefix '/' may set a handler of its own, which replaces the root's.
 */
function allowOneReplacement(root: FastifyInstance): void {
  let isReplaced = false
  wrapMethod(root, 'setNotFoundHandler', function (original, args) {
    if (isReplaced || this.prefix !== '') return original.apply(this, args)
    isReplaced = true
    const notFound = async (scope: FastifyInstance): Promise<void> => {
      inheritLateDecorators(this, scope)
      original.apply(scope, args)
    }
    return this.register(notFound, { prefix: '/' })
  })
}

/**
 * Shows the listener each scope, from `app` down, that sets a not-found handler.
 *
 * Relies on: scopes inherit the property `setNotFoundHandler`.
 */
export function onNotFoundHandler(app: FastifyInstance, listener: (scope: FastifyInstance) => void): void {
  wrapMethod(app, 'setNotFoundHandler', function (original, args) {
    listener(this)
    return original.apply(this, args)
  })
}

/**
 * A setting of the router.
 *
 * Relies on: `initialConfig` has each setting both at its top and under `routerOptions`, and holds the
 * default at the place that the user did not use. Fastify 6 has only the latter.
 */
function routerSetting<Value>(app: FastifyInstance, name: string, byDefault: Value): Value {
  const config = app.initialConfig as Record<string, unknown> & { routerOptions?: Record<string, unknown> }
  const given = [config.routerOptions?.[name], config[name]] as (Value | undefined)[]
  return given.find((value) => value !== undefined && value !== byDefault) ?? byDefault
}

export type RouterOptions = ReturnType<typeof routerOptionsOf>

/** The settings by which the app's router reads a path. */
export const routerOptionsOf = perApp((app) => ({
  caseSensitive: routerSetting<boolean>(app, 'caseSensitive', true),
  ignoreTrailingSlash: routerSetting<boolean>(app, 'ignoreTrailingSlash', false),
  ignoreDuplicateSlashes: routerSetting<boolean>(app, 'ignoreDuplicateSlashes', false),
  useSemicolonDelimiter: routerSetting<boolean>(app, 'useSemicolonDelimiter', false),
  maxParamLength: routerSetting<number>(app, 'maxParamLength', 100),
}))
