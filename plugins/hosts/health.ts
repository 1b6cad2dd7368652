import type { FastifyInstance, FastifyReply } from 'fastify'
import { withMounted } from '../../lib/contracts/groups.js'
import { kProbe } from '../../lib/contracts/security.js'
import { healthChecksOf, type HealthChecked } from '../../lib/contracts/services.js'
import { answerWithin } from '../../lib/core/deadline.js'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import type { HostsOptions } from './options.js'
import { isServing, runtimeOf, type Runtime } from './runtime.js'

/** Adds the routes of `readinessPath` and `livenessPath`. */
export function addProbes(app: FastifyInstance, { readinessPath, livenessPath }: HostsOptions): void {
  // `hide` keeps a route out of OpenAPI documents.
  const route = (): object => ({ logLevel: 'warn', schema: { hide: true }, config: { [kProbe]: true } })
  const uncached = (reply: FastifyReply): FastifyReply => reply.header('cache-control', 'no-store')
  if (livenessPath) app.get(livenessPath, route(), (_, reply) => void uncached(reply).send({ live: true }))
  if (!readinessPath) return
  const isHealthy = healthTest(runtimeOf(app))
  app.get(readinessPath, route(), async (_, reply) => {
    // Shutdown may begin while the checks run.
    const ready = isServing(app) && (await isHealthy()) && isServing(app)
    return uncached(reply.code(ready ? 200 : 503)).send({ ready })
  })
}

/** Runs the `onHealthCheck` of every singleton. Probes share the result while that runs, and then for `healthCache`. */
function healthTest(runtime: Runtime): () => Promise<boolean> {
  const { app } = runtime
  /** The services whose failure has been reported, so that an outage is not logged at every probe. */
  const failing = new Set<HealthChecked>()
  let result: Promise<boolean>
  let expiresAt = 0

  async function check([service, name]: [HealthChecked, string]): Promise<boolean> {
    const controller = new AbortController()
    try {
      const answer = service.onHealthCheck(controller.signal)
      if ((await answerWithin('it', runtime.options.healthTimeout, answer)) === false)
        throw new Error('it returned false')
      if (failing.delete(service)) app.log.info(`The health check of ${name} passes again`)
      return true
    } catch (cause) {
      controller.abort(cause)
      const message = `The health check of ${name} failed: ${messageOf(cause)}`
      if (!failing.has(service)) runtime.report(new IrisError('IRIS_HEALTH', message, { cause }))
      failing.add(service)
      return false
    }
  }

  async function checkAll(): Promise<boolean> {
    expiresAt = Infinity
    const services = new Map(withMounted(app).flatMap((each) => [...healthChecksOf(each)]))
    const results = await Promise.all([...services].map(check))
    expiresAt = performance.now() + runtime.options.healthCache
    return results.every(Boolean)
  }

  return () => (performance.now() < expiresAt ? result : (result = checkAll()))
}
