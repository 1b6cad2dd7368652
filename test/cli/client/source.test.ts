import { Type } from '@sinclair/typebox'
import { type } from 'arktype'
import { transformSync } from 'esbuild'
import { Body, Events, Get, Head, Post, Query, Returns, Route } from 'fastify-iris'
import { gzipSync } from 'node:zlib'
import { readFileSync } from 'node:fs'
import t from 'tap'
import * as z from 'zod'
import { TSC } from '../../support/run.js'
import { assertCompiles, invoices } from './invoices.js'
import { served } from './support.js'

const echo = (value) => value
const ODD = '*/ \'"`${(globalThis.ran = 1)}\\ \n// @ts-nocheck\u2028 @internal'
const names = [
  'Response',
  'Date',
  'Record',
  'class',
  '1st',
  'a-b',
  'a.b',
  '__proto__',
  'ApiClient',
  'Path',
  'GetRoutes',
  'T',
]
const Odd = Type.Object(
  {
    [ODD]: Type.Date({ description: ODD }),
    choice: Type.Union([Type.Literal(ODD), Type.Date()]),
    ...Object.fromEntries(
      names.map((name) => [`of ${name}`, Type.Optional(Type.Object({ at: Type.Date() }, { $id: name }))]),
    ),
  },
  { description: ODD },
)
const Kinds = Type.Object({
  open: Type.Object({ a: Type.Optional(Type.Date()) }, { additionalProperties: Type.Number() }),
  pairs: Type.Array(Type.Tuple([Type.String(), Type.Union([Type.Date(), Type.Null()])])),
  tree: Type.Recursive((This) =>
    Type.Union([Type.Date(), Type.Array(This), Type.Record(Type.String(), This)]),
  ),
  both: Type.Intersect([
    Type.Object({ a: Type.Date() }),
    Type.Union([Type.Object({ b: Type.Any() }), Type.Object({})]),
  ]),
})

const { api, source, undeclared } = await served(
  t,
  {
    ...invoices,
    odd: [Post("/it's/$`"), Route({ schema: { summary: ODD } }), Returns(Odd), [Body(Odd)], echo],
    oddFeed: [Get('/odd'), Events({ ["'*/"]: Type.Date(), ['__proto__']: Type.Date() }), [Query(Odd)], echo],
    kinds: [Post('/kinds'), Returns(Kinds), Returns(Type.Null(), { status: 204 }), [Body(Kinds)], echo],
    zod: [
      Post('/zod'),
      Returns(z.object({ at: z.date().nullable() }).meta({ id: 'Zoned' })),
      [Body(type({ 'n?': 'bigint' }))],
      echo,
    ],
    head: [Head('/head'), Returns(Kinds), () => {}],
  },
  {},
  (app) => {
    const body = JSON.parse('{ "type": "object", "properties": { "__proto__": { "enum": ["a", 1, null] } } }')
    app.get(
      '/plain/:id',
      { schema: { response: { '2xx': body, 201: { type: 'string' }, '4xx': body, 404: { type: 'array' } } } },
      () => ({}),
    )
    app.delete('/plain/*', () => '')
  },
)

t.test('the client compiles, and its types refuse mistakes', (t) => assertCompiles(t, TSC, source))

t.test("a schema's text never becomes code", async (t) => {
  const body = { [ODD]: new Date(5), choice: ODD, 'of __proto__': { at: new Date(6) } }
  t.strictSame((await api.post("/it's/$`", { body })).data, body)
  t.equal(globalThis.ran, undefined)
  t.notMatch(source, /^[\s*/]*@(?:ts-|internal)/m)
  t.match(source, "['__proto__']: 'date'")
  t.notMatch(source, /^import /m)
})

t.test('descriptions and deprecations become doc comments', async (t) => {
  t.match(
    source,
    '  /** When it is owed */\n  due: Date\n  total: bigint\n  /** @deprecated */\n  note?: string',
  )
  t.match(source, "   * Changes an invoice\n   * @deprecated\n   */\n  '/invoices/{id}': {")
})

t.test('the routes that declare no result are listed', async (t) => {
  t.strictSame(undeclared, ['Subject.loose', 'DELETE /plain/*'])
})

t.test('the order of routes does not change the file', async (t) => {
  const reversed = Object.fromEntries(Object.entries(invoices).reverse())
  t.equal((await served(t, reversed)).source, (await served(t, invoices)).source)
})

t.test('the run-time part is under 3 kB', async (t) => {
  const { code } = transformSync(readFileSync('cli/client/runtime.ts', 'utf8'), {
    loader: 'ts',
    format: 'esm',
    minify: true,
  })
  const { length } = gzipSync(code, { level: 9 })
  t.ok(length < 3000, `${length} bytes`)
})
