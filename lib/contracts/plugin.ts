import type { FastifyInstance, FastifyPluginAsync } from 'fastify'
import fp from 'fastify-plugin'
import { IrisError } from '../core/errors.js'
import { routeTableOf } from './route-table.js'
import { notePlugin } from './unread-options.js'

/** The options of a plugin that has none. */
export type NoOptions = Record<never, never>

export interface PluginTraits {
  /** Plugins to register first, where the scope lacks them. Each must be a `once` plugin. */
  needs?: readonly FastifyPluginAsync[]
  /** One registration serves a scope and all below it; another changes nothing, so it may have no options. */
  once?: boolean
}

/** Wraps a plugin in `fastify-plugin`, with the conventions that all of ours share. */
export function definePlugin<Options extends object>(
  name: string,
  { needs = [], once = false }: PluginTraits,
  setUp: (app: FastifyInstance, options: Options) => void | Promise<void>,
): FastifyPluginAsync<Options> {
  const loaded = Symbol(name)
  const plugin: FastifyPluginAsync<Options> = async (app, options) => {
    if (once && app.hasDecorator(loaded)) {
      if (Object.keys(options).length === 0) return
      throw new IrisError(
        'IRIS_PLUGIN_ORDER',
        `'${name}' is already registered in this scope or above it, so these options would have no effect. ` +
          `Register it once, before the plugins that need it, or pass the options to iris as { ${name}: { ... } }.`,
      )
    }
    if (once) app.decorate(loaded, true)
    routeTableOf(app).watch(app)
    notePlugin(app, name)
    for (const needed of needs) await app.register(needed)
    await setUp(app, options)
  }
  return fp(plugin, { name: name === 'iris' ? 'fastify-iris' : `fastify-iris/${name}`, fastify: '5.x' })
}
