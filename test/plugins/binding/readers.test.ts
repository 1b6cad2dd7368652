import formbody from '@fastify/formbody'
import { encode } from '@msgpack/msgpack'
import { Type } from '@sinclair/typebox'
import { Upload } from 'fastify-iris'
import binding from 'fastify-iris/binding'
import negotiation from 'fastify-iris/negotiation'
import routing from 'fastify-iris/routing'
import { connect } from 'node:http2'
import { createGunzip, gzipSync } from 'node:zlib'
import protobuf from 'protobufjs'
import cache from 'fastify-iris/cache'
import t from 'tap'
import { appWith, bare, collectLogs, listen, rawRequest } from '../../support/app.js'
import { binderOn, FORM, part, parts, post, URLENCODED } from './support.js'

const Count = Type.Object({ n: Type.Integer() })
const BODIES = {
  readJson: ['{"n":1}', 'application/json'],
  readXml: ['<a n="1"/>', 'text/xml'],
  readYaml: ['n: 1', 'text/yaml'],
  readMsgpack: [encode({ n: 1 }), 'application/msgpack'],
  readForm: [parts(part('n', '1')), FORM],
}

t.test('body readers work any number of times, from any hook', async (t) => {
  const app = await appWith(t, binding)
  const seen: unknown[] = []
  const note = async (request) => {
    const values = await Promise.all([request.readBody(Count), request.readBody(Count)])
    seen.push(values[0].n++, values[1].n)
  }
  app.addHook('onRequest', note)
  const hooks = { preParsing: note, preValidation: note, preHandler: note }
  app.all('/any', hooks, (request) => request.readBody(Count))
  app.post('/:name', { schema: { body: Count } }, (request) => request[request.params.name](Count))

  for (const [name, [body, type]] of Object.entries(BODIES)) {
    seen.length = 0
    t.strictSame((await post(app, '/any', body, type)).json(), { n: 1 }, type)
    t.strictSame(seen, Array(8).fill(1))
    t.strictSame((await post(app, `/${name}`, body, type)).json(), { n: 1 })
    t.equal((await post(app, name === 'readXml' ? '/readJson' : '/readXml', body, type)).statusCode, 415)
  }
  t.strictSame((await app.inject('/any?n=2')).json(), { n: 2 })
  t.match((await post(app, '/any', '{"n":"1"}')).json().errors, [{ in: 'body', pointer: '/n' }])
  t.match((await post(app, '/any', '')).json().errors, [{ keyword: 'required' }])
  t.equal((await post(app, '/any', '{')).statusCode, 400)
  t.equal((await post(app, '/any', 'x', 'image/png')).statusCode, 415)
})

t.test("readers see what was sent, not what the route's schemas kept", async (t) => {
  const { lines, logger } = collectLogs('error')
  const app = await appWith(t, binding, {}, { logger })
  await app.register(formbody)
  const None = Type.Object({})
  const schema = { body: None, querystring: None, params: Type.Object({ n: Type.Boolean() }) }
  app.post('/:n', { schema }, async (request) => [
    String((await request.readBody(Type.Object({ n: Type.BigInt() }))).n),
    request.readQuery(Count),
    request.readParams(Count),
    request.readHeaders(Type.Object({ 'X-N': Type.Integer() })),
    request.readHeaders(Type.Record(Type.String(), Type.String()))['x-n'],
    request.readCookies(Count),
  ])
  app.post('/early', { onRequest: async (request) => void (await request.readForm(Count)) }, () => '')
  for (const [body, type] of [['{"n":9007199254740993}'], ['n=9007199254740993', URLENCODED]]) {
    t.strictSame((await post(app, '/1?n=2', body, type, { 'x-n': '3', cookie: 'n=4' })).json(), [
      ...['9007199254740993', { n: 2 }, { n: 1 }, { 'X-N': 3 }, '3', { n: 4 }],
    ])
  }
  await post(app, '/early', 'n=1', URLENCODED)
  t.match(lines, [{ err: { code: 'IRIS_BODY_UNREAD' } }])
})

t.test('getBody gives the bytes as they arrived', async (t) => {
  const { lines, logger } = collectLogs('error')
  const app = await appWith(t, binding, {}, { logger, bodyLimit: 200 })
  await app.register(formbody)
  const options = { schema: { body: Count }, config: { rawBody: true } }
  const handler = async (request) => [(await request.getBody()).toString('hex'), request.body]
  app.post('/', options, handler)
  app.post('/guarded', { ...options, onRequest: async (request) => void (await request.getBody()) }, handler)
  app.post(
    '/read',
    { ...options, onRequest: async (request) => void (await request.readBody(Count)) },
    handler,
  )
  app.post('/without', handler)
  const bodies = [
    ['\uFEFF{ "n": 1 }\r\n', 'application/json'],
    [gzipSync('n: 1'), 'text/yaml', { 'content-encoding': 'gzip' }],
    BODIES.readForm,
    ['n=1', URLENCODED],
  ]
  for (const url of ['/', '/guarded', '/read']) {
    for (const [body, type, headers] of bodies.slice(0, url === '/read' ? 3 : 4))
      t.strictSame((await post(app, url, body, type, headers)).json(), [
        Buffer.from(body).toString('hex'),
        { n: 1 },
      ])
    t.equal((await post(app, url, ' '.repeat(201))).statusCode, 413)
  }
  await post(app, '/without', '{}')
  t.match(lines, [{ err: { code: 'IRIS_RAW_BODY' } }])
})

t.test('bodies over real connections', async (t) => {
  const app = await appWith(t, binding, {}, { bodyLimit: 100 })
  await app.register(routing)
  app.post('/', { schema: { body: Count } }, ({ body }) => body)
  app.post('/old', (_request, reply) => reply.forward('/'))
  const unzip = async (_request, _reply, stream) => {
    const plain = Object.assign(createGunzip(), { receivedEncodedLength: 0 })
    return stream.on('data', ({ length }) => (plain.receivedEncodedLength += length)).pipe(plain)
  }
  app.post('/unzipped', { preParsing: unzip }, ({ body }) => body)
  const origin = await listen(app)
  const chunked = (text) =>
    rawRequest(
      origin,
      'POST / HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Type: text/yaml\r\nTransfer-Encoding: chunked\r\n\r\n' +
        `${[...text].map((character) => `1\r\n${character}\r\n`).join('')}0\r\n\r\n`,
    )
  t.match(await chunked(`n: ${' '.repeat(90)}1`), /\{"n":1\}$/)
  t.match(await chunked(' '.repeat(101)), /^HTTP\/1.1 413/)
  const headers = { 'content-type': 'text/yaml', 'content-encoding': 'gzip' }
  for (const path of ['/old', '/unzipped'])
    t.strictSame(
      await (await fetch(origin + path, { method: 'POST', body: gzipSync('n: 1'), headers })).json(),
      { n: 1 },
    )

  const second = bare(t, { http2: true } as never)
  await second.register(binding, { uploadMemory: 0, tempDir: t.testdir() })
  second.post('/', { schema: { body: Type.Object({ f: Upload() }) } }, ({ body }) => body.f.bytes())
  const session = connect(await listen(second))
  const send = async (body, type) =>
    (await session.request({ ':method': 'POST', 'content-type': type }).end(body).toArray()).join('')
  t.equal(await send(parts(part('f', 'content', 'a')), FORM), 'content')
  t.match(await send('x', 'text/plain'), '"status":415')
  session.close()
})

t.test("a route declared before the plugin loads takes only what Fastify's would", async (t) => {
  const app = bare(t)
  app.post('/', { schema: { body: { type: 'object' } } }, ({ body }) => body)
  await app.register(binding)
  t.strictSame((await post(app, '/', '{}')).json(), {})
  t.equal((await post(app, '/', 'x', 'application/octet-stream')).statusCode, 415)
})

t.test('Protobuf and its JSON form', async (t) => {
  const { root } = protobuf.parse(`syntax = "proto3";
    import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
    enum Genre { NONE = 0; DRAMA = 1; }
    message Actor { string full_name = 1; }
    message Movie {
      int64 id = 1; int32 year = 2; Genre genre = 3; repeated Actor cast = 4; map<sint64, float> scores = 5;
      google.protobuf.Timestamp seen_at = 6; bytes hash = 7; string note = 8; google.protobuf.Int64Value views = 9;
    }`)
  for (const name of ['timestamp', 'wrappers'])
    root.addJSON(protobuf.common.get(`google/protobuf/${name}.proto`)!.nested!)
  const Message = root.lookupType('Movie')
  const Movie = Type.Object({
    id: Type.BigInt(),
    year: Type.Integer({ minimum: 0 }),
    genre: Type.Union([Type.Literal('NONE'), Type.Literal('DRAMA')]),
    cast: Type.Array(Type.Object({ fullName: Type.String() })),
    scores: Type.Record(Type.String(), Type.Number()),
    seenAt: Type.Optional(Type.Date()),
    hash: Type.Uint8Array(),
    note: Type.Optional(Type.String({ minLength: 1 })),
    views: Type.Union([Type.Integer(), Type.Null()]),
  })
  const zero = { id: 0n, year: 0, genre: 'NONE', cast: [], scores: {}, hash: new Uint8Array(), views: null }
  const movie = {
    ...zero,
    id: 2n ** 63n - 1n,
    genre: 'DRAMA',
    cast: [{ fullName: 'Kim' }],
    scores: { '-9007199254740993': 0.1 },
    seenAt: new Date(1500),
    hash: Uint8Array.of(1),
    views: 0,
  }
  const app = await appWith(t, negotiation)
  const type = 'application/x-protobuf'
  const config = { protobuf: { body: Message, response: Message } }
  const bind = binderOn(app, Movie, { config })
  let read
  app.post('/read', async (request) => {
    read = [await request.readProtobuf(Message, Movie), await request.readProtobuf(Message)]
    return ''
  })
  app.get('/', { config, schema: { response: { 200: Type.Omit(Movie, ['note']) } } }, (_request, reply) =>
    reply.negotiate({ ...movie, note: 'secret' }),
  )
  app.get('/json', (_request, reply) => reply.protobuf(Message, { ...movie, other: 1 }, { json: true }))
  app.get('/message', (_request, reply) => reply.protobuf(Message, Message.create({ year: 1 })))
  app.get('/wrong', (_request, reply) => reply.protobuf(Message, { genre: 'COMEDY' }))

  const bytes = (await app.inject({ url: '/', headers: { accept: type } })).rawPayload
  const json = await app.inject('/json')
  t.match(json.json(), { id: '9223372036854775807', genre: 'DRAMA', seenAt: '1970-01-01T00:00:01.500Z' })
  for (const [body, as] of [
    [bytes, type],
    [json.body, 'application/json'],
  ]) {
    t.strictSame(await bind(body, as), movie)
    read = undefined
    await post(app, '/read', body, as)
    t.strictSame(read, [movie, { ...movie, genre: 1, note: '', seenAt: '1970-01-01T00:00:01.500Z' }])
  }
  t.strictSame(await bind('', type), zero)
  t.strictSame(await bind('{"cast":[{"full_name":"K"}],"id":9007199254740993,"x":1}'), {
    ...zero,
    cast: [{ fullName: 'K' }],
    id: 2n ** 53n + 1n,
  })
  t.match(await bind(Message.encode({ year: -1 }).finish(), type), /^400 Invalid body \/year/)
  t.match(await bind(bytes.subarray(0, 4), type), /^400 .* Protobuf for Movie/)
  t.match(await bind(Buffer.from('4201e9', 'hex'), type), /^400 .* UTF-8/)
  t.match(await bind('{"genre":"secret"}'), /^400(?!.*secret)/)
  t.equal((await app.inject('/message')).rawPayload.toString('hex'), '1001')
  t.equal((await app.inject('/wrong')).statusCode, 500)
})

t.test('a cached route that reads headers keeps an answer for each value', async (t) => {
  const schemas = [
    Type.Object({ 'X-Tenant': Type.Optional(Type.String()) }),
    Type.Record(Type.String(), Type.String()),
  ]
  for (const schema of schemas) {
    const app = await appWith(t, binding)
    await app.register(cache)
    app.get('/', { cache: 60 }, (request) => {
      const headers = request.readHeaders(schema)
      return headers['X-Tenant'] ?? headers['x-tenant'] ?? 'none'
    })
    t.equal((await app.inject('/')).body, 'none')
    for (const tenant of ['a', 'b', 'a'])
      t.equal((await app.inject({ url: '/', headers: { 'x-tenant': tenant } })).body, tenant)
  }
})
