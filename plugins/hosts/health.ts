import type { FastifyInstance } from 'fastify'
import { withMounted } from '../../lib/contracts/groups.js'
import { kProbe } from '../../lib/contracts/security.js'
import { healthChecksOf, type HealthChecked } from '../../lib/contracts/services.js'
import { answerWithin } from '../../lib/core/deadline.js'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import type { HostsOptions } from './options.js'
import { isServing, type Runtime } from './runtime.js'

/** Adds the routes of `readinessPath` and `livenessPath`. */
export function addProbes(
  app: FastifyInstance,
  runtime: Runtime,
  { readinessPath, livenessPath }: HostsOptions,
): void {
  // `hide` keeps a route out of OpenAPI documents.
  const route = (): object => ({ logLevel: 'warn', schema: { hide: true }, config: { [kProbe]: true } })
  if (livenessPath !== undefined)
    app.get(
      livenessPath,
      route(),
      (_request, reply) => void reply.header('cache-control', 'no-store').send({ live: true }),
    )
  if (readinessPath === undefined) return
  const health = new Health(runtime)
  app.get(readinessPath, route(), async (_request, reply) => {
    // Shutdown may begin while the checks run.
    const isReady = isServing(app) && (await health.isHealthy()) && isServing(app)
    return reply
      .code(isReady ? 200 : 503)
      .header('cache-control', 'no-store')
      .send({ ready: isReady })
  })
}

/** Runs the `onHealthCheck` of every singleton, and remembers the result for `healthCache`. */
class Health {
  #result: Promise<boolean> | undefined
  #expiresAt = 0
  /** The services whose failure has been reported, so that an outage is not logged at every probe. */
  readonly #failing = new Set<HealthChecked>()

  constructor(private readonly runtime: Runtime) {}

  /** Probes that arrive while the checks run share their result. */
  isHealthy(): Promise<boolean> {
    if (this.#result === undefined || performance.now() >= this.#expiresAt) {
      this.#expiresAt = Infinity
      this.#result = this.#checkAll()
    }
    return this.#result
  }

  async #checkAll(): Promise<boolean> {
    const { app, options } = this.runtime
    const services = [...new Map(withMounted(app).flatMap((each) => [...healthChecksOf(each)]))]
    const results = await Promise.all(services.map(([service, name]) => this.#check(service, name)))
    this.#expiresAt = performance.now() + options.healthCache
    return results.every(Boolean)
  }

  async #check(service: HealthChecked, name: string): Promise<boolean> {
    const { runtime } = this
    const check = new AbortController()
    try {
      const answer = await answerWithin(
        'it',
        runtime.options.healthTimeout,
        service.onHealthCheck(check.signal),
      )
      if (answer === false) throw new Error('it returned false')
      if (this.#failing.delete(service)) runtime.app.log.info(`The health check of ${name} passes again`)
      return true
    } catch (cause) {
      check.abort(cause)
      const message = `The health check of ${name} failed: ${messageOf(cause)}`
      if (!this.#failing.has(service)) runtime.report(new IrisError('IRIS_HEALTH', message, { cause }))
      this.#failing.add(service)
      return false
    }
  }
}
