import Fastify, { type FastifyInstance } from 'fastify'
import { basicAuth } from 'fastify-iris/basic-auth'
import cors from 'fastify-iris/cors'

/** An API that the pages of `site` may write to, and whose status any page may read. */
export default async function buildApp(site: string, password: string): Promise<FastifyInstance> {
  const app = Fastify()
  await app.register(cors, { allowOrigins: site, allowCredentials: true, maxAge: 600 })

  let note: unknown = { text: 'Nothing yet' }
  app.get('/note', () => note)
  app.put('/note', { onRequest: basicAuth({ users: { admin: password } }) }, ({ body }) => (note = body))
  app.get('/status', { cors: { allowOrigins: '*' } }, () => ({ up: true }))
  return app
}
