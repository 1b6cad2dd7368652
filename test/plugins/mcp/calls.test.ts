import rateLimit from '@fastify/rate-limit'
import { Type } from '@sinclair/typebox'
import iris, {
  Around,
  Body,
  Controller,
  Get,
  Header,
  HttpError,
  Idempotent,
  Injectable,
  Req,
  Returns,
  Route,
  Tool,
  Use,
} from 'fastify-iris'
import mcp from 'fastify-iris/mcp'
import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import { Readable } from 'node:stream'
import t from 'tap'
import { appWith, bare, collectLogs, listen, until } from '../../support/app.js'
import { connect, fails, rawCall, REVISIONS, textOf } from '../../support/mcp.js'

const tool = (name, options = {}) => ({ config: { tool: { name } }, ...options })

async function serve(t, addRoutes, options = {}, server = {}, client = {}) {
  const app = await appWith(t, iris, { mcp: true, ...options }, server)
  await addRoutes(app)
  const origin = await listen(app)
  return { app, origin, ...(await connect(t, `${origin}/mcp`, client)) }
}

t.test('a call passes guards, limits, interceptors and request scope', async (t) => {
  let disposed = 0
  @Injectable({ scope: 'request' })
  class Caller {
    name = ''
    onDispose() {
      disposed++
    }
  }
  @Injectable({ scope: 'request' })
  class SignedIn {
    constructor(private readonly caller: Caller) {}
    allow({ headers }) {
      this.caller.name = headers.authorization
      return headers.authorization !== undefined || new HttpError(401, 'Sign in first')
    }
  }
  @Controller('/me')
  class Me {
    constructor(private readonly caller: Caller) {}
    @Tool({ name: 'me' })
    @Around(async (_call, next) => ({ ...(await next()), seen: true }))
    @Route({ config: { rateLimit: { max: 2, timeWindow: 60_000, keyGenerator: ({ ip }) => ip } } })
    Get() {
      return { name: this.caller.name }
    }
    @Tool({ name: 'never' })
    @Use(() => false)
    Post() {}
  }
  const app = await appWith(t, rateLimit, { global: false })
  await app.register(iris, { controllers: [Me], use: SignedIn, prefix: '/api', mcp: true })
  const url = `${await listen(app)}/mcp`
  const [ann, stranger] = [
    await connect(t, url, { headers: { authorization: 'Ann' } }),
    await connect(t, url),
  ]
  fails(t, await stranger.call('me'), /^401 Unauthorized\n.*Sign in first/)
  fails(t, await ann.call('never'), /^403 Forbidden/)
  for (let count = 0; count < 2; count++)
    t.strictSame((await ann.call('me')).structuredContent, { name: 'Ann', seen: true })
  fails(t, await ann.call('me'), /^429 Too Many Requests\nRetry-After: \d+/)
  await until(() => disposed >= 4)
})

t.test('no argument reaches another route', async (t) => {
  const reached = []
  const other = async ({ url }) => void reached.push(url)
  const { call } = await serve(
    t,
    (app) => {
      app.get('/users/{name}', tool('user'), async ({ params }) => params)
      app.get('/items/{id:int}', tool('item'), async ({ params }) => params)
      app.get('/files/{path:path}', tool('file'), async ({ params }) => params)
      for (const path of [
        '/',
        '/admin',
        '/users',
        '/users/me',
        '/users/a/b',
        '/items/{slug}',
        '/files/a/secret',
      ])
        app.get(path, other)
    },
    { rewrite: { redirectMatch: ['0 /users/root /admin'] } },
    { rewriteUrl: ({ url }) => (url === '/users/boss' ? '/admin' : url) },
  )
  for (const name of [
    'a/b',
    '../admin',
    '%2e%2e',
    '%6de',
    'a?b=c',
    'a#b',
    'a;b',
    'a\\b',
    'root',
    'ü $& {name}',
  ])
    t.strictSame((await call('user', { name })).structuredContent, { name })
  for (const name of ['', '.', '..']) fails(t, await call('user', { name }), 'cannot be empty')
  for (const name of ['me', 'boss']) fails(t, await call('user', { name }), /^404.*\n.*do not fit the path/)
  for (const name of [['me'], { a: 1 }]) fails(t, await call('user', { name }), 'must be text')
  fails(t, await call('user', { name: '\ud800' }), 'Unicode')
  fails(t, await call('item', { id: 'abc' }), /^404/)
  t.strictSame((await call('file', { path: 'a/b c' })).structuredContent, { path: 'a/b c' })
  for (const path of ['a/secret', '../admin', 'a/../../admin'])
    t.ok((await call('file', { path })).isError, path)
  t.strictSame(reached, [])
})

t.test(
  "a call has the caller's headers and address, and arguments set only the tool's headers",
  async (t) => {
    @Controller('/')
    class Echo {
      @Tool({ name: 'echo', headers: ['X-Mode'] })
      Post(
        @Header('x-mode') _mode?: string,
        @Header('x-user') _user?: string,
        @Header('If-Match') _version?: string,
        @Req() request?,
      ) {
        return { headers: request.headers, ip: request.ip, port: request.socket.remotePort }
      }
    }
    const headers = {
      cookie: 'a=1',
      'x-user': 'ann',
      'x-forwarded-for': '203.0.113.9',
      'idempotency-key': 'k',
      'if-match': '"1"',
    }
    const { call, tools, client, origin } = await serve(
      t,
      () => {},
      { controllers: [Echo] },
      { trustProxy: '127.0.0.1' },
      { headers },
    )
    const names = Object.keys(tools.echo.inputSchema.properties)
    t.strictSame(
      names.map((name) => name.toLowerCase()),
      ['x-mode', 'if-match'],
    )
    const seen = (await call('echo', { 'x-mode': 'fast' })).structuredContent
    t.match(seen, { ip: '203.0.113.9', port: Number })
    t.has(seen.headers, { cookie: 'a=1', 'x-user': 'ann', 'x-mode': 'fast', host: new URL(origin).host })
    for (const name of ['idempotency-key', 'if-match', 'mcp-name', 'accept-encoding', 'content-length'])
      t.equal(seen.headers[name], undefined, name)
    t.equal((await call('echo', { [names[1]]: '"2"' })).structuredContent.headers['if-match'], '"2"')
    for (const name of ['x-user', 'authorization'])
      fails(t, await call('echo', { [name]: 'root' }), 'no argument')
    fails(t, await call('echo', { 'x-mode': 'a\r\nx-user: root' }), 'a header cannot hold')

    const traceparent = `00-${'1'.repeat(32)}-${'2'.repeat(16)}-01`
    const traced = await client.callTool({ name: 'echo', _meta: { traceparent } })
    t.equal(traced.structuredContent.headers.traceparent, traceparent)
  },
)

t.test('a call keeps the address of clientIp, the subdomain and the async context', async (t) => {
  const storage = new AsyncLocalStorage()
  const app = bare(t)
  app.addHook('onRequest', (request, _reply, done) =>
    storage.run([...(storage.getStore() ?? []), request.url], done),
  )
  const clientIp = { header: 'x-real-ip', trusted: ['127.0.0.1'] }
  await app.register(iris, { mcp: true, hosts: { clientIp }, routing: { domain: 'example.com' } })
  app.group('/', { subdomain: 'admin' }, async (admin) => {
    await admin.register(mcp)
    admin.get('/who', tool('who'), async ({ ip, subdomain }) => ({ ip, subdomain, urls: storage.getStore() }))
  })
  const ask = async (host) =>
    (await app.inject(rawCall('who', '{}', { host, 'x-real-ip': '203.0.113.9' }))).json().result
  t.strictSame((await ask('admin.example.com')).structuredContent, {
    ip: '203.0.113.9',
    subdomain: 'admin',
    urls: ['/mcp', '/who'],
  })
  t.equal(await ask('example.com'), undefined, 'the root domain has no such tool')
})

t.test('each style of a parameter comes back as it was given', async (t) => {
  const texts = (options = {}) => Type.Array(Type.String(), options)
  const querystring = Type.Partial(
    Type.Object({
      text: Type.String(),
      flag: Type.Boolean(),
      tags: texts(),
      commas: texts({ explode: false }),
      pipes: texts({ style: 'pipeDelimited' }),
      filter: Type.Object({ range: Type.Object({ from: Type.Integer() }), ids: Type.Array(Type.Integer()) }),
      sort: Type.Array(Type.Object({ by: Type.String(), up: Type.Boolean() })),
    }),
  )
  const params = Type.Object({ ids: texts() })
  const { call } = await serve(t, (app) => {
    app.get('/find/:ids', tool('find', { schema: { querystring, params } }), async (request) => ({
      ...request.query,
      ...request.params,
    }))
    const free = Type.Record(Type.String(), Type.Integer())
    app.get('/free', tool('free', { schema: { querystring: free } }), async ({ query }) => query)
    const preset = Type.Object({ tags: texts({ default: ['a'] }) })
    app.get('/preset', tool('preset', { schema: { querystring: preset } }), async ({ query }) => query)
    app.get('/on/{day:date}', tool('day'), async ({ params }) => params)
  })
  const args = {
    ids: ['a,b', 'c'],
    text: 'a&b=c+d %',
    flag: false,
    tags: ['x,y'],
    commas: ['a', 'b,c'],
    pipes: ['a,b', 'c'],
    filter: { range: { from: 1 }, ids: [1, 2] },
    sort: [
      { by: 'a', up: true },
      { by: 'b', up: false },
    ],
  }
  t.strictSame((await call('find', args)).structuredContent, args)
  t.strictSame((await call('find', { ids: ['a'], text: null })).structuredContent, { ids: ['a'] })
  fails(t, await call('find', { ids: ['a'], pipes: ['a|b'] }), "cannot hold '|'")
  fails(t, await call('free', { query: { a: { 'b]': 1 } } }), 'bracket')
  t.strictSame((await call('preset', { tags: [] })).structuredContent, { tags: [] })
  fails(t, await call('find', { ids: ['a'], text: { a: 1 } }), 'cannot be an object')
  t.strictSame((await call('free', { query: { a: 1, b: 2 } })).structuredContent, { a: 1, b: 2 })
  t.match(textOf(await call('day', { day_year: '2020', day_month: '02', day_day: '29' })), '2020-02-29')
})

t.test('dates and big integers stay exact', async (t) => {
  const Entry = Type.Object({ at: Type.Date(), amount: Type.BigInt() })
  @Controller('/')
  class Ledger {
    @Tool({ name: 'book' })
    @Returns(Entry)
    Post(@Body(Entry) { at, amount }) {
      return { at: new Date(at.getTime() + 1000), amount: amount + 2n }
    }
    @Tool({ name: 'list' })
    @Get('/{id:int64}')
    @Returns(Type.Array(Type.BigInt()))
    list(id: bigint) {
      return [id]
    }
  }
  const app = await appWith(t, iris, { controllers: [Ledger], mcp: true })
  fails(t, (await app.inject(rawCall('book', '{"amount":1e400}'))).json().result, 'too large')
  const booked = await app.inject(rawCall('book', '{"at":"2020-01-01T00:00:00Z","amount":9007199254740993}'))
  t.match(booked.body, '"structuredContent":{"at":"2020-01-01T00:00:01.000Z","amount":9007199254740995}')
  t.match(
    (await app.inject(rawCall('list', '{"id":9007199254740993}'))).body,
    '"structuredContent":[9007199254740993]',
  )
})

t.test('answers that are no plain JSON', async (t) => {
  const { lines, logger } = collectLogs('error')
  let isFeedClosed = false
  const { call } = await serve(
    t,
    (app) => {
      const get = (name, handler, options = {}) => app.get(`/${name}`, tool(name, options), handler)
      get('crash', () => Promise.reject(new Error('password=1')))
      get('leak', () => Promise.reject(new Error('password=1')), {
        errorHandler: (error, _, reply) => reply.code(500).send(error.message),
      })
      get('moved', (_, reply) => reply.redirect('/login'))
      get('tagged', (_, reply) => reply.header('etag', '"3"').send({ a: 1 }))
      get('lacking', (_, reply) => reply.code(204).send(), { schema: { response: { 200: Type.Object({}) } } })
      get('image', (_, reply) => reply.type('image/png').send(Buffer.from('png')))
      get('zip', (_, reply) => reply.type('application/zip').send(Buffer.from('zip')))
      get('stream', (_, reply) => reply.type('text/csv').send(Readable.from(['a,', 'ü'.repeat(40_000), '!'])))
      get(
        'raw',
        (_, reply) =>
          void reply.hijack().raw.writeHead(200, { 'Content-Type': 'application/json' }).end('{"a":1}'),
      )
      get('forward', (_, reply) => reply.forward('/tagged'))
      get('large', async () => 'x'.repeat(102_401))
      get('endless', (_, reply) =>
        reply.type('text/plain').send(
          new Readable({
            read() {
              this.push('x'.repeat(1000))
            },
          }),
        ),
      )
      get('broken', (_, reply) =>
        reply.send(
          Readable.from(
            (async function* () {
              yield 'a'
              throw new Error('Gone')
            })(),
          ),
        ),
      )
      get('feed', (_, reply) =>
        reply.events(async function* () {
          try {
            for (;;) yield 'tick'
          } finally {
            isFeedClosed = true
          }
        }),
      )
    },
    { mcp: { maxResultSize: '100kb' }, compress: true, realtime: true },
    { logger },
  )
  for (const name of ['crash', 'leak']) fails(t, await call(name), /^500 Internal Server Error$/)
  t.match(lines[0], { err: { message: 'password=1' } })
  fails(t, await call('moved'), /^302 Found\nLocation: \/login/)
  t.equal(textOf(await call('tagged')), '{"a":1}\nETag: "3"')
  fails(t, await call('lacking'), '204 No Content, but without')
  t.strictSame((await call('image')).content, [{ type: 'image', mimeType: 'image/png', data: 'cG5n' }])
  fails(t, await call('zip'), 'application/zip')
  t.equal(textOf(await call('stream')), `a,${'ü'.repeat(40_000)}!`)
  for (const name of ['raw', 'forward']) t.strictSame((await call(name)).structuredContent, { a: 1 })
  for (const name of ['large', 'endless']) fails(t, await call(name), 'limit of 102400 bytes')
  fails(t, await call('broken'), 'broke off')
  fails(t, await call('feed'), 'feed of events')
  await until(() => isFeedClosed)
})

t.test("a refusal has the app's own shape", async (t) => {
  const shape = { schema: Type.Object({ why: Type.String() }), body: ({ detail }) => ({ why: detail }) }
  const refuse = () => Promise.reject(new HttpError(409, 'Paid already'))
  const { call } = await serve(t, (app) => app.post('/pay', tool('pay'), refuse), { problems: { shape } })
  fails(t, await call('pay'), '409 Conflict\n{"why":"Paid already"}')
})

t.test("an idempotency key is an argument, and the MCP request's own is ignored", async (t) => {
  let runs = 0
  @Controller('/')
  class Payments {
    @Tool({ name: 'pay' })
    @Idempotent({ required: true })
    Post() {
      return { run: ++runs }
    }
    @Tool({ name: 'tip' })
    @Idempotent()
    PostTip(@Body(Type.Object({ cents: Type.Integer({ default: 1 }) })) _tip) {
      return { run: ++runs }
    }
  }
  const headers = { authorization: 'Bearer ann', 'idempotency-key': 'outer' }
  const { call, tools } = await serve(t, () => {}, { controllers: [Payments] }, {}, { headers })
  const runOf = async (name, args = {}) => (await call(name, args)).structuredContent.run
  t.strictSame(tools.pay.inputSchema.required, ['Idempotency-Key'])
  fails(t, await call('pay'), /^400/)
  t.equal(await runOf('pay', { 'Idempotency-Key': 'a' }), 1)
  t.equal(await runOf('pay', { 'Idempotency-Key': 'a' }), 1)
  t.equal(await runOf('pay', { 'Idempotency-Key': 'b' }), 2)
  t.strictSame([await runOf('tip'), await runOf('tip')], [3, 4])
  const tip = { 'Idempotency-Key': 'c', cents: 5 }
  t.strictSame([await runOf('tip', tip), await runOf('tip', tip)], [5, 5])
  fails(t, await call('tip', { ...tip, cents: 6 }), /^422/)
})

for (const revision of REVISIONS) {
  t.test(`a client of ${revision} that cancels aborts its own request`, async (t) => {
    const signals = []
    const wait = async (request) => {
      await new Promise(setImmediate)
      signals.push(request.signal)
      await once(request.signal, 'abort')
      return {}
    }
    const route = tool('wait', { schema: { body: Type.Object({}) } })
    const { call, origin } = await serve(t, (app) => app.post('/wait', route, wait), {}, {}, { revision })
    const another = await connect(t, `${origin}/mcp`, { revision })
    const controller = new AbortController()
    const cancelled = call('wait', {}, { signal: controller.signal })
    await until(() => signals.length === 1)
    const left = another.call('wait').catch(() => undefined)
    await until(() => signals.length === 2)
    t.notOk(signals[0].aborted)
    controller.abort()
    await t.rejects(cancelled)
    await until(() => signals[0].aborted)
    t.notOk(signals[1].aborted)
    await another.client.close()
    await left
    await until(() => signals[1].aborted)
  })
}

t.test('an argument that the body would drop is refused', async (t) => {
  const fields = { id: Type.Integer({ readOnly: true }), room: Type.Optional(Type.String()) }
  const { call } = await serve(t, (app) => {
    const echo = async ({ body }) => body
    app.patch('/closed', tool('closed', { schema: { body: Type.Object(fields) } }), echo)
    const body = Type.Object(fields, { additionalProperties: Type.String() })
    app.patch('/open', tool('open', { schema: { body } }), echo)
  })
  for (const name of ['rom', 'If-Match', 'constructor']) {
    const result = await call('closed', { room: 'A', [name]: '"1"' })
    t.ok(result.isError)
    t.equal(textOf(result), `There is no argument '${name}'. The arguments are: room`)
  }
  t.strictSame(JSON.parse(textOf(await call('closed', { id: 1, room: 'A' }))), { room: 'A' }, 'read-only')
  t.strictSame(JSON.parse(textOf(await call('open', { other: 'B' }))), { other: 'B' })
})

t.test('a filter of an empty list or of null is not dropped', async (t) => {
  const ids = Type.Optional(Type.Array(Type.Integer()))
  const { call } = await serve(t, (app) => {
    const owner = Type.Optional(Type.Union([Type.Integer(), Type.Null()]))
    const querystring = Type.Object({ ids, owner, where: Type.Optional(Type.Object({ ids })) })
    app.delete('/bound', tool('bound', { schema: { querystring } }), async ({ query }) => query)
    const plain = { type: 'object', properties: { ids: { type: 'array', items: { type: 'integer' } } } }
    app.delete('/plain', tool('plain', { schema: { querystring: plain } }), async ({ query }) => query)
  })
  for (const args of [{ ids: [] }, { owner: null }, { where: { ids: [] } }])
    t.strictSame((await call('bound', args)).structuredContent, args)
  fails(t, await call('bound', { ids: [1, null] }), 'cannot be null')
  fails(t, await call('plain', { ids: [] }), 'cannot be an empty list')
})

t.test('a result that breaks a bound is the success that it is over HTTP', async (t) => {
  const Saved = Type.Object({
    name: Type.String({ minLength: 1, format: 'email', not: { pattern: '^admin' } }),
    at: Type.Date(),
  })
  const { call, client } = await serve(
    t,
    (app) =>
      void app.post('/', tool('save', { schema: { response: { 200: Saved } } }), async () => ({
        name: '',
        at: new Date(0),
      })),
  )
  const [{ outputSchema }] = (await client.listTools()).tools
  t.strictSame(outputSchema.properties, {
    name: { type: 'string' },
    at: { type: 'string', format: 'date-time' },
  })
  t.match((await call('save', {})).structuredContent, { name: /^$/ })
})
