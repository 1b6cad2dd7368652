import middie from '@fastify/middie'
import iris, { basicAuth, Controller, html, HttpError, status } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import fp from 'fastify-plugin'
import t from 'tap'
import { appWith, bare, listen, rawRequest, refuses } from '../../support/app.js'
import { answer, answers, routed, says } from './support.js'

const host = (name) => ({ headers: { host: name } })

t.test('hooks nest around the handler, in each style', async (t) => {
  const app = await routed(t)
  let calls: string[] = []
  const sync = (name) => () => void calls.push(name)
  const promised = (name) => async () => void calls.push(name)
  const callback = (name) => (_request, _reply, done) => void (calls.push(name), setImmediate(done))
  app.group('/a/', { use: [sync('a1'), promised('a2')], done: callback('/a') }, (a) => {
    const done = [sync('/b'), async (_request, reply) => void reply.header('x-done', reply.statusCode)]
    a.group('/{n:int}', { use: callback('b'), done }, (b) => {
      b.group('', (c) => c.get('/c', { onRequest: promised('own') }, () => (calls.push('handler'), 'ok')))
      b.get('/fail', () => Promise.reject(new Error('x')))
    })
    a.get('/', says('a'))
  })
  for (const [request, expected, header] of [
    ['GET /a/1/c', 'a1 a2 b own handler /b /a', '200'],
    ['HEAD /a/1/c', 'a1 a2 b own handler /b /a', '200'],
    ['GET /a/1/fail', 'a1 a2 b /b /a', '500'],
    ['GET /a', 'a1 a2 /a', undefined],
    ['GET /a/x/c', '', undefined],
  ]) {
    calls = []
    const [method, url] = request.split(' ')
    const { headers } = await app.inject({ method, url })
    t.strictSame([calls.join(' '), headers['x-done']], [expected, header], request)
  }
})

t.test('a guard that refuses stops the handler, and a done hook that fails runs once', async (t) => {
  const app = await routed(t)
  let [handled, finished] = [0, 0]
  const guards = {
    false: () => false,
    result: async () => status(402),
    reply: async (_request, reply) => void reply.code(401).send('no'),
    throws: () => JSON.parse('{'),
  }
  for (const [name, use] of Object.entries(guards)) {
    app.group(`/${name}`, { use, done: () => new Promise(setImmediate) }, (group) =>
      group.get('/', () => ++handled),
    )
  }
  app.group('/done', { done: () => (finished++, JSON.parse('{')) }, (group) => group.get('/', says('ok')))
  await answers(t, app, { '/false': 403, '/result': 402, '/reply': 401, '/throws': 500, '/done': 500 })
  t.strictSame([handled, finished], [0, 1])
})

t.test('all nine methods, on the wire', async (t) => {
  const app = await routed(t)
  app.group('/g', (group) =>
    group.all('/{n:int}', (request, reply) => reply.header('x-m', request.method).send('ok')),
  )
  const origin = await listen(app)
  for (const method of ['GET', 'HEAD', 'POST', 'PUT', 'PATCH', 'DELETE', 'CONNECT', 'OPTIONS', 'TRACE']) {
    const response = await rawRequest(
      origin,
      `${method} /g/1 HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`,
    )
    t.match(response, new RegExp(`^HTTP/1.1 200[^]*x-m: ${method}`))
  }
  t.match(await rawRequest(origin, 'CONNECT a.test:443 HTTP/1.1\r\nHost: a\r\n\r\n'), /^HTTP\/1.1 40[04]/)
})

t.test('request.subdomain', async (t) => {
  const cases = {
    'admin.example.com:8080': 'admin',
    'A.B.Example.com.': 'a.b',
    'example.co.uk': '',
    'shop.example.co.uk': 'shop',
    'me.github.io': '',
    'localhost:3000': '',
    'api.localhost:3000': 'api',
    '127.0.0.1:80': '',
    '[::ffff:1.2.3.4]:80': '',
    'a b.example.com': '',
    'app.corp.test': '',
    'eu.app.corp.test': 'eu',
  }
  const app = await routed(t, { domain: 'App.corp.test' })
  app.get('/', (request) => request.subdomain)
  for (const [name, expected] of Object.entries(cases))
    t.equal(await answer(app, '/', host(name)), expected, name)
})

t.test('subdomains: the exact name, the longest wildcard, else the root', async (t) => {
  const app = await routed(t, {}, { trustProxy: true })
  app.get('/{n:int}', says('root')).get('/only', says('root'))
  app.group('', { subdomain: 'admin' }, (admin) => {
    admin.get('/{n:int}', says('admin')).get('/{s}/x', says('admin text'))
    admin.group('', { subdomain: 'eu' }, (eu) => eu.get('/{n:int}', says('eu')))
    admin.group('', { subdomain: '*' }, (any) => any.get('/{n:int}', says('any admin')))
  })
  app.group('', { subdomain: '*.' }, (any) => any.get('/{n:int}', (request) => `any ${request.subdomain}`))
  for (const [name, expected] of Object.entries({
    'example.com': 'root',
    '10.0.0.1:8080': 'root',
    'ADMIN.example.co.uk:8080': 'admin',
    'admin.localhost': 'admin',
    'eu.admin.example.com': 'eu',
    'us.admin.example.com': 'any admin',
    'xadmin.example.com': 'any xadmin',
  })) {
    t.equal(await answer(app, '/1', host(name)), expected, name)
  }
  await answers(
    t,
    app,
    { '/only': 404, 'PUT /only': 404, 'PUT /1': 405, '/1/': 301, 'HEAD /1': '' },
    host('admin.a.com'),
  )
  await answers(t, app, { '/a/x': 404, '/1': 'root' }, { headers: { 'x-forwarded-host': 'admin.a.com' } })
})

t.test('a subdomain that no group declares is served by the root', async (t) => {
  const app = await routed(t)
  app.get('/', says('root')).group('', { subdomain: 'admin' }, (admin) => admin.get('/', says('admin')))
  t.equal(await answer(app, '/', host('www.example.com')), 'root')
})

t.test('controllers in groups and subdomains, with the nearest onErrorCode', async (t) => {
  const calls: string[] = []
  const page = (name) => (error) => (calls.push(name), html(`${name} ${error.statusCode}`))
  class Items {
    beforeActivation({ app }) {
      app.onErrorCode(404, page('controller')).onErrorCode(422, page('controller'))
    }
    GetBy(id) {
      return id === 1 ? 'item' : id === 2 ? null : status(409)
    }
    PutBy() {
      throw new Error('x')
    }
  }
  class Strict extends Items {}
  const controllers = [
    Controller('/items', { by: '{id:int}' })(Items),
    Controller('/strict', { by: '{id:int else 422}' })(Strict),
  ]
  const app = await appWith(t, iris)
  app.onErrorCode('any', page('app'))
  app.group('/v1', { use: basicAuth({ users: { a: 'b' } }) }, async (group) => {
    group.onErrorCode(409, page('group')).onErrorCode(404, page('group')).onErrorCode(405, page('group'))
    await group.register(mvc, { controllers })
  })
  app.group('', { subdomain: 'api' }, async (group) => {
    group.onErrorCode(404, page('api'))
    await group.register(mvc, { controllers })
  })
  const headers = { authorization: `Basic ${btoa('a:b')}` }
  for (const [request, expected, name = 'a.com'] of [
    ['GET /v1/items/2', 'controller 404'],
    ['GET /v1/items/x', 'controller 404'],
    ['GET /v1/strict/x', 'controller 422'],
    ['GET /v1/items/3', 'group 409'],
    ['POST /v1/items/1', 'group 405'],
    ['PUT /v1/items/1', 'app 500'],
    ['GET /v1/nope', 'group 404'],
    ['GET /items/1', 'app 404'],
    ['GET /items/x', 'controller 404', 'api.a.com'],
    ['GET /v1/items/1', 'api 404', 'api.a.com'],
    ['POST /items/1', 'app 405', 'api.a.com'],
  ]) {
    calls.length = 0
    const [method, url] = request.split(' ')
    const { body, statusCode } = await app.inject({ method, url, headers: { ...headers, host: name } })
    t.strictSame([body, statusCode, calls.length], [expected, Number(expected.slice(-3)), 1], request)
  }
  t.equal(await answer(app, '/v1/items/1', { headers }), 'item')
  t.equal(await answer(app, '/items/1', host('api.a.com')), 'item')
  t.match(await app.inject('/v1/items/1'), { body: 'app 401', headers: { 'www-authenticate': /^Basic/ } })
  t.match(app.listRoutes()[0], { method: 'GET', template: '/v1/items/{id:int}', controller: 'Items.GetBy' })
})

t.test('a miss gets the onErrorCode of each scope around its own', async (t) => {
  const app = await routed(t)
  app.group('/a', (outer) => {
    outer.group('', (middle) => {
      middle.onErrorCode(404, says('middle'))
      middle.group('/{id:int}', (inner) => inner.onErrorCode(500, says('inner')))
    })
  })
  app.group('/b', (outer) => {
    outer.onErrorCode(404, says('b'))
    outer.group('', { subdomain: 'api' }, (api) => api.onErrorCode(500, says('api')))
  })
  t.equal((await app.inject('/a/x/y')).body, 'middle')
  t.equal((await app.inject({ url: '/b/x', ...host('api.a.com') })).body, 'b')
})

t.test('mistakes', async (t) => {
  const app = await routed(t)
  const body = () => undefined
  await refuses(t, () => app.group('admin', body), 'IRIS_PATH_SYNTAX')
  await refuses(t, () => app.group('/a', {}), 'IRIS_OPTION_INVALID', /function/)
  await refuses(t, () => app.group('/a', { uses: body }, body), 'IRIS_OPTION_UNKNOWN')
  await refuses(t, () => app.group('/a', { subdomain: 'a.*' }, body), 'IRIS_OPTION_INVALID')
  for (const name of ['use', 'subdomain']) {
    for (const empty of [undefined, null, '', [], [undefined]])
      await refuses(t, () => app.group('/a', { [name]: empty }, body), 'IRIS_OPTION_INVALID', name)
  }
  app.group('', { subdomain: '*' }, (any) => any.group('', { subdomain: 'a' }, body))
  await refuses(t, () => app.ready(), 'IRIS_OPTION_INVALID', /wildcard/)
})

const isAdmin = (request) => request.user === 'admin'
const loadUser = async (request) => void (request.user = request.headers['x-user'])
const admin = { headers: { 'x-user': 'admin' } }

t.test("a group's guards come before its middleware, wherever middie is registered", async (t) => {
  for (const place of ['app', 'group', 'inner scope', 'preHandler']) {
    const app = await routed(t)
    if (place === 'app') await app.register(middie)
    if (place === 'preHandler') await app.register(middie, { hook: 'preHandler' })
    const addMiddleware = async (scope) => {
      if (!scope.hasDecorator('use')) await scope.register(middie)
      scope.use('/metrics', (request, response) => response.end(`metrics ${request.url}`))
      scope.use('/passes', [(_request, _response, next) => next()])
      scope.use('/fails', (_request, _response, next) => next(new Error('x')))
      scope.get('/*', (request) => request.url)
    }
    app.group('/admin', { use: isAdmin }, async (group) => {
      if (place === 'inner scope') await group.register(addMiddleware)
      else await addMiddleware(group)
      group.addHook('onRequest', loadUser)
    })
    await answers(t, app, { '/admin/metrics': 403, '/admin/passes': 403, '/admin/fails': 403 })
    const expected = {
      '/admin/metrics/a?b': 'metrics /a?b',
      '/admin/passes/a': '/admin/passes/a',
      '/admin/fails': 500,
    }
    await answers(t, app, expected, admin)
  }
})

t.test("a group's guards come before every hook of a scope inside it", async (t) => {
  const app = await appWith(t, iris)
  const answering = async (_request, reply) => reply.send('secret')
  const plugin = async (scope) => void scope.addHook('onRequest', answering).get('/', says('route'))
  class Hooked {
    beforeActivation({ app }) {
      app.addHook('onRequest', answering)
    }
    Get() {}
  }
  app.group('/admin', { use: isAdmin }, async (group) => {
    group.mount('/mounted', plugin).mount('/unwrapped', fp(plugin.bind(null)))
    group.mount('/app', bare(t).addHook('onRequest', answering))
    group.register(plugin, { prefix: '/registered' })
    group.group('/nested', plugin).group('/guarded', { use: () => false }, plugin)
    group.register(mvc, { controllers: [Controller('/controller')(Hooked)] })
    group.group('/lost', (lost) => lost.addHook('onRequest', answering).setNotFoundHandler(says('page')))
    for (const [name, change] of Object.entries({
      prepends: (hooks) => [answering, ...hooks],
      replaces: () => answering,
    })) {
      group.group(`/${name}`, (inner) => {
        inner.addHook('onRoute', (route) => void (route.onRequest = change(route.onRequest)))
        inner.get('/', says('route'))
      })
    }
    group.setNotFoundHandler(says('secret'))
  })
  // A hook that is added to the app afterwards still comes before the guards.
  app.addHook('onRequest', loadUser)
  for (const path of 'mounted unwrapped app registered nested guarded controller prepends replaces lost/x none'.split(
    ' ',
  )) {
    const url = `/admin/${path}`
    t.strictSame([await answer(app, url), await answer(app, url, admin)], [403, 'secret'], url)
  }
  t.equal(await answer(app, '/none'), 404)
})

t.test('each guard runs once, after the hooks of its own group, and sees typed parameters', async (t) => {
  const app = await routed(t)
  await app.register(middie)
  const calls: unknown[] = []
  const note = (name) => (_request, _response, next) => void (calls.push(name), next())
  app.group('/{n:int}', { use: ({ params }) => void calls.push(params.n) }, (outer) => {
    outer.use(note('outer middleware'))
    outer.group('', { use: note('inner guard') }, (inner) => {
      inner.use(note('inner middleware'))
      inner.register(async (scope) => {
        scope.addHook('onRequest', async function () {
          calls.push(this === scope ? 'plugin hook' : 'wrong scope')
        })
        scope.get('/', { onRequest: note('route hook') }, says('ok'))
      })
      inner.addHook('onRequest', note('inner hook'))
    })
    outer.addHook('onRequest', note('outer hook'))
  })
  t.equal(await answer(app, '/7'), 'ok')
  t.strictSame(calls, [
    ...['outer hook', 7, 'outer middleware', 'inner hook', 'inner guard'],
    ...['inner middleware', 'plugin hook', 'route hook'],
  ])
})

t.test('a hook inside a guarded group fails as it would anywhere', async (t) => {
  const app = await routed(t)
  const hooks = {
    throws: () => JSON.parse('{'),
    rejects: () => Promise.reject(),
    calls: (_request, _reply, done) => done(new HttpError(418)),
  }
  app.group('', { use: () => true }, (group) => {
    for (const [name, hook] of Object.entries(hooks))
      group.group(`/${name}`, (inner) => inner.addHook('onRequest', hook).get('/', says('ok')))
    group.group('', (inner) => {
      const add = () => inner.addHook('onRequest', async (_request, _reply, _done) => undefined)
      t.throws(add, { code: 'FST_ERR_HOOK_INVALID_ASYNC_HANDLER' })
    })
  })
  await answers(t, app, { '/throws': 500, '/rejects': 500, '/calls': 418 })
})

t.test('an inner onRoute hook cannot displace the guards, even once a tracer has wrapped them', async (t) => {
  const answering = async (_request, reply) => reply.send('secret')
  const traced = (hooks) => hooks.map((hook) => hook.bind(null))
  for (const isTraced of [false, true]) {
    const app = await routed(t)
    if (isTraced) app.addHook('onRoute', (route) => void (route.onRequest = traced(route.onRequest)))
    let calls = 0
    app.group('', { use: ({ headers }) => (calls++, headers['x-user'] === 'admin') }, (group) =>
      group.group('', (inner) => {
        inner.addHook('onRoute', (route) => void (route.onRequest = [answering, answering, answering]))
        inner.get('/', says('route'))
      }),
    )
    t.strictSame([await answer(app, '/'), await answer(app, '/', admin), calls], [403, 'secret', 2])
  }
})
