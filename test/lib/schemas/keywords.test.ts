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

t.test("a tuple under 'prefixItems' is open, and one under 'items' only if it says so", async (t) => {
  const list = (keywords) => Type.Unsafe({ type: 'array', ...keywords })
  for (const schema of [{ items: [integer], additionalItems: true }, { prefixItems: [integer] }]) {
    t.strictSame(await received(t, list(schema), [1, 'a']), [1, 'a'])
    t.equal(await received(t, list({ ...schema, maxItems: 1 }), [1, 'a']), 400)
  }
  const Pair = list({ items: [integer, integer] })
  t.strictSame(await received(t, Pair, [1, 2]), [1, 2])
  for (const other of [[1], [1, 2, 3]]) t.equal(await received(t, Pair, other), 400)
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

t.test("a Refine runs in a branch beside an object's fields", async (t) => {
  const Even = Refine(Type.Object({ serial: Type.Integer() }), ({ serial }) => serial % 2 === 0)
  for (const keyword of ['anyOf', 'oneOf']) {
    const Member = Type.Object({ id: Type.Integer() }, { [keyword]: [user, Even] })
    t.strictSame(await received(t, Member, { id: 1, serial: 2 }), { id: 1, serial: 2 })
    t.equal(await received(t, Member, { id: 1, serial: 3 }), 400)
  }
})

t.test("'oneOf' refuses an object that fits two branches", async (t) => {
  for (const type of ['object', undefined]) {
    const Member = Type.Unsafe({ ...(type && { type }), oneOf: [user, robot] })
    t.equal(await received(t, Member, { name: 'Ann', serial: 1 }), 400)
    t.strictSame(await received(t, Member, { name: 'Ann', serial: 'x', other: 1 }), { name: 'Ann' })
  }
})

t.test("a reference under 'oneOf' is followed inside it, and stops the start if it leads out", async (t) => {
  const Tree = Type.Recursive((self) => Type.Array(self))
  t.strictSame(await received(t, Type.Unsafe({ oneOf: [text, Tree] }), [[]]), [[]])
  const Outward = Type.Unsafe({ $defs: { robot }, oneOf: [user, { $ref: '#/$defs/robot' }] })
  await refuses(t, () => received(t, Outward, {}), 'IRIS_SCHEMA', 'Write its schema in its place')
})

t.test('a required key that a closed object does not declare stops the start', async (t) => {
  const Closed = Type.Unsafe({ ...user, required: ['nmae'], additionalProperties: false })
  await refuses(t, () => received(t, Closed, { nmae: 1 }), 'IRIS_SCHEMA', "'nmae' is required")
})

t.test("a plain response with 'writeOnly' that cannot be read stops the start", async (t) => {
  const schema = { type: 'object', properties: { ...user.properties, list: { unevaluatedItems: false } } }
  await refuses(t, () => sent(t, schema, { name: 'Ann', password: 'pw' }), 'IRIS_SCHEMA', 'unevaluatedItems')
})

t.test('a wrong constant in a nullable object is refused by the union', async (t) => {
  const app = await appWith(t, iris, {})
  const Cat = Type.Object({ kind: Type.Literal('cat'), name: Type.String() })
  app.post('/', { schema: { body: Type.Union([Cat, Type.Null()]) } }, () => 'ok')
  const faults = async (payload) => {
    const { errors } = (await app.inject({ method: 'POST', url: '/', payload })).json()
    return errors.map(({ keyword, pointer }) => `${keyword} ${pointer}`)
  }
  t.strictSame(await faults({ kind: 'dog', name: 'Rex' }), ['anyOf /kind'])
  t.strictSame(await faults({}), ['required /kind', 'required /name'])
})

t.test('a field that several schemas share follows its reference in each', async (t) => {
  const value = { type: 'array', items: { $ref: '#/$defs/item' } }
  const properties = { value, nested: { properties: { value } } }
  for (const [item, example] of [
    [text, 'a'],
    [integer, 1],
  ]) {
    const body = { value: [example], nested: { value: [example] } }
    t.strictSame(await received(t, Type.Unsafe({ $defs: { item }, properties }), body), body)
  }
})
