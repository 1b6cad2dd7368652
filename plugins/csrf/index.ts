import type { FastifyReply } from 'fastify'
import { csrfHeaderOf } from '../../lib/contracts/binding.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { nameOfRoute } from '../../lib/contracts/routes.js'
import { checkOptions, refuseOption, withDefaults } from '../../lib/core/options.js'
import { RequestChecker, isSafe } from './checker.js'
import { defaults, routeRule, rules, type CsrfOptions } from './options.js'
import { offerToViews, Tokens } from './tokens.js'

export type { CsrfOptions }

declare module 'fastify' {
  interface FastifyReply {
    /** A token for a form or a script to send back. It sets the cookie if the client has none. */
    csrfToken(): string
  }
  interface FastifyContextConfig {
    /** `false` exempts the route. `'origin'` asks for no token, and refuses only other origins' pages. */
    csrf?: boolean | 'origin'
  }
}

/** Refuses every unsafe request in the scope that lacks a token, or that another origin's page made. */
export default definePlugin<CsrfOptions>('csrf', { once: true }, (app, options) => {
  checkOptions('csrf', options, rules)
  const settings = withDefaults(defaults, options)
  const tokens = new Tokens(settings.cookie)
  const checker = new RequestChecker(settings, tokens)
  csrfHeaderOf.set(app, settings.header)

  app.decorateReply('csrfToken', function (this: FastifyReply) {
    return tokens.issue(this)
  })
  app.addHook('onRoute', (route) => {
    if (routeRule.test(route.config?.csrf)) return
    refuseOption(nameOfRoute(route), "config.csrf must be true, false or 'origin'.")
  })
  // On the scope and not on each route, so that a route declared before the plugin is guarded too.
  app.addHook('onRequest', function csrf(request, reply, done) {
    offerToViews(reply)
    done(isSafe(request) ? undefined : checker.beforeBody(request))
  })
  app.addHook('preValidation', function csrfField(request, _reply, done) {
    done(isSafe(request) ? undefined : checker.afterBody(request))
  })
})
