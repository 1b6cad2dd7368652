// Several schemas that read one part of a request are each bound by themselves.
import { Type } from '@sinclair/typebox'
import iris, { Args, Body, Controller, Cookie, Header, Input, Post, Query, Route } from 'fastify-iris'
import * as v from 'valibot'
import t from 'tap'
import { z } from 'zod'
import { bare } from '../../support/app.js'

function appFor(t, sources, options = {}) {
  @Controller()
  class Echo {
    @Post('/')
    @Route(options)
    @Args(...sources)
    echo(...values) {
      return values
    }
  }
  return bare(t).register(iris, { controllers: [Echo], openapi: true })
}

async function ask(app, request) {
  const answer = (await app.inject({ method: 'POST', url: '/', ...request })).json()
  return answer.errors?.map(({ pointer }) => pointer) ?? answer
}

const keys = {
  TypeBox: Type.Object({ 'X-Key': Type.String({ minLength: 2 }) }),
  Zod: z.object({ 'x-key': z.string().min(2) }),
  'JSON Schema': {
    type: 'object',
    properties: { 'x-key': { type: 'string', minLength: 2 } },
    required: ['x-key'],
  },
}

for (const [library, headers] of Object.entries(keys)) {
  t.test(`a decorator's schema of headers in ${library} stands beside Header`, async (t) => {
    const app = appFor(t, [Header('x-page', Type.Integer())], { schema: { headers } })
    t.strictSame(await ask(app, { headers: { 'x-key': 'ab', 'x-page': '2' } }), [2])
    t.match(await ask(app, { headers: { 'x-key': 'a', 'x-page': 'two' } }), ['/x-page', /x-key/i])
    const { parameters } = app.swagger().paths['/'].post
    t.strictSame(parameters.map(({ name }) => name.toLowerCase()).sort(), ['x-key', 'x-page'])
  })
}

t.test("a decorator's rule holds for the header that an argument reads", async (t) => {
  const app = appFor(t, [Header('x-key')], { schema: { headers: keys.Zod } })
  t.strictSame(await ask(app, { headers: { 'x-key': 'ab' } }), ['ab'])
  t.strictSame(await ask(app, { headers: { 'x-key': 'a' } }), ['/x-key'])
})

t.test('each argument gets the value of its own schema', async (t) => {
  const Range = Type.Transform(Type.Object({ from: Type.Integer(), to: Type.Integer() }))
    .Decode(({ from, to }) => to - from)
    .Encode(() => ({ from: 0, to: 0 }))
  const sources = [
    Query(Range),
    Query('from'),
    Query(z.strictObject({ to: z.int() }).transform(({ to }) => -to)),
  ]
  const app = appFor(t, [...sources, Query('tags', z.array(z.string()))], {
    schema: { query: Type.Object({}) },
  })
  t.strictSame(await ask(app, { url: '/?from=2&to=5&tags[]=a' }), [3, '2', -5, ['a']])
  t.strictSame(await ask(app, { url: '/?from=2&to=5&tags=a&other=1' }), ['/other'])
})

t.test('cookies and a body are shared in the same way', async (t) => {
  const Extra = Type.Object({ note: Type.String({ in: 'body' }) })
  const Counts = Type.Record(Type.String(), Type.Integer())
  const app = appFor(t, [Body(Counts), Input(Extra), Cookie('id', z.int()), Cookie('id2')])
  const expected = [{ a: 1 }, { note: 'hi' }, 7, '8']
  const cookies = { id: '7', id2: '8' }
  t.strictSame(await ask(app, { cookies, body: { a: 1, note: 'hi' } }), expected)
  for (const [type, body] of Object.entries({
    'application/x-www-form-urlencoded': 'a=1&note=hi',
    'application/xml': '<r><a>1</a><note>hi</note></r>',
  }))
    t.strictSame(await ask(app, { cookies, body, headers: { 'content-type': type } }), expected, type)
})

t.test('an argument gets what a hook has set after validation', async (t) => {
  const preHandler = async (request) => void Object.assign(request.query, { tenant: 'mine', size: 10 })
  const app = appFor(t, [Query(z.object({ tenant: z.string() })), Query('size', Type.Integer())], {
    preHandler,
  })
  t.strictSame(await ask(app, { url: '/?tenant=theirs&size=999' }), [{ tenant: 'mine' }, 10])
})

t.test('a schema whose keys are not known cannot share a part', async (t) => {
  const app = appFor(t, [Body(v.object({})), Input(Type.Object({ note: Type.String({ in: 'body' }) }))])
  await t.rejects(app.ready(), { code: 'IRIS_SCHEMA', message: /toStandardJsonSchema/ })
})
