import { Kind, Type } from '@sinclair/typebox'
import { Ajv } from 'ajv'
import Fastify from 'fastify'
import iris, { Body, Controller, Header, Query, Refine, Returns } from 'fastify-iris'
import binding from 'fastify-iris/binding'
import { once } from 'node:events'
import t from 'tap'

const Named = Type.Object({ name: Type.String() })
const refuseAll = () => () => ({ error: new Error('refused') })
const post = (app, url, payload) => app.inject({ method: 'POST', url, payload })

function controllerFor(schema) {
  @Controller('/controller')
  class Echo {
    @Returns(Type.Any())
    Post(@Body(schema) body) {
      return body
    }
  }
  return Echo
}

function appFor(t, options = {}) {
  const app = Fastify(options)
  t.teardown(() => app.close())
  return app
}

t.test("the app's compilers serve its plain routes, and controllers keep their binding", async (t) => {
  for (const isFirst of [true, false]) {
    const app = appFor(t)
    const setCompilers = () =>
      app.setValidatorCompiler(refuseAll).setSerializerCompiler(() => () => '"theirs"')
    if (isFirst) setCompilers()
    await app.register(iris, { controllers: [controllerFor(Named)] })
    if (!isFirst) setCompilers()
    app.post('/', { schema: { body: Named } }, () => 'reached')
    app.get('/', { schema: { response: { 200: Named } } }, () => ({ name: 'a' }))
    app.register(async (scope) => scope.get('/inner', { schema: { querystring: Named } }, () => 'reached'))
    const Short = Refine(Named, ({ name }) => name.length < 2)
    app.post('/refined', { schema: { body: Short } }, () => 'reached')

    t.equal((await post(app, '/', { name: 'a' })).statusCode, 400)
    t.equal((await app.inject('/inner?name=a')).statusCode, 400)
    t.equal((await app.inject('/')).body, '"theirs"')
    t.equal((await post(app, '/controller', { name: 'a', extra: 1 })).body, '{"name":"a"}')
    t.equal((await post(app, '/refined', { name: 'a' })).statusCode, 200)
    t.equal((await post(app, '/refined', { name: 'aa' })).statusCode, 400)
  }
})

t.test('a compiler serves the plain routes however and whenever it is given', async (t) => {
  const compilersFactory = { buildValidator: () => refuseAll, buildSerializer: () => () => () => '"theirs"' }
  const setFactory = (app) => app.setSchemaController({ compilersFactory })
  const setCompilers = (app) =>
    app.setValidatorCompiler(refuseAll).setSerializerCompiler(compilersFactory.buildSerializer())
  const ways = {
    'the server option': { options: { schemaController: { compilersFactory } } },
    'a factory before iris': { first: setFactory },
    'a factory after the routes': { last: setFactory },
    'setters before iris, with a later shared schema': {
      first: setCompilers,
      last: (app) => app.addSchema({ $id: 'Later' }),
    },
    'setters after the routes': { last: setCompilers },
  }
  for (const [name, { options, first, last }] of Object.entries(ways)) {
    const app = appFor(t, options)
    first?.(app)
    await app.register(iris, { controllers: [controllerFor(Named)] })
    app.post('/', { schema: { body: Named } }, () => 'reached')
    app.get('/', { schema: { response: { 200: Named } } }, () => ({ name: 'a' }))
    app.post('/refined', { schema: { body: Refine(Named, () => true) } }, () => 'reached')
    last?.(app)
    t.equal((await post(app, '/', { name: 'a' })).statusCode, 400, name)
    t.equal((await app.inject('/')).body, '"theirs"', name)
    t.equal((await post(app, '/controller', { name: 'a', extra: 1 })).body, '{"name":"a"}', name)
    t.equal((await post(app, '/refined', { name: 'a' })).body, 'reached', name)
  }
})

t.test('a route that is declared before the plugin stays with Fastify', async (t) => {
  const schema = { body: Type.Object({ year: Type.Integer() }) }
  const app = appFor(t).post('/early', { schema }, (request) => request.body)
  await app.register(binding)
  app.post('/late', { schema }, (request) => request.body)
  t.strictSame((await post(app, '/early', { year: '1958' })).json(), { year: 1958 })
  t.equal((await post(app, '/late', { year: '1958' })).statusCode, 400)
})

t.test('each schema of a route goes to its own compiler, under a prefix and a constraint too', async (t) => {
  const app = await appFor(t).register(iris)
  app.addSchema(Type.Object({ day: Type.Date() }, { $id: 'Day' }))
  const declare = async (scope) => {
    const plain = { type: 'object', required: ['X-One'] }
    for (const [version, headers] of Object.entries({ 1: plain, 2: Type.Object({ 'X-Two': Type.Date() }) })) {
      const schema = { querystring: Type.Ref('Day'), headers }
      scope.get('/', { schema, constraints: { version: `${version}.0.0` } }, ({ query }) =>
        query.day.toJSON(),
      )
    }
  }
  await app.register(declare, { prefix: '/days' })
  for (const url of ['/days?day=2020-02-29', '/days/?day=2020-02-29']) {
    const ask = (version, name) =>
      app.inject({ url, headers: { 'accept-version': version, [name]: '2020-01-01' } })
    t.equal((await ask('1.x', 'x-one')).body, '2020-02-29T00:00:00.000Z')
    t.equal((await ask('1.x', 'x-two')).statusCode, 400)
    t.equal((await ask('2.x', 'x-two')).statusCode, 200)
    t.equal((await ask('2.x', 'x-one')).statusCode, 400)
  }
})

t.test("a rule that an onRoute hook adds to a controller's headers is enforced", async (t) => {
  @Controller('/')
  class Pages {
    Get(@Header('x-page', Type.Integer()) page) {
      return { page }
    }
  }
  const app = await appFor(t).register(binding)
  app.addHook('onRoute', (route) => {
    const headers = Type.Intersect([route.schema.headers, Type.Object({ 'X-Key': Type.String() })])
    route.schema = { ...route.schema, headers }
  })
  await app.register(iris, { controllers: [Pages] })
  t.strictSame((await app.inject({ url: '/', headers: { 'x-page': '2', 'x-key': 'a' } })).json(), { page: 2 })
  t.equal((await app.inject({ url: '/', headers: { 'x-page': '2' } })).statusCode, 400)
})

t.test("an app's own bucket keeps its shared schemas", async (t) => {
  const store = {}
  const bucket = () => ({
    add: (schema) => void (store[schema.$id] = schema),
    getSchema: (id) => store[id],
    getSchemas: () => store,
  })
  const app = appFor(t, { schemaController: { bucket } })
  await app.register(iris, { controllers: [controllerFor(Type.Ref('Named'))] })
  app.addSchema({ ...Named, $id: 'Named' })
  t.strictSame(Object.keys(store), ['Named'])
  t.equal((await post(app, '/controller', { name: 'a', extra: 1 })).body, '{"name":"a"}')
})

t.test("a route's own compiler cannot stand beside a Refine", async (t) => {
  const other = await appFor(t).register(iris)
  const options = { schema: { body: Refine(Named, () => false) }, validatorCompiler: refuseAll }
  t.throws(() => other.post('/', options, () => ''), { code: 'IRIS_SCHEMA', message: /Refine/ })
})

const keywords = [
  { keyword: 'x-even', type: 'number', validate: (_on, value) => value % 2 === 0 },
  { keyword: 'even', type: 'number', validate: (_on, value) => value % 2 === 0 },
  { keyword: 'sameAs', validate: (key, value, _schema, { parentData }) => parentData[key] === value },
  {
    keyword: 'trimmed',
    modifying: true,
    validate(_on, value, _schema, { parentData, parentDataProperty }) {
      parentData[parentDataProperty] = value.trim()
      return true
    },
  },
]

t.test("a keyword of the app's Ajv is enforced wherever a schema is bound", async (t) => {
  const Even = Type.Integer({ even: true, 'x-widget': 'slider' })
  const Form = Type.Object({
    list: Type.Optional(Type.Array(Type.Union([Even, Type.Null()]))),
    name: Type.Optional(Type.String({ trimmed: true, minLength: 2 })),
    again: Type.Optional(Type.String({ sameAs: 'name' })),
  })
  const setUps = {
    option: () => appFor(t, { ajv: { customOptions: { keywords } } }),
    plugin: () => appFor(t, { ajv: { plugins: [(ajv) => ajv.addVocabulary(keywords)] } }),
  }
  for (const [name, setUp] of Object.entries(setUps)) {
    for (const schema of [Form, Type.Ref('Form')]) {
      for (const url of ['/', '/controller']) {
        const app = setUp()
        await app.register(iris, { controllers: url === '/' ? [] : [controllerFor(schema)] })
        if (url === '/') app.post('/', { schema: { body: schema } }, (request) => request.body)
        app.addSchema({ ...Form, $id: 'Form' })
        const good = { list: [2, null], name: 'ab', again: 'ab' }
        t.strictSame((await post(app, url, good)).json(), good, `${name} ${url}`)
        t.strictSame((await post(app, url, { name: ' ab ' })).json(), { name: 'ab' })
        t.match((await post(app, url, { list: [2, 3] })).json().errors, [
          { pointer: '/list/1', keyword: 'even' },
        ])
        for (const wrong of [{ name: ' a ' }, { name: 'ab', again: 'ba' }])
          t.equal((await post(app, url, wrong)).statusCode, 400)
      }
    }
  }
})

t.test("a keyword of the app's Ajv is enforced in a route's only part", async (t) => {
  const Page = Type.Object({ page: Type.Integer({ 'x-even': true }) })
  for (const part of ['query', 'querystring', 'cookies', 'headers']) {
    const app = await appFor(t, { ajv: { customOptions: { keywords } } }).register(iris)
    app.get('/', { schema: { [part]: Page } }, (request) => Object.keys(request.routeOptions.schema))
    const ask = (page) => app.inject({ url: '/', query: { page }, cookies: { page }, headers: { page } })
    t.equal((await ask('3')).statusCode, 400, part)
    t.equal((await ask('2')).json().includes('headers'), part === 'headers')
  }
})

t.test("a keyword of the app's Ajv is enforced beside a shared Type.Date", async (t) => {
  const Event = Type.Object({ day: Type.Date(), seats: Type.Integer({ even: true }) }, { $id: 'Event' })
  const good = { day: '2020-02-29T00:00:00.000Z', seats: 2 }
  const app = await appFor(t, { ajv: { customOptions: { keywords } } }).register(iris)
  app.post('/', { schema: { body: Type.Ref('Event') } }, (request) => request.body).addSchema(Event)
  t.strictSame((await post(app, '/', good)).json(), good)
  t.match((await post(app, '/', { ...good, seats: 3 })).json().errors, [{ keyword: 'even' }])
})

t.test('a keyword, a format or a kind that nothing knows stops the start', async (t) => {
  const mistakes = [
    [Type.Integer({ min: 1 }), /the keyword 'min' is unknown/],
    [Type.Array(Type.String({ maxlength: 3 })), /the keyword 'maxlength' is unknown/],
    [Type.Not(Type.Integer({ min: 1 })), /the keyword 'min' is unknown/],
    [Type.Intersect([Named, Type.Object({}, { closed: true })]), /the keyword 'closed' is unknown/],
    [Type.String({ maxByteLength: 72 }), /'maxByteLength' is a rule of Type.Uint8Array/],
    [Type.Date({ minimum: 0 }), /such as 'minimumTimestamp', not 'minimum'/],
    [Type.Uint8Array({ maxLength: 9 }), /such as 'minByteLength', not 'maxLength'/],
    [Type.Integer({ format: 'percent' }), /the format 'percent' is unknown/],
    [Type.Unsafe({ [Kind]: 'Money' }), /the kind 'Money' is not in TypeRegistry/],
  ]
  for (const [schema, message] of mistakes) {
    for (const options of [{}, { ajv: { customOptions: { keywords } } }]) {
      const app = appFor(t, options).register(iris, { controllers: [controllerFor(schema)] })
      await t.rejects(app.ready(), { code: 'IRIS_SCHEMA', message })
    }
  }
  for (const customOptions of [{ keywords: ['widget'] }, { strictSchema: false }]) {
    const controllers = [controllerFor(Type.Array(Type.Integer({ widget: 'slider' })))]
    const app = appFor(t, { ajv: { customOptions } }).register(iris, { controllers })
    t.equal((await post(app, '/controller', [1])).body, '[1]')
  }
})

t.test("a format that the app has replaced or added in Fastify's Ajv is enforced", async (t) => {
  const formats = {
    email: /@local$/,
    code: /^[A-Z]+$/,
    percent: { type: 'number', validate: (n) => n <= 100 },
  }
  const add = (ajv) => Object.entries(formats).forEach(([name, format]) => ajv.addFormat(name, format))
  const Fields = Type.Object({
    email: Type.String({ format: 'email' }),
    code: Type.String({ format: 'code' }),
    share: Type.Integer({ format: 'percent' }),
    url: Type.String({ format: 'url' }),
  })
  const good = { email: 'a@local', code: 'A', share: 5, url: 'http://localhost/' }
  const wrong = { email: 'a@example.com', code: 'a', share: 101, url: 'no' }
  const uses = {
    body: (app) => app.post('/', { schema: { body: Fields } }, () => ''),
    cookies: (app) => app.post('/', { schema: { cookies: Fields } }, () => ''),
    reader: (app) => app.post('/', (request) => request.readBody(Fields)),
  }
  for (const ajv of [{ customOptions: { formats } }, { plugins: [add] }, { onCreate: add }]) {
    for (const [use, declare] of Object.entries(uses)) {
      const app = declare(await appFor(t, { ajv }).register(iris))
      const send = (body) => app.inject({ method: 'POST', url: '/', body, cookies: body })
      t.equal((await send(good)).statusCode, 200, use)
      for (const [key, value] of Object.entries(wrong))
        t.match(
          (await send({ ...good, [key]: value })).json().errors,
          [{ pointer: `/${key}` }],
          `${use} ${key}`,
        )
    }
  }
})

t.test("a socket's messages get the formats of Fastify's Ajv", async (t) => {
  const app = appFor(t, { ajv: { onCreate: (ajv) => ajv.addFormat('email', /@local$/) } })
  await app.register(iris, { realtime: true })
  app.socket('/', { receives: Type.String({ format: 'email' }) }, async (connection) => {
    for await (const message of connection) connection.send(message)
  })
  await app.ready()
  const socket = await app.injectWS('/')
  socket.send('"a@local"')
  t.equal(String((await once(socket, 'message'))[0]), 'a@local')
  socket.terminate()
})

t.test("a controller applies the keywords of an Ajv that is the app's compiler", async (t) => {
  @Controller('/')
  class Pages {
    Get(@Query('page', Type.Integer({ even: true })) page) {
      return { page }
    }
  }
  const ajv = new Ajv({ keywords })
  const app = appFor(t).setValidatorCompiler(({ schema }) => ajv.compile(schema))
  await app.register(iris, { controllers: [Pages] })
  t.strictSame((await app.inject('/?page=2')).json(), { page: 2 })
  t.equal((await app.inject('/?page=3')).statusCode, 400)

  const nested = appFor(t, { ajv: { customOptions: { keywords } } })
  await nested.register(iris, { controllers: [controllerFor(Type.Not(Type.Integer({ even: true })))] })
  await t.rejects(nested.ready(), { code: 'IRIS_SCHEMA', message: /stands inside/ })
})

t.test("an argument's schema says nothing of another argument's key", async (t) => {
  @Controller('/')
  class Search {
    Get(
      @Query(Type.Object({ text: Type.String() }, { additionalProperties: false })) query,
      @Query('page') page,
    ) {
      return { query, page }
    }
  }
  const app = await appFor(t).register(iris, { controllers: [Search] })
  t.strictSame((await app.inject('/?text=a&page=2')).json(), { query: { text: 'a' }, page: '2' })
  t.equal((await app.inject('/?text=a&other=2')).statusCode, 400)
})
