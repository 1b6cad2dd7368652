import mvc from 'fastify-iris/mvc'
import { bare, refuses } from './app.js'

/** A ready app with these controllers. */
export async function serve(t, controllers, options = {}, server = {}) {
  const app = bare(t, server)
  await app.register(mvc, { controllers: [controllers].flat(), ...options })
  await app.ready()
  return app
}

/** The status and body of a request such as `'PUT /movies/1'`. */
export async function call(app, request: string, options = {}) {
  const [method, url] = request.includes(' ') ? request.split(' ') : ['GET', request]
  const response = await app.inject({ method, url, ...options })
  return [
    response.statusCode,
    /json/.test(response.headers['content-type']) && response.body ? response.json() : response.body,
  ]
}

export function routesOf(app): string[] {
  return app.listRoutes().map(({ method, template }) => `${method} ${template}`)
}

export function refusesToStart(t, options, code: string, ...patterns: (RegExp | string)[]) {
  const { controllers = [], ...rest } = typeof options === 'function' ? { controllers: [options] } : options
  return refuses(t, () => serve(t, controllers, rest), code, ...patterns)
}
