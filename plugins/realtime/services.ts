import type { FastifyRequest } from 'fastify'
import { kLifetime, type RequestLifetime } from '../../lib/injection/lifetimes.js'

/** How long cancelled work has to finish before the services are disposed under it. */
const GRACE_MS = 1000

/** Keeps the request's services until the work has settled, or has ignored the signal for too long. */
export function holdServices(request: FastifyRequest, work: Promise<unknown>, signal: AbortSignal): void {
  const lifetime = (request as { [kLifetime]?: RequestLifetime | null })[kLifetime]
  lifetime?.holdUntil(
    new Promise((resolve) => {
      work.then(resolve, resolve)
      signal.addEventListener('abort', () => setTimeout(resolve, GRACE_MS).unref())
    }),
  )
}
