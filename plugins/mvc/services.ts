import type { FastifyInstance } from 'fastify'
import { perApp, rootOf } from '../../lib/compat/scopes.js'
import { registeredIn } from '../../lib/contracts/isolation.js'
import { builtInServicesOf, healthChecksOf } from '../../lib/contracts/services.js'
import { withDefaults } from '../../lib/core/options.js'
import { containerFor } from '../../lib/injection/container.js'
import { Injector, injectorOf } from '../../lib/injection/injector.js'
import { AppLifetime, kLifetime } from '../../lib/injection/lifetimes.js'
import { Overrides } from '../../lib/injection/overrides.js'
import { recipesOf } from '../../lib/injection/recipes.js'
import { providersOf } from './modules.js'
import { defaults, type MvcOptions } from './options.js'

const appInjector = perApp(
  (app) =>
    new Injector({
      lifetime: new AppLifetime(rootOf(app).log, healthChecksOf(app)),
      overrides: new Overrides(),
      offered: builtInServicesOf(app),
      unstarted: [],
    }),
)

/** Adds a registration's providers, checks their graphs, and disposes its services when the app closes. */
export function addServices(
  app: FastifyInstance,
  options: MvcOptions,
  hasControllers: boolean,
): { injector: Injector; dispose: () => Promise<void> } {
  const [providers, overrides] = [providersOf(options), recipesOf(options.overrides, 'overrides')]
  const injector = injectorFor(app)
  const { lifetime } = injector

  // Fastify runs `onClose` hooks in reverse, so each registration's services go before the plugins that were there first.
  const earlier = lifetime.disposers.length
  async function dispose(): Promise<void> {
    await lifetime.endWork(withDefaults(defaults, options).disposeTimeout)
    const failures = await lifetime.dispose('A service failed to dispose', earlier)
    if (failures.length > 0) throw failures[0]
  }
  app.addHook('onClose', dispose)

  injector.add(providers, overrides)
  app.addHook('onReady', async () => {
    for (const key of new Set(overrides.map((each) => each.key)))
      if (!injector.isBuiltIn(key)) injector.app.overrides.check(key, hasControllers)
  })
  return { injector, dispose }
}

/** The scope's injector, which inherits the providers of the scopes around it. */
function injectorFor(scope: FastifyInstance): Injector {
  if (injectorOf.nearest(scope) === undefined) {
    scope.decorateRequest(kLifetime, null)
    scope.decorate('container', {
      getter(this: FastifyInstance) {
        return containerFor(injectorOf.nearest(this)!)
      },
    })
  }
  // With `isolate` too, the services are those of the app.
  const owner = registeredIn(scope)
  const outer = injectorOf.nearest(owner) ?? appInjector(owner)
  if (injectorOf.own(owner) === undefined) injectorOf.set(owner, new Injector(outer.app, outer))
  return injectorOf.own(owner)!
}
