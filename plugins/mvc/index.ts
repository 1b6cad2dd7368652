import type { FastifyInstance } from 'fastify'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { prepareController } from '../../lib/controllers/activate.js'
import { registeredIn } from '../../lib/contracts/isolation.js'
import { checkOptions, refuseUnset } from '../../lib/core/options.js'
import type { Container } from '../../lib/injection/container.js'
import idempotency from '../idempotency/index.js'
import negotiation from '../negotiation/index.js'
import routing from '../routing/index.js'
import { controllersOf } from './modules.js'
import { rules, type MvcOptions } from './options.js'
import { addServices } from './services.js'

export type { Container, MvcOptions }

declare module 'fastify' {
  interface FastifyInstance {
    /** The services of this scope. */
    readonly container: Container
  }
}

/** Turns controller classes into routes, and gives them their services. Register it as often as you like. */
export default definePlugin<MvcOptions>(
  'mvc',
  { needs: [routing, negotiation, idempotency] },
  async (app, options) => {
    checkOptions('mvc', options, rules)
    refuseUnset('mvc', options, ['use'])
    const { injector, dispose } = addServices(app, options, true)
    const listed = controllersOf(app, options)
    const prepared = listed.map((each) => prepareController(app, each, injector))
    try {
      await injector.start()
      for (const addRoutes of prepared) await addRoutes()
    } catch (error) {
      // What has started may hold the process open, and few programs close an app that failed to start.
      await dispose().catch(() => undefined)
      throw error
    }
    if (listed.length > 0) warnOfLateErrorHandler(app, listed[0]!.type.name)
  },
)

/** Fastify gives a route the error handler that its scope has when the route loads, and never a later one. */
function warnOfLateErrorHandler(app: FastifyInstance, controller: string): void {
  const { errorHandler } = registeredIn(app)
  app.addHook('onReady', async () => {
    if (registeredIn(app).errorHandler === errorHandler) return
    process.emitWarning(
      `setErrorHandler came too late for controllers such as ${controller}, whose errors it will not get. ` +
        'Call it above the registration of iris or mvc.',
      { code: 'IRIS_PLUGIN_ORDER' },
    )
  })
}
