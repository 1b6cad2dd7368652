// node document.js <iris | fastify>: the time that the OpenAPI document of 1,000 routes takes to build.
import { Type } from '@sinclair/typebox'
import Fastify from 'fastify'
import assert from 'node:assert/strict'
import { resourceNumbered } from '../apps/invoices.js'

const app = Fastify()
if (process.argv[2] === 'iris') await app.register(import('fastify-iris'), { openapi: true })
else {
  await app.register(import('@fastify/swagger'), { openapi: { openapi: '3.1.0' } })
  // Compiling the schemas would take Fastify far longer than the document.
  app.setValidatorCompiler(() => () => true).setSerializerCompiler(() => JSON.stringify)
}

for (let index = 0; index < 1000; index++) {
  const { In, Out } = resourceNumbered(index)
  const schema = { params: Type.Object({ id: Type.Integer() }), body: In, response: { 200: Out } }
  app.put(`/resources${index}/:id`, { schema }, (request) => request.body)
}

const started = performance.now()
await app.ready()
const { paths } = app.swagger()
const ms = performance.now() - started
assert.equal(Object.keys(paths!).length, 1000)
console.log(JSON.stringify({ ms }))
