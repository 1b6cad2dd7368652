// A keyword means the same in every dialect, and on a plain route.
import { Type } from '@sinclair/typebox'
import iris, { Controller, Refine, Returns } from 'fastify-iris'
import t from 'tap'
import { z } from 'zod'
import { appWith, refuses } from '../../support/app.js'

const [text, integer] = [{ type: 'string' }, { type: 'integer' }]

async function sent(t, schema, value) {
  const app = await appWith(t, iris, {})
  app.get('/', { schema: { response: { 200: schema } } }, () => value)
  return (await app.inject('/')).json()
}

/** The body that a route gets, or the status that refuses it. */
async function received(t, body, payload) {
  const app = await appWith(t, iris, {})
  app.post('/', { schema: { body } }, (request) => request.body)
  const answer = await app.inject({ method: 'POST', url: '/', payload })
  return answer.statusCode === 200 ? answer.json() : answer.statusCode
}

const user = { properties: { name: text, password: { ...text, writeOnly: true } }, required: ['name'] }
const robot = { properties: { serial: integer }, required: ['serial'] }

for (const [name, schema] of Object.entries({
  'a union beside its type': { type: 'object', oneOf: [user, robot] },
  'an intersection with any object': { allOf: [{ type: 'object' }, user] },
})) {
  t.test(`a response is filtered by ${name}`, async (t) => {
    for (const each of [schema, Type.Unsafe(schema)])
      t.strictSame(await sent(t, each, { name: 'Ann', password: 'pw', hash: 'x' }), { name: 'Ann' })
  })
}

t.test('an object keeps the fields of the union beside its own', async (t) => {
  const Member = Type.Object({ id: Type.Integer() }, { anyOf: [user, robot] })
  t.strictSame(await received(t, Member, { id: 1, serial: 2, other: 3 }), { id: 1, serial: 2 })
  t.equal(await received(t, Member, { id: 1 }), 400)
  t.equal(await received(t, Type.Unsafe({ type: 'object', anyOf: [robot, { minItems: 1 }] }), [1]), 400)
})

t.test('a record over a named enum sends no other key', async (t) => {
  const Size = z.enum(['s', 'm']).meta({ id: 'Size' })
  @Controller('/')
  class Stock {
    @Returns(z.partialRecord(Size.describe('A size'), z.int()))
    Get() {
      return { s: 1, cost: 2 }
    }
  }
  const app = await appWith(t, iris, { controllers: [Stock] })
  t.strictSame((await app.inject('/')).json(), { s: 1 })
})

t.test('a tuple is open unless its schema closes it', async (t) => {
  for (const schema of [{ items: [integer] }, { prefixItems: [integer] }]) {
    t.strictSame(await received(t, Type.Unsafe({ type: 'array', ...schema }), [1, 'a']), [1, 'a'])
    t.equal(await received(t, Type.Unsafe({ type: 'array', ...schema, maxItems: 1 }), [1, 'a']), 400)
  }
})

t.test('a type beside a tuple does not open it', async (t) => {
  const Row = Type.Unsafe({ type: 'array', allOf: [Type.Tuple([Type.Object({ id: Type.Integer() })])] })
  t.strictSame(await sent(t, Row, [{ id: 1, hash: 'x' }]), [{ id: 1 }])
})

t.test("'prefixItems' holds inside a condition", async (t) => {
  const List = Type.Array(Type.Any(), { contains: Type.Unsafe({ type: 'array', prefixItems: [integer] }) })
  t.strictSame(await received(t, List, [[1]]), [[1]])
  t.equal(await received(t, List, [['a']]), 400)
})

t.test('a Refine that could not run stops the start', async (t) => {
  const Even = Refine(Type.Integer(), (value) => value % 2 === 0)
  const List = Type.Array(Type.Integer(), { contains: Even })
  await refuses(t, () => received(t, List, [1]), 'IRIS_SCHEMA', 'where it cannot run')
})
