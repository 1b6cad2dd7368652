import Fastify, { type FastifyInstance } from 'fastify'
import rewrite from 'fastify-iris/rewrite'

// From examples/build/rewrite, where this module runs.
const RULES = new URL('../../rewrite/redirects.yml', import.meta.url)

const USERS = ['ada', 'grace']

export default async function buildApp(): Promise<FastifyInstance> {
  const app = Fastify()
  await app.register(rewrite, { file: RULES })

  app.get('/about', () => 'About us')
  app.get('/docs', () => 'The current docs')
  app.get<{ Querystring: { format?: string } }>('/users', ({ query }) =>
    query.format === 'txt' ? USERS.join('\n') : USERS,
  )
  return app
}
