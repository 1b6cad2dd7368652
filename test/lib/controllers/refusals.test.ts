import rateLimit from '@fastify/rate-limit'
import iris, {
  Around,
  combine,
  Controller,
  HttpError,
  Injectable,
  problem,
  redirect,
  Route,
  status,
  Use,
} from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import t from 'tap'
import { appWith, bare, listen, until } from '../../support/app.js'
import { call, refusesToStart, serve } from '../../support/controllers.js'

const HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler']

const pages = (prefix, ...decorators) =>
  Controller(prefix, { methods: { Get: decorators } })(
    class Pages {
      Get() {
        return 'page'
      }
    },
  )

const statusOf = async (app, request) => (await call(app, request))[0]

t.test("a plain route's hook, or a scope's, refuses with one of our results", async (t) => {
  const results = [
    [() => status(401), 401],
    [() => redirect('/login'), 302],
    [() => problem({ status: 402 }), 402],
    [() => new HttpError(409), 409],
  ]
  for (const isolate of [false, true]) {
    const app = await appWith(t, iris, { isolate })
    app.addHook('onSend', () => new Promise((resolve) => setImmediate(resolve)))
    const reached = []
    const handler = ({ url }) => String(reached.push(url))
    const expected = new Map()
    for (const name of HOOKS)
      for (const [result, code] of results)
        for (const [style, hook] of Object.entries({
          sync: result,
          async: async () => result(),
          done: (_request, _reply, _payload, _done) => result(),
        })) {
          const url = `/${name}/${code}/${style}`
          app.get(url, { [name]: hook }, handler)
          app.register(async (scope) => scope.addHook(name, hook).get(`/scope${url}`, handler))
          expected.set(url, code).set(`/scope${url}`, code)
        }
    for (const [url, code] of expected)
      for (const method of ['GET', 'HEAD']) t.equal(await statusOf(app, `${method} ${url}`), code, url)
    t.strictSame(reached, [])
  }
})

t.test('a hook that is declared before iris has loaded refuses with a result too', async (t) => {
  const orders = {
    'with no await': (app, declare) => declare(void app.register(iris)),
    'before iris': (app, declare) => void app.register(iris, declare()),
    'beside iris': (app, declare) => declare(void app.register(async (scope) => scope.register(iris))),
  }
  for (const [order, arrange] of Object.entries(orders))
    for (const name of HOOKS) {
      const app = bare(t)
      const refuse = async () => status(401)
      const seen = []
      app.addHook('onRoute', (route) => void (route.url === '/own' && seen.push(route[name])))
      arrange(app, () => {
        app.addHook(name, async ({ url }) => (url === '/added' ? status(401) : undefined))
        app.get('/own', { [name]: refuse }, () => 'open')
        for (const url of ['/added', '/open']) app.get(url, () => 'open')
      })
      for (const request of ['/own', 'HEAD /own', '/added'])
        t.equal(await statusOf(app, request), 401, `${order}: ${name} ${request}`)
      t.equal(await statusOf(app, '/open'), 200)
      t.strictSame(seen, [refuse, refuse], "the app's onRoute sees the hook as it was written")
    }
})

t.test("a not-found handler's hook refuses with a result too", async (t) => {
  for (const preHandler of [async () => status(401), [() => status(401)]]) {
    const app = await appWith(t, iris)
    app.setNotFoundHandler({ preHandler }, () => 'the app')
    t.equal(await statusOf(app, '/missing'), 401)
  }
})

t.test('a hook inside a guarded group refuses with a result too', async (t) => {
  const app = await appWith(t, iris)
  app.group('/group', { use: () => true }, (group) =>
    group.register(async (scope) =>
      scope.addHook('onRequest', async () => status(401)).get('/', () => 'open'),
    ),
  )
  t.equal(await statusOf(app, '/group'), 401)
})

t.test("a plain route's hook keeps Fastify's rules for other values", async (t) => {
  const app = await appWith(t, iris)
  const hooks = [
    ...[false, null, 0, new Error('kept'), {}].map((value) => async () => value),
    (request) => request.ip !== '' || status(401),
    (...args) => void setImmediate(args.at(-1)),
  ]
  hooks.forEach((onRequest, index) => app.get(`/${index}`, { onRequest }, () => 'ok'))
  for (const index of hooks.keys()) t.strictSame(await call(app, `/${index}`), [200, 'ok'], `hook ${index}`)
})

t.test('a client that leaves while its refusal is on the way does not reach the handler', async (t) => {
  const app = await appWith(t, iris)
  const controller = new AbortController()
  let [hasRun, hasLeft] = [false, false]
  async function onSend(_request, reply) {
    controller.abort()
    await until(() => reply.raw.destroyed)
    await new Promise((resolve) => setImmediate(resolve))
    hasLeft = true
  }
  app.get('/', { onRequest: async () => status(401), onSend }, () => (hasRun = true))
  await t.rejects(fetch(await listen(app), { signal: controller.signal }))
  await until(() => hasLeft)
  t.equal(hasRun, false)
})

t.test('the hooks of app.socket refuse as guards do', async (t) => {
  const app = await appWith(t, iris, { realtime: true })
  const opened = []
  const table = { result: [async () => status(401), 401], falsy: [async () => false, 403] }
  for (const [name, [onRequest]] of Object.entries(table))
    app.socket(`/${name}`, { onRequest }, () => void opened.push(name))
  await app.ready()
  for (const [name, [, code]] of Object.entries(table))
    await t.rejects(app.injectWS(`/${name}`), { message: RegExp(`${code}`) })
  t.strictSame(opened, [])
})

t.test("'use' of iris guards every controller, before all other guards", async (t) => {
  const order = []
  const step = (name) => ({ [name]: () => void order.push(name) })[name]
  @Injectable()
  class HasKey {
    allow({ headers }) {
      order.push('HasKey')
      return headers['x-key'] === 'secret' || status(401)
    }
  }
  const app = await appWith(t, iris, {
    use: HasKey,
    controllers: [pages('/own')],
    modules: [{ controllers: [pages('/module')], use: step('module') }],
  })
  await app.register(mvc, { controllers: [pages('/later')] })
  app.group('/group', { use: step('group') }, (group) =>
    group.register(mvc, { use: [HasKey, step('inner')], controllers: [pages('/', Use(step('method')))] }),
  )
  app.get('/plain', () => 'plain')
  for (const url of ['/own', '/module', '/later', '/group', 'HEAD /group'])
    t.equal(await statusOf(app, url), 401, url)
  t.equal(await statusOf(app, '/plain'), 200)

  order.length = 0
  t.strictSame(await call(app, '/group', { headers: { 'x-key': 'secret' } }), [200, 'page'])
  t.strictSame(order, ['HasKey', 'group', 'inner', 'method'])
  t.strictSame(app.listRoutes().find(({ template }) => template === '/group').guards, order)
})

t.test("'use' of an isolated iris reaches the controllers of an inner one", async (t) => {
  const app = await appWith(t, iris, { isolate: true, use: () => false })
  await app.register((scope) => scope.register(iris, { isolate: true, controllers: [pages('/inner')] }))
  t.equal(await statusOf(app, '/inner'), 403)
})

t.test('guards that came out empty stop the start', async (t) => {
  for (const make of [() => Use(), () => Use(undefined), () => combine()])
    t.throws(make, { code: 'IRIS_DECORATOR' })
  for (const use of [undefined, [], [undefined], null])
    await refusesToStart(t, { use }, 'IRIS_OPTION_INVALID', "'use'")
  await refusesToStart(t, { modules: [{ controllers: [], use: [undefined] }] }, 'IRIS_OPTION_INVALID')
  for (const guards of [[], [undefined]]) {
    @Controller()
    class Activated {
      beforeActivation({ use }) {
        use(...guards)
      }
    }
    await refusesToStart(t, Activated, 'IRIS_DECORATOR', 'use() of Activated')
  }
  await t.resolves(serve(t, [], { modules: [{ controllers: [], use: [] }] }))
})

t.test('a limiter in a guard counts beside the other limits of its route', async (t) => {
  const app = bare(t)
  await app.register(rateLimit, { max: 6 })
  const limit = (max) => app.rateLimit({ max })
  const own = (max) => Route({ config: { rateLimit: { max } } })
  const controllers = [
    pages('/own-is-lower', Use(limit(100)), own(3)),
    pages('/guard-is-lower', Use(limit(2)), own(5)),
    pages('/two-guards', Use(limit(100), limit(4))),
    pages('/route-hook', Route({ onRequest: limit(100) }), own(3)),
    pages(
      '/default',
      Use(app.rateLimit(), () => true),
    ),
  ]
  await app.register(iris, { controllers })
  app.group('/group', { use: limit(100) }, (group) =>
    group.get('/', { config: { rateLimit: { max: 3 } } }, () => 'ok'),
  )
  const allowed = {
    'own-is-lower': 3,
    'guard-is-lower': 2,
    'two-guards': 4,
    'route-hook': 3,
    default: 6,
    group: 3,
  }
  for (const [name, count] of Object.entries(allowed)) {
    const codes = []
    while (codes.length < 8) codes.push(await statusOf(app, `/${name}`))
    t.strictSame(codes, Array(8).fill(429).fill(200, 0, count), name)
  }
})

t.test("a test's spy on a controller is called, whichever handler serves it", async (t) => {
  for (const decorators of [[], [Around((_call, next) => next())]]) {
    const Pages = pages('/', ...decorators)
    const app = await serve(t, Pages)
    t.strictSame(await call(app, '/'), [200, 'page'])
    Pages.prototype.Get = () => 'on the prototype'
    t.strictSame(await call(app, '/'), [200, 'on the prototype'])
    app.container.get(Pages).Get = () => 'on the instance'
    t.strictSame(await call(app, '/'), [200, 'on the instance'])
  }
})

t.test(
  'a guard that replies and then calls done has refused, also while its reply is in onSend',
  async (t) => {
    let hasRun = false
    @Controller()
    class Pages {
      @Use((_request, reply, done) => (reply.code(401).send('no'), done()))
      @Route({ onSend: () => new Promise((resolve) => setImmediate(resolve)) })
      Get() {
        hasRun = true
      }
    }
    t.strictSame(await call(await serve(t, Pages), '/'), [401, 'no'])
    t.equal(hasRun, false)
  },
)
