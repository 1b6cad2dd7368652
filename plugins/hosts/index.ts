import type { FastifyInstance } from 'fastify'
import { onSecondaryServer } from '../../lib/compat/app-server.js'
import { checkHttpInternals } from '../../lib/compat/node-http.js'
import { perApp } from '../../lib/compat/scopes.js'
import { appMountOf } from '../../lib/contracts/groups.js'
import { runState, shutdownOf } from '../../lib/contracts/lifecycle.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions, withDefaults } from '../../lib/core/options.js'
import hooks from '../hooks/index.js'
import type { AutoTlsOptions, Host, HostAddress, TlsOptions, Tunnel } from './host.js'
import { rules, shutdownRules, type HostsOptions, type ShutdownOptions } from './options.js'
import { isServing, runtimeOf } from './runtime.js'
import { applySettings } from './settings.js'
import { drain, shutDown, shutDownOnSignals } from './shutdown.js'

export { ngrok, type NgrokOptions } from './ngrok.js'
export { hostsSchema, type HostsConfig } from './schema.js'
export type { AutoTlsOptions, Host, HostAddress, HostsOptions, ShutdownOptions, TlsOptions, Tunnel }

declare module 'fastify' {
  interface FastifyInstance {
    /**
     * Serves the app on every host, and resolves with their addresses, in the same order.
     *
     * @example
     * const [{ url }] = await app.run('127.0.0.1:8080', { unix: '/run/app.sock' })
     */
    run(...hosts: Host[]): Promise<[HostAddress, ...HostAddress[]]>
    /**
     * Stops accepting, lets requests finish and closes the app. It rejects with `IRIS_SHUTDOWN_TIMEOUT`,
     * after closing, if some had to be cut.
     *
     * @example
     * await app.shutdown({ timeout: 5000 })
     */
    shutdown(options?: ShutdownOptions): Promise<void>
    /** True from when the app listens until shutdown begins. A mounted app follows its parent. */
    readonly isReady: boolean
  }
}

/** Sibling scopes may each register the plugin, and the app still has one way to shut down. */
const setUpApp = perApp((scope): void => {
  const runtime = runtimeOf(scope)
  checkHttpInternals()
  runtime.track(scope.server)
  onSecondaryServer(runtime.app, (server) => {
    if (runState(scope).hasRun) return
    runtime.track(server)
    applySettings(server, runtime.options)
  })
  shutdownOf(scope).drain = (close) => drain(runtime, {}, close)
  scope.server.once('listening', () => {
    if (runState(scope).hasRun) return
    runtime.isReady = true
    if (runtime.options.signals) shutDownOnSignals(runtime)
  })
})

/** Serves an app on any number of hosts as `app.run`, and shuts it down without losing a request. */
export default definePlugin<HostsOptions>('hosts', { once: true, needs: [hooks] }, async (app, options) => {
  checkOptions('hosts', options, rules)
  const runtime = runtimeOf(app)
  runtime.options = withDefaults(runtime.options, options)
  setUpApp(app)
  applySettings(app.server, options)

  app.decorate('run', (async (...hosts: Host[]) =>
    (await import('./run.js')).run(runtime, hosts)) as FastifyInstance['run'])
  app.decorate('shutdown', async (timing: ShutdownOptions = {}) => {
    checkOptions('app.shutdown', timing, shutdownRules)
    await shutDown(runtime, timing)
  })
  app.decorate('isReady', { getter: () => isServing(app) })

  // Fastify gives a request `ips` only under `trustProxy`.
  if (app.hasRequestDecorator('ips'))
    app.addHook('onRequest', (await import('./client-ip.js')).dropForwardedPorts)
  if (options.clientIp !== undefined)
    app.addHook('onRequest', (await import('./client-ip.js')).clientIpHook(options.clientIp))
  else app.addHook('onReady', async () => requireClientIpOfParent(app))
  if (options.readinessPath ?? options.livenessPath) (await import('./health.js')).addProbes(app, options)
  if ((options.maxConnections ?? options.maxConnectionsPerIp) !== undefined) {
    const { connectionLimit } = await import('./connection-limit.js')
    runtime.limit = connectionLimit('The app', runtime.options, app.log)
  }
})

/** A mounted app makes requests of its own, which would all seem to come from the proxy. */
function requireClientIpOfParent(app: FastifyInstance): void {
  const { mount } = appMountOf(app)
  if (mount === undefined || runtimeOf(mount.parent).options.clientIp === undefined) return
  throw new IrisError(
    'IRIS_MOUNT',
    `The app at '${mount.prefix}' would see the proxy's address as request.ip. Give it the same hosts.clientIp as the app around it.`,
  )
}
