// What a schema says is what a method receives, in every library.
import { Type as Box } from '@sinclair/typebox'
import { toStandardJsonSchema as converted } from '@valibot/to-json-schema'
import { type } from 'arktype'
import { Effect, Schema } from 'effect'
import iris, { Args, Body, Controller, Input, Params, Patch, Post, Query } from 'fastify-iris'
import { once } from 'node:events'
import t from 'tap'
import { Type } from 'typebox'
import * as v from 'valibot'
import { z } from 'zod'
import { bare } from '../../support/app.js'

const effect = (schema) => Schema.toStandardJSONSchemaV1(Schema.toStandardSchemaV1(schema))
const orDefault = (schema, value) => schema.pipe(Schema.withDecodingDefault(Effect.succeed(value)))

/** Gives a function that sends a request, and tells the method's last argument, or the status and the faults. */
async function taking(t, source, path = '/') {
  let taken
  const sources = [source].flat()
  @Controller()
  class Taker {
    @Post(path)
    @Args(...sources)
    create(...values) {
      taken = values.at(-1)
    }

    @Patch(path)
    @Args(...sources)
    change(...values) {
      taken = values.at(-1)
    }
  }
  const app = await bare(t).register(iris, { controllers: [Taker] })
  await app.ready()
  return async (body, request = {}) => {
    const answer = await app.inject({ method: 'POST', url: '/', body, ...request })
    if (answer.statusCode === 204) return taken
    return [answer.statusCode, ...(answer.json().errors ?? []).map(({ pointer }) => pointer)].join(' ').trim()
  }
}

const PATCH = { method: 'PATCH' }
const as = (type) => ({ headers: { 'content-type': type } })

function boxes(make) {
  return { 'TypeBox 0.34': make(Box), 'TypeBox 1': make(Type) }
}

const partials = {
  ...boxes((T) => {
    const Flag = T.Partial(T.Object({ on: T.Boolean({ default: false }) }))
    return T.Partial(
      T.Object({ title: T.String(), done: T.Boolean({ default: false }), inner: Flag, list: T.Array(Flag) }),
    )
  }),
  Zod: ((Flag) =>
    z
      .object({ title: z.string(), done: z.boolean().default(false), inner: Flag, list: z.array(Flag) })
      .partial()
      .readonly())(z.object({ on: z.boolean().default(false) })),
  Valibot: ((Flag) =>
    converted(
      v.object({
        title: v.string(),
        done: v.optional(v.boolean(), false),
        inner: v.optional(Flag),
        list: v.optional(v.array(Flag)),
      }),
    ))(v.object({ on: v.optional(v.boolean(), false) })),
  ArkType: ((Flag) =>
    type({ title: 'string', done: 'boolean = false', inner: Flag, list: Flag.array() }).partial())(
    type({ on: 'boolean = false' }),
  ),
  Effect: ((Flag) =>
    effect(
      Schema.Struct({
        title: Schema.String,
        done: orDefault(Schema.Boolean, false),
        inner: Schema.optionalKey(Flag),
        list: Schema.optionalKey(Schema.Array(Flag)),
      }),
    ))(Schema.Struct({ on: orDefault(Schema.Boolean, false) })),
  'JSON Schema': ((Flag) => ({
    type: 'object',
    properties: {
      title: { type: 'string' },
      done: { type: 'boolean', default: false },
      inner: Flag,
      list: { type: 'array', items: Flag },
    },
  }))({ type: 'object', properties: { on: { type: 'boolean', default: false } } }),
}

for (const [library, schema] of Object.entries(partials)) {
  t.test(`${library}: in a PATCH, an optional field that is left out stays out`, async (t) => {
    const send = await taking(t, Body(schema))
    t.strictSame(await send({ title: 'x' }), { title: 'x', done: false })
    t.strictSame(await send({ title: 'x' }, PATCH), { title: 'x' })
    t.strictSame(await send({ title: 'x', done: true }, PATCH), { title: 'x', done: true })
    t.strictSame(await send({ title: 'x', inner: {}, list: [{}] }, PATCH), {
      title: 'x',
      inner: {},
      list: [{ on: false }],
    })
    for (const [type, body] of Object.entries({
      'application/x-www-form-urlencoded': 'title=x&done=',
      'application/yaml': 'title: x',
      'application/xml': '<a><title>x</title></a>',
    }))
      t.strictSame(await send(body, { ...PATCH, ...as(type) }), { title: 'x' }, type)
  })
}

t.test('a PATCH keeps the defaults of its query and of required fields', async (t) => {
  const Page = Box.Object({ page: Box.Optional(Box.Integer({ default: 1 })) })
  t.strictSame(await (await taking(t, Query(Page)))(undefined, PATCH), { page: 1 })
  const Required = Box.Object({ notify: Box.Boolean({ default: true }) })
  t.strictSame(await (await taking(t, Body(Required)))({}, PATCH), { notify: true })
  const inputs = [
    z.object({
      page: z.int().default(1).meta({ in: 'query' }),
      done: z.boolean().default(false).meta({ in: 'body' }),
    }),
    Box.Partial(
      Box.Object({
        page: Box.Integer({ default: 1, in: 'query' }),
        done: Box.Boolean({ default: false, in: 'body' }),
      }),
    ),
  ]
  for (const schema of inputs) {
    const send = await taking(t, Input(schema))
    t.strictSame(await send({}, PATCH), { page: 1 })
    t.strictSame(await send({}), { page: 1, done: false })
  }
})

t.test('a PATCH never takes a default that a transform has moved', async (t) => {
  const Todo = z.object({ title: z.string(), isDone: z.boolean().default(false) }).partial()
  const renamed = await taking(t, Body(Todo.transform(({ isDone, ...rest }) => ({ ...rest, done: isDone }))))
  t.equal(await renamed({ title: 'x' }, PATCH), '500')
  t.strictSame(await renamed({ isDone: true }, PATCH), { done: true })
  t.strictSame(await renamed({ title: 'x' }), { title: 'x', done: false })

  const stamp = (todo) => ({ ...todo, by: 'ann' })
  const Partial = v.partial(v.object({ title: v.string(), isDone: v.optional(v.boolean(), false) }))
  for (const schema of [Todo.transform(stamp), converted(v.pipe(Partial, v.transform(stamp)))])
    t.strictSame(await (await taking(t, Body(schema)))({ title: 'x' }, PATCH), { title: 'x', by: 'ann' })
})

t.test("Valibot's fallback is fresh too", async (t) => {
  const Access = v.fallback(v.object({ owners: v.array(v.string()) }), { owners: [] })
  const take = await taking(t, Body(converted(v.object({ access: Access }))))
  ;(await take({ access: 1 })).access.owners.push('ann')
  t.strictSame(await take({ access: 1 }), { access: { owners: [] } })
})

t.test("on a plain route, Fastify's Ajv keeps its ways, and readOnly and PATCH hold", async (t) => {
  const properties = {
    id: { type: 'integer', readOnly: true },
    year: { type: 'integer' },
    done: { type: 'boolean', default: false },
  }
  const plain = { type: 'object', properties, required: ['id'], additionalProperties: false }
  const One = Type.Object(
    {
      id: Type.Integer({ readOnly: true }),
      year: Type.Optional(Type.Integer()),
      done: Type.Optional(Type.Boolean({ default: false })),
    },
    { additionalProperties: false },
  )
  const bodies = {
    plain,
    one: One,
    shared: { $ref: 'Todo#' },
    typed: { content: { 'application/json': { schema: plain } } },
  }
  const app = await bare(t).register(iris)
  app.addSchema({ $id: 'Todo', ...plain })
  for (const [name, body] of Object.entries(bodies))
    app.route({ method: ['PUT', 'PATCH'], url: `/${name}`, schema: { body }, handler: ({ body }) => body })
  for (const name of Object.keys(bodies)) {
    const send = (method, body?) => app.inject({ method, url: `/${name}`, body })
    t.strictSame(
      (await send('PUT', { id: 7, year: '1931', more: 1 })).json(),
      { year: 1931, done: false },
      name,
    )
    t.strictSame((await send('PATCH', { year: 1931 })).json(), { year: 1931 })
    t.strictSame((await send('PATCH', { done: true })).json(), { done: true })
    t.equal((await send('PUT', { year: 'old' })).statusCode, 400)
    if (name !== 'typed') t.equal((await send('PUT')).statusCode, 400)
  }
})

t.test('a PATCH needs JSON Schema, which tells its optional fields', async (t) => {
  await t.rejects(taking(t, Body(v.object({}))), {
    code: 'IRIS_SCHEMA',
    message: /for a PATCH.*toStandardJsonSchema/,
  })
})

const shared = () => ({ owners: [], since: new Date(0) })
const kept = shared()
const Owned = z.object({ owners: z.array(z.string()), since: z.date() })
const defaults = {
  'TypeBox 0.34': Box.Object({ team: Box.Any({ default: shared() }) }),
  'TypeBox 1': Type.Object({ team: Type.Any({ default: shared() }) }),
  Zod: z.object({ team: Owned.default(shared()) }),
  "Zod's catch": z.object({ team: Owned.catch(shared()) }),
  'Zod, under a transform': z
    .object({ group: Owned.default(shared()) })
    .transform(({ group }) => ({ team: group })),
  'Zod, as a whole': z
    .object({ team: Owned.optional() })
    .transform(({ team }) => team)
    .pipe(Owned.default(shared()))
    .transform((team) => ({ team })),
  Valibot: converted(v.object({ team: v.optional(v.any(), shared()) })),
  ArkType: type({ team: type('object').default(() => kept) }),
  Effect: effect(Schema.Struct({ team: orDefault(Schema.Unknown, shared()) })),
  'JSON Schema': { type: 'object', properties: { team: { default: { owners: [] } } } },
}

for (const [library, schema] of Object.entries(defaults)) {
  t.test(`${library}: each request gets a default of its own`, async (t) => {
    const send = await taking(t, Body(schema))
    const { team } = await send({})
    team.owners.push('ann')
    team.since?.setTime(5)
    const { team: next } = await send({})
    t.strictSame(next.owners, [])
    t.equal(next.since?.getTime() ?? 0, 0)
  })
}

t.test('so does a request with no body, and a single key of the query', async (t) => {
  for (const source of [Body(Owned.default(shared())), Query('team', Owned.default(shared()))]) {
    const send = await taking(t, source)
    const first = await send()
    first.owners.push('ann')
    t.strictSame((await send()).owners, [])
  }
})

const readOnly = { readOnly: true }
const users = {
  ...boxes((T) =>
    T.Object(
      {
        id: T.String({ format: 'uuid', ...readOnly }),
        admin: T.Optional(T.Boolean(readOnly)),
        name: T.String(),
      },
      { additionalProperties: false },
    ),
  ),
  Zod: z.strictObject({
    id: z.uuid().meta(readOnly),
    admin: z.boolean().meta(readOnly).optional(),
    name: z.string(),
  }),
  Valibot: converted(
    v.object({
      id: v.pipe(v.string(), v.uuid(), v.metadata(readOnly)),
      admin: v.optional(v.pipe(v.boolean(), v.metadata(readOnly))),
      name: v.string(),
    }),
  ),
  ArkType: type({
    id: type('string').configure({ jsonSchema: { type: 'string', ...readOnly } }),
    'admin?': type('number').configure({ jsonSchema: { type: 'number', ...readOnly } }),
    name: 'string',
  }),
  Effect: effect(
    Schema.Struct({
      id: Schema.Int.annotate(readOnly),
      admin: Schema.optionalKey(Schema.Boolean.annotate(readOnly)),
      name: Schema.String,
    }),
  ),
  'Zod, behind a pipe': z.object({
    id: z.string().meta(readOnly).readonly(),
    admin: z.coerce.boolean().pipe(z.boolean().meta(readOnly)).optional(),
    name: z.string(),
  }),
  'Valibot, behind a transform': converted(
    v.object({
      id: v.pipe(v.string(), v.transform(Number), v.metadata(readOnly)),
      name: v.string(),
    }),
  ),
  'Effect, on codecs': effect(
    Schema.Struct({
      id: Schema.Number.annotate(readOnly),
      admin: Schema.Date.annotate(readOnly),
      name: Schema.String,
    }),
  ),
  'JSON Schema': {
    type: 'object',
    properties: {
      id: { $ref: '#/$defs/Id' },
      admin: { type: ['boolean', 'null'], ...readOnly },
      name: { type: 'string' },
    },
    required: ['id', 'name'],
    additionalProperties: false,
    $defs: { Id: { type: 'string', pattern: '^[0-9a-f]{24}$', ...readOnly } },
  },
}

for (const [library, schema] of Object.entries(users)) {
  t.test(`${library}: a readOnly field is neither taken nor required`, async (t) => {
    const send = await taking(t, Body(schema))
    t.strictSame(await send({ name: 'a' }), { name: 'a' })
    t.strictSame(await send({ name: 'a', id: 'mine', admin: true }), { name: 'a' })
    t.strictSame(await send('name=a&admin=true', as('application/x-www-form-urlencoded')), { name: 'a' })
    t.equal(await send({ id: 'mine' }), '400 /name')
    t.strictSame(await (await taking(t, Query(schema)))(undefined, { url: '/?name=a&admin=1' }), {
      name: 'a',
    })

    const app = await bare(t).register(iris, { realtime: true })
    app.socket('/', { receives: schema }, async (connection) => {
      for await (const message of connection) connection.send(message)
    })
    const socket = await (await app.ready()).injectWS('/')
    socket.send('{"name":"a","admin":true}')
    t.equal(String((await once(socket, 'message'))[0]), '{"name":"a"}')
    socket.terminate()
  })
}

t.test('readOnly holds in lists, records, intersections and the branches of a union', async (t) => {
  const schemas = [
    Box.Record(
      Box.String(),
      Box.Array(
        Box.Union([
          Box.Intersect([
            Box.Object({ kind: Box.Literal('user') }),
            Box.Object({ role: Box.String(readOnly) }),
          ]),
          Box.Object({ kind: Box.Literal('bot'), role: Box.String() }),
        ]),
      ),
    ),
    z.record(
      z.string(),
      z.array(
        z.union([
          z.object({ kind: z.literal('user') }).and(z.object({ role: z.string().meta(readOnly) })),
          z.object({ kind: z.literal('bot'), role: z.string() }),
        ]),
      ),
    ),
  ]
  for (const schema of schemas) {
    const sent = {
      a: [
        { kind: 'user', role: 'admin' },
        { kind: 'bot', role: 'helper' },
      ],
    }
    t.strictSame(await (await taking(t, Body(schema)))(sent), {
      a: [{ kind: 'user' }, { kind: 'bot', role: 'helper' }],
    })
  }
})

t.test('a branch that lacks the readOnly field of another is still taken', async (t) => {
  const schema = z.union([z.object({ id: z.int().meta(readOnly), a: z.int() }), z.object({ b: z.int() })])
  const send = await taking(t, Body(schema))
  t.strictSame(await send({ id: 5, a: 1 }), { a: 1 })
  t.strictSame(await send({ b: 1 }), { b: 1 })
})

t.test('a readOnly field is not required by another part of an allOf either', async (t) => {
  const schema = { allOf: [{ properties: { id: { type: 'integer', ...readOnly } } }, { required: ['id'] }] }
  t.strictSame(await (await taking(t, Body(schema)))({ id: 1 }), {})
})

t.test('unevaluatedItems beside a condition stops the start', async (t) => {
  const schema = { type: 'array', if: { prefixItems: [{ const: 1 }] }, unevaluatedItems: false }
  await t.rejects(taking(t, Body(schema)), { code: 'IRIS_SCHEMA', message: /unevaluatedItems/ })
})

t.test('a readOnly field is taken from the path, and by an argument that names it', async (t) => {
  const libraries = [
    [Box.Object, (more) => Box.Integer({ ...readOnly, ...more })],
    [z.object, (more) => z.int().meta({ ...readOnly, ...more })],
  ]
  for (const [object, id] of libraries) {
    const fromPath = await taking(t, Params(object({ id: id() })), '/:id')
    t.strictSame(await fromPath(undefined, { url: '/7' }), { id: 7 })
    t.equal(await (await taking(t, Query('id', id())))(undefined, { url: '/?id=7' }), 7)
    const input = await taking(
      t,
      Input(object({ id: id({ in: 'path' }), owner: id({ in: 'body' }) })),
      '/:id',
    )
    t.strictSame(await input({ owner: 1 }, { url: '/7' }), { id: 7 })
  }
})

t.test('a library that cannot do without a readOnly field is told', async (t) => {
  const Code = z.string().regex(/^INV-\d+$/)
  await t.rejects(taking(t, Body(z.object({ code: Code.meta(readOnly) }))), {
    code: 'IRIS_SCHEMA',
    message: /readOnly field 'code'/,
  })
  const send = await taking(t, Body(z.object({ code: Code.meta({ ...readOnly, examples: ['INV-1'] }) })))
  t.strictSame(await send({}), {})
  const moved = await taking(
    t,
    Body(z.object({ id: z.int().meta(readOnly) }).transform(({ id }) => ({ key: id }))),
  )
  t.equal(await moved({}), '500')
  const ruled = await taking(
    t,
    Body(
      z.object({
        id: z
          .int()
          .refine((id) => id > 9)
          .meta(readOnly),
      }),
    ),
  )
  t.equal(await ruled({}), '500')
})

const formats = {
  'date-time': {
    good: ['2020-02-29T10:00:00Z', '2020-02-29t10:00:00.123456z', '2020-02-29T10:00:00+01:00'],
    bad: [
      '2020-02-29T10:00:00+01',
      '2020-02-29T10:00:00+0100',
      '2016-12-31T23:59:60Z',
      '2021-02-29T10:00:00Z',
      '2020-02-29T10:00:00',
      '2020-02-29',
    ],
  },
  'iso-date-time': { good: ['2020-02-29T10:00:00'], bad: ['2020-02-29T10:00:00+01'] },
  time: { good: ['10:00:00Z', '10:00:00.5-01:30'], bad: ['10:00:00+01', '24:00:00Z', '10:00:00'] },
  uuid: {
    good: ['2EB8AA08-AA98-11EA-B4AA-73B441D16380'],
    bad: ['urn:uuid:2eb8aa08-aa98-11ea-b4aa-73b441d16380'],
  },
}

t.test('a format takes only what its usual reader does', async (t) => {
  for (const [format, { good, bad }] of Object.entries(formats)) {
    const schemas = [
      ...Object.values(boxes((T) => T.Array(T.String({ format })))),
      { type: 'array', items: { type: 'string', format } },
    ]
    for (const schema of schemas) {
      const send = await taking(t, Body(schema))
      t.strictSame(await send(good), good)
      for (const text of bad) t.equal(await send([text]), '400 /0', text)
    }
  }
})

t.test('unevaluatedProperties counts the fields of an if only when it passes', async (t) => {
  const rules = {
    if: { properties: { card: { const: 'visa' } }, required: ['card'] },
    then: { properties: { number: { type: 'string' } } },
    else: { properties: { iban: { type: 'string' } } },
    unevaluatedProperties: false,
  }
  const plain = { type: 'object', properties: { name: { type: 'string' } }, ...rules }
  const schemas = [plain, { ...plain, $schema: 'https://json-schema.org/draft/2020-12/schema' }]
  for (const schema of [
    ...schemas,
    ...Object.values(boxes((T) => T.Object({ name: T.Optional(T.String()) }, rules))),
  ]) {
    const send = await taking(t, Body(schema))
    for (const good of [
      { name: 'a', card: 'visa', number: '1' },
      { name: 'a', iban: '1' },
    ])
      t.strictSame(await send(good), good)
    for (const bad of [{ card: 'other' }, { card: 'visa', iban: '1' }, { number: '1' }, { other: 1 }])
      t.match(await send(bad), /^400/, JSON.stringify(bad))
  }
  for (const rest of [{}, { else: rules.else }, { then: rules.then }]) {
    const send = await taking(
      t,
      Body({ type: 'object', if: rules.if, ...rest, unevaluatedProperties: false }),
    )
    t.strictSame(await send({ card: 'visa' }), { card: 'visa' })
    t.equal(await send({ card: 'other' }), '400 /card')
  }
})

t.test('the rules beside a $ref count, unless the schema is of draft 7', async (t) => {
  const schema = {
    properties: { tags: { $ref: '#/definitions/List', maxItems: 1 } },
    definitions: { List: { type: 'array' } },
  }
  t.equal(await (await taking(t, Body(schema)))({ tags: [1, 2] }), '400 /tags')
  const send = await taking(t, Body({ ...schema, $schema: 'http://json-schema.org/draft-07/schema#' }))
  t.strictSame(await send({ tags: [1, 2] }), { tags: [1, 2] })
  t.equal(await send({ tags: 1 }), '400 /tags')
})
