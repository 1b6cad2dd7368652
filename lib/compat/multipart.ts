// Relies on: @fastify/multipart calls `request.isMultipart()` before it reads a body, both in `request.parts()`
// and in the `preValidation` hook of `attachFieldsToBody`.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { IrisError } from '../core/errors.js'
import packages from '../core/packages.cjs'
import { inheritLateDecorators } from './late-decorators.js'

/**
 * Adds a route in a scope of its own that has @fastify/multipart: the app's, or else a new one. There
 * `isMultipart()` is false until the route's own `preValidation` hooks run, so that a plugin of the app's with
 * `attachFieldsToBody`, whose hook reaches every scope, leaves the body unread.
 */
export async function addStreamingRoute(app: FastifyInstance, route: RouteOptions): Promise<void> {
  const released = new WeakSet<FastifyRequest>()
  const own = [route.preValidation ?? []].flat()
  route.preValidation = [
    function releaseMultipart(request, _reply, done) {
      if (request.mediaType === 'multipart/form-data') released.add(request)
      done()
    },
    ...own,
  ]
  await app.register(async (outer) => {
    outer.removeContentTypeParser('multipart/form-data')
    if (!outer.hasRequestDecorator('parts')) await outer.register(packages.multipart())
    else outer.addContentTypeParser('multipart/form-data', (_request, _payload, done) => done(null))
    if (!outer.hasRequestDecorator('isMultipart') || !outer.hasRequestDecorator('parts'))
      throw new IrisError(
        'IRIS_COMPAT',
        'Parts() needs request.parts() and request.isMultipart() of @fastify/multipart 10.',
      )
    await outer.register(async (scope) => {
      scope.decorateRequest('isMultipart', function (this: FastifyRequest) {
        return released.has(this)
      })
      inheritLateDecorators(app, scope)
      scope.route(route)
    })
  })
}
