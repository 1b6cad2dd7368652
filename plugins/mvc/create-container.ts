import type { FastifyBaseLogger, FastifyServerOptions } from 'fastify'
import { isRecord, once } from '../../lib/core/helpers.js'
import { checkOptions, is, rule, type Rules } from '../../lib/core/options.js'
import type { Container } from '../../lib/injection/container.js'
import type { SharedOptions } from '../shared/index.js'
import topics, { type TopicsOptions } from '../topics/index.js'
import { rules as mvcRules, type MvcOptions } from './options.js'
import { addServices } from './services.js'

export interface ContainerOptions extends Pick<
  MvcOptions,
  'modules' | 'providers' | 'overrides' | 'disposeTimeout'
> {
  /** What `LOGGER` gives: Fastify's option `logger`, or a logger. Default: none, as in Fastify. */
  logger?: FastifyServerOptions['logger'] | FastifyBaseLogger
  /** The app's `shared`, so that `TOPICS` reaches its processes. Default: topics stay in this container. */
  shared?: SharedOptions | false
  /** The limits of `TOPICS`. */
  topics?: TopicsOptions
}

/** An app's services with no server. */
export interface StandaloneContainer extends Container {
  /** Waits up to `disposeTimeout` for the scopes that run, and then disposes every service. */
  close(this: void): Promise<void>
}

const { modules, providers, overrides, disposeTimeout } = mvcRules
const rules: Rules<ContainerOptions> = {
  modules,
  providers,
  overrides,
  disposeTimeout,
  logger: rule('a logger, its options, true or false', is.either(is.boolean, is.object).test),
  shared: is.either(is.object, is.oneOf(false)),
  topics: is.object,
}

/**
 * Checks and starts an app's services, for a script or a worker. The modules' controllers are left out.
 *
 * @example
 * const container = await createContainer({ modules: [billing] })
 * await container.runInScope((scope) => scope.get(Reminders).send()).finally(container.close)
 */
export async function createContainer(options: ContainerOptions = {}): Promise<StandaloneContainer> {
  checkOptions('createContainer', options, rules)
  const { logger, shared } = options
  // An app with no routes, which never listens, gives the logger, topics and closing that services have in any app.
  const { default: Fastify } = await import('fastify')
  // The timeout would also limit `ready`, which waits for the Redis of `shared`.
  const app = Fastify({ pluginTimeout: 0, ...(isLogger(logger) ? { loggerInstance: logger } : { logger }) })
  try {
    await app.register(topics, options.topics ?? {})
    if (shared) await app.register((await import('../shared/index.js')).default, shared)
    const { injector } = addServices(app, options, false)
    await injector.start()
    await app.ready()
    const close = once(async () => {
      injector.lifetime.isClosing = true
      try {
        await app.close()
      } finally {
        injector.lifetime.hasEnded = true
      }
    })
    return { ...app.container, close }
  } catch (error) {
    await app.close().catch(() => undefined)
    throw error
  }
}

function isLogger(logger: ContainerOptions['logger']): logger is FastifyBaseLogger {
  return isRecord(logger) && typeof logger.info === 'function'
}
