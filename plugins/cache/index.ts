import { isGeneratedHead } from '../../lib/compat/head-route.js'
import { perApp, ScopeValue } from '../../lib/compat/scopes.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { bodyHookAdder } from '../../lib/contracts/responses.js'
import { named } from '../../lib/core/helpers.js'
import { checkOptions, toBytes, withDefaults } from '../../lib/core/options.js'
import { Invalidation } from './invalidation.js'
import { defaults, routeRules, rules, type CacheOptions, type RouteCacheOptions } from './options.js'
import type { RouteCache } from './route-cache.js'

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

const invalidationOf = perApp((app) => new Invalidation(app))

/** Keeps the responses of routes that have the option `cache`. */
export default definePlugin<CacheOptions>('cache', {}, async (app, options) => {
  checkOptions('cache', options, rules)
  const settings = withDefaults(defaults, options)
  const [{ RouteCache }, { ResponseStore }] = await Promise.all([
    import('./route-cache.js'),
    import('./store.js'),
  ])
  const invalidation = invalidationOf(app)
  const common = new ResponseStore(toBytes(settings.maxSize), invalidation)
  const routes: RouteCache[] = []
  registrationOf.set(app, routes)
  if (!app.hasDecorator('clearCache')) app.decorate('clearCache', (path) => invalidation.clear(path))

  const addBodyHook = bodyHookAdder(app, 'reads')
  app.addHook('onRoute', function (route) {
    const { cache } = route
    if (cache === undefined || cache === false || registrationOf.nearest(this) !== routes) return
    // A generated HEAD route shares the cache of its GET route, which came just before it.
    if (!isGeneratedHead(app, route)) {
      const own: RouteCacheOptions = cache === true ? {} : typeof cache === 'number' ? { ttl: cache } : cache
      checkOptions(`cache of ${String(route.method)} ${route.url}`, own, routeRules)
      const vary = own.vary === undefined ? settings.vary : [...(settings.vary ?? []), ...own.vary]
      const store = own.maxSize === undefined ? common : new ResponseStore(toBytes(own.maxSize), invalidation)
      routes.push(
        new RouteCache({ scope: this, options: route }, { ...withDefaults(settings, own), vary }, store),
      )
    }
    const { wrap, onSend } = routes.at(-1)!
    route.handler = named(route.handler.name, wrap(route.handler.bind(this)))
    addBodyHook(route, onSend)
  })
  app.addHook('onReady', async () => routes.forEach((route) => route.checkCaller()))
})
