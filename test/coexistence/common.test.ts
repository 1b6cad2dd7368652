// The common plugins that have no twin among ours, each beside the whole of `iris`.
import accepts from '@fastify/accepts'
import auth from '@fastify/auth'
import autoload from '@fastify/autoload'
import compress from '@fastify/compress'
import proxy from '@fastify/http-proxy'
import { Authenticator } from '@fastify/passport'
import { fastifyRequestContext, requestContext } from '@fastify/request-context'
import secureSession from '@fastify/secure-session'
import sensible from '@fastify/sensible'
import underPressure from '@fastify/under-pressure'
import view from '@fastify/view'
import { Type, type Static } from '@sinclair/typebox'
import { Eta } from 'eta'
import type { FastifyInstance, FastifyReply, FastifyRequest, InjectOptions } from 'fastify'
import iris, { Body, Controller, Req, Res, Route, Use } from 'fastify-iris'
import { serializerCompiler, validatorCompiler } from 'fastify-type-provider-zod'
import mercurius from 'mercurius'
import { createServer } from 'node:http'
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { buffer, text } from 'node:stream/consumers'
import { fileURLToPath } from 'node:url'
import { gunzipSync } from 'node:zlib'
import { Strategy as LocalStrategy } from 'passport-local'
import t, { type Test } from 'tap'
import { z } from 'zod'
import { bare, refuses } from '../support/app.js'
import { multipart } from './subject.js'

const FORM = 'application/x-www-form-urlencoded'
const Movie = Type.Object({ year: Type.Integer() })
const fixture = (path = '') => fileURLToPath(new URL(`fixtures/${path}`, import.meta.url))
const post = (url: string, type: string, payload: string | Buffer): InjectOptions => ({
  url,
  method: 'POST',
  headers: { 'content-type': type },
  payload,
})

type Use = (request: FastifyRequest, reply: FastifyReply) => unknown

/** A controller whose methods do what `use` does. */
function controllerFor(use: Use) {
  @Controller('/use')
  class UseController {
    async Get(@Req() request: FastifyRequest, @Res() reply: FastifyReply) {
      return use(request, reply)
    }

    Post(
      @Body(Movie) movie: Static<typeof Movie>,
      @Req() request: FastifyRequest,
      @Res() reply: FastifyReply,
    ) {
      return { ...movie, used: use(request, reply) }
    }
  }
  return UseController
}

type Order = 'before' | 'after'

/** Sets up their plugin on one side of `iris`. An instance is thenable, hence the object. */
async function beside(
  t: Test,
  order: Order,
  setUp: (app: FastifyInstance) => unknown,
  use: Use,
  options = {},
) {
  const app = bare(t)
  if (order === 'before') await setUp(app)
  await app.register(iris, { controllers: [controllerFor(use)], ...options })
  if (order === 'after') await setUp(app)
  await app.ready()
  return { app }
}

function inEitherOrder(name: string, check: (t: Test, order: Order) => Promise<unknown>): void {
  for (const order of ['before', 'after'] as const) t.test(`${name} ${order} iris`, (t) => check(t, order))
}

inEitherOrder('sensible', async (t, order) => {
  const use: Use = (request, reply) => {
    if (request.method === 'POST') return request.is(['html', 'json'] as never)
    if (request.url.endsWith('reply')) return reply.conflict('Taken')
    throw request.server.httpErrors.gone('Sold')
  }
  const { app } = await beside(t, order, (app) => app.register(sensible), use)
  t.match((await app.inject('/use')).json(), { status: 410, detail: 'Sold' })
  t.match((await app.inject('/use?reply')).json(), { status: 409, detail: 'Taken' })
  t.match((await app.inject(post('/use', 'application/json', '{"year":1}'))).json(), { used: 'json' })
})

t.test('request.is and reply.html are ours unless another plugin takes them', async (t) => {
  const use: Use = (request, reply) => (request.method === 'GET' ? reply.html('<p>') : request.is('form'))
  const { app } = await beside(t, 'before', () => undefined, use)
  t.match((await app.inject(post('/use', FORM, 'year=1'))).json(), { used: 'form' })
  t.equal((await app.inject('/use')).body, '<p>')
  for (const order of ['before', 'after'] as const) {
    const { app } = await beside(t, order, (app) => app.decorateReply('html', () => 'theirs' as never), use)
    t.equal((await app.inject('/use')).body, 'theirs')
  }
})

inEitherOrder('accepts', async (t, order) => {
  const use: Use = (request) => [
    request.accepts('xml', 'yaml'),
    request.accepts().languages(),
    request.types(),
  ]
  const start = (options = {}) => beside(t, order, (app) => app.register(accepts), use, options)
  const check = async ({ app }) => {
    const headers = { accept: 'application/yaml', 'accept-language': 'nl' }
    t.strictSame((await app.inject({ url: '/use', headers })).json(), ['yaml', ['nl'], ['application/yaml']])
  }
  if (order === 'before') await check(await start())
  else await refuses(t, start, 'IRIS_PLUGIN_ORDER', 'Register @fastify/accepts above iris')
  await check(await start({ isolate: true }))
})

inEitherOrder('view', async (t, order) => {
  const theirs =
    (options = {}) =>
    (app: FastifyInstance) =>
      app.register(view, { engine: { eta: new Eta() }, root: fixture(), ...options })
  const views = { root: fixture() }
  for (const [name, ours] of Object.entries({ view: false, page: views })) {
    const use: Use = (_request, reply) => reply[name]('hello.eta', { name: 'you' })
    const { app } = await beside(t, order, theirs({ propertyName: name }), use, { views: ours })
    t.match((await app.inject('/use')).body, /^Hello, you/)
  }
  const both = () => beside(t, order, theirs(), () => '', { views })
  if (order === 'before') await refuses(t, both, 'IRIS_VIEW_CONFLICT', 'propertyName')
  else await refuses(t, both, 'FST_ERR_DEC_ALREADY_PRESENT', "'view'")
})

inEitherOrder('secure-session', async (t, order) => {
  const theirs = (sessionName: string) => (app: FastifyInstance) =>
    app.register(secureSession, { key: Buffer.alloc(32, 1), sessionName })
  for (const [name, sessions] of Object.entries({ session: false, sealed: true })) {
    const use: Use = (request) => {
      request[name].set('visits', (request[name].get('visits') ?? 0) + 1)
      return request[name].get('visits')
    }
    const { app } = await beside(t, order, theirs(name), use, { sessions })
    const [{ value }] = (await app.inject('/use')).cookies
    t.equal((await app.inject({ url: '/use', cookies: { [name]: value } })).body, '2')
  }
  const both = () => beside(t, order, theirs('session'), () => '', { sessions: true })
  if (order === 'before') await refuses(t, both, 'IRIS_SESSION_CONFLICT', 'sessionName')
  else {
    const app = await bare(t).register(iris, { sessions: true })
    t.throws(() => app.decorateRequest('session', null), { code: 'FST_ERR_DEC_ALREADY_PRESENT' })
  }
})

t.test('compress before iris compresses once, also beside ours', async (t) => {
  for (const ours of [false, true]) {
    const { app } = await beside(
      t,
      'before',
      (app) => app.register(compress),
      () => 'a'.repeat(5000),
      { compress: ours },
    )
    const { rawPayload } = await app.inject({ url: '/use', headers: { 'accept-encoding': 'gzip' } })
    t.equal(String(gunzipSync(rawPayload)), 'a'.repeat(5000))
  }
})

inEitherOrder('under-pressure', async (t, order) => {
  const options = { healthCheck: async () => false, healthCheckInterval: 60_000, retryAfter: 7 }
  const { app } = await beside(
    t,
    order,
    (app) => app.register(underPressure, options),
    () => 'ok',
  )
  t.match(await app.inject('/use'), { statusCode: 503, headers: { 'retry-after': '7' } })
})

inEitherOrder('request-context', async (t, order) => {
  const defaultStoreValues = ({ url }: FastifyRequest) => ({ url })
  const setUp = (app: FastifyInstance) => app.register(fastifyRequestContext, { defaultStoreValues })
  const { app } = await beside(t, order, setUp, () => requestContext.get('url' as never))
  const origin = await app.listen({ port: 0, host: '127.0.0.1' })
  const bodies = { [FORM]: 'year=1', 'application/json': `{"year":1}${' '.repeat(200_000)}` }
  const sent = Object.entries(bodies).map(async ([type, body], index) => {
    const response = await fetch(`${origin}/use?${index}`, {
      method: 'POST',
      headers: { 'content-type': type },
      body,
    })
    t.strictSame(await response.json(), { year: 1, used: `/use?${index}` })
  })
  await Promise.all(sent)
})

inEitherOrder('mercurius', async (t, order) => {
  const options = {
    schema: 'type Query { add(a: Int, b: Int): Int }',
    resolvers: { Query: { add: (_root, { a, b }) => a + b } },
  }
  const use: Use = (_request, reply) => reply.graphql('{ add(a: 2, b: 2) }')
  const { app } = await beside(t, order, (app) => app.register(mercurius, options), use)
  const ask = (query: string) => app.inject({ url: '/graphql', method: 'POST', payload: { query } })
  t.strictSame((await ask('{ add(a: 1, b: 2) }')).json(), { data: { add: 3 } })
  t.match((await ask('{ other }')).json(), { errors: [{ message: /other/ }] })
  t.match((await app.inject(post('/graphql', 'application/graphql', '{ add(a: 1, b: 1) }'))).json(), {
    data: { add: 2 },
  })
  t.match((await app.inject(post('/graphql', 'application/json', '{'))).json(), { errors: [{}] })
  t.strictSame((await app.inject('/use')).json(), { data: { add: 4 } })
})

inEitherOrder('fastify-type-provider-zod', async (t, order) => {
  const setUp = (app: FastifyInstance) => {
    app.setValidatorCompiler(validatorCompiler).setSerializerCompiler(serializerCompiler)
    const Title = z.object({ title: z.string().trim() })
    const schema = { body: Title, response: { 200: Title } }
    app.post('/zod', { schema }, ({ body }) => ({ ...(body as object), secret: 1 }))
  }
  const { app } = await beside(t, order, setUp, () => true)
  t.strictSame((await app.inject(post('/zod', 'application/json', '{"title":" A "}'))).json(), { title: 'A' })
  t.equal((await app.inject(post('/zod', 'application/json', '{"title":1}'))).statusCode, 400)
  t.strictSame((await app.inject(post('/use', FORM, 'year=1'))).json(), { year: 1, used: true })
  t.equal((await app.inject(post('/use', FORM, 'year=soon'))).statusCode, 400)
})

t.test('autoload loads iris, then sensible, then a folder with controllers', async (t) => {
  const app = bare(t)
  for (const folder of ['plugins', 'routes']) app.register(autoload, { dir: fixture(`autoload/${folder}`) })
  t.strictSame((await app.inject('/shop/items/7')).json(), { id: 7 })
  t.match((await app.inject('/shop/7')).json(), { status: 410, detail: 'Aisle 8' })
})

t.test('a refusal by auth is a 401 that keeps its reason private', async (t) => {
  const app = await bare(t).register(auth)
  const hook = app.auth([
    async ({ headers }: FastifyRequest) => {
      if (headers.key !== 'right') throw new Error('hunter2')
    },
  ])
  @Controller()
  class KeyController {
    @Use(hook)
    GetGuard() {
      return 'in'
    }

    @Route({ preHandler: hook })
    GetHook() {
      return 'in'
    }
  }
  await app.register(iris, { controllers: [KeyController] })
  app.get('/plain', { preHandler: hook }, () => 'in')
  for (const url of ['/guard', '/hook', '/plain']) {
    t.equal((await app.inject({ url, headers: { key: 'right' } })).body, 'in')
    const { statusCode, body } = await app.inject(url)
    t.strictSame([statusCode, body.includes('hunter2')], [401, false], url)
  }
})

t.test('passport-local, by the recipe in docs/guides/sign-in.md', async (t) => {
  const passport = new Authenticator()
  passport.use(new LocalStrategy((name, password, done) => done(null, password === '007' && { name })))
  passport.registerUserSerializer(async (user) => user)
  passport.registerUserDeserializer(async (user) => user)
  const Login = Type.Object({ username: Type.String(), password: Type.String() })
  let logins = 0

  @Controller('/account')
  class AccountController {
    @Route({ preHandler: passport.authenticate('local') })
    PostLogin(@Body(Login) _login: Static<typeof Login>, @Req() request: FastifyRequest) {
      logins++
      return request.user
    }

    @Use((request: FastifyRequest) => request.isAuthenticated())
    Get(@Req() request: FastifyRequest) {
      return request.user
    }
  }

  const app = bare(t)
  await app.register(secureSession, { key: Buffer.alloc(32, 1) })
  await app.register(passport.initialize())
  app.addHook('onRequest', passport.authenticate('session'))
  await app.register(iris, { controllers: [AccountController] })

  const logIn = (type: string, body: string) => app.inject(post('/account/login', type, body))
  t.equal((await logIn(FORM, 'username=ann&password=wrong')).statusCode, 401)
  t.equal((await logIn(FORM, 'username=ann')).statusCode, 400)
  t.equal((await app.inject('/account')).statusCode, 403)
  t.equal(logins, 0)
  for (const [type, body] of Object.entries({
    [FORM]: 'username=ann&password=007',
    'application/json': '{"username":"ann","password":"007"}',
  })) {
    const response = await logIn(type, body)
    t.strictSame(response.json(), { name: 'ann' })
    const cookies = { session: response.cookies[0]!.value }
    t.strictSame((await app.inject({ url: '/account', cookies })).json(), { name: 'ann' })
  }
})

const BODIES: InjectOptions[] = [
  multipart('file', 'A', 'a.txt'),
  ...Object.entries({
    [FORM]: 'a[b]=1&c=%zz+',
    'application/xml': '<a  b="1">',
    'application/yaml': 'a:   1',
    'application/merge-patch+json': '{ "a": 1.0 }',
    'application/json': '{ "__proto__": 1.0 }',
    'application/msgpack': Buffer.from([0xc1, 0xff]),
    'text/plain': 'caf\u00e9',
    'image/png': Buffer.from([0x89, 0xff]),
  }).map(([type, payload]) => post('', type, payload)),
]

inEitherOrder('http-proxy', async (t, order) => {
  const upstream = createServer(async (request, response) => response.end(await buffer(request)))
  await once(upstream.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => upstream.close().closeAllConnections())
  const options = { upstream: `http://127.0.0.1:${(upstream.address() as AddressInfo).port}`, prefix: '/api' }
  const { app } = await beside(
    t,
    order,
    (app) => app.register(proxy, options),
    () => true,
  )
  for (const request of BODIES) {
    const { rawPayload } = await app.inject({ ...request, url: '/api/echo' })
    t.strictSame(rawPayload, Buffer.from(request.payload as string), String(request.headers!['content-type']))
  }
  t.strictSame((await app.inject(post('/use', FORM, 'year=1'))).json(), { year: 1, used: true })
})

t.test(
  "a scope's parser for '*' gets all but JSON and text, unless a route there has a body schema",
  async (t) => {
    const app = await bare(t).register(iris)
    const echo = ({ body }: FastifyRequest) => ({ body })
    const passThrough = (scope: FastifyInstance) =>
      scope.addContentTypeParser('*', (_request, stream) => text(stream))
    app.group('/raw', (scope) => {
      passThrough(scope)
      scope.post('/', echo).post('/early', { onRequest: (request) => request.readForm(Movie) }, echo)
      scope.group('/inner', (inner) => void inner.post('/', echo))
      scope.group('/bound', (inner) => void inner.post('/', { schema: { body: Movie } }, echo))
    })
    app.post('/', echo).post('/forward', (_request, reply) => reply.forward('/raw'))
    for (const [url, body] of Object.entries({
      '/raw': 'year=1',
      '/raw/inner': 'year=1',
      '/forward': 'year=1',
      '/raw/bound': { year: 1 },
      '/': { year: '1' },
    }))
      t.strictSame((await app.inject(post(url, FORM, 'year=1'))).json(), { body }, url)
    t.equal(
      (await app.inject({ ...multipart('a', '1'), url: '/forward' })).statusCode,
      500,
      'its bytes are gone',
    )
    t.strictSame((await app.inject(post('/raw', 'application/json', '[1]'))).json(), { body: [1] })
    t.equal(
      (await app.inject(post('/raw/early', FORM, 'year=1'))).statusCode,
      500,
      'a hook cannot take the bytes',
    )
  },
)
