import Fastify from 'fastify'

const app = Fastify()
app.get('/', () => 'Hello')
await app.listen({ port: 0, host: '127.0.0.1' })
console.log(JSON.stringify({ ms: performance.now(), rss: process.memoryUsage.rss() }))
process.exit()
