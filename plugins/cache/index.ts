import type { FastifyInstance, RouteOptions } from 'fastify'
import { isGeneratedHead } from '../../lib/compat/head-route.js'
import { perApp, ScopeValue } from '../../lib/compat/scopes.js'
import { bodyHookAdder } from '../../lib/contracts/responses.js'
import { kOrigin, type RouteConfig } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { named, toList } from '../../lib/core/helpers.js'
import { checkOptions, refuseOption, toBytes, withDefaults } from '../../lib/core/options.js'
import { definePlugin } from '../../lib/core/plugin.js'
import { Invalidation } from './invalidation.js'
import { defaults, routeRules, rules, type CacheOptions, type RouteCacheOptions } from './options.js'
import type { RouteCache } from './route-cache.js'
import type { Store } from './store.js'

export type { CacheOptions, RouteCacheOptions }

declare module 'fastify' {
  interface RouteShorthandOptions {
    /** Keeps this route's responses: for so many seconds, by the plugin's options, or by its own. */
    cache?: number | boolean | RouteCacheOptions
  }
  interface FastifyInstance {
    /**
     * Forgets the cached responses for a path and those under it, or all of them. With `shared`, every process does.
     *
     * @example
     * app.clearCache('/movies')
     */
    clearCache(path?: string): void
  }
}

const registrationOf = new ScopeValue<object>()

const stateOf = perApp((app) => {
  const routes: RouteCache[] = []
  app.addHook('onReady', async () => routes.forEach((route) => route.checkCaller()))
  return { routes, invalidation: new Invalidation(app) }
})

function checkRoute(owner: string, route: RouteOptions): void {
  const refuse = (problem: string): never => {
    throw new IrisError('IRIS_CACHE_ROUTE', `${owner}: ${problem}`)
  }
  if (!toList<string>(route.method).some((method) => method === 'GET' || method === 'HEAD'))
    refuse('only GET is cached. Remove the option from this route.')
  const origin = (route.config as RouteConfig | undefined)?.[kOrigin]
  if (origin?.hasBeginRequest)
    refuse(`a hit would skip ${origin.controller}.beginRequest, which may be a guard. Move its work to @Use.`)
}

function clearCache(app: FastifyInstance, path = '/'): void {
  if (typeof path !== 'string' || !path.startsWith('/'))
    refuseOption('clearCache', "the path must start with '/'.")
  stateOf(app).invalidation.clear(path)
}

/** Keeps the responses of routes that have the option `cache`. */
export default definePlugin<CacheOptions>('cache', {}, async (app, options) => {
  checkOptions('cache', options, rules)
  const settings = withDefaults(defaults, options)
  const [{ RouteCache }, { Store }] = await Promise.all([import('./route-cache.js'), import('./store.js')])
  const { routes, invalidation } = stateOf(app)
  const { stores } = invalidation
  const openStore = (size: number | string): Store => stores[stores.push(new Store(toBytes(size))) - 1]!
  const shared = openStore(settings.maxSize)
  registrationOf.set(app, shared)
  if (!app.hasDecorator('clearCache')) app.decorate('clearCache', (path) => clearCache(app, path))

  const addBodyHook = bodyHookAdder(app, 'reads')
  let latest: RouteCache
  app.addHook('onRoute', function (route) {
    const { cache } = route
    if (cache === undefined || cache === false || registrationOf.nearest(this) !== shared) return
    // A generated HEAD route shares the cache of its GET route, which came just before it.
    if (!isGeneratedHead(app, route)) {
      const owner = `cache of ${String(route.method)} ${route.url}`
      const own: RouteCacheOptions = cache === true ? {} : typeof cache === 'number' ? { ttl: cache } : cache
      checkOptions(owner, own, routeRules)
      checkRoute(owner, route)
      const vary = [...settings.vary, ...(own.vary ?? [])]
      const store = own.maxSize === undefined ? shared : openStore(own.maxSize)
      latest = new RouteCache(
        { scope: this, options: route },
        { ...withDefaults(settings, own), vary },
        store,
        invalidation,
      )
      routes.push(latest)
    }
    route.handler = named(route.handler.name, latest.wrap(route.handler.bind(this)))
    addBodyHook(route, latest.onSend)
  })
})
