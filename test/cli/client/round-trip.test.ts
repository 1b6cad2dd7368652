import { Type } from '@sinclair/typebox'
import { Body, Events, events, Get, Header, Params, Post, Query, Returns, Upload } from 'fastify-iris'
import { isDeepStrictEqual, inspect } from 'node:util'
import t from 'tap'
import * as z from 'zod'
import { seeded } from '../../support/random.js'
import { served } from './support.js'

const TEXTS = [
  'a',
  'two words',
  '2020-02-29T00:00:00.000Z',
  '12345678901234567890',
  'é😀',
  'a,b|c',
  'x&y=z+%41#?/',
]
const ODD_TEXTS = ['', ' ', 'null', '{"a":1}', '[1]', 'line\nbreak\r\nand\r', '"\\', '\u2028']
const KEYS = ['id', 'due', 'a b', 'a.b', 'x[0]', 'constructor', 'toString', 'é', "it's"]

/** A random schema in TypeBox and in Zod, and a maker of its values. `isText` leaves out what a query cannot spell. */
function randomType(random, depth, isText) {
  const { below, pick, oneIn } = random
  const inner = () => randomType(random, depth - 1, isText)
  const leaves = [
    () => [Type.String(), z.string(), () => pick([...TEXTS, ...ODD_TEXTS])],
    () => [Type.Integer(), z.int(), () => pick([0, -7, 2 ** 53 - 1])],
    () => [Type.Number(), z.number(), () => pick([0.1, -1e-7, 1.5e300, 1234567890123456])],
    () => [Type.Boolean(), z.boolean(), () => oneIn(2)],
    () => [Type.Date(), z.date(), () => new Date(below(2 ** 31) * 1001)],
    () => [Type.BigInt(), z.bigint(), () => pick([0n, -5n, 2n ** 63n - 1n, -(10n ** 30n) - 1n])],
    () => [
      Type.Uint8Array(),
      z.instanceof(Uint8Array),
      () => Uint8Array.of(below(256), 251, 255, below(256)),
    ],
    () => [Type.Union([Type.Literal('x'), Type.Literal(3)]), z.literal(['x', 3]), () => pick(['x', 3])],
  ]
  const branches = [
    () => randomObject(random, depth, isText),
    () => {
      const [box, zod, make] = inner()
      return [Type.Array(box), z.array(zod), () => Array.from({ length: below(3) }, make)]
    },
    () => {
      const [first, second] = [inner(), inner()]
      return [
        Type.Tuple([first[0], second[0]]),
        z.tuple([first[1], second[1]]),
        () => [first[2](), second[2]()],
      ]
    },
    () => {
      const [box, zod, make] = inner()
      const makeRecord = () =>
        Object.fromEntries(Array.from({ length: below(3) }, () => [pick(KEYS), make()]))
      return [Type.Record(Type.String(), box), z.record(z.string(), zod), makeRecord]
    },
    () => {
      const [box, zod, make] = isText ? leaves[pick([1, 4, 5])]() : inner()
      return [Type.Union([box, Type.Null()]), zod.nullable(), () => (oneIn(3) ? null : make())]
    },
    () => {
      const cases = ['one', 'two'].map((tag) => [tag, ...inner()])
      return [
        Type.Union(cases.map(([tag, value]) => Type.Object({ value, tag: Type.Literal(tag) }))),
        z.union(cases.map(([tag, , value]) => z.object({ value, tag: z.literal(tag) }))),
        () => ((each) => ({ value: each[3](), tag: each[0] }))(pick(cases)),
      ]
    },
  ]
  return pick(depth > 0 && !oneIn(3) ? branches : leaves)()
}

function randomObject(random, depth, isText) {
  const keys = [...new Set([0, 1, 2].map(() => random.pick(KEYS)))]
  // Zod takes an inherited member for the value of an absent field.
  const fields = keys.map((key) => [
    key,
    !(key in {}) && random.oneIn(3),
    ...randomType(random, depth - 1, isText),
  ])
  return [
    Type.Object(
      Object.fromEntries(
        fields.map(([key, isOptional, box]) => [key, isOptional ? Type.Optional(box) : box]),
      ),
    ),
    z.object(
      Object.fromEntries(fields.map(([key, isOptional, , zod]) => [key, isOptional ? zod.optional() : zod])),
    ),
    () =>
      Object.fromEntries(
        fields.flatMap(([key, isOptional, , , make]) =>
          isOptional && random.oneIn(2) ? [] : [[key, make()]],
        ),
      ),
  ]
}

const echo = (value) => value
const file = new File(['bytes'], 'a.txt')

/** For each way that a value travels: its route, and the call that gives the value back. */
const WAYS = {
  json: {
    route: (path, schema) => [Post(path), Returns(schema), [Body(schema)], echo],
    call: (api, path, body) => api.post(path, { body }),
  },
  query: {
    isText: true,
    route: (path, schema) => [Get(path), Returns(schema), [Query(schema)], echo],
    call: (api, path, query) => api.get(path, { query }),
  },
  multipart: {
    isText: true,
    route(path, schema) {
      const form =
        schema.extend?.({ file: z.file() }) ?? Type.Object({ ...schema.properties, file: Upload() })
      return [Post(path), Returns(schema), [Body(form)], echo]
    },
    call: (api, path, body) => api.post(path, { body: { ...body, file } }),
  },
  event: {
    route: (path, schema) => [
      Post(path),
      Events({ one: schema }),
      [Body(schema)],
      (data) => events([{ event: 'one', data }]),
    ],
    async call(api, path, body) {
      const result = await api.post(path, { body })
      for await (const item of result.data ?? []) return item
      return result
    },
  },
}

for (const [name, { isText = false, route, call }] of Object.entries(WAYS)) {
  t.test(`random values of random schemas come back equal: ${name}`, async (t) => {
    const cases = Array.from({ length: 120 }, (_, seed) => {
      const [box, zod, make] = randomObject(seeded(seed), 3, isText)
      return { path: `/${seed}`, schema: seed % 2 === 0 ? box : zod, make }
    })
    const { api } = await served(
      t,
      Object.fromEntries(cases.map(({ path, schema }) => [`at${path}`, route(path, schema)])),
    )
    const faults = []
    for (const { path, make } of cases) {
      for (const sent of [make(), make(), make()]) {
        const { data, error } = await call(api, path, sent)
        if (!isDeepStrictEqual(data, sent))
          faults.push(
            inspect(
              { path, sent, got: data ?? error.errors ?? error },
              { depth: 9, breakLength: Infinity, compact: true },
            ),
          )
      }
    }
    t.equal(faults.length, 0, 'none differs', { faults })
  })
}

t.test('path parameters and headers come back equal', async (t) => {
  const Path = Type.Object({
    text: Type.String(),
    id: Type.BigInt(),
    at: Type.Date(),
    list: Type.Array(Type.String()),
  })
  const Head = Type.Object({
    'X-Ids': Type.Array(Type.BigInt()),
    'x-who': Type.Object({ name: Type.String(), at: Type.Date() }),
  })
  const { api } = await served(t, {
    path: [Get('/{text}/{id}/{at}/{list}'), Returns(Path), [Params(Path)], (...args) => args.at(-1)],
    head: [Get('/head'), Returns(Head), [Header(Head)], echo],
  })
  for (const text of [...TEXTS, '...', '%2e%2e', '../x', 'a\\b', '{id}', '$&']) {
    const params = { text, id: 2n ** 70n, at: new Date(5), list: [text, 'b'] }
    t.strictSame((await api.get('/{text}/{id}/{at}/{list}', { params })).data, params, text)
    const headers = { 'X-Ids': [1n, 2n ** 70n], 'x-who': { name: text, at: new Date(5) } }
    t.strictSame((await api.get('/head', { headers })).data, headers, text)
  }
})
