import { definePlugin } from '../../lib/contracts/plugin.js'
import { noteScopeGuard } from '../../lib/contracts/security.js'
import { basicAuth, requireSharedCounts } from './guard.js'
import type { BasicAuthOptions, BasicUser, VerifyUser } from './options.js'

export { basicAuth, type BasicAuthOptions, type BasicUser, type VerifyUser }

declare module 'fastify' {
  interface FastifyRequest {
    /** Who signed in, on a route behind basic authentication. */
    basicUser?: BasicUser
  }
}

/** Puts every route of the scope behind basic authentication. */
export default definePlugin<BasicAuthOptions>('basic-auth', {}, (app, options) => {
  const guard = basicAuth(options)
  if (!app.hasRequestDecorator('basicUser')) app.decorateRequest('basicUser', undefined)
  app.addHook('onRequest', guard)
  noteScopeGuard(app, guard)
  if (options.maxTries) app.addHook('onReady', async () => requireSharedCounts(app))
})
