import type { FastifyInstance } from 'fastify'
import { refuseLate } from '../../lib/contracts/late-plugins.js'
import { definePlugin } from '../../lib/contracts/plugin.js'
import { IrisError } from '../../lib/core/errors.js'
import { toList } from '../../lib/core/helpers.js'
import { checkOptions, withDefaults } from '../../lib/core/options.js'
import type { Hook } from '../../lib/http/hooks.js'
import { defaults, kSlowOnPurpose, rules, type ProfilerOptions } from './options.js'

export type { ProfilerOptions }

/** Serves CPU profiles, heap snapshots and statistics of the process, and logs slow requests. */
export default definePlugin<ProfilerOptions>('profiler', {}, async (app, options) => {
  checkOptions('profiler', options, rules)
  const { guard, prefix, routes, maxSeconds, slowRequest } = withDefaults(defaults, options)
  if (routes && guard === undefined) {
    throw new IrisError(
      'IRIS_PROFILER_GUARD',
      'profiler: a heap snapshot holds every secret of the process. Give a guard, such as ' +
        '{ guard: basicAuth({ users }) }, or { guard: false } to let anyone in.',
    )
  }
  if (slowRequest !== undefined) logSlowRequests(app, slowRequest)
  if (!routes) return
  refuseLate(app, "The routes of 'profiler'", '@fastify/rate-limit')
  const { addProfilerRoutes } = await import('./routes.js')
  addProfilerRoutes(app, prefix.replace(/\/+$/, ''), guard === false ? [] : toList<Hook>(guard), maxSeconds)
})

function logSlowRequests(app: FastifyInstance, threshold: number): void {
  if (!('level' in app.log)) {
    throw new IrisError(
      'IRIS_PROFILER_LOGGER',
      "profiler: 'slowRequest' writes to the app's logger, and there is none. Use Fastify({ logger: { level: 'warn' } }).",
    )
  }
  app.addHook('onResponse', function logSlowRequest(request, reply, done) {
    const responseTime = reply.elapsedTime
    if (responseTime >= threshold) {
      const { url: route, config } = request.routeOptions
      const isStream = String(reply.getHeader('content-type')).startsWith('text/event-stream')
      if (!isStream && !(kSlowOnPurpose in config)) {
        // A query may hold a token.
        const [path] = request.url.split('?', 1)
        const { method } = request
        request.log.warn({ method, path, route, statusCode: reply.statusCode, responseTime }, 'Slow request')
      }
    }
    done()
  })
}
