import { decode } from '@msgpack/msgpack'
import { Type } from '@sinclair/typebox'
import { toStandardJsonSchema } from '@valibot/to-json-schema'
import { type } from 'arktype'
import { Schema } from 'effect'
import iris, { Controller, Get, Produces, Returns } from 'fastify-iris'
import t from 'tap'
import Type1 from 'typebox'
import * as v from 'valibot'
import { z } from 'zod'
import * as mini from 'zod/mini'
import { appWith, collectLogs, refuses } from '../../support/app.js'

const effect = (schema) => Schema.toStandardJSONSchemaV1(Schema.toStandardSchemaV1(schema))

/** Gives a function that returns what the client gets for a result, or the logged error. All formats must agree. */
async function sending(t, schema) {
  let result: unknown
  @Controller()
  class Results {
    @Get('/')
    @Returns(schema)
    plain() {
      return result
    }
    @Get('/formats')
    @Produces('json', 'msgpack')
    @Returns(schema)
    formats() {
      return result
    }
  }
  const { lines, logger } = collectLogs('error')
  const app = await appWith(t, iris, { controllers: [Results], openapi: true }, { logger })
  await app.ready()
  async function send(value) {
    result = value
    const answer = await app.inject('/')
    const packed = await app.inject({ url: '/formats', headers: { accept: 'application/msgpack' } })
    t.equal(packed.statusCode, answer.statusCode)
    if (answer.statusCode !== 200) return new Error(lines.at(-1)?.err.message)
    t.same(decode(packed.rawPayload), answer.json())
    return answer.json()
  }
  return Object.assign(send, { app })
}

const writeOnly = { writeOnly: true }
const text = { type: 'string' }

const USERS = {
  'TypeBox 0.34': Type.Object({ name: Type.String(), password: Type.String(writeOnly) }),
  'TypeBox 1': Type1.Object({ name: Type1.String(), password: Type1.String(writeOnly) }),
  Zod: z.object({ name: z.string(), password: z.string().meta(writeOnly) }),
  'Zod, nullable and named': z.object({
    name: z.string(),
    password: z
      .string()
      .meta({ id: 'Password', ...writeOnly })
      .nullable(),
  }),
  'Zod, open': z.looseObject({ name: z.string(), password: z.string().default('x').meta(writeOnly) }),
  Valibot: toStandardJsonSchema(
    v.object({ name: v.string(), password: v.pipe(v.string(), v.metadata(writeOnly)) }),
  ),
  'Zod, before a pipe': z.object({ name: z.string(), password: z.string().meta(writeOnly).pipe(z.string()) }),
  'Valibot, before a second schema': toStandardJsonSchema(
    v.object({ name: v.string(), password: v.pipe(v.string(), v.metadata(writeOnly), v.string()) }),
  ),
  'Effect, on a codec': effect(
    Schema.Struct({ name: Schema.String, password: Schema.optional(Schema.Trim.annotate(writeOnly)) }),
  ),
  ArkType: type({ name: 'string', password: type('string').configure(writeOnly) }),
  Effect: effect(Schema.Struct({ name: Schema.String, password: Schema.String.annotate(writeOnly) })),
  'JSON Schema': {
    type: 'object',
    properties: { name: text, password: { ...text, ...writeOnly } },
    required: ['name', 'password'],
    additionalProperties: true,
  },
  'a part of an intersection': {
    allOf: [
      { type: 'object', properties: { name: text, password: text }, required: ['password'] },
      { properties: { password: writeOnly } },
    ],
  },
  'a branch of a union': Type.Union([
    Type.Object({ id: Type.Integer() }),
    Type.Object({ name: Type.String(), password: Type.Literal('secret', writeOnly) }),
  ]),
  'the values of a record': Type.Object(
    { name: Type.String() },
    { additionalProperties: Type.String(writeOnly) },
  ),
}

for (const [name, schema] of Object.entries(USERS)) {
  t.test(`writeOnly is dropped, and not required: ${name}`, async (t) => {
    const send = await sending(t, schema)
    t.strictSame(await send({ name: 'Ann', password: 'secret' }), { name: 'Ann' })
    t.strictSame(await send({ name: 'Ann' }), { name: 'Ann' })
  })
}

t.test("writeOnly holds on Effect's numbers and dates, wherever their struct stands", async (t) => {
  const fields = {
    age: Schema.Number,
    pin: Schema.Number.annotate(writeOnly),
    born: Schema.Date.annotate(writeOnly),
  }
  const User = Schema.Struct(fields)
  class Member extends Schema.Class('Member')(fields) {}
  const Tree = Schema.Struct({ ...fields, children: Schema.Array(Schema.suspend(() => Tree)) })
  const tagged = (kind, pin) => Schema.Struct({ kind: Schema.Literal(kind), pin })
  const send = await sending(
    t,
    effect(
      Schema.Struct({
        record: Schema.Record(Schema.String, Schema.NullOr(User.annotate({ identifier: 'a/b c' }))),
        tuple: Schema.Tuple([User]),
        member: Member,
        tree: Tree,
        tags: Schema.Array(Schema.Union([tagged('secret', fields.pin), tagged('open', Schema.Number)])),
      }),
    ),
  )
  const user = { age: 7, pin: 1234, born: new Date(0) }
  const result = {
    record: { ann: user },
    tuple: [user],
    member: new Member(user),
    tree: { ...user, children: [{ ...user, children: [] }] },
    tags: ['secret', 'open'].map((kind) => ({ kind, pin: 1 })),
  }
  t.strictSame(await send(result), {
    record: { ann: { age: 7 } },
    tuple: [{ age: 7 }],
    member: { age: 7 },
    tree: { age: 7, children: [{ age: 7, children: [] }] },
    tags: [{ kind: 'secret' }, { kind: 'open', pin: 1 }],
  })
})

const record = (properties) => ({ type: 'object', properties, required: Object.keys(properties) })
const either = (first, second) =>
  z.union([z.object({ tag: first, key: z.string() }), z.object({ tag: second })])
const CHOICES = {
  'an enum': [either(z.enum(['admin', 'root']), z.enum(['guest', 'user'])), 'root', 'guest'],
  'several literals': [either(z.literal([1, 2]), z.literal(3)), 2, 3],
  'a bound': [either(z.number().min(18), z.number()), 18, 17],
  'a pattern': [either(z.string().startsWith('adm'), z.string()), 'admin', 'guest'],
  'a format': [
    { anyOf: [record({ tag: { ...text, format: 'email' }, key: text }), record({ tag: text })] },
    'ann@example.com',
    'ann',
  ],
  'an enum with no type': [
    { oneOf: [record({ tag: { enum: ['admin', 1] }, key: text }), record({ tag: { enum: ['guest'] } })] },
    'admin',
    'guest',
  ],
  "Effect's literal": [
    effect(
      Schema.Union([
        Schema.Struct({ tag: Schema.Literal('admin'), key: Schema.String }),
        Schema.Struct({ tag: Schema.Literal('guest') }),
      ]),
    ),
    'admin',
    'guest',
  ],
}

for (const [name, [schema, withKey, withoutKey]] of Object.entries(CHOICES)) {
  t.test(`a union's branch is chosen by ${name}`, async (t) => {
    const send = await sending(t, schema)
    t.strictSame(await send({ tag: withKey, key: 'secret' }), { tag: withKey, key: 'secret' })
    t.strictSame(await send({ tag: withoutKey, key: 'secret' }), { tag: withoutKey })
  })
}

t.test('of overlapping branches, a response has what its library parses', async (t) => {
  const [small, large] = [z.object({ id: z.int() }), z.object({ id: z.int(), key: z.string() })]
  const structs = [{ id: Schema.Int }, { id: Schema.Int, key: Schema.String }].map((fields) =>
    Schema.Struct(fields),
  )
  const row = { id: 1, key: 'secret' }
  for (const [name, schema] of Object.entries({
    'the smaller first': z.union([small, large]),
    'the larger first': z.union([large, small]),
    'strict objects': z.union([small.strict(), large.strict()]),
    'named strict objects': z.union([
      small.strict().meta({ id: 'Small' }),
      large.strict().meta({ id: 'Large' }),
    ]),
    'named objects': z.union([small.meta({ id: 'Short' }), large.meta({ id: 'Long' })]).nullable(),
    Valibot: toStandardJsonSchema(
      v.union([v.object({ id: v.number() }), v.object({ id: v.number(), key: v.string() })]),
    ),
    Effect: effect(Schema.Union(structs)),
  })) {
    const send = await sending(t, schema)
    const { value } = schema['~standard'].validate(row)
    t.strictSame(await send(row), value, name)
    if (schema instanceof z.ZodType)
      t.strictSame(await (await sending(t, z.array(schema)))([row]), [value], `a list: ${name}`)
  }
})

t.test('a value that breaks the constraints of every branch is still sent', async (t) => {
  const send = await sending(t, either(z.string().max(1), z.string().max(2)))
  t.strictSame(await send({ tag: 'long' }), { tag: 'long' })
})

t.test('writeOnly holds under a condition on a plain route', async (t) => {
  const then = { properties: { password: { ...text, ...writeOnly } } }
  const User = {
    type: 'object',
    properties: { name: text },
    if: { type: 'object', required: ['name'] },
    then,
  }
  const app = await appWith(t, iris)
  app.get('/', { schema: { response: { 200: User } } }, () => ({ name: 'Ann', password: 'secret' }))
  t.strictSame((await app.inject('/')).json(), { name: 'Ann' })
})

t.test('writeOnly holds at any depth', async (t) => {
  const secret = Type.String(writeOnly)
  const User = Type.Object({ codes: Type.Array(secret), keys: Type.Record(Type.String(), secret) })
  const send = await sending(t, Type.Array(User))
  t.strictSame(await send([{ codes: ['a'], keys: { a: 'b' } }]), [{ keys: {} }])
})

const conversions = { decode: (euros) => Math.round(euros * 100), encode: (cents) => cents / 100 }
const Cents = z.codec(z.number(), z.int(), conversions)
const Named = Cents.meta({ id: 'Money' })
const mask = (card) => `****${card.slice(-4)}`
const Instant = z.codec(z.iso.datetime(), z.date(), {
  decode: (s) => new Date(s),
  encode: (d) => d.toISOString(),
})
const Tree = z.object({
  price: Cents,
  get parts() {
    return z.array(Tree)
  },
})
const Leaves = z.object({
  get leaves() {
    return z.array(Leaves)
  },
})

const CODECS = {
  'a field': [z.object({ price: Cents }), { price: 1250, cost: 1 }, { price: 12.5 }],
  'the whole result': [Named, 1250, 12.5],
  'wrapped and named': [
    z.object({
      a: Named.optional(),
      b: Named.describe('b'),
      c: Cents.nullable(),
      d: z.array(Named),
      e: Cents.default(1),
    }),
    { a: 100, b: 200, c: null, d: [300], e: 400 },
    { a: 1, b: 2, c: null, d: [3], e: 4 },
  ],
  'before a pipe': [z.object({ price: Cents.pipe(z.number().min(0)) }), { price: 1250 }, { price: 12.5 }],
  'in an intersection': [
    z.object({ a: Cents }).and(z.object({ b: Cents })),
    { a: 100, b: 200 },
    { a: 1, b: 2 },
  ],
  recursive: [
    Tree,
    { price: 100, parts: [{ price: 200, parts: [] }] },
    { price: 1, parts: [{ price: 2, parts: [] }] },
  ],
  'to a recursive type': [
    z.codec(Leaves, z.int(), { decode: () => 1, encode: () => ({ leaves: [{ leaves: [], hidden: 1 }] }) }),
    1,
    { leaves: [{ leaves: [] }] },
  ],
  'to a class': [
    z.object({
      home: z.codec(z.string(), z.instanceof(URL), { decode: (s) => new URL(s), encode: (url) => url.host }),
    }),
    { home: new URL('http://a.test/') },
    { home: 'a.test' },
  ],
  'a date that has been through JSON': [
    z.array(Instant),
    [new Date(0), new Date(0).toJSON()],
    Array(2).fill(new Date(0).toJSON()),
  ],
  overwrite: [
    z.object({ card: z.string().overwrite(mask).nullish() }),
    { card: '12345678' },
    { card: '****5678' },
  ],
  'trim, of a value with toJSON': [
    z.array(z.string().trim()),
    [' a ', new URL('http://a.test/')],
    ['a', 'http://a.test/'],
  ],
  'in a record and a tagged union': [
    z.record(
      z.string().trim(),
      z.discriminatedUnion('kind', [
        z.object({ kind: z.literal('a'), n: Cents }),
        z.object({ kind: z.literal('b') }),
      ]),
    ),
    { x: { kind: 'a', n: 50 }, y: { kind: 'b', n: 50 } },
    { x: { kind: 'a', n: 0.5 }, y: { kind: 'b' } },
  ],
  'in a union and a tuple': [
    z.tuple([z.union([Cents, z.string()]), z.union([Cents, z.string()]), Cents.readonly().catch(0)]),
    [50, 'a', 50],
    [0.5, 'a', 0.5],
  ],
  'overwrite before a pipe': [z.string().overwrite(mask).pipe(z.string()), '12345678', '****5678'],
  'TypeBox 0.34': [Type.Transform(Type.String()).Decode(String).Encode(mask), '12345678', '****5678'],
  'text that is sent as a number': [z.codec(z.int(), z.string(), { decode: String, encode: Number }), '5', 5],
  'TypeBox 1': [
    Type1.Object({ n: Type1.Codec(Type1.Number()).Decode(conversions.decode).Encode(conversions.encode) }),
    { n: 50 },
    { n: 0.5 },
  ],
  Effect: [
    effect(Schema.Struct({ n: Schema.NumberFromString, at: Schema.Date })),
    { n: 1, at: new Date(0), hidden: 1 },
    { n: '1', at: new Date(0).toJSON() },
  ],
}

for (const [name, [schema, result, sent]] of Object.entries(CODECS)) {
  t.test(`a codec is encoded: ${name}`, async (t) => {
    t.strictSame(await (await sending(t, schema))(result), sent)
  })
}

t.test('a value that a codec cannot encode is a 500, and OpenAPI shows what a codec sends', async (t) => {
  const send = await sending(t, z.object({ on: z.stringbool().describe('Whether') }))
  t.match(await send({ on: 5 }), { message: /at '\/on': Its Encode failed/ })
  const { paths } = (await send.app.inject('/docs/json')).json()
  t.match(paths['/'].get.responses[200].content['application/json'].schema.properties.on, {
    type: 'string',
    description: 'Whether',
  })
})

const masked = z.string().transform(mask).pipe(z.string())
const ONE_WAY = {
  Zod: z.object({ card: z.string().transform(mask) }),
  'Zod, with a stated output': z.object({ cards: z.array(masked).optional() }),
  'Zod, inside a pipe': z.object({ card: masked }).pipe(z.object({ card: z.string() })),
  'Zod, preprocess': z.preprocess(mask, z.string()),
  'Zod, inside a codec': z.codec(masked, z.string(), { decode: String, encode: String }),
  'a codec of zod/mini': mini.toJSONSchema(mini.codec(mini.number(), mini.int(), conversions)),
  Valibot: toStandardJsonSchema(v.object({ card: v.pipe(v.string(), v.transform(mask), v.string()) })),
  'Valibot, a filter': toStandardJsonSchema(v.pipe(v.array(v.string()), v.filterItems(Boolean))),
  'Valibot, a parser': toStandardJsonSchema(v.pipe(v.string(), v.toNumber())),
  'ArkType, of a date': type({ born: type('string.date').pipe((day) => day.slice(0, 4)) }),
  ArkType: type({ card: type('string').pipe(mask).to('string') }),
}

for (const [name, schema] of Object.entries(ONE_WAY)) {
  t.test(`a one-way transform stops the start: ${name}`, (t) =>
    refuses(t, () => sending(t, schema), 'IRIS_SCHEMA', 'Results.plain', 'works one way'),
  )
}

t.test("a Date under format 'date' gives its day in any time zone", async (t) => {
  const { TZ = 'UTC' } = process.env
  t.teardown(() => void (process.env.TZ = TZ))
  for (const day of [Type.Date({ format: 'date' }), Type.String({ format: 'date' }), z.iso.date()]) {
    const send = await sending(t, day)
    for (const zone of ['UTC', 'Europe/Berlin', 'America/Sao_Paulo', 'Pacific/Kiritimati']) {
      process.env.TZ = zone
      t.equal(await send(new Date(2020, 1, 29)), '2020-02-29', `midnight in ${zone}`)
      t.equal(await send(new Date('2020-02-29')), '2020-02-29', `midnight UTC, in ${zone}`)
      t.equal(await send(new Date(2018, 10, 4)), '2018-11-04', 'a day that began at 01:00 in São Paulo')
      t.equal(await send(new Date(1880, 0, 1)), '1880-01-01', 'before there were time zones')
    }
    process.env.TZ = 'Europe/Berlin'
    t.equal(await send(new Date('2020-02-29T12:00Z')), '2020-02-29')
    t.match(await send(new Date('2020-02-29T23:30Z')), { message: /on one day in UTC and on another/ })
  }
})

t.test('a plain route sends the day that a controller does, and Fastify still coerces', async (t) => {
  const zone = process.env.TZ
  t.teardown(() => void (zone === undefined ? delete process.env.TZ : (process.env.TZ = zone)))
  process.env.TZ = 'America/New_York'
  const Row = Type1.Object({ id: Type1.Integer(), days: Type1.Array(Type1.String({ format: 'date' })) })
  const schemas = { one: Row, plain: JSON.parse(JSON.stringify(Row)), shared: { $ref: 'Row#' } }
  const app = await appWith(t, iris)
  app.addSchema({ $id: 'Row', ...schemas.plain })
  const row = { id: '7', days: [new Date('2020-02-29'), new Date(2020, 1, 29), '2020-02-29'] }
  for (const [name, schema] of Object.entries(schemas))
    app.get(`/${name}`, { schema: { response: { 200: schema } } }, () => row)
  for (const name of Object.keys(schemas))
    t.strictSame((await app.inject(`/${name}`)).json(), { id: 7, days: Array(3).fill('2020-02-29') }, name)
})

t.test('a plain route runs the codecs of TypeBox 1, and those behind a reference', async (t) => {
  const Price = Type1.Object({
    price: Type1.Codec(Type1.Number())
      .Decode((euros) => euros * 100)
      .Encode((cents) => cents / 100),
  })
  const Masked = Type.Transform(Type.String())
    .Decode((text) => text)
    .Encode((text) => `**${text.slice(-2)}`)
  const app = await appWith(t, iris)
  app.addSchema(Type.Object({ number: Masked }, { $id: 'Card' }))
  const taken = []
  const echo = [
    { schema: { body: Price, response: { 200: Price } } },
    ({ body }) => (taken.push(body.price), body),
  ]
  app.post('/price', ...echo)
  app.get('/card', { schema: { response: { 200: { $ref: 'Card#' } } } }, () => ({ number: '123456' }))
  await app.register(async (scope) => scope.setValidatorCompiler(() => () => true).post('/own', ...echo))

  for (const url of ['/price', '/own'])
    t.strictSame((await app.inject({ method: 'POST', url, body: { price: 12.5 } })).json(), { price: 12.5 })
  t.strictSame(taken, [1250, 12.5], "the app's own validator decodes nothing")
  t.strictSame((await app.inject('/card')).json(), { number: '**56' })
})

t.test('an instance with only private state is never sent as {}', async (t) => {
  class Money {
    #cents = 5
    get cents() {
      return this.#cents
    }
  }
  const price = { price: new Money() }
  const optional = Type.Optional(Type.Integer())
  for (const schema of [
    Type.Any(),
    Type.Record(Type.String(), Type.Integer()),
    Type.Object({ euros: optional }),
  ]) {
    const send = await sending(t, Type.Object({ price: schema }))
    t.match(await send(price), { message: /\/price.*an instance of Money/ })
  }
  const send = await sending(t, Type.Object({ price: Type.Object({ cents: optional }) }))
  t.strictSame(await send(price), { price: { cents: 5 } })
  class Unpriced {
    get cents() {
      return undefined
    }
  }
  t.strictSame(await send({ price: new Unpriced() }), { price: {} })
})
