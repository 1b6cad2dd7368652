import { Type } from '@sinclair/typebox'
import { Ajv2020 } from 'ajv/dist/2020.js'
import formats from 'ajv-formats'
import { Upload } from 'fastify-iris'
import t from 'tap'
import { described, ok, ref } from './support.js'

const bodyOf = (paths, path = '/') => paths[path].post.requestBody.content['application/json'].schema
const posting = (t, ...bodies) =>
  described(t, {}, (app) => bodies.forEach((body, index) => app.post(`/${index}`, { schema: { body } }, ok)))

t.test("TypeBox's own types appear as they go over the wire", async (t) => {
  const table = [
    [
      Type.Date({ default: new Date(0) }),
      { type: 'string', format: 'date-time', default: '1970-01-01T00:00:00.000Z' },
    ],
    [Type.Date({ format: 'date', default: () => new Date(0) }), { type: 'string', format: 'date' }],
    [
      Type.Date({ unix: 's', default: new Date(5000) }),
      { type: 'integer', format: 'int64', description: 'Unix time in s', default: 5 },
    ],
    [Type.BigInt({ minimum: 1n, default: 2n }), { type: 'integer', format: 'int64', minimum: 1, default: 2 }],
    [
      Type.Uint8Array({ default: Uint8Array.of(1) }),
      { type: 'string', contentEncoding: 'base64', default: 'AQ==' },
    ],
    [Type.RegExp(/^a+$/, { default: 'a' }), { type: 'string', pattern: '^a+$', default: 'a' }],
    [
      Type.Transform(Type.String({ default: '7', errorMessage: 'No' }))
        .Decode(Number)
        .Encode(String),
      { type: 'string', default: '7' },
    ],
    [
      Type.Tuple([Type.Integer()], { default: [1] }),
      {
        type: 'array',
        prefixItems: [{ type: 'integer' }],
        items: false,
        minItems: 1,
        maxItems: 1,
        default: [1],
      },
    ],
    [Type.Enum({ A: 'a', B: 'b' }, { default: 'a' }), { type: 'string', enum: ['a', 'b'], default: 'a' }],
    [Type.Union([Type.String(), Type.Undefined()]), { anyOf: [{ type: 'string' }] }],
    [
      Type.Unsafe({ type: 'string', nullable: true, default: null }),
      { type: ['string', 'null'], default: null },
    ],
  ] as const
  const All = Type.Object(Object.fromEntries(table.map(([schema], index) => [`f${index}`, schema])))
  const { app, paths } = await described(t, {}, (app) =>
    app.post('/', { schema: { body: All, response: { 200: All } } }, ({ body }) => body),
  )
  t.strictSame(
    Object.values(bodyOf(paths).properties),
    table.map(([, expected]) => expected),
  )
  t.equal(bodyOf(paths).required, undefined, 'a request may leave out what has a default')

  const { schema } = paths['/'].post.responses[200].content['application/json']
  t.equal(schema.required.length, table.length - 1)
  const ajv = formats.default(new Ajv2020({ strict: false }))
  const answer = await app.inject({ method: 'POST', url: '/', payload: {} })
  t.ok(ajv.validate(schema, answer.json()), 'the real answer fits', { errors: ajv.errors, body: answer.body })
})

t.test('a real problem fits the Problem component', async (t) => {
  const { app, schemas } = await posting(t, Type.Object({ a: Type.String() }), {
    type: 'object',
    required: ['a'],
  })
  const ajv = formats.default(new Ajv2020())
  for (const url of ['/0', '/1', '/2'])
    t.ok(ajv.validate(schemas.Problem, (await app.inject({ method: 'POST', url, payload: {} })).json()), url)
})

t.test('recursive schemas and modules are named components', async (t) => {
  const Node = Type.Recursive((This) => Type.Object({ children: Type.Array(This) }), { $id: 'Node' })
  const Module = Type.Module({
    Author: Type.Object({ books: Type.Array(Type.Ref('Book')) }),
    Book: Type.Object({ author: Type.Optional(Type.Ref('Author')) }),
  })
  const unnamed = Type.Unsafe({ type: 'object', properties: { next: { $ref: '#' } } })
  const { paths, schemas } = await posting(
    t,
    Node,
    Type.Object({ tree: Type.Optional(Node) }),
    Module.Import('Author'),
    Module.Import('Book'),
    unnamed,
  )
  t.same(Object.keys(schemas).sort(), ['Author', 'Book', 'Node', 'Problem', 'Schema'])
  t.same(
    [0, 2, 3].map((index) => bodyOf(paths, `/${index}`)),
    ['Node', 'Author', 'Book'].map(ref),
  )
  t.same(schemas.Node.properties.children.items, ref('Node'))
  t.same(
    [schemas.Author.properties.books.items, schemas.Book.properties.author],
    [ref('Book'), ref('Author')],
  )
  t.same(schemas.Schema.properties.next, ref('Schema'))
})

t.test("each of Fastify's kinds of reference", async (t) => {
  const { paths, schemas } = await described(t, {}, (app) => {
    app.addSchema({ $id: 'unused', type: 'object' })
    app.addSchema({
      $id: 'paging',
      type: 'object',
      required: ['page'],
      properties: { page: { type: 'integer' } },
    })
    app.addSchema({ $id: 'https://example.com/city.json', type: 'string' })
    app.addSchema({
      $id: 'https://example.com/common.json',
      definitions: {
        zip: { type: 'string' },
        home: {
          $id: '#address',
          type: 'object',
          properties: { zip: { $ref: '#/definitions/zip' }, city: { $ref: 'city.json' } },
        },
      },
    })
    const properties = {
      home: { $ref: 'https://example.com/common.json#address' },
      zip: { $ref: 'https://example.com/common.json#/definitions/zip', description: 'Postal' },
      page: { $ref: 'paging#/properties/page' },
      own: { $ref: '#/definitions/own' },
    }
    const body = {
      type: 'object',
      properties,
      definitions: { own: { type: 'boolean' } },
      dependencies: { home: ['zip'] },
    }
    const querystring = {
      type: 'object',
      allOf: [{ $ref: 'paging#' }, { properties: { q: { type: 'string' } } }],
    }
    app.post('/', { schema: { body, querystring } }, ok)
  })
  t.same(Object.keys(schemas).sort(), ['Problem', 'address', 'city', 'own', 'page', 'zip'])
  t.same(schemas.address.properties, { zip: ref('zip'), city: ref('city') })
  t.match(bodyOf(paths), {
    properties: { zip: { ...ref('zip'), description: 'Postal' } },
    dependentRequired: { home: ['zip'] },
    definitions: undefined,
  })
  t.match(paths['/'].post.parameters, [
    { name: 'page', required: true },
    { name: 'q', required: false },
  ])
})

t.test('one $id with two meanings is two components', async (t) => {
  const { paths, schemas } = await described(t, {}, (app) => {
    for (const [prefix, type] of [
      ['/a', 'string'],
      ['/b', 'integer'],
      ['/c', 'string'],
    ]) {
      app.group(prefix, (group) => {
        group.addSchema({ $id: 'Key', type })
        group.post('', { schema: { body: Type.Object({ key: Type.Ref('Key') }, { $id: 'Order' }) } }, ok)
      })
    }
  })
  t.same(
    ['/a', '/b', '/c'].map((path) => bodyOf(paths, path)),
    ['Order', 'Order2', 'Order'].map(ref),
  )
  t.same([schemas.Order2.properties.key, schemas.Key2], [ref('Key2'), { type: 'integer' }])
})

t.test('Omit and its like are worked out for a reference', async (t) => {
  const User = Type.Ref('User')
  const fields = { name: Type.String(), password: Type.String() }
  const bodies = [
    Type.Omit(User, ['password', 'friend']),
    Type.Partial(Type.Pick(User, ['name'])),
    Type.Object({ key: Type.KeyOf(User), name: Type.Index(User, Type.Literal('name')) }),
    Type.Required(Type.Omit(Type.Ref('Either'), ['password', 'friend'])),
    User,
  ]
  const { paths, schemas } = await described(t, {}, (app) => {
    app.addSchema(
      Type.Object({ ...fields, friend: Type.Optional(Type.Omit(User, ['password'])) }, { $id: 'User' }),
    )
    app.addSchema(Type.Union([User, Type.Object({ id: Type.Optional(Type.Integer()) })], { $id: 'Either' }))
    bodies.forEach((body, index) => app.post(`/${index}`, { schema: { body } }, ok))
  })
  const behind = ({ $ref }) => schemas[$ref.split('/').at(-1)]
  const body = (index) => bodyOf(paths, `/${index}`)
  const named = { type: 'object', properties: { name: { type: 'string' } } }
  t.strictSame(body(0), ref('OmitUser'))
  t.same(behind(body(0)), { ...named, required: ['name'] })
  t.same(behind(body(1)), named)
  t.same(behind(body(2).properties.key).enum, ['name', 'password', 'friend'])
  t.same(behind(body(2).properties.name), { type: 'string' })
  t.same(
    behind(body(3)).anyOf.map((branch) => branch.required),
    [['name'], ['id']],
  )
  const { friend } = schemas.User.properties
  t.same(behind(friend).properties, { name: { type: 'string' }, friend }, 'one that holds itself')
})

const text = { type: 'string' }
const object = (properties, more = {}) => ({ type: 'object', properties, ...more })
/** Routes under a validator of the app's own, which takes any schema. */
const validatedElsewhere = (t, ...schemas) =>
  described(t, {}, (app) => {
    app.setValidatorCompiler(() => () => true)
    schemas.forEach((schema, index) => app.post(`/${index}`, { schema }, ok))
  })

t.test('plain JSON Schema appears as it is written', async (t) => {
  const bodies = [
    { type: 'object', required: ['a'] },
    object({ a: text }, { if: object({ a: { const: 'x' } }), then: { required: ['b'] }, else: false }),
    { type: 'object', oneOf: [object({ a: text }), object({ b: { not: text } })] },
    { allOf: [object({ a: text }), { required: ['a'] }], unevaluatedProperties: false },
    object({ a: { type: ['null', 'string'], minLength: 1, description: 'A' } }),
    { type: 'array', prefixItems: [text], items: false, contains: text },
    // Our binder refuses this one.
    { allOf: [{ type: 'array', items: text }], unevaluatedItems: false },
  ]
  const { paths } = await validatedElsewhere(t, ...bodies.map((body) => ({ body })))
  for (const [index, body] of bodies.entries()) t.strictSame(bodyOf(paths, `/${index}`), body)
})

t.test('parameters are found in each way to compose an object', async (t) => {
  const [a, b] = [object({ a: text }, { required: ['a'] }), object({ a: text, b: text }, { required: ['a'] })]
  const table = [
    [{ type: 'object', oneOf: [a, b] }, 'a b?'],
    [{ type: 'object', allOf: [b, { required: ['b'] }] }, 'a b'],
    [{ anyOf: [a, { type: 'null' }] }, 'a?'],
    [{ ...b, $async: true }, 'a b?'],
  ]
  const { paths } = await validatedElsewhere(t, ...table.map(([querystring]) => ({ querystring })))
  for (const [index, [, expected]] of table.entries()) {
    const { parameters } = paths[`/${index}`].post
    t.equal(parameters.map(({ name, required }) => name + (required ? '' : '?')).join(' '), expected)
  }
})

t.test('a schema that cannot be read gives a warning, and the app starts', async (t) => {
  const warnings = t.capture(process, 'emitWarning')
  const { paths } = await validatedElsewhere(
    t,
    { body: object({ a: { $ref: 'Nowhere#' }, b: text }) },
    { body: { $ref: '#' } },
    { body: { type: 'object', '~standard': {} } },
  )
  t.strictSame(
    [0, 1, 2].map((index) => bodyOf(paths, `/${index}`)),
    [object({ a: {}, b: text }), {}, {}],
  )
  t.match(
    warnings().map(({ args }) => args),
    [/POST \/0.*'Nowhere#'/, /POST \/1.*itself/, /POST \/2.*another library/].map((message) => [
      message,
      { code: 'IRIS_OPENAPI' },
    ]),
  )
})

t.test('the binder follows the same references as the document', async (t) => {
  const { app, schemas } = await described(t, {}, (app) => {
    app.addSchema({ $id: 'common', definitions: { zip: { $id: '#zip', type: 'string', maxLength: 2 } } })
    app.post('/', { schema: { body: Type.Object({ zip: Type.Ref('common#zip') }) } }, ok)
  })
  t.same(schemas.zip, { type: 'string', maxLength: 2 })
  const statusFor = async (zip) => (await app.inject({ method: 'POST', url: '/', body: { zip } })).statusCode
  t.same([await statusFor('12'), await statusFor('123')], [200, 400])
})

t.test('a file behind a reference is only in the multipart body', async (t) => {
  const { paths, schemas } = await described(t, {}, (app) => {
    app.addSchema(Type.Object({ name: Type.String(), file: Type.Optional(Upload()) }, { $id: 'Form' }))
    app.post('/', { config: { consumes: ['json', 'multipart'] }, schema: { body: Type.Ref('Form') } }, ok)
  })
  t.same(bodyOf(paths), ref('FormWithoutFiles'))
  t.same(
    [schemas.Form, schemas.FormWithoutFiles].map(({ properties }) => Object.keys(properties)),
    [['name', 'file'], ['name']],
  )
})
