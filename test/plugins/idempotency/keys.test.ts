import rateLimit from '@fastify/rate-limit'
import { Type } from '@sinclair/typebox'
import { request as httpRequest } from 'node:http'
import { connect } from 'node:http2'
import { Readable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { gunzipSync } from 'node:zlib'
import t from 'tap'
import iris, {
  Args,
  Around,
  Body,
  Controller,
  createArgument,
  Events,
  Header,
  HttpError,
  Idempotent,
  Injectable,
  json,
  Parts,
  Req,
  Returns,
  Upload,
  Use,
} from 'fastify-iris'
import idempotency from 'fastify-iris/idempotency'
import mvc from 'fastify-iris/mvc'
import { appWith, bare, listen, refuses, until } from '../../support/app.js'
import { counting, gate, poster } from './support.js'

const statuses = (...answers) => answers.map(({ statusCode }) => statusCode)

t.test('a retry gets the first answer, without its cookies', async (t) => {
  let runs = 0
  @Controller('/')
  @Idempotent()
  class Payments {
    Get() {
      return { runs }
    }
    @Returns(Type.Object({ id: Type.Number() }), { status: 201 })
    Post() {
      const headers = { location: `/${++runs}`, 'set-cookie': 'a=1' }
      return json({ id: runs, secret: 1 }, { headers, etag: runs })
    }
    PostBytes() {
      return Buffer.from([255, 0, ++runs])
    }
    PostNothing() {
      runs++
    }
    PostRefused() {
      throw new HttpError(402, `No funds ${++runs}`, { headers: { 'x-balance': 0 } })
    }
  }
  const app = await appWith(t, mvc, { controllers: [Payments] })
  const post = poster(app)
  for (const [url, status] of [
    ['/', 201],
    ['/bytes', 200],
    ['/nothing', 204],
    ['/refused', 402],
  ]) {
    const before = runs
    const [first, retry] = [await post('k', { url }), await post('"k"', { url })]
    const { date, 'set-cookie': _cookie, ...kept } = first.headers
    t.strictSame([...statuses(first, retry), runs], [status, status, before + 1], url)
    t.strictSame({ ...retry.headers, date }, { ...kept, date, 'idempotent-replayed': 'true' })
    t.strictSame(retry.rawPayload, first.rawPayload)
  }
  t.strictSame([(await post()).json(), (await post()).json()], [{ id: 5 }, { id: 6 }], 'no key, no promise')
  t.strictSame((await app.inject({ url: '/', headers: { 'idempotency-key': '' } })).json(), { runs: 6 })
})

t.test('keys that are missing, malformed, reused or running', async (t) => {
  const { open, opened } = gate()
  const { post, runs } = await counting(t, { idempotent: { required: true }, answer: () => opened })
  for (const key of [undefined, '', '""', '"a', 'a b', 'a, b', '"a", "b"', 'é', 'k'.repeat(256)])
    t.equal((await post(key)).statusCode, 400, String(key))
  const first = post('"a\\\\b"').then((answer) => answer)
  await until(() => runs.count === 1)
  t.match(await post('a\\b'), { statusCode: 409, headers: { 'retry-after': '1' } })
  t.equal((await post('a\\b', { payload: { amount: 2 } })).statusCode, 422)
  open('done')
  t.strictSame(
    statuses(await first, await post('a\\b'), await post('a\\b', { url: '/?all=1' })),
    [200, 200, 422],
  )
  const racing = await Promise.all(Array.from({ length: 50 }, () => post('k'.repeat(255))))
  t.strictSame(
    statuses(...racing).filter((status) => status !== 200 && status !== 409),
    [],
  )
  t.equal(runs.count, 2)
})

t.test('a refusal before the method, or a 5xx, is not kept', async (t) => {
  let [failing, runs] = ['', 0]
  const fail = (step, status) => {
    if (failing === step) throw new HttpError(status)
  }
  @Controller('/')
  class Orders {
    @Idempotent({ caller: () => 'all' })
    @Use(() => fail('guard', 401))
    @Around((_call, next) => (fail('interceptor', 429), next()))
    @Args(createArgument(() => fail('argument', 403))(), Body(Type.Object({ amount: Type.Number() })))
    async Post(_user, _order) {
      fail('method', 503)
      return { run: ++runs }
    }
  }
  const post = poster(await appWith(t, iris, { controllers: [Orders] }))
  t.equal((await post('k', { payload: {} })).statusCode, 400)
  const seen = []
  for (failing of ['guard', 'argument', 'interceptor', 'method', '', 'guard', 'method'])
    seen.push((await post('k')).statusCode)
  t.strictSame([seen, runs], [[401, 403, 429, 503, 200, 401, 200], 1])
})

t.test('a key belongs to its caller', async (t) => {
  const { post } = await counting(t)
  const callers = [
    {},
    { authorization: 'a' },
    { authorization: 'b' },
    { 'x-api-key': 'a' },
    { cookie: 'u=1' },
    { host: 'b.example' },
  ]
  for (const round of [1, 2])
    for (const [at, headers] of callers.entries())
      t.equal((await post('k', { headers: { ...headers, 'x-try': round } })).json().run, at + 1)

  await t.test('by the headers that a method takes', async (t) => {
    let runs = 0
    @Controller('/')
    class Orders {
      @Idempotent()
      @Args(Header('x-tenant'), Header('idempotency-key'), Header('x-request-id'))
      Post(tenant, _key, _id) {
        return `${tenant} ${++runs}`
      }
    }
    const post = poster(await appWith(t, iris, { controllers: [Orders] }))
    const as = async (tenant, key) =>
      (await post(key, { headers: { 'x-tenant': tenant, 'x-request-id': key } })).body
    t.strictSame([await as('a', 'k'), await as('b', 'k'), await as('a', '"k"')], ['a 1', 'b 2', 'a 1'])
  })

  await t.test('by its session, whatever the other cookies', async (t) => {
    const { app, post } = await counting(t, { sessions: true })
    app.get('/in', async (request) => void (await request.session).set('in', true))
    const signIn = async () => String((await app.inject('/in')).headers['set-cookie']).split(';')[0]
    const [ann, bob] = [await signIn(), await signIn()]
    const as = async (cookie) => (await post('k', { headers: { cookie } })).json().run
    t.strictSame([await as(ann), await as(`lb=2; ${ann}`), await as(bob)], [1, 1, 2])
  })

  await t.test("by 'caller'", async (t) => {
    const { post } = await counting(t, {
      idempotent: { caller: async ({ headers }) => headers.authorization?.[0] },
    })
    const as = (authorization) => post('k', { headers: { authorization } })
    t.strictSame(
      [(await as('a1')).body, (await as('a2')).body, (await as('b1')).json().run],
      ['{"run":1}', '{"run":1}', 2],
    )
    t.equal((await post('k')).statusCode, 500, 'which must name someone')
  })

  await t.test('and a guard that reads an unknown header leaks nothing', async (t) => {
    const { post } = await counting(t, { route: { onRequest: async () => undefined } })
    const as = (user, traceparent) => post('k', { headers: { 'x-user': user, traceparent } })
    t.strictSame(statuses(await as('ann', '1'), await as('ann', '2'), await as('bob', '3')), [200, 200, 422])
  })

  await t.test('nor does a method that takes the request', async (t) => {
    @Controller('/')
    class Orders {
      @Idempotent() @Args(Req()) Post({ headers }) {
        return headers['x-user']
      }
    }
    const post = poster(await appWith(t, iris, { controllers: [Orders] }))
    const as = (user) => post('k', { headers: { 'x-user': user } })
    t.strictSame(statuses(await as('ann'), await as('ann'), await as('bob')), [200, 200, 422])
  })
})

t.test('one caller cannot fill the memory for the others', async (t) => {
  const { post } = await counting(t, { idempotency: { maxMemory: '64kb' } })
  const as = async (authorization, key) => (await post(key, { headers: { authorization } })).statusCode
  let kept = 0
  while ((await as('ann', `k${kept}`)) === 200) kept++
  t.strictSame([await as('ann', 'new'), await as('ann', 'k0'), await as('bob', 'new')], [503, 200, 200])
})

t.test('what cannot be idempotent stops the start', async (t) => {
  const start = (controller) => () =>
    appWith(t, iris, { controllers: [controller] }).then((app) => app.ready())
  @Controller('/')
  class Intercepted {
    @Idempotent() @Around((_call, next) => next()) Post() {}
  }
  @Controller('/')
  class Streamed {
    @Idempotent() @Args(Parts()) Post(_parts) {}
  }
  @Controller('/')
  class Begun {
    beginRequest() {}
    @Idempotent() Post() {}
  }
  @Controller('/')
  class Feed {
    @Idempotent() @Events({ paid: Type.Number() }) Post() {}
  }
  await refuses(t, start(Feed), 'IRIS_IDEMPOTENT', /feed/)
  await refuses(t, start(Intercepted), 'IRIS_IDEMPOTENT', /Intercepted.Post/, /caller:/)
  await refuses(t, start(Streamed), 'IRIS_IDEMPOTENT', /Upload/)
  await refuses(t, start(Begun), 'IRIS_IDEMPOTENT', /@Use/)
  await refuses(t, () => Idempotent(Begun), 'IRIS_DECORATOR', /parentheses/)
  await refuses(t, () => counting(t, { idempotent: { ttl: 0 } }), 'IRIS_OPTION_INVALID', /ttl/)
  const misplaced = await counting(t, { idempotent: false, route: { idempotent: true } })
  await refuses(t, () => misplaced.app.ready(), 'IRIS_OPTION_UNREAD', /config.idempotent/)
})

t.test('the payload counts in every format', async (t) => {
  const { post, app } = await counting(t, { binding: { uploadMemory: 10 } })
  let uploads = 0
  app.post(
    '/upload',
    { schema: { body: Type.Object({ file: Upload(), note: Type.String() }) }, config: { idempotent: true } },
    () => ++uploads,
  )
  const form = (content, note = 'n', name = 'a.txt') => {
    const payload = new FormData()
    payload.set('file', new Blob([content.repeat(100)]), name)
    payload.set('note', note)
    return { url: '/upload', payload }
  }
  const tries = [form('a'), form('a'), form('b'), form('a', 'm'), form('a', 'n', 'b.txt')]
  const seen = []
  for (const each of tries) seen.push((await post('k', each)).statusCode)
  t.strictSame([seen, uploads], [[200, 200, 422, 422, 422], 1])
  for (const [type, one, other] of [
    ['application/xml', '<a>1</a>', '<a>2</a>'],
    ['application/yaml', 'a: 1', 'a: 2'],
    ['application/x-www-form-urlencoded', 'a=1', 'a=2'],
    ['text/plain', '', 'a'],
  ]) {
    const send = (payload) => post(type, { payload, headers: { 'content-type': type } })
    t.strictSame(statuses(await send(one), await send(one), await send(other)), [200, 200, 422], type)
  }
})

t.test('the plugin works alone, and refuses a body that it cannot see', async (t) => {
  const app = await appWith(t, idempotency)
  let runs = 0
  app.addContentTypeParser('a/stream', (_request, stream, done) => done(null, stream))
  app.addContentTypeParser('a/unread', (_request, _stream, done) => done(null))
  app.post(
    '/',
    { config: { idempotent: true } },
    (_request, reply) => void setImmediate(() => reply.send({ run: ++runs })),
  )
  const post = poster(app)
  t.strictSame([(await post('k')).body, (await post('k')).body], ['{"run":1}', '{"run":1}'])
  t.equal((await post('k', { payload: { amount: '1' } })).statusCode, 422)
  for (const type of ['a/stream', 'a/unread'])
    t.match((await post('s', { payload: 'x', headers: { 'content-type': type } })).json(), {
      code: 'IRIS_IDEMPOTENT',
    })
  t.equal(runs, 1)
})

t.test('over HTTP/2, with a body and without', async (t) => {
  const app = await appWith(t, iris, {}, { http2: true })
  let runs = 0
  app.post('/', { config: { idempotent: true } }, () => ++runs)
  const client = connect(await listen(app))
  const post = (key, type, body) =>
    text(client.request({ ':method': 'POST', 'idempotency-key': key, 'content-type': type }).end(body))
  for (const [at, request] of [['a'], ['b', 'application/json'], ['c', 'application/json', '{}']].entries())
    t.strictSame([await post(...request), await post(...request)], [`${at + 1}`, `${at + 1}`])
  client.close()
})

t.test('encoding, CORS and rate limits are those of the retry', async (t) => {
  const app = bare(t)
  await app.register(rateLimit, { max: 10 })
  await app.register(iris, { compress: true, cors: { allowOrigins: 'https://a.example, https://b.example' } })
  app.addHook('onSend', async (_request, _reply, payload) => `[${payload}]`)
  app.post(
    '/',
    { config: { idempotent: true } },
    async (_request, reply) => void reply.send({ text: 'x'.repeat(5000) }),
  )
  const post = poster(app)
  const first = await post('k', { headers: { 'accept-encoding': 'gzip', origin: 'https://a.example' } })
  const retry = await post('k', { headers: { origin: 'https://b.example' } })
  t.equal(retry.body, gunzipSync(first.rawPayload).toString())
  t.match(retry.headers, {
    'access-control-allow-origin': 'https://b.example',
    'x-ratelimit-remaining': '8',
    'content-encoding': undefined,
  })
  t.match((await post('k', { headers: { 'accept-encoding': 'br' } })).headers, {
    'content-encoding': 'br',
    'access-control-allow-origin': undefined,
  })
})

t.test('a write whose answer cannot be kept still runs once', async (t) => {
  const answers = {
    stream: () => Readable.from(['a']),
    large: () => 'x'.repeat(101),
    raw: (_request, reply) => void reply.hijack().raw.end('a'),
  }
  for (const [name, answer] of Object.entries(answers)) {
    const { post, runs } = await counting(t, { answer, idempotency: { maxAnswerSize: 100 } })
    t.equal((await post('k')).statusCode, 200, name)
    await until(async () => (await post('k')).statusCode !== 409)
    t.match([(await post('k')).json(), runs.count], [{ status: 410, firstStatus: 200 }, 1])
  }

  const silent = await counting(t, { answer: () => undefined, route: { handlerTimeout: 100 } })
  t.strictSame(statuses(await silent.post('k'), await silent.post('k')), [503, 410])

  const { open, opened } = gate()
  const { post, runs } = await counting(t, { answer: () => opened, route: { handlerTimeout: 100 } })
  t.strictSame(statuses(await post('k'), await post('k')), [503, 409], 'a handler that outlives its timeout')
  open('late')
  await until(async () => (await post('k')).statusCode === 410)
  t.equal(runs.count, 1)
})

t.test('a full store refuses new keys until old ones expire', async (t) => {
  let now = performance.now()
  t.capture(performance, 'now', () => now)
  const { post, runs } = await counting(t, { idempotent: { ttl: 60 }, idempotency: { maxMemory: '8kb' } })
  let kept = 0
  while ((await post(`k${kept}`)).statusCode === 200) kept++
  t.ok(kept > 5 && kept < 20)
  t.strictSame(
    [(await post('other')).statusCode, (await post('k0')).json(), runs.count],
    [503, { run: 1 }, kept],
  )
  now += 61_000
  t.strictSame([(await post('other')).statusCode, (await post('k0')).json()], [200, { run: kept + 2 }])
})

t.test('a request whose client has left finishes, and is kept', async (t) => {
  const log = []
  let wait
  @Injectable({ scope: 'request' })
  class Work {
    onDispose() {
      log.push('disposed')
    }
  }
  @Controller('/', { by: '{outcome:string}', inject: [Work] })
  @Idempotent({ caller: () => 'all' })
  class Slow {
    constructor(readonly work: Work) {}
    @Args(Body(Type.Object({ file: Upload() })))
    async PostBy(outcome: string, { file }) {
      log.push('began')
      await wait.opened
      const size = (await file.bytes()).length
      if (outcome === 'refused') throw new HttpError(402, `${size}`)
      return { detail: `${size}` }
    }
  }
  const app = await appWith(t, iris, { controllers: [Slow], binding: { uploadMemory: 10 } })
  app.onErrorCode(402, async () => void (await new Promise((resolve) => setTimeout(resolve, 5))))
  app.post(
    '/plain',
    { config: { idempotent: true } },
    async () => void (log.push('began'), await wait.opened),
  )
  let closed = 0
  app.server.on('connection', (socket) => socket.on('close', () => closed++))
  const origin = await listen(app)
  const payload = `--b\r\ncontent-disposition: form-data; name="file"; filename="a"\r\n\r\n${'x'.repeat(500)}\r\n--b--\r\n`
  const headers = {
    'idempotency-key': 'k',
    'content-type': 'multipart/form-data; boundary=b',
    host: 'a.example',
  }
  for (const [url, status] of [
    ['/done', 200],
    ['/refused', 402],
    ['/plain', 410],
  ]) {
    headers['idempotency-key'] = url
    ;[wait, log.length, closed] = [gate(), 0, 0]
    const first = httpRequest(origin + url, { method: 'POST', headers })
      .on('error', () => undefined)
      .end(payload)
    await until(() => log.length === 1)
    first.destroy()
    await until(() => closed === 1)
    wait.open()
    let retry
    await until(
      async () => (retry = await app.inject({ method: 'POST', url, headers, payload })).statusCode !== 409,
    )
    t.equal(retry.statusCode, status, url)
    if (url === '/plain') continue
    t.equal(retry.json().detail, '500')
    await until(() => log.length > 1)
    t.strictSame(log, ['began', 'disposed'])
  }
})

t.test('OpenAPI shows the header and the refusals', async (t) => {
  const { app } = await counting(t, { idempotent: { required: true }, openapi: true })
  const headers = Type.Object({ 'idempotency-key': Type.Optional(Type.String({ format: 'uuid' })) })
  app.route({ method: ['GET', 'PUT'], url: '/both', config: { idempotent: true }, handler: () => '' })
  app.post('/own', { schema: { headers }, config: { idempotent: { required: true } } }, () => '')
  await app.ready()
  const { paths } = app.swagger()
  t.match(paths['/'].post, {
    parameters: [{ name: 'Idempotency-Key', in: 'header', required: true, schema: { maxLength: 255 } }],
    responses: { 400: Object, 409: Object, 422: Object },
  })
  t.match(paths['/both'].put.parameters, [{ required: false }])
  t.notOk(paths['/both'].get.parameters?.length || paths['/both'].get.responses[409])
  t.match(paths['/own'].post.parameters, { length: 1, 0: { required: true, schema: { format: 'uuid' } } })
})

t.test('a cookie neither makes two callers one, nor one caller two', async (t) => {
  const route = { onRequest: async (request) => void (request.user = request.headers['x-key']) }
  const { runs, post } = await counting(t, { route })
  const statusOf = async (key, headers) => (await post(key, { headers })).statusCode
  t.equal(await statusOf('1', { cookie: 'lang=en', 'x-key': 'ann' }), 200)
  t.equal(await statusOf('1', { cookie: 'lang=en', 'x-key': 'bob' }), 422, "Bob does not get Ann's answer")
  t.equal(await statusOf('2', { authorization: 'Bearer a' }), 200)
  t.equal(await statusOf('2', { authorization: 'Bearer a', cookie: 'balancer=x' }), 422)
  t.equal(runs.count, 2)
})
