import { idempotencyOf, type IdempotentOptions } from '../../lib/contracts/idempotency.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { nameOfRoute } from '../../lib/contracts/routes.js'
import { named, toList } from '../../lib/core/helpers.js'
import { checkOptions, withDefaults } from '../../lib/core/options.js'
import { ScopeValue } from '../../lib/compat/scopes.js'
import { isOnlyDescribed } from '../../lib/contracts/services.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { defaults, routeRules, rules, type IdempotencyOptions } from './options.js'
import type { IdempotentRoute } from './route.js'
import type { KeyStore } from './store.js'

export type { IdempotencyOptions, IdempotentOptions }

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Runs the handler once for each `Idempotency-Key`, and gives a retry the first answer. */
    idempotent?: boolean | IdempotentOptions
  }
}

const registrationOf = new ScopeValue<object>()

/** Honours `Idempotency-Key` on the routes that ask for it. The code that does so loads only if there is one. */
export default definePlugin<IdempotencyOptions>('idempotency', { once: true }, (app, options) => {
  checkOptions('idempotency', options, rules)
  const settings = withDefaults(defaults, options)
  const starts: ((Route: typeof IdempotentRoute, store: KeyStore) => void)[] = []
  let store: KeyStore | undefined
  registrationOf.set(app, starts)

  app.addHook('onRoute', function (route) {
    const own = toList<string>(route.method)
      .map((method) => idempotencyOf(route, method))
      .find((each) => each !== undefined)
    if (own === undefined || registrationOf.nearest(this) !== starts) return
    checkOptions(`config.idempotent of ${nameOfRoute(route)}`, own, routeRules)
    const handler = route.handler.bind(this)
    let started: IdempotentRoute
    starts.push((Route, store) => {
      started = new Route({ scope: this, options: route }, withDefaults(settings, own), handler, store)
    })
    // In the handler's place, so every hook and guard has run, whichever plugin added it and when.
    route.handler = named(route.handler.name, (request, reply) => started.handle(request, reply))
    // First, so that the route's other hooks, compression among them, treat a retry as they did the first answer.
    addRouteHooks(route, 'onSend', 'first', (_request, reply, payload, done) =>
      started.onSend(reply, payload, done),
    )
  })
  app.addHook('onReady', async () => {
    if (starts.length === 0 || isOnlyDescribed()) return
    const { IdempotentRoute, openStore } = await import('./route.js')
    store = await openStore(app, settings)
    for (const start of starts) start(IdempotentRoute, store)
  })
  app.addHook('onClose', async () => store?.close?.())
})
