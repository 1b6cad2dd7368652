// node many-routes.js <iris | fastify> <count>: the time from an empty app to a ready one, its plugin's import included.
import Fastify from 'fastify'
import assert from 'node:assert/strict'
import { distinctSchema } from '../apps/schemas.js'

const [contender, count] = process.argv.slice(2)
const schemas = Array.from({ length: Number(count) }, (_, index) => distinctSchema(index))
const started = performance.now()
const app = Fastify()

if (contender === 'iris') {
  const { default: iris, Body, Controller } = await import('fastify-iris')
  // Ten routes to a controller.
  const controllers = Array.from({ length: schemas.length / 10 }, (_, group) => {
    class Things {}
    const own = schemas.slice(group * 10, group * 10 + 10)
    const args = Object.fromEntries(own.map((schema, index) => [`PostThing${index}`, [Body(schema)]]))
    for (const name of Object.keys(args)) Object.assign(Things.prototype, { [name]: (body: unknown) => body })
    return Controller(`/group${group}`, { args })(Things)
  })
  await app.register(iris, { controllers })
} else {
  schemas.forEach((body, index) => {
    app.post(
      `/group${Math.floor(index / 10)}/thing${index % 10}`,
      { schema: { body } },
      (request) => request.body,
    )
  })
}
await app.ready()
const ms = performance.now() - started

assert.equal((await app.inject({ method: 'POST', url: '/group7/thing7', body: {} })).statusCode, 400)
console.log(JSON.stringify({ ms }))
