import type { FastifyInstance } from 'fastify'

/** A scope and those around it, the nearest first and the root last. */
export function scopesAround(app: FastifyInstance): FastifyInstance[] {
  const outer = Object.getPrototypeOf(app) as FastifyInstance | null
  return outer?.server === app.server ? [app, ...scopesAround(outer)] : [app]
}

/** The instance that `Fastify()` returned. Only its hooks see a request that matches no route. */
export function rootOf(app: FastifyInstance): FastifyInstance {
  return scopesAround(app).at(-1)!
}
