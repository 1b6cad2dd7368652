import { ScopeValue } from '../../lib/compat/scopes.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { bodyHookAdder } from '../../lib/contracts/responses.js'
import { checkOptions, withDefaults } from '../../lib/core/options.js'
import { routeRules, rules, type CompressOptions, type RouteCompressOptions } from './options.js'

export type { CompressOptions, RouteCompressOptions }

// The option is in `config` because the types of @fastify/compress claim the route option of this name.
declare module 'fastify' {
  interface FastifyContextConfig {
    /** Turns compression off or on for this route, or on with options of its own. */
    compress?: boolean | RouteCompressOptions
  }
}

const registrationOf = new ScopeValue<object>()

/** Compresses the responses of the routes that this scope declares from here on. */
export default definePlugin<CompressOptions>('compress', {}, async (app, options) => {
  checkOptions('compress', options, rules)
  const { global = true, ...shared } = options
  const { compressHook } = await import('./hook.js')
  const hook = compressHook(shared)
  registrationOf.set(app, hook)

  const addBodyHook = bodyHookAdder(app, 'encodes')
  app.addHook('onRoute', function (route) {
    const isSwitchedOff = (route as { compress?: unknown }).compress === false
    const own = route.config?.compress ?? (global && !isSwitchedOff)
    if (own === false || registrationOf.nearest(this) !== hook) return
    if (own !== true) checkOptions(`config.compress of ${String(route.method)} ${route.url}`, own, routeRules)
    addBodyHook(route, own === true ? hook : compressHook(withDefaults(shared, own)))
  })
})
