import routing from 'fastify-iris/routing'
import { appWith } from '../../support/app.js'

export const routed = (t, options = {}, server = {}) => appWith(t, routing, options, server)

/** A handler that answers with this text. */
export const says = (text: string) => () => text

/** The body of a 200, or else the status, for a request such as `'PUT /movies/1'`. */
export async function answer(app, request: string, options = {}) {
  const [method, url] = request.startsWith('/') ? ['GET', request] : request.split(' ')
  const response = await app.inject({ method, url, ...options })
  return response.statusCode === 200 ? response.body : response.statusCode
}

export async function answers(t, app, expected: Record<string, string | number>, options = {}) {
  const found = {}
  for (const request of Object.keys(expected)) found[request] = await answer(app, request, options)
  t.strictSame(found, expected)
}
