import type { FastifyInstance, LightMyRequestResponse } from 'fastify'

export const A = 'https://a.test'
export const B = 'https://b.test'

export const preflight = (app: FastifyInstance, url: string, origin: string, method = 'PUT', headers = {}) =>
  app.inject({
    method: 'OPTIONS',
    url,
    headers: { origin, 'access-control-request-method': method, ...headers },
  })

/** The status, `Vary`, and the CORS headers without their common start. */
export function corsOf({ statusCode, headers }: LightMyRequestResponse): Record<string, unknown> {
  const own = Object.entries(headers).filter(
    ([name]) => name === 'vary' || name.startsWith('access-control-'),
  )
  const short = own.map(([name, value]) => [name.replace('access-control-', ''), value])
  return { status: statusCode, ...Object.fromEntries(short) }
}
