import { TypeBoxValidatorCompiler } from '@fastify/type-provider-typebox'
import { decode, encode } from '@msgpack/msgpack'
import { Type as Box } from '@sinclair/typebox'
import { toStandardJsonSchema } from '@valibot/to-json-schema'
import { type } from 'arktype'
import iris, { Args, Body, Controller, Cookie, Header, Input, loadConfig, Params } from 'fastify-iris'
import { Post, Produces, Query, Refine, Returns, Route, Upload } from 'fastify-iris'
import { serializerCompiler, validatorCompiler } from 'fastify-type-provider-zod'
import { dump, load } from 'js-yaml'
import { join } from 'node:path'
import t from 'tap'
import Type from 'typebox'
import * as v from 'valibot'
import { z } from 'zod'
import * as mini from 'zod/mini'
import { FORM, part, parts, URLENCODED } from '../../plugins/binding/support.js'
import { described, ref } from '../../plugins/openapi/support.js'
import { connect } from '../../plugins/realtime/support.js'
import { appWith, listen, refuses } from '../../support/app.js'
import { DIALECTS } from './dialect-table.js'

const JSON_TYPE = 'application/json'

/** A controller with one POST method, which records its arguments in `seen`. */
function controllerOf(sources, { path = '', decorators = [], result = (): unknown => 'ok', seen = [] } = {}) {
  @Controller('/')
  class Subject {
    @Post(path)
    @Args(...sources)
    handle() {
      // Type metadata would count a rest parameter as one argument.
      // eslint-disable-next-line prefer-rest-params
      seen.splice(0, Infinity, ...arguments)
      return result()
    }
  }
  const descriptor = Object.getOwnPropertyDescriptor(Subject.prototype, 'handle')
  for (const decorate of decorators) decorate(Subject.prototype, 'handle', descriptor)
  return Subject
}

/** Gives a function that tells what a request becomes: the method's arguments, or its status and faults. */
async function taking(t, sources, { binding = {}, ...options } = {}) {
  const seen = []
  const app = await appWith(t, iris, { binding, controllers: [controllerOf(sources, { ...options, seen })] })
  await app.ready()
  async function send({ url = '/', body, as = JSON_TYPE, headers = {} } = {}) {
    const payload = body instanceof Uint8Array ? Buffer.from(body) : body
    const all = body === undefined ? headers : { 'content-type': as, ...headers }
    const response = (send.last = await app.inject({ method: 'POST', url, payload, headers: all }))
    if (response.statusCode === 200) return [...seen]
    const faults = (response.json().errors ?? []).map((each) => `${each.in}${each.pointer}`)
    return [response.statusCode, ...faults].join(' ')
  }
  return send
}

const stops = (t, sources, pattern, options = {}) =>
  refuses(t, () => taking(t, sources, options), 'IRIS_SCHEMA', pattern)
const returning = (schema) => ({ decorators: [Returns(schema)] })

const inTypedFormats = (value) => [
  { body: JSON.stringify(value) },
  { body: dump(value), as: 'application/yaml' },
  { body: encode(value), as: 'application/msgpack' },
]

const MOVIE = { name: '1984', year: 1956, seen: true }
const BOUND = { ...MOVIE, rating: 5 }
const FIELDS = Object.entries(MOVIE).map(([key, value]) => [key, String(value)])
const QUERY = 'name=1984&year=1956&seen=true'

for (const [dialect, schemas] of Object.entries(DIALECTS)) {
  const { Movie, Shelf, Tree, Page, Rich, Aliased, Search, Even, Length, Poster, Free } = schemas
  const test = (name: string, schema: unknown, run) => schema && t.test(`${dialect}: ${name}`, run)

  test('every source gives the same value', Movie, async (t) => {
    const body = await taking(t, [Body(Movie)])
    for (const request of [
      ...inTypedFormats(MOVIE),
      { body: 'name: 1984\nyear: 1956\nseen: true', as: 'application/yaml' },
      { body: '<m year="1956"><name>1984</name><seen>true</seen></m>', as: 'application/xml' },
      { body: `${QUERY}&rating=`, as: URLENCODED },
      { body: parts(...FIELDS.map(([key, text]) => part(key, text))), as: FORM },
    ])
      t.strictSame(await body(request), [BOUND], request.as)
    t.equal(await body({ body: { ...MOVIE, year: '1956' } }), '400 body/year', 'JSON is not coerced')
    t.equal(await body(), '400 body')

    const send = await taking(t, [Query(Movie), Header(Movie), Cookie(Movie)])
    const headers = { ...Object.fromEntries(FIELDS), cookie: QUERY.replaceAll('&', '; ') }
    t.strictSame(await send({ url: `/?${QUERY}`, headers }), [BOUND, BOUND, BOUND])

    const app = await appWith(t, iris)
    app.get('/:name/:year/:seen', (request) => request.readParams(Movie))
    app.post('/', (request) => request.readBody(Movie))
    t.strictSame((await app.inject('/1984/1956/true')).json(), BOUND)
    t.strictSame((await app.inject({ method: 'POST', url: '/', payload: MOVIE })).json(), BOUND)

    const dir = t.testdir({
      'a.yml': 'name: 1984\nseen: true',
      'a.ini': 'name=1984\nseen=yes',
      'b.yml': 'nmae: x',
    })
    for (const file of ['a.yml', 'a.ini'])
      t.strictSame(loadConfig(join(dir, file), Movie, { env: { APP_YEAR: '1956' } }), BOUND, file)
    await refuses(
      t,
      () => loadConfig(join(dir, 'b.yml'), Movie),
      'IRIS_CONFIG',
      /nmae: Unknown key/,
      /APP_NAME/,
    )
  })

  test('unions, tuples and recursion', Shelf, async (t) => {
    const send = await taking(t, [Body(Shelf)])
    for (const [kind, code, limit] of [
      ['disc', 7, 3],
      ['tape', '7', 'all'],
    ]) {
      const shelf = { tags: ['1'], place: [2, '3'], item: { kind, code }, limit }
      const form = `tags=1&place=2&place=3&item.kind=${kind}&item[code]=7&limit=${limit}`
      const xml = `<s limit="${limit}"><tags>1</tags><place>2</place><place>3</place><item kind="${kind}" code="7"/></s>`
      for (const request of [
        ...inTypedFormats(shelf),
        { body: form, as: URLENCODED },
        { body: xml, as: 'text/xml' },
      ])
        t.strictSame(await send(request), [shelf], `${kind} ${request.as}`)
    }
    const tree = { id: 1, children: [{ id: 2, children: [{ id: 3 }] }] }
    const grow = await taking(t, [Body(Tree)])
    const form = 'id=1&children[0].id=2&children[0].children[0].id='
    for (const request of [...inTypedFormats(tree), { body: `${form}3`, as: URLENCODED }])
      t.strictSame(await grow(request), [tree])
    t.equal(await grow({ body: `${form}x`, as: URLENCODED }), '400 body/children/0/children/0/id')
  })

  test('errors have pointers, and never the value', Movie, async (t) => {
    const send = await taking(t, [Body(Movie)])
    for (const year of ['hunter2', 1234, 1956.5, 'q', ['hunter2']]) {
      t.equal(await send({ body: { ...MOVIE, year } }), '400 body/year')
      t.notMatch(send.last.body, /hunter2|1234|1956|\\"q/)
    }
    t.equal(await send({ body: 'name=a&seen=true', as: URLENCODED }), '400 body/year')
    t.equal(send.last.json().errors[0].keyword, 'required')
  })

  test('several arguments share a part', Page, async (t) => {
    const send = await taking(t, [Query(Movie), Query('page', Page), Query('q'), Header('X-Page', Page)])
    t.strictSame(await send({ url: `/?${QUERY}&page=` }), [BOUND, 1, undefined, 1])
    t.strictSame(await send({ url: `/?${QUERY}&page=2&q=3`, headers: { 'x-page': '4' } }), [BOUND, 2, '3', 4])
    t.equal(await send({ url: `/?${QUERY}&page=0` }), '400 query/page')
  })

  test('@Returns filters in every format', Movie, async (t) => {
    const decorators = [Returns(Movie), Produces('json', 'xml', 'yaml', 'msgpack')]
    let result = { ...BOUND, password: 'hunter2' }
    const send = await taking(t, [], { decorators, result: () => result })
    const as = async (name: string) =>
      (await send({ headers: { accept: `application/${name}` } })) && send.last
    t.strictSame((await as('json')).json(), BOUND)
    t.strictSame(load((await as('yaml')).body), BOUND)
    t.strictSame(decode((await as('msgpack')).rawPayload), BOUND)
    t.match((await as('xml')).body, /<year>1956<\/year>/)
    t.notMatch(send.last.body, /hunter2/)
    result = { ...BOUND, year: 'late' }
    t.equal(await send(), '500')

    const shelf = { tags: [], place: [2, '3'], item: { kind: 'disc', code: 7 }, limit: 3 }
    for (const [schema, given, sent] of [
      [Tree, { id: 1, children: [{ id: 2, password: 'x' }] }, { id: 1, children: [{ id: 2 }] }],
      [Shelf, { ...shelf, item: { ...shelf.item, password: 'x' } }, shelf],
    ]) {
      const nested = await taking(t, [], { ...returning(schema), result: () => given })
      t.strictSame((await nested()) && nested.last.json(), sent)
    }
  })

  test('OpenAPI', Movie, async (t) => {
    const controllers = [
      controllerOf([Body(Movie), Query('page', Page)], { path: '/movies', ...returning(Movie) }),
      controllerOf([Body(Tree), Query(Movie)], { path: '/trees', ...returning(Shelf) }),
    ]
    const { paths, schemas } = await described(t, { controllers })
    const { requestBody, responses, parameters } = paths['/movies'].post
    const input = /TypeBox|JSON/.test(dialect) ? 'Movie' : 'MovieInput'
    t.strictSame(requestBody.content[JSON_TYPE].schema, ref(input))
    t.strictSame(responses[200].content[JSON_TYPE].schema, ref('Movie'))
    t.strictSame(schemas[input].required.toSorted(), ['name', 'seen', 'year'])
    t.match(schemas[input].properties, { year: { type: 'integer', minimum: 1888 }, rating: { default: 5 } })
    t.match(parameters, [{ name: 'page', in: 'query', required: false, schema: { minimum: 1 } }])
    const required = paths['/trees'].post.parameters.map(({ name, required }) => `${name} ${required}`)
    t.strictSame(required.sort(), ['name true', 'note false', 'rating false', 'seen true', 'year true'])
  })

  test('dates and big integers', Rich, async (t) => {
    const [at, id] = ['2020-02-29T12:00:00.000Z', 2n ** 63n - 1n]
    const value = { at: new Date(at), id }
    const send = await taking(t, [Body(Rich)], { ...returning(Rich), result: () => value })
    const text = `{"at":"${at}","id":${id}}`
    for (const request of [
      { body: text },
      { body: text, as: 'text/yaml' },
      { body: `at=${at}&id=${id}`, as: URLENCODED },
    ])
      t.strictSame(await send(request), [value])
    t.equal(send.last.body, text)
    t.equal(await send({ body: { at: 'soon', id: 1 } }), '400 body/at')
  })

  test('aliases', Aliased, async (t) => {
    const send = await taking(t, [Body(Aliased), Header(Aliased)])
    const headers = { ctime: '2' }
    for (const request of [
      ...inTypedFormats({ create_time: 1 }),
      { body: { ctime: 3, createdAt: 1 } },
      { body: '<a><ctime>1</ctime></a>', as: 'text/xml' },
      { body: 'create_time=1', as: URLENCODED },
    ])
      t.strictSame(await send({ ...request, headers }), [{ createdAt: 1 }, { createdAt: 2 }])
    const file = join(t.testdir({ 'a.ini': 'ctime=1' }), 'a.ini')
    t.strictSame(loadConfig(file, Aliased), { createdAt: 1 })
    t.strictSame(loadConfig(file, Aliased, { env: { APP_CREATED_AT: '2' } }), { createdAt: 2 })
  })

  test('Input', Search, async (t) => {
    const send = await taking(t, [Input(Search)])
    t.strictSame(await send({ url: '/?page=1', headers: { 'x-tenant': '2' } }), [{ page: 1, tenant: 2 }])
    t.equal(await send({ url: '/?page=1' }), '400 header/x-tenant')
    t.equal(await send({ url: '/?page=x', headers: { 'x-tenant': '2' } }), '400 query/page')
  })

  test('refinements and transforms run', Even, async (t) => {
    const send = await taking(t, [Query(Even), Body(Length)])
    t.strictSame(await send({ url: '/?n=2', body: { text: 'abc' } }), [{ n: 2 }, { text: 3 }])
    t.equal(await send({ url: '/?n=3', body: { text: 'abc' } }), '400 query/n')
    if (!dialect.startsWith('TypeBox'))
      await stops(t, [], /Subject.handle.*@Returns.*works one way/, returning(Length))
  })

  test('files', Poster, async (t) => {
    const form = (size: number, as = 'image/gif') => ({
      body: parts(part('year', '1956'), part('poster', 'x'.repeat(size), 'a.gif', as)),
      as: FORM,
    })
    for (const uploadMemory of ['1mb', 10]) {
      const seen = []
      const result = async () => ({ text: Buffer.from(await seen[0].poster.bytes()).toString() })
      const controllers = [controllerOf([Body(Poster)], { seen, result })]
      const { app, paths } = await described(t, { controllers, binding: { uploadMemory } })
      const post = ({ body, as }) =>
        app.inject({ method: 'POST', url: '/', body, headers: { 'content-type': as } })
      t.equal((await post(form(2000))).json().text, 'x'.repeat(2000))
      t.match([seen[0].year, seen[0].poster.name, seen[0].poster.type], [1956, 'a.gif', 'image/gif'])
      t.equal(seen[0].poster instanceof File, !dialect.startsWith('TypeBox'))
      t.strictSame(Object.keys(paths['/'].post.requestBody.content), ['multipart/form-data'])
      t.match(paths['/'].post.requestBody.content['multipart/form-data'].encoding, {
        poster: { contentType: 'image/gif' },
      })
    }
    const send = await taking(t, [Body(Poster)])
    const { body } = form(5000)
    t.equal(await send({ body: body.subarray(0, -100), as: FORM }), '413 body/poster', 'before the body ends')
    t.equal(await send(form(5, 'text/html')), '400 body/poster')
    t.equal(await send({ body: { year: 1956, poster: 'text' } }), '400 body/poster')
  })

  test('async rules', Free, async (t) => {
    const send = await taking(t, [Body(Free), Query(Free), Query('page', Page), Cookie(Free)])
    const request = (body: string, query: string, cookie: string) =>
      send({ body: { name: body }, url: `/?name=${query}`, headers: { cookie: `name=${cookie}` } })
    t.strictSame(await request('a', 'b', 'c'), [{ name: 'a' }, { name: 'b' }, 1, { name: 'c' }])
    t.equal(await request('taken', 'b', 'c'), '400 body/name')
    t.equal(await request('a', 'taken', 'c'), '400 query/name')
    t.equal(await request('a', 'b', 'taken'), '400 cookie/name')

    const app = await appWith(t, iris)
    app.setErrorHandler((error) => error.code)
    app.get('/now', (request) => request.readQuery(Free))
    app.get('/later', (request) => request.readBody(Free))
    t.equal((await app.inject('/now?name=a')).body, 'IRIS_SCHEMA')
    t.equal((await app.inject('/later?name=a')).body, '{"name":"a"}')
    const file = join(t.testdir({ 'a.yml': 'name: a' }), 'a.yml')
    await refuses(t, () => loadConfig(file, Free), 'IRIS_SCHEMA', /async/)
  })

  test('sockets', Movie, async (t) => {
    const app = await appWith(t, iris, { realtime: true })
    app.socket('/', { receives: Free ?? Movie, sends: Movie }, async (socket) => {
      for await (const { name } of socket) socket.send({ ...BOUND, name, password: 'x' })
    })
    const client = await connect(t, await listen(app))
    for (const name of ['a', 'b', Free ? 'taken' : '', 'c'])
      client.socket.send(JSON.stringify({ ...MOVIE, name }))
    if (Free) for (const name of ['a', 'b']) t.strictSame(JSON.parse(await client.next()), { ...BOUND, name })
    t.equal((await client.closed)[0], 1007)
  })
}

t.test('a rule runs once, and what it throws is a 500', async (t) => {
  let runs = 0
  const rule = async (name: string) => {
    runs++
    if (name === 'down') throw new Error('db password')
    return true
  }
  const Name = z.string().refine(rule)
  for (const source of [
    Query(z.object({ name: Name })),
    Input(z.object({ name: Name.meta({ in: 'query' }) })),
  ]) {
    runs = 0
    const send = await taking(t, [source])
    t.strictSame([await send({ url: '/?name=a' }), runs], [[{ name: 'a' }], 1])
    t.equal(await send({ url: '/?name=down' }), '500')
    t.notMatch(send.last.body, /password/)
  }
})

t.test("Zod's own spellings", async (t) => {
  let count = 0
  const send = await taking(t, [
    Query(
      z.strictObject({
        serial: z.int().default(() => ++count),
        list: z.preprocess((text) => String(text ?? '').split('|'), z.array(z.string())),
        on: z.coerce.boolean().optional(),
        who: z.union([z.email(), z.int()]).optional(),
        word: z.string().regex(/^a$/i).optional(),
        day: z.date().nullish(),
        rest: z.tuple([z.string()], z.int()).optional(),
      }),
    ),
    Query('q'),
  ])
  const [first] = await send({
    url: '/?list=a|b&on=false&who=5&word=A&day=2020-02-29&rest=1&rest=2&rest=3&q=x',
  })
  const day = new Date('2020-02-29')
  t.strictSame(first, {
    serial: count,
    list: ['a', 'b'],
    on: false,
    who: 5,
    word: 'A',
    day,
    rest: ['1', 2, 3],
  })
  t.equal((await send())[0].serial, first.serial + 1)
  t.equal(await send({ url: '/?other=1' }), '400 query/other')
  const params = await taking(t, [Params(z.object({ id: z.int() }))], { path: '/:id' })
  t.strictSame(await params({ url: '/7' }), [{ id: 7 }])
  t.strictSame(await (await taking(t, [Body(z.object({}).optional())]))(), [undefined])
})

t.test("ArkType's File", async (t) => {
  const send = await taking(t, [Body(type({ posters: 'File[]' }))])
  const [{ posters }] = await send({ body: parts(part('posters', 'GIF', 'a.gif')), as: FORM })
  t.equal(await posters[0].text(), 'GIF')
})

t.test('a named schema with more said of it is still its component', async (t) => {
  const { Movie } = DIALECTS.Zod
  const sources = [Body(Movie.optional().describe('New')), Query(Movie.describe('Like')), Query('q')]
  const { paths, schemas } = await described(t, { controllers: [controllerOf(sources)] })
  t.match(paths['/'].post.requestBody, {
    required: false,
    content: { [JSON_TYPE]: { schema: ref('MovieInput') } },
  })
  t.strictSame(Object.keys(schemas).sort(), ['MovieInput', 'Problem'])
  t.strictSame(await (await taking(t, sources))({ url: `/?${QUERY}&q=1` }), [undefined, BOUND, '1'])
})

t.test("a library's own parser of dates has an output form", async (t) => {
  const result = () => ({ at: new Date(0), password: 'x' })
  for (const schema of [
    type({ at: 'string.date.parse' }),
    toStandardJsonSchema(v.object({ at: v.pipe(v.string(), v.toDate()) })),
    z.object({ at: z.coerce.date() }),
  ]) {
    const send = await taking(t, [], { ...returning(schema), result })
    t.equal((await send()) && send.last.body, '{"at":"1970-01-01T00:00:00.000Z"}')
  }
})

t.test('a library is spared a flood of faults', async (t) => {
  const send = await taking(t, [Body(z.array(z.object({ a: z.int(), b: z.int() })))], {
    binding: { limits: { mismatches: 2 } },
  })
  t.equal(await send({ body: [{}] }), '400 body/0/a body/0/b')
  t.equal(await send({ body: [{}, 1] }), '400 body')
  t.match(send.last.body, 'More than 2 values')
})

t.test('TypeBox 1 shares schemas, and a plain route binds cookies of any library', async (t) => {
  const app = await appWith(t, iris)
  app.addSchema(Type.Object({ a: Type.Integer(), b: Type.String() }, { $id: 'Pair' }))
  const First = Type.Omit(Type.Ref('Pair'), ['b'])
  app.get('/', { schema: { cookies: z.object({ n: z.int() }) } }, (request) => request.readQuery(First))
  t.equal((await app.inject({ url: '/?a=1&b=2', headers: { cookie: 'n=1' } })).body, '{"a":1}')
  t.equal((await app.inject({ url: '/?a=1', headers: { cookie: 'n=x' } })).statusCode, 400)
})

t.test('TypeBox 1 means what it does to TypeBox', async (t) => {
  const Day = Type.Decode(Type.String(), (text) => new Date(text))
  const Stay = Type.Refine(
    Type.Object({ from: Day, to: Day }),
    ({ from, to }) => to.localeCompare(from) > 0,
    () => 'Ends too early',
  )
  const send = await taking(t, [
    Query('size', Type.Optional(Type.Enum([1, 2]))),
    Query('sign', Type.Optional(Type.String({ minLength: 2, maxLength: 2, pattern: '^..$' }))),
    Body(Box.Object({ stay: Stay })),
  ])
  const body = { stay: { from: '2020-01-01', to: '2020-01-02' } }
  const stay = { from: new Date('2020-01-01'), to: new Date('2020-01-02') }
  t.strictSame(await send({ url: `/?size=2&sign=${encodeURI('😀😀')}`, body }), [2, '😀😀', { stay }])
  t.equal(await send({ url: `/?size=3`, body }), '400 query/size')
  t.equal(await send({ url: `/?sign=${encodeURI('😀')}`, body }), '400 query/sign')
  t.equal(await send({ body: { stay: { ...body.stay, to: '2019-01-01' } } }), '400 body/stay')
  t.match(send.last.body, 'Ends too early')
  const both = await taking(t, [Body(Refine(Stay, ({ from }) => from.getUTCFullYear() > 2020))])
  t.equal(await both({ body: body.stay }), '400 body')
  const waits = await taking(t, [Body(Type.Refine(Type.Object({}), async () => false))])
  t.equal(await waits({ body: {} }), '500')
})

t.test('a schema inside that of another library stops the start', async (t) => {
  const foreign = [z.string().min(3), v.string(), toStandardJsonSchema(v.string()), type('string > 2')]
  const wrappers = [
    (a) => Box.Object({ a }),
    (a) => Type.Object({ a }),
    (a) => Type.Object({ a: Type.Optional(a) }),
    (a) => Type.Unsafe(a),
    (a) => Box.Object({ a: Box.Optional(a) }),
    (a) => ({ type: 'object', properties: { a } }),
  ]
  for (const wrap of wrappers)
    for (const each of foreign) await stops(t, [Body(wrap(each))], /another library/)
  const positive = Type.Refine(Type.Number(), (n) => n > 0)
  for (const schema of [
    z.object({ a: Box.String() }),
    z.object({ a: Upload() }),
    toStandardJsonSchema(v.object({ a: z.string() })),
    toStandardJsonSchema(v.object({ a: Type.String() })),
    { type: 'object', properties: { a: Upload() } },
    { type: 'array', items: positive },
    Type.Array(Type.Number(), { contains: positive }),
    Box.Object({ a: Box.Optional(positive) }),
    Type.Omit(Type.Ref('Typo'), ['a']),
    { name: z.string() },
    { type: 'string', minLenght: 3 },
    { type: 'string', format: 'emial' },
    Box.Object({ a: Box.String({ alias: 'b' }), b: Box.String() }),
  ])
    await stops(t, [Body(schema)], /cannot be used/)
  await refuses(t, () => Refine(z.string(), () => true), 'IRIS_SCHEMA', /its library's own rules/)
})

t.test('with no JSON Schema, only JSON bodies work', async (t) => {
  const quoting = {
    '~standard': {
      version: 1,
      vendor: 'other',
      validate: (value) =>
        value.n === 1 ? { value } : { issues: [{ message: `Bad: ${JSON.stringify(value)}` }] },
    },
  }
  for (const [schema, converter] of [
    [v.object({ n: v.number() }), /@valibot\/to-json-schema/],
    [mini.object({ n: mini.number() }), /z\.toJSONSchema/],
    [quoting, /converter.*other/],
  ]) {
    const send = await taking(t, [Body(schema)])
    t.strictSame(await send({ body: { n: 1 } }), [{ n: 1 }])
    t.match(await send({ body: { n: 'hunter2' } }), /^400/)
    t.notMatch(send.last.body, /hunter2/)
    t.equal(await send({ body: 'n=1', as: URLENCODED }), '415')
    for (const source of [Query(schema), Header('n', schema), Input(schema)])
      await stops(t, [source], converter)
    await stops(t, [Query(schema), Query('q')], converter)
    await stops(t, [], converter, returning(schema))
    await stops(t, [Body(schema)], converter, { decorators: [Route({ config: { consumes: ['xml'] } })] })
    await refuses(t, () => loadConfig('a.yml', schema), 'IRIS_SCHEMA', converter)
  }
  const send = await taking(t, [Query(mini.toJSONSchema(mini.object({ n: mini.number() })))])
  t.strictSame(await send({ url: '/?n=1' }), [{ n: 1 }])
})

t.test('plain JSON Schema finds shared schemas, and passes only what JSON has', async (t) => {
  const seen = []
  const schema = {
    type: 'object',
    properties: { id: { $ref: 'Id' }, n: { maximum: 5 }, no: { not: { $ref: 'Id' } } },
  }
  const app = await appWith(t, iris, { controllers: [controllerOf([Body(schema)], { seen })] })
  app.addSchema({ $id: 'Id', type: 'integer', minimum: 1 })
  const post = async (body, type = JSON_TYPE) =>
    (await app.inject({ method: 'POST', url: '/', body, headers: { 'content-type': type } })).statusCode
  t.strictSame([await post('id=7&other=1', URLENCODED), seen], [200, [{ id: 7, other: '1' }]])
  for (const body of ['{"id":0}', '{"no":1}', '{"n":99999999999999999999}'])
    t.equal(await post(body), 400, body)
})

t.test('plain routes keep their validator, and are described', async (t) => {
  const { Zod, 'TypeBox 1': One } = DIALECTS
  const echo = (request) => request.body
  const { app, paths, schemas } = await described(t, {}, async (app) => {
    app.post('/ajv', { schema: { body: One.Movie } }, echo)
    app.post('/refined', { schema: { body: One.Even } }, echo)
    app.post('/upload', { schema: { body: One.Poster } }, (request) => request.body.poster.name)
    await app.register(async (scope) => {
      scope.setValidatorCompiler(validatorCompiler).setSerializerCompiler(serializerCompiler)
      const response = { 200: Zod.Movie, 201: { description: 'Made', properties: Zod.Tree } }
      scope.post(
        '/zod',
        { schema: { body: Zod.Movie, querystring: z.object({ page: Zod.Page }), response } },
        echo,
      )
    })
    await app.register(async (scope) => {
      scope.setValidatorCompiler(TypeBoxValidatorCompiler)
      const querystring = Type.Object({ page: One.Page, size: Type.Enum([1, 2]) })
      scope.post('/box', { schema: { body: One.Tree, querystring } }, echo)
    })
  })
  const post = (url, body, headers = {}) => app.inject({ method: 'POST', url, body, headers })
  t.strictSame(
    (await post('/ajv', { ...MOVIE, year: '1956', more: 1 })).json(),
    { ...BOUND, more: 1 },
    'Ajv coerces',
  )
  t.equal((await post('/refined', { n: 3 })).statusCode, 400)
  t.equal((await post('/upload', { year: 1956, poster: 'text' })).statusCode, 400)
  const form = parts(part('year', '1956'), part('poster', 'x', 'a.gif', 'image/gif'))
  t.equal((await post('/upload', form, { 'content-type': FORM })).body, 'a.gif')
  t.strictSame((await post('/zod', MOVIE)).json(), BOUND)
  t.equal((await post('/zod?page=2', MOVIE)).statusCode, 400, 'the provider converts no text')

  const { parameters, requestBody, responses } = paths['/zod'].post
  t.match(parameters, [{ name: 'page', required: false, schema: { type: 'integer', default: 1 } }])
  t.strictSame(requestBody.content[JSON_TYPE].schema, ref('MovieInput'))
  const resolved = ({ content }) => schemas[content[JSON_TYPE].schema.$ref.split('/').at(-1)]
  t.ok(resolved(responses[200]).required.includes('rating'), 'the output form has its defaults')
  t.match([responses[201].description, resolved(responses[201]).required], ['Made', ['id']])
  t.match(paths['/box'].post.parameters, [{ name: 'page' }, { name: 'size', schema: { enum: [1, 2] } }])
  t.match(resolved(paths['/box'].post.requestBody).properties, { children: { type: 'array' } })
})

t.test(
  'a response has only the keys that a record lists, and the fields that `items` declares',
  async (t) => {
    const row = { name: 'Kim', 'e.mail': 'k@a.test', 'e-mail': 'secret', password: 'secret' }
    const shown = { name: 'Kim', 'e.mail': 'k@a.test' }
    const keys = ['name', 'e.mail'] as const
    const cases = [
      [z.record(z.enum(keys), z.string()), row, shown],
      [z.partialRecord(z.enum(keys).meta({ id: 'Key' }), z.string()), row, shown],
      [z.partialRecord(z.union([z.literal('name'), z.literal('e.mail')]), z.string()), row, shown],
      [z.record(z.enum(keys), z.string()).nullable(), row, shown],
      [z.record(z.string(), z.string()), row, row],
      [toStandardJsonSchema(v.record(v.picklist(keys), v.string())), row, shown],
      [{ type: 'object', propertyNames: { enum: keys } }, row, shown],
      [{ items: { properties: { name: { type: 'string' } } } }, [row], [{ name: 'Kim' }]],
    ]
    for (const [schema, result, expected] of cases) {
      @Controller('/')
      class Rows {
        @Post()
        @Args(Body(schema))
        @Returns(schema)
        handle() {
          return result
        }
      }
      const app = await appWith(t, iris, { controllers: [Rows], openapi: true })
      const send = (payload) => app.inject({ method: 'POST', url: '/', payload })
      t.strictSame((await send(expected)).json(), expected)
      if (expected === shown)
        t.equal((await send(row)).statusCode, 400, 'a request with other keys is refused')
    }
  },
)

t.test('plain JSON Schema filters a response however its keywords are combined', async (t) => {
  const user = { properties: { id: { type: 'integer' } } }
  const [row, shown] = [{ id: 1, password: 'secret' }, { id: 1 }]
  const needs = (key) => ({ type: 'object', required: [key] })
  for (const [schema, result, expected] of [
    [{ allOf: [{ type: 'object' }, user] }, row, shown],
    [{ allOf: [{ type: 'object' }, needs('id')] }, row, row],
    [{ allOf: [{ type: 'object', additionalProperties: true }, user] }, row, row],
    [{ type: 'object', ...user, anyOf: [needs('id'), needs('name')] }, row, shown],
    [{ additionalProperties: user }, { a: row }, { a: shown }],
    [{ patternProperties: { '^a': user } }, { a: row, b: row }, { a: shown }],
    [{ type: 'object', additionalProperties: user, anyOf: [needs('a')] }, { a: row }, { a: shown }],
    [{ type: 'array', items: user, anyOf: [{ minItems: 1 }, { maxItems: 0 }] }, [row], [shown]],
    [{ type: 'array', items: user, allOf: [{ minItems: 1 }] }, [row], [shown]],
    [{ type: ['object', 'null'], ...user, allOf: [{ required: ['id'] }] }, null, null],
  ]) {
    const controller = controllerOf([], { decorators: [Returns(schema)], result: () => result })
    const app = await appWith(t, iris, { controllers: [controller] })
    t.strictSame((await app.inject({ method: 'POST', url: '/' })).json(), expected, JSON.stringify(schema))
  }
})

t.test('a builder that was not called stops the start, and says so', async (t) => {
  const controllers = [controllerOf([Body(Type.Object({ name: Type.String as never }))])]
  await refuses(t, async () => (await appWith(t, iris, { controllers })).ready(), 'IRIS_SCHEMA', 'Call it')
})
