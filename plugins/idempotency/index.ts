import type { RouteOptions } from 'fastify'
import { idempotencyOf, type IdempotentOptions } from '../../lib/contracts/idempotency.js'
import { nameOfRoute } from '../../lib/contracts/routes.js'
import { named, toList } from '../../lib/core/helpers.js'
import { checkOptions, withDefaults } from '../../lib/core/options.js'
import { definePlugin } from '../../lib/core/plugin.js'
import { ScopeValue } from '../../lib/compat/scopes.js'
import { isOnlyDescribed } from '../../lib/contracts/services.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import type { Keys } from './keys.js'
import { defaults, routeRules, rules, type IdempotencyOptions } from './options.js'
import type { IdempotentRoute } from './route.js'

export type { IdempotencyOptions, IdempotentOptions }

declare module 'fastify' {
  interface FastifyContextConfig {
    /** Runs the handler once for each `Idempotency-Key`, and gives a retry the first answer. */
    idempotent?: boolean | IdempotentOptions
  }
}

const registrationOf = new ScopeValue<object>()

function optionsOf(route: RouteOptions): IdempotentOptions | undefined {
  const isWrite = toList<string>(route.method).some((method) => idempotencyOf(route, method) !== undefined)
  return isWrite ? idempotencyOf(route) : undefined
}

/** Honours `Idempotency-Key` on the routes that ask for it. The code that does so loads only if there is one. */
export default definePlugin<IdempotencyOptions>('idempotency', { once: true }, (app, options) => {
  checkOptions('idempotency', options, rules)
  const starts: ((keys: Keys) => Promise<void>)[] = []
  let keys: Keys | undefined
  registrationOf.set(app, starts)

  app.addHook('onRoute', function (route) {
    const own = optionsOf(route)
    if (own === undefined || registrationOf.nearest(this) !== starts) return
    checkOptions(`config.idempotent of ${nameOfRoute(route)}`, own, routeRules)
    const handler = route.handler.bind(this)
    let started: IdempotentRoute
    starts.push(async (keys) => {
      const { IdempotentRoute } = await import('./route.js')
      started = new IdempotentRoute({ scope: this, options: route }, own, handler, keys)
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
    const { openKeys } = await import('./keys.js')
    keys = await openKeys(app, withDefaults(defaults, options))
    for (const start of starts) await start(keys)
  })
  app.addHook('onClose', async () => keys?.close())
})
