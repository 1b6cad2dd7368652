import type { FastifyInstance } from 'fastify'
import { perApp, rootOf, ScopeValue } from '../../lib/compat/scopes.js'
import { registeredIn } from '../../lib/contracts/isolation.js'
import { injectorOf } from '../../lib/controllers/injected.js'
import { builtInServicesOf, healthChecksOf } from '../../lib/contracts/services.js'
import { containerFor, type Container } from '../../lib/injection/container.js'
import { Injector } from '../../lib/injection/injector.js'
import { AppLifetime, kLifetime } from '../../lib/injection/lifetimes.js'
import { withDefaults } from '../../lib/core/options.js'
import { providersOf } from './modules.js'
import { defaults, type MvcOptions } from './options.js'

const appInjector = perApp(
  (app) =>
    new Injector({
      lifetime: new AppLifetime(rootOf(app).log, healthChecksOf(app)),
      builtIn: builtInServicesOf(app),
    }),
)
const services = new ScopeValue<{ injector: Injector; container: Container }>()

/** Adds a registration's providers, checks their graphs, and disposes its services when the app closes. */
export function addServices(
  app: FastifyInstance,
  options: MvcOptions,
  hasControllers: boolean,
): { injector: Injector; dispose: () => Promise<void> } {
  const providers = providersOf(options)
  const injector = injectorFor(app)
  const dispose = disposerFor(app, injector, withDefaults(defaults, options).disposeTimeout)
  app.addHook('onClose', dispose)

  const overrides = injector.override(options.overrides ?? [])
  injector.add(providers)
  overrides.plan()
  app.addHook('onReady', async () => overrides.check(hasControllers))
  return { injector, dispose }
}

/** The scope's injector, which inherits the providers of the scopes around it. */
function injectorFor(scope: FastifyInstance): Injector {
  if (services.nearest(scope) === undefined) {
    scope.decorateRequest(kLifetime, null)
    scope.decorate('container', {
      getter(this: FastifyInstance) {
        return services.nearest(this)!.container
      },
    })
  }
  // With `isolate` too, the services are those of the app.
  const owner = registeredIn(scope)
  if (services.own(owner) === undefined) {
    const injector = new Injector(services.nearest(owner)?.injector ?? appInjector(owner))
    injectorOf.set(owner, injector)
    services.set(owner, { injector, container: containerFor(injector) })
  }
  return services.own(owner)!.injector
}

/**
 * Gives a function that disposes what has been made since this call. Fastify runs `onClose` hooks in
 * reverse, so each registration's services go before the plugins that were there first.
 */
function disposerFor(app: FastifyInstance, { lifetime }: Injector, timeout: number): () => Promise<void> {
  const earlier = lifetime.size
  return async () => {
    await lifetime.endWork(timeout)
    const errors: unknown[] = []
    await lifetime.dispose((err) => {
      errors.push(err)
      app.log.error({ err }, 'A service failed to dispose')
    }, earlier)
    if (errors.length > 0) throw errors[0]
  }
}
