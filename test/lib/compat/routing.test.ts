import cookie from '@fastify/cookie'
import middie from '@fastify/middie'
import { ServerResponse } from 'node:http'
import { Readable } from 'node:stream'
import t from 'tap'
import { bare, listen, rawRequest } from '../../support/app.js'

// Contract tests for the files of lib/compat that routing, problems and sessions use. They run no code of
// ours, so a failure after an upgrade shows which assumption has gone.

const ok = () => 'ok'

t.test('router: onRoute may change the URL, and sees automatic HEAD routes', async (t) => {
  const app = bare(t)
  const seen: unknown[] = []
  app.addHook('onRoute', (route) => {
    seen.push([route.method, route.url, route.name])
    route.url = route.url.replace('old', 'new')
  })
  app.get('/old', { name: 'own option' }, ok)
  t.strictSame(seen, [
    ['GET', '/old', 'own option'],
    ['HEAD', '/old', 'own option'],
  ])
  t.equal((await app.inject('/new')).body, 'ok')
})

t.test("router: the second route for '/' under a prefix reuses the options, and runs no hook", async (t) => {
  const app = bare(t, { exposeHeadRoutes: false })
  const routes = []
  app.addHook('onRoute', (route) => void routes.push([route.routePath, route]))
  await app.register(async (scope) => void scope.get('/', ok), { prefix: '/a' })
  t.strictSame(
    routes.map(([routePath, { url }]) => [routePath, url]),
    [['', '/a/']],
  )
})

t.test('router: a constraint store holds bit masks, and is asked with whatever was derived', async (t) => {
  const app = bare(t, { exposeHeadRoutes: false })
  app.addConstraintStrategy({
    name: 'pick',
    deriveConstraint: (request) => request,
    storage: () => {
      const masks = new Map()
      const get = (subject) => masks.get(typeof subject === 'string' ? subject : subject.url.slice(1))
      return { get, set: (key, mask) => void (t.type(mask, 'number'), masks.set(key, mask)) }
    },
  })
  app.get('/:plain', () => 'plain')
  for (const pick of ['a', 'b']) app.get(`/:${pick}`, { constraints: { pick } }, ({ params }) => params)
  app.post('/:a', { constraints: { pick: 'a' } }, ok).post('/*', () => 'rest')

  t.equal((await app.inject('/b')).body, '{"b":"b"}', 'each route has its own parameter names')
  t.equal((await app.inject('/c')).body, 'plain', 'the unconstrained route comes last')
  t.equal((await app.inject({ method: 'POST', url: '/c' })).body, 'rest', 'a refusal goes on to other nodes')
  t.ok(app.findRoute({ method: 'POST', url: '/a', constraints: { pick: { url: '/a' } } }).params.a)
})

t.test('router: a constraint that must match applies to routes that were added before it', async (t) => {
  const app = bare(t).get('/', ok)
  const deriveConstraint = ({ headers }) => headers['x-pick']
  app.addConstraintStrategy({
    name: 'pick',
    mustMatchWhenDerived: true,
    storage: () => new Map(),
    deriveConstraint,
  })
  t.equal((await app.inject('/')).statusCode, 200)
  t.equal((await app.inject({ url: '/', headers: { 'x-pick': 'a' } })).statusCode, 404)
})

t.test('scopes: a scope inherits from its parent by prototype, and shares its server', async (t) => {
  const app = bare(t)
  await app.register(async (scope) => {
    t.ok(Object.getPrototypeOf(scope) === app && scope.server === app.server)
  })
})

t.test('router: not-found hooks run without a handler, and leave setNotFoundHandler free', async (t) => {
  const answer = (name) => (_request, reply, _done) => void reply.send(name)
  const start = () => bare(t).setNotFoundHandler({ onRequest: answer('early'), preHandler: answer('late') })
  const app = start().get('/gone', (_request, reply) => reply.callNotFound())
  t.strictSame([(await app.inject('/x')).body, (await app.inject('/gone')).body], ['early', 'late'])

  const taken = start().setNotFoundHandler(ok)
  t.throws(() => taken.setNotFoundHandler({}), /^Not found handler already set/)
  t.equal((await taken.inject('/x')).body, 'ok')
})

t.test('router: the form of printRoutes and of initialConfig', async (t) => {
  const app = bare(t, { routerOptions: { maxParamLength: 5 } }).get(
    '/a/{b}',
    { constraints: { host: 'h' } },
    ok,
  )
  t.match(app.printRoutes({ commonPrefix: false }), '── /a/{b} (GET, HEAD) {"host":"h"}')
  const { maxParamLength = 100, routerOptions } = app.initialConfig
  t.strictSame([maxParamLength, routerOptions!.maxParamLength], [100, 5])
})

t.test("error-handler: only Fastify's default handler has a prototype", async (t) => {
  const app = bare(t)
  t.ok(Object.hasOwn(app.errorHandler, 'prototype'))
  app.setErrorHandler(function plain() {})
  t.notOk(Object.hasOwn(app.errorHandler, 'prototype'))
})

t.test('guarded-scope: plugins call the methods of a scope, and inner scopes inherit them', async (t) => {
  const calls: string[] = []
  await bare(t).register(async (outer) => {
    for (const method of ['addHook', 'decorate', 'setNotFoundHandler']) {
      const original = outer[method]
      outer[method] = function (...args) {
        calls.push(`${method} ${typeof args[0] === 'string' ? args[0] : ''}`)
        return original.apply(this, args)
      }
    }
    await outer.register(middie)
    await outer.register(async (inner) => void inner.addHook('onSend', ok).setNotFoundHandler(ok))
  })
  t.strictSame(calls, [
    ...['decorate use', 'addHook onRequest', 'addHook onRegister'],
    ...['decorate use', 'addHook onSend', 'setNotFoundHandler '],
  ])
})

t.test('guarded-scope: the onRequest hooks of a not-found handler follow those of its scope', async (t) => {
  const calls: string[] = []
  const note = (name) => async () => void calls.push(name)
  const app = bare(t).setNotFoundHandler({ onRequest: [note('own')] }, ok)
  await app.addHook('onRequest', note('scope')).inject('/')
  t.strictSame(calls, ['scope', 'own'])
})

t.test('plugin-state: @fastify/cookie holds cookies in a Map under a described symbol', async (t) => {
  const app = await bare(t).register(cookie)
  app.get('/', (_request, reply) => {
    const key = Object.getOwnPropertySymbols(reply).find(
      (each) => each.description === 'fastify.reply.setCookies',
    )
    return [...reply.setCookie('a', '1', { path: '/' })[key].values()]
  })
  t.has((await app.inject('/')).json(), [{ name: 'a', value: '1', opts: { path: '/' } }])
})

t.test('raw-request: the router takes a plain stream, and a response made on a socket', async (t) => {
  const app = bare(t).post('/to', ({ body, originalUrl }) => `${body} ${originalUrl}`)
  app.server.on('connect', (real, socket) => {
    const headers = { 'content-type': 'text/plain', 'content-length': '2' }
    const members = { method: 'POST', url: '/to', originalUrl: '/from', headers, socket }
    const response = Object.assign(new ServerResponse(real), { shouldKeepAlive: false })
    response.on('finish', () => socket.destroySoon()).assignSocket(socket)
    app.routing(Object.assign(Readable.from([Buffer.from('hi')]), members), response)
  })
  const response = await rawRequest(await listen(app), 'CONNECT /from HTTP/1.1\r\nHost: a\r\n\r\n')
  t.match(response, /^HTTP\/1.1 200[^]*Connection: close[^]*hi \/from$/)
})

t.test('raw-request: request.url follows the raw request, and originalUrl does not', async (t) => {
  const app = bare(t).get('/from', (request) => {
    Object.assign(request.raw, { originalUrl: request.originalUrl, url: '/to' })
    return `${request.originalUrl} ${request.url}`
  })
  t.equal((await app.inject('/from')).body, '/from /to')
})

t.test("router: the not-found handler of a scope with the prefix '/' replaces the root's", async (t) => {
  const app = bare(t).setNotFoundHandler({ onRequest: async (_request, reply) => reply.send('root') }, ok)
  app.register(async (scope) => void scope.setNotFoundHandler(() => 'scope'), { prefix: '/' })
  app.get('/a', (_request, reply) => reply.callNotFound())
  for (const url of ['/', '/none', '/a']) t.equal((await app.inject(url)).body, 'scope')
})
