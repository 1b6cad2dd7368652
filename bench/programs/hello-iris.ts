import Fastify from 'fastify'
import iris, { Controller } from 'fastify-iris'

@Controller()
class Hello {
  Get() {
    return 'Hello'
  }
}

const app = Fastify()
await app.register(iris, { controllers: [Hello] })
await app.listen({ port: 0, host: '127.0.0.1' })
console.log(JSON.stringify({ ms: performance.now(), rss: process.memoryUsage.rss() }))
process.exit()
