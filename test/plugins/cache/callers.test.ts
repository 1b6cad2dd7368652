import { Type } from '@sinclair/typebox'
import { toStandardJsonSchema } from '@valibot/to-json-schema'
import { type } from 'arktype'
import iris, {
  Args,
  Around,
  Controller,
  Cookie,
  createArgument,
  Header,
  HttpError,
  Inject,
  Injectable,
  Input,
  Req,
  Res,
  Route,
  Use,
} from 'fastify-iris'
import cache from 'fastify-iris/cache'
import { Session } from 'fastify-iris/sessions'
import t from 'tap'
import * as v from 'valibot'
import { z } from 'zod'
import { appWith, refuses } from '../../support/app.js'

/** A controller whose one cached method answers with how often it has run. */
function counting(decorators, options: number | object = 60) {
  @Controller('/')
  class Reports {
    runs = 0
    Get() {
      return ++this.runs
    }
  }
  const method = Object.getOwnPropertyDescriptor(Reports.prototype, 'Get')
  for (const each of [Route({ cache: options }), ...decorators]) each(Reports.prototype, 'Get', method)
  return Reports
}

const serve = (t, controller, options = {}) =>
  appWith(t, iris, { controllers: [controller], cache: true, ...options })

/** Asserts that each of two callers gets an answer of its own, and gets that one again. */
async function keepsApart(t, app, label, ann: object, bob: object, url = '/') {
  const ask = async (headers) => (await app.inject({ url, headers })).body
  const first = { ann: await ask(ann), bob: await ask(bob) }
  t.same(first, { ann: '1', bob: '2' }, `${label}: each runs the handler`)
  t.same({ ann: await ask(ann), bob: await ask(bob) }, first, `${label}: each gets its own hit`)
}

const [ANN, BOB] = [{ 'x-tenant': 'ann' }, { 'x-tenant': 'bob' }]
const TENANT = { type: 'object', properties: { 'X-Tenant': { type: 'string' } } }

t.test("the headers of a method's arguments are in the key", async (t) => {
  const sources = {
    name: [Header('X-Tenant')],
    TypeBox: [Header(Type.Object({ 'X-Tenant': Type.String() }))],
    Zod: [Header(z.object({ 'x-tenant': z.string().transform((id) => new Map([[id, id]])) }))],
    Valibot: [Header(toStandardJsonSchema(v.object({ 'x-tenant': v.string() })))],
    ArkType: [Header(type({ 'x-tenant': 'string' }))],
    'JSON Schema': [Header(TENANT as never)],
    'two arguments': [Header('x-other'), Header('x-tenant', z.string())],
    Input: [Input(Type.Object({ tenant: Type.String({ in: 'header', name: 'x-tenant' }) }))],
  }
  for (const [label, list] of Object.entries(sources))
    await keepsApart(t, await serve(t, counting([Args(...list)])), label, ANN, BOB)
  const keyed = counting([Args(Header('x-tenant'))], { key: () => 'all' })
  await keepsApart(t, await serve(t, keyed), 'beside a key', ANN, BOB)
  await keepsApart(t, await serve(t, counting([Args(Header('x-tenant'))])), 'absent', ANN, {})
})

t.test("so are those of a plain route's schema, with or without iris", async (t) => {
  const schemas = {
    properties: TENANT,
    'other headers allowed': { ...TENANT, additionalProperties: true },
    required: { type: 'object', required: ['x-tenant'] },
    allOf: { allOf: [TENANT] },
    anyOf: { type: 'object', anyOf: [TENANT, { type: 'object', required: ['x-other'] }] },
    'a shared schema': { $ref: 'tenant#' },
    TypeBox: Type.Object({ 'x-tenant': Type.String() }),
  }
  for (const [label, headers] of Object.entries(schemas)) {
    for (const app of [await appWith(t, cache), await appWith(t, iris, { cache: true })]) {
      let runs = 0
      app.get('/', { cache: 60, schema: { headers } }, () => ++runs)
      app.addSchema({ $id: 'tenant', type: 'object', properties: { 'x-tenant': { type: 'string' } } })
      await keepsApart(t, app, label, ANN, BOB)
    }
  }
})

t.test('under a key, the cookies that a route takes are in it, and no others', async (t) => {
  const app = await serve(t, counting([Args(Cookie('lang'))], { key: () => 'all' }))
  await keepsApart(t, app, 'cookie', { cookie: 'lang=en; a=1' }, { cookie: 'lang=fr; a=1' })
  t.equal((await app.inject({ url: '/', headers: { cookie: 'a=2; lang=en' } })).body, '1')
})

t.test("the header that a guard's security names is in the key", async (t) => {
  @Injectable()
  class HasKey {
    static security = { key: { type: 'apiKey', in: 'header', name: 'X-Tenant' } }
    allow = () => true
  }
  await keepsApart(t, await serve(t, counting([Use(HasKey)])), 'a method', ANN, BOB)

  await keepsApart(t, await serve(t, counting([]), { use: [HasKey] }), 'the whole app', ANN, BOB)

  let runs = 0
  const grouped = await appWith(t, iris, { cache: true })
  grouped.group('/in', { use: [HasKey] }, (group) => void group.get('/a', { cache: 60 }, () => ++runs))
  await keepsApart(t, grouped, 'a group', ANN, BOB, '/in/a')

  const [parent, child] = [await appWith(t, iris), await serve(t, counting([]))]
  parent.group('/in', { use: [HasKey] }, (group) => void group.mount('/app', child))
  await keepsApart(t, parent, 'a mounted app', ANN, BOB, '/in/app')

  const shared = await serve(t, counting([Use(HasKey)], { key: () => 'all' }))
  await shared.inject({ url: '/', headers: ANN })
  t.equal((await shared.inject({ url: '/', headers: BOB })).body, '1', 'a key of the app takes its place')
})

t.test("so is a session's header, and that of a scheme in the OpenAPI options", async (t) => {
  const sessions = { header: 'X-Tenant' }
  await keepsApart(t, await serve(t, counting([]), { sessions }), 'sessions', ANN, BOB)
  const openapi = {
    components: { securitySchemes: { key: { type: 'apiKey', in: 'header', name: 'X-Tenant' } } },
  }
  await keepsApart(t, await serve(t, counting([]), { openapi }), 'openapi', ANN, BOB)

  const app = await serve(t, counting([Args(Session())]), { sessions })
  await app.inject('/')
  t.equal((await app.inject('/')).body, '2', 'an answer that read the session is not kept')
})

t.test('a route whose caller cannot be known needs a key', async (t) => {
  const User = createArgument(({ headers }) => {
    if (headers['x-tenant'] === undefined) throw new HttpError(401)
  })
  const audit = (_call, next) => next()
  @Injectable({ scope: 'request' })
  class Visitor {}
  @Injectable({ scope: 'transient', inject: [Visitor] })
  class Basket {}

  const key = ({ headers }) => headers['x-tenant']
  for (const [decorator, cause] of [
    [Args(User()), /createArgument/],
    [Around(audit), /the interceptor audit/],
    [Args(Inject(Basket)), /request scope \(Basket -> Visitor\)/],
    [Args(Header(Type.Record(Type.String(), Type.String()))), /headers cannot be listed/],
    [Args(Header(z.any())), /headers cannot be listed/],
    [Args(Header(z.looseObject({}))), /headers cannot be listed/],
    [Args(Cookie(z.record(z.string(), z.string()))), /cookies cannot be listed/],
  ] as const) {
    const start = async () => (await serve(t, counting([decorator]))).ready()
    await refuses(t, start, 'IRIS_CACHE_ROUTE', /Reports\.Get/, cause, /key: /)
    await keepsApart(t, await serve(t, counting([decorator], { key })), String(cause), ANN, BOB)
  }
  const foreign = await appWith(t, cache)
  const validatorCompiler = () => () => true
  foreign.get('/', { cache: 60, schema: { headers: new (class Rules {})() }, validatorCompiler }, () => 1)
  await refuses(t, () => foreign.ready(), 'IRIS_CACHE_ROUTE', /GET \//, /headers cannot be listed/)

  const aroundAll = async () => (await serve(t, counting([]), { around: [audit] })).ready()
  await refuses(t, aroundAll, 'IRIS_CACHE_ROUTE', /audit/)

  @Controller('/')
  class PerRequest {
    @Inject(Visitor) visitor!: Visitor
    @Route({ cache: 60 })
    Get() {}
  }
  await refuses(
    t,
    async () => (await serve(t, PerRequest)).ready(),
    'IRIS_CACHE_ROUTE',
    /PerRequest -> Visitor/,
  )

  const app = await serve(t, counting([Args(User())]), { cache: { key } })
  await keepsApart(t, app, "the plugin's key", ANN, BOB)
  t.equal((await app.inject('/')).statusCode, 401, 'a stranger gets no hit')
})

t.test('a method that takes the request must list the headers that it reads', async (t) => {
  const start = async () => (await serve(t, counting([Args(Req())]))).ready()
  await refuses(t, start, 'IRIS_CACHE_ROUTE', /Reports\.Get/, /Req\(\)/, /vary: /)
  for (const options of [{ vary: ['x-tenant'] }, { key: ({ headers }) => headers['x-tenant'] }])
    await keepsApart(t, await serve(t, counting([Args(Req())], options)), Object.keys(options)[0], ANN, BOB)
  const app = await serve(t, counting([Args(Req())], { vary: [] }))
  await app.inject({ url: '/', headers: ANN })
  t.has(await app.inject({ url: '/', headers: BOB }), { body: '1', headers: { vary: undefined } })
})

t.test('a hit of a response that read the session is private too', async (t) => {
  const app = await appWith(t, iris, { cache: true, sessions: true })
  app.get('/', { cache: { key: () => 'all' } }, async (request, reply) => {
    await request.session
    return reply.header('cache-control', 'public, max-age=60').send('page')
  })
  await app.inject('/')
  t.match((await app.inject('/')).headers, {
    age: '0',
    'cache-control': /^private, max-age=60$/,
    vary: /cookie/i,
  })
})

t.test('a singleton or transient service needs none', async (t) => {
  @Injectable()
  class Store {}
  @Injectable({ scope: 'transient' })
  class Formatter {}
  const app = await serve(t, counting([Args(Inject(Store), Inject(Formatter))]))
  await app.inject({ url: '/', headers: ANN })
  t.equal((await app.inject({ url: '/', headers: BOB })).body, '1')
})

t.test("a method's options neither drop nor inherit its class's key in silence", async (t) => {
  const key = (request) => request.headers['x-user']
  const under = (ofClass, own) => serve(t, Route({ cache: ofClass })(counting([], own)))
  for (const own of [30, true, { vary: ['accept-language'] }])
    await refuses(t, () => under({ key }, own), 'IRIS_CONTROLLER', 'key: undefined')
  await refuses(t, () => under({ vary: ['x-tenant'] }, 30), 'IRIS_CONTROLLER', "drop 'vary'")
  await keepsApart(
    t,
    await under({ key }, { key, ttl: 5 }),
    'repeated',
    { 'x-user': 'ann' },
    { 'x-user': 'bob' },
  )
  const own = await under({ key: () => 'all' }, { key: undefined })
  const ask = async (authorization) => (await own.inject({ url: '/', headers: { authorization } })).body
  t.strictSame([await ask('ann'), await ask('bob')], ['1', '2'])
})

t.test("a method that sees the request lists its own headers, whatever the plugin's vary", async (t) => {
  for (const source of [Req(), Res()]) {
    const start = async () =>
      (await serve(t, counting([Args(source)]), { cache: { vary: ['accept-language'] } })).ready()
    await refuses(t, start, 'IRIS_CACHE_ROUTE', 'vary')
  }
})

t.test('a plain route behind a guard keeps apart the callers of a custom header', async (t) => {
  const reads = (request) => void request.headers['x-token']
  const deletes = (request) => void delete request.headers['x-token']
  const [ann, bob] = [{ 'x-token': 'ann' }, { 'x-token': 'bob' }]
  const counter = () => {
    let runs = 0
    return () => ++runs
  }
  for (const [label, guard] of Object.entries({ reads, deletes })) {
    const hook = async (request) => guard(request)
    const app = await appWith(t, iris, { cache: true })
    app.group('/group', { use: guard }, (group) => void group.get('/a', { cache: 60 }, counter()))
    app.get('/hook', { cache: true, preHandler: hook }, counter())
    for (const url of ['/group/a', '/hook']) await keepsApart(t, app, `${url} ${label}`, ann, bob, url)
    const alone = await appWith(t, cache)
    alone.get('/', { cache: 60, preHandler: hook }, counter())
    await keepsApart(t, alone, `the plugin alone ${label}`, ann, bob)
  }

  const app = await appWith(t, iris, { cache: true })
  const preHandler = async () => {}
  app.get('/open', { cache: 60 }, counter())
  app.get('/listed', { cache: { vary: [] }, preHandler }, counter())
  app.get('/keyed', { cache: { key: () => 'all' }, preHandler }, counter())
  app.get('/guarded', { cache: 60, preHandler }, counter())
  for (const url of ['/open', '/listed', '/keyed']) {
    await app.inject({ url, headers: ann })
    t.equal((await app.inject({ url, headers: bob })).body, '1', `${url} is shared`)
  }
  await app.inject({ url: '/guarded', headers: { 'x-request-id': 'a' } })
  const traced = await app.inject({ url: '/guarded', headers: { 'x-request-id': 'b', dnt: '1' } })
  t.equal(traced.body, '1', 'a header that names no caller makes no variant')
})
