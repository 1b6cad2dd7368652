import Fastify, { type FastifyInstance } from 'fastify'
import iris, { serverOptions, type Provider } from 'fastify-iris'
import { API_KEY } from './api-key-guard.js'
import { env } from './env.js'
import { notesModule } from './notes-module.js'

/** A test can pass providers to replace services. */
export default async function buildApp(overrides: Provider[] = []): Promise<FastifyInstance> {
  const app = Fastify(serverOptions({ logger: { level: 'warn' } }))
  await app.register(iris, {
    modules: [notesModule],
    providers: [{ provide: API_KEY, useValue: env.API_KEY }],
    overrides,
    openapi: true,
    hosts: { banner: true },
  })
  return app
}
