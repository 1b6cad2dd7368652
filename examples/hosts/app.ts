import Fastify, { type FastifyInstance } from 'fastify'
import iris from 'fastify-iris'
import type { HostsOptions } from 'fastify-iris/hosts'

export default async function buildApp(hosts: HostsOptions = {}): Promise<FastifyInstance> {
  // Only a proxy on this machine may say who the client is.
  const app = Fastify({ trustProxy: 'loopback' })
  await app.register(iris, { hosts })
  app.get('/', (request) => ({ pid: process.pid, client: request.ip, protocol: request.protocol }))
  app.hooks.onFork((pid) => console.log(`Worker ${pid} is starting`))
  return app
}
