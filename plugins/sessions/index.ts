import type { FastifyRequest } from 'fastify'
import { kFlushSession } from '../../lib/contracts/forwarding.js'
import { isolatedFrom } from '../../lib/contracts/isolation.js'
import { sessionIdsOf } from '../../lib/contracts/caller.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { isSocketRoute } from '../../lib/contracts/routes.js'
import { identityHeadersOf } from '../../lib/contracts/security.js'
import { isOnlyDescribed } from '../../lib/contracts/services.js'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions, toBytes, withDefaults } from '../../lib/core/options.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { backendsFor } from './backends.js'
import { IdTransport } from './id-transport.js'
import { kReply, type SessionContext } from './open-session.js'
import { defaults, rules, type SessionsOptions, type SessionStore } from './options.js'
import { attachReply, flushSession, kContext, kSession, saveSession, sessionOf } from './request-session.js'
import { Session, type SessionData } from './session.js'

export { Session, type SessionData, type SessionsOptions, type SessionStore }

declare module 'fastify' {
  interface FastifyRequest {
    /**
     * The session, read from the store at the first use. If the store is down, it rejects with a 503.
     *
     * @example
     * const session = await request.session
     */
    readonly session: Promise<Session>
  }
}

/** Keeps data for each client on the server, under a signed id. */
export default definePlugin<SessionsOptions>('sessions', { once: true }, (app, options) => {
  checkOptions('sessions', options, rules)
  if (app.hasRequestDecorator('session')) throw sessionConflict()
  const settings = withDefaults(defaults, options)
  const transport = new IdTransport(settings)
  identityHeadersOf(app).push(...transport.vary)
  sessionIdsOf.set(app, (request) => transport.read(request).map(({ id }) => id))
  let context: SessionContext | undefined
  app.addHook('onReady', async () => {
    // With `isolate`, the app's later plugin takes the name unhindered, and its hooks run on our routes too.
    if (isolatedFrom.own(app)?.hasRequestDecorator('session')) throw sessionConflict()
    if (isOnlyDescribed()) return
    const backends = await backendsFor(app, settings)
    context = {
      backends,
      transport,
      absoluteTimeout: settings.absoluteTimeout,
      maxSize: toBytes(settings.maxSize),
    }
  })

  app.decorateRequest(kContext, { getter: () => context })
  app.decorateRequest(kSession, null)
  app.decorateRequest(kReply, null)
  app.decorateRequest('session', {
    getter(this: FastifyRequest) {
      return Promise.resolve(sessionOf(this))
    },
  })
  app.decorateRequest(kFlushSession, flushSession)
  app.addHook('onRequest', function sessions(request, reply, done) {
    attachReply(request, reply)
    done()
  })
  app.addHook('onRoute', (route) => {
    // @fastify/websocket upgrades in the handler, and no `onSend` hook runs.
    if (isSocketRoute(route))
      addRouteHooks(route, 'preHandler', 'last', async (_request, reply) => flushSession(reply))
  })
  app.addHook('onSend', saveSession)
  app.addHook('onClose', async () => context?.backends[0]!.close?.())
})

function sessionConflict(): IrisError {
  return new IrisError(
    'IRIS_SESSION_CONFLICT',
    'sessions: another plugin, such as @fastify/session, has defined request.session. Keep one of them in this scope, ' +
      "or give @fastify/secure-session another 'sessionName'.",
  )
}
