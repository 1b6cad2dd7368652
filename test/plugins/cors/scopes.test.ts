import officialCors from '@fastify/cors'
import type { FastifyInstance, RouteOptions } from 'fastify'
import iris, { Controller, Route, Use } from 'fastify-iris'
import { basicAuth } from 'fastify-iris/basic-auth'
import cors from 'fastify-iris/cors'
import rewrite from 'fastify-iris/rewrite'
import routing from 'fastify-iris/routing'
import t, { type Test } from 'tap'
import { appWith, bare, collectLogs, refuses } from '../../support/app.js'
import { A, B, corsOf, preflight } from './support.js'

const C = 'https://c.test'
const ok = () => 'ok'
const only = (origin: string) => ({ cors: { allowOrigins: origin } })

/** Each case is a URL, the one origin that may PUT to it, and perhaps its host. Preflight and request must agree. */
async function expectAllowed(t: Test, app: FastifyInstance, cases: (string | undefined)[][]) {
  for (const [url, expected, host = 'localhost'] of cases) {
    const allowed: unknown[] = []
    for (const origin of [A, B, C]) {
      const actual = await app.inject({ method: 'PUT', url, headers: { origin, host } })
      const responses = [await preflight(app, url!, origin, 'PUT', { host }), actual]
      allowed.push(...responses.map((response) => corsOf(response)['allow-origin']).filter(Boolean))
    }
    t.strictSame(allowed, expected === undefined ? [] : [expected, expected], `${host} ${url}`)
  }
}

t.test('the nearest of route, group and app decides', async (t) => {
  const app = await appWith(t, routing)
  await app.register(cors, { allowOrigins: A })
  await app.register(rewrite, { redirectMatch: ['0 /alias /api/7'] })
  app.put('/', ok).put('/api/settings', ok)
  app.group('/api', { use: basicAuth({ users: { a: 'b' } }) }, (api) => {
    api.register(cors, { allowOrigins: B })
    api.put('/', ok).put('/{id:int}', ok).get('/own', ok)
    api.put('/own', only(C), ok).put('/closed', { cors: false }, ok)
    api.put('/files/{rest:path}', only(C), ok).put('/on/{day:date}', only(C), ok)
    api.group('/deep', (deep) => deep.put('/{name}', ok))
  })
  app.group('', { subdomain: 'admin' }, async (admin) => {
    await admin.register(cors, { allowOrigins: C })
    admin.put('/', ok)
  })
  await expectAllowed(t, app, [
    ...['/', '/missing', '/api/settings', '/apis'].map((url) => [url, A]),
    ...['/api', '/api/', '/api/7', '/api/seven', '/api/deep/x', '/alias'].map((url) => [url, B]),
    ...['/api/own', '/api/%6Fwn?x', '/api/files/a/b', '/api/on/2020/01/02'].map((url) => [url, C]),
    ['/api/closed', undefined],
    ['/', C, 'admin.site.com'],
    ['/missing', C, 'admin.site.com'],
  ])
  t.has(corsOf(await preflight(app, '/api/own', B, 'GET')), { status: 204, 'allow-origin': B }, 'by method')
  t.has(corsOf(await preflight(app, '/api/own', B, '__PROTO__')), { status: 204 })
  t.equal((await app.inject({ method: 'OPTIONS', url: '/' })).headers.allow, 'PUT, OPTIONS')
})

t.test("on a bare app, a scope's options stay inside it", async (t) => {
  const app = bare(t).put('/before', ok)
  app.register(async (scope) => {
    await scope.register(cors, { allowOrigins: A })
    scope.put('/:slug', ok).put('/opt/x/:a?', only(C), ok).put('/img/:a(^\\d+).:b', only(C), ok)
    scope.put('/:a/a', ok).put('/a/:a', only(C), ok).put('/w/*', ok).put('/w/x/*', only(C), ok)
    scope.put('/host', ok).put('/host', { ...only(C), constraints: { host: 'c.test' } }, ok)
  })
  app.register(
    async (scope) => {
      scope.register(cors, { allowOrigins: B })
      scope.put('/early/route', ok)
    },
    { prefix: '/b' },
  )
  app.register(async (scope) => scope.put('/after', ok))
  await expectAllowed(t, app, [
    ...['/before', '/after', '/no/route'].map((url) => [url, undefined]),
    ...['/any', '/z/a', '/w/y/z', '/host'].map((url) => [url, A]),
    ...['/opt/x', '/opt/x/1', '/img/1.png', '/a/a', '/w/x/z'].map((url) => [url, C]),
    ['/host', C, 'c.test'],
    ['/b/early/route', B],
    ['/b/no/route', B],
  ])
})

t.test('mounted and forwarded responses keep the headers', async (t) => {
  const app = await appWith(t, routing)
  app.mount('/own', (await appWith(t, cors, { allowOrigins: B })).put('/x', ok))
  app.group('/open', async (open) => {
    await open.register(cors, { allowOrigins: A })
    open.mount('/child', bare(t).put('/x', ok))
    open.put('/forward', (_request, reply) => reply.forward('/target'))
  })
  app.put('/target', ok)
  await expectAllowed(t, app, [
    ['/own/x', B],
    ['/open/child/x', A],
    ['/open/forward', A],
    ['/target', undefined],
  ])
})

t.test('routes that differ only in a parameter type have their own options', async (t) => {
  const app = await appWith(t, routing)
  await app.register(cors, { allowOrigins: A })
  app.put('/a/{id:int}', only(B), ok).put('/a/{id:bool}', only(C), ok).put('/a/{id}', ok)
  await expectAllowed(t, app, [
    ['/a/7', B],
    ['/a/true', C],
    ['/a/x', A],
  ])
})

for (const plugin of [iris, cors]) {
  t.test("a version or a constraint of the app's does not get a preflight the app's options", async (t) => {
    const { lines, logger } = collectLogs('warn')
    const app = await appWith(t, plugin, plugin === iris ? { cors: true } : {}, { logger })
    app.addConstraintStrategy({
      name: 'tenant',
      storage: () => new Map(),
      deriveConstraint: ({ headers }) => headers['x-tenant'],
    })
    for (const [kind, one, other] of [
      ['tenant', 'a', 'b'],
      ['version', '1.0.0', '2.0.0'],
    ]) {
      const [first, second] = [one, other].map((value) => ({ constraints: { [kind]: value } }))
      app.put(`/${kind}/closed`, { ...first, cors: false }, ok).put(`/${kind}/open`, first, ok)
      app
        .put(`/${kind}/own/:id`, { ...first, ...only(B) }, ok)
        .put(`/${kind}/own/:id`, { ...second, ...only(B) }, ok)
      app.put(`/${kind}/mixed`, { ...first, cors: false }, ok).put(`/${kind}/mixed`, ok)
      app.put(`/${kind}/deep/closed`, { ...first, cors: false }, ok).put(`/${kind}/deep/*`, ok)
    }
    for (const kind of ['tenant', 'version']) {
      const granted = async (path, origin = A) =>
        corsOf(await preflight(app, `/${kind}/${path}`, origin))['allow-origin']
      for (const path of ['closed', 'own/1', 'mixed', 'deep/closed'])
        t.equal(await granted(path), undefined, `${kind} ${path}`)
      for (const path of ['open', 'deep/other']) t.equal(await granted(path), '*', `${kind} ${path}`)
      t.equal(await granted('own/1', B), B, `${kind}: routes with equal options`)
    }
    t.match(lines, [{ msg: /different options/ }])
  })
}

t.test("a path is found by the router's settings", async (t) => {
  const routerOptions = {
    caseSensitive: false,
    ignoreDuplicateSlashes: true,
    ignoreTrailingSlash: true,
    useSemicolonDelimiter: true,
  }
  const app = await appWith(t, iris, { cors: { allowOrigins: A } }, { routerOptions })
  app.group('/api', async (api) => {
    await api.register(cors, { allowOrigins: B })
    api.put('/own/{id:int}', only(C), ok)
  })
  await expectAllowed(t, app, [
    ...['/API/missing', '/%61pi//missing', '/api;x', '/Api/own/x'].map((url) => [url, B]),
    ...['/API/OWN/1', '/api//own/1/', '/api/%6Fwn/1;x'].map((url) => [url, C]),
    ['/APIs', A],
  ])
})

t.test("a mounted app's own options replace those of its parent", async (t) => {
  const app = await appWith(t, iris, { cors: { allowOrigins: A } })
  const child = (await appWith(t, cors, { allowOrigins: B }))
    .put('/x', ok)
    .put('/closed', { cors: false }, ok)
  app.mount('/middle', (await appWith(t, routing)).mount('/child', child))
  app.mount('/plain', bare(t).put('/x', ok))
  await expectAllowed(t, app, [
    ['/middle/child/x', B],
    ['/middle/child/closed', undefined],
    ['/plain/x', A],
  ])
})

t.test('mistakes are reported', async (t) => {
  const start = (build: (app: FastifyInstance) => unknown) => async () => {
    const app = await appWith(t, cors)
    await build(app)
    await app.ready()
  }
  await refuses(
    t,
    start((app) => app.put('/x', only('a.test'), ok)),
    'IRIS_CORS_ORIGIN',
    'PUT /x',
  )
  await refuses(
    t,
    start((app) => app.put('/x', { cors: true as never }, ok)),
    'IRIS_OPTION_INVALID',
  )
  await refuses(
    t,
    start((app) => app.register(cors)),
    'IRIS_PLUGIN_ORDER',
    /already/,
  )
  await refuses(
    t,
    start((app) => app.register(officialCors)),
    'IRIS_CORS_CONFLICT',
  )
  await refuses(
    t,
    start((app) => app.register(async (scope) => scope.register(officialCors))),
    'IRIS_CORS_CONFLICT',
  )

  const early = await appWith(t, routing)
  await refuses(
    t,
    () => early.register(cors).get('/', { cors: false }, ok).ready(),
    'IRIS_OPTION_UNREAD',
    /GET \/.*await/,
  )
})

t.test('@fastify/cors may serve a scope apart', async (t) => {
  const app = bare(t)
  app.register(async (scope) => scope.register(cors, { allowOrigins: A }).put('/x', ok), { prefix: '/a' })
  app.register(async (scope) => scope.register(officialCors, { origin: [B] }).put('/x', ok), { prefix: '/b' })
  await expectAllowed(t, app, [
    ['/a/x', A],
    ['/b/x', B],
  ])
})

t.test('under iris, controllers have CORS before their guards, through a rewrite too', async (t) => {
  class Notes {
    PutOwn() {}
    PutGuarded() {}
  }
  Route(only(B))(Notes.prototype, 'PutOwn', Object.getOwnPropertyDescriptor(Notes.prototype, 'PutOwn')!)
  Use(basicAuth({ users: { a: 'b' } }))(Notes)
  const app = await appWith(t, iris, {
    controllers: [Controller('/notes')(Notes)],
    cors: { allowOrigins: A },
    rewrite: { redirectMatch: ['0 /n/(.*) /notes/$1'] },
  })
  await expectAllowed(t, app, [
    ['/notes/guarded', A],
    ['/notes/own', B],
    ['/n/own', B],
  ])
  t.equal((await app.inject({ method: 'PUT', url: '/n/guarded' })).statusCode, 401)
  t.equal((await preflight(app, '/n/guarded', A)).statusCode, 204)
})

t.test("a preflight finds the automatic HEAD route of '/' under a prefix, in both spellings", async (t) => {
  const app = await appWith(t, cors, { allowOrigins: [] })
  app.register(async (scope) => scope.get('/', only(A), ok), { prefix: '/a' })
  for (const url of ['/a', '/a/'])
    t.equal(corsOf(await preflight(app, url, A, 'HEAD'))['allow-origin'], A, url)
})

t.test('a mounted app without the plugin keeps cors: false', async (t) => {
  const app = await appWith(t, iris, { cors: { allowOrigins: A } })
  const inner = bare(t).put('/closed/:id', { cors: false }, ok).put('/x', ok)
  const middle = (await appWith(t, routing)).put('/', { cors: false }, ok).mount('/inner', inner)
  app.mount('/{tenant}/middle', middle).put('/closed/1', ok)
  await expectAllowed(t, app, [
    ['/a/middle', undefined],
    ['/a/middle/inner/closed/1?q=1', undefined],
    ['/a/middle/inner/x', A],
    ['/a/middle/missing', A],
    ['/closed/1', A],
  ])
})

t.test('a plain route decides a preflight alone where the router tries it first', async (t) => {
  const app = await appWith(t, cors, { allowOrigins: A })
  const closed = { constraints: { version: '1.0.0' }, cors: false } as const
  app.put('/users/:id', closed, ok).put('/users/me', ok).put('/files/*', closed, ok).put('/files/:name', ok)
  await expectAllowed(t, app, [
    ['/users/me', A],
    ['/files/a', A],
  ])
  const versioned = await preflight(app, '/users/me', A, 'PUT', {
    'access-control-request-headers': 'accept-version',
  })
  t.equal(
    corsOf(versioned)['allow-origin'],
    undefined,
    'with that header, the request enters the other route',
  )
})

t.test("a route is found beside one of the app's own version strategy", async (t) => {
  const version = {
    name: 'version',
    storage: () => new Map(),
    deriveConstraint: ({ headers }) => headers['x-api'],
  }
  const app = await appWith(t, cors, { allowOrigins: A }, { routerOptions: { constraints: { version } } })
  app.put('/x', { constraints: { version: 'beta' } }, ok).put('/x', { cors: false }, ok)
  await expectAllowed(t, app, [['/x', undefined]])
})

t.test('an onRoute hook above the plugin may set the option, and one below it stops the start', async (t) => {
  const close = (route: RouteOptions) => void (route.cors = false)
  const above = bare(t).addHook('onRoute', close)
  await above.register(cors, { allowOrigins: A })
  await expectAllowed(t, above.put('/x', ok), [['/x', undefined]])

  const below = (await appWith(t, cors)).addHook('onRoute', close).put('/x', ok)
  await refuses(t, () => below.ready(), 'IRIS_PLUGIN_ORDER', /PUT \/x.*onRoute/)
})
