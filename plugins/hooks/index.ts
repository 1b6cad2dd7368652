import type { FastifyInstance } from 'fastify'
import { extendListen } from '../../lib/compat/app-server.js'
import { perApp } from '../../lib/compat/scopes.js'
import {
  emitListen,
  runState,
  shutdownOf,
  subscribers,
  type LifecycleEvents,
  type LifecycleHandler,
} from '../../lib/contracts/lifecycle.js'
import { definePlugin, type NoOptions } from '../../lib/contracts/plugin.js'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions } from '../../lib/core/options.js'
import { addressOf } from '../../lib/http/addresses.js'
import routing from '../routing/index.js'
import { emitDeclarations } from './declarations.js'

export type { GroupEvent, RouteEvent } from '../../lib/contracts/lifecycle.js'
export type { ListenEvent } from '../../lib/http/addresses.js'
export type HooksOptions = NoOptions

type Subscribe<Name extends keyof LifecycleEvents> = (...handlers: LifecycleHandler<Name>[]) => Hooks

/** Each takes any number of handlers, which run in the order added and may be async. */
export interface Hooks {
  /** Once per method of each route in this scope, when the app becomes ready. */
  onRoute: Subscribe<'onRoute'>
  /** The same, for routes that have a name. */
  onName: Subscribe<'onName'>
  /** Once per group in this scope, when the app becomes ready. */
  onGroup: Subscribe<'onGroup'>
  /** The same, for groups that have a name. */
  onGroupName: Subscribe<'onGroupName'>
  /** On a mounted app or plugin, given its parent, and its prefix under every prefix around it. */
  onMount: Subscribe<'onMount'>
  /** Once per host of `app.run`, and for `app.listen`. One that throws closes the app and fails the start. */
  onListen: Subscribe<'onListen'>
  /** In the primary process, for each worker that it starts. */
  onFork: Subscribe<'onFork'>
  /** When shutdown begins, while the app still accepts requests. */
  onPreShutdown: Subscribe<'onPreShutdown'>
  /** When shutdown has ended, given an error if its deadline passed. */
  onPostShutdown: Subscribe<'onPostShutdown'>
}

declare module 'fastify' {
  interface FastifyInstance {
    /**
     * Lifecycle hooks.
     *
     * @example
     * app.hooks.onRoute(({ method, path }) => console.log(method, path))
     */
    readonly hooks: Hooks
  }
}

/** The hooks that run when the app becomes ready. */
const AT_READY: readonly (keyof Hooks)[] = ['onRoute', 'onName', 'onGroup', 'onGroupName', 'onMount']
const NAMES = [...AT_READY, 'onListen', 'onFork', 'onPreShutdown', 'onPostShutdown'] as const

const progress = perApp(() => ({ hasEmitted: false }))

function hooksFor(scope: FastifyInstance): Hooks {
  const hooks = {} as Hooks
  for (const name of NAMES) {
    hooks[name] = (...handlers: readonly unknown[]) => {
      for (const handler of handlers) {
        if (typeof handler !== 'function') throw new IrisError('IRIS_HOOK', `hooks.${name} takes functions.`)
        if (AT_READY.includes(name) && progress(scope).hasEmitted) {
          throw new IrisError('IRIS_HOOK', `hooks.${name} would never run: add it before the app is ready.`)
        }
        subscribers(scope, name).push({ scope, handler: handler as () => unknown })
      }
      return hooks
    }
  }
  return hooks
}

/** Runs `onListen` for `app.listen`. A handler that throws closes the app. */
async function announceListen(app: FastifyInstance): Promise<void> {
  try {
    await emitListen(app, addressOf(app.server))
  } catch (error) {
    await app.close().catch((err: unknown) => app.log.error({ err }, 'The app failed to close'))
    if (app.server.listening) app.server.close()
    throw error
  }
}

/** Sibling scopes may each register the plugin, and the app still reports everything once. */
const setUpApp = perApp((app): void => {
  app.addHook('onReady', async () => {
    await emitDeclarations(app)
    progress(app).hasEmitted = true
  })
  const hasListenHandlers = (): boolean => !runState(app).hasRun && subscribers(app, 'onListen').length > 0
  extendListen(app, hasListenHandlers, () => announceListen(app))
  shutdownOf(app)
})

/** Fiber's lifecycle hooks, as `app.hooks`. */
export default definePlugin<HooksOptions>('hooks', { once: true, needs: [routing] }, (app, options) => {
  checkOptions('hooks', options, {})
  app.decorate('hooks', {
    getter(this: FastifyInstance) {
      return hooksFor(this)
    },
  })
  setUpApp(app)
})
