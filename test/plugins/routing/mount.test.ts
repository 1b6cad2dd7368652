import middie from '@fastify/middie'
import Fastify from 'fastify'
import iris, { basicAuth, Controller } from 'fastify-iris'
import { createGunzip, gzipSync } from 'node:zlib'
import t from 'tap'
import { appWith, listen, refuses } from '../../support/app.js'
import { answer, answers, routed, says } from './support.js'

const login = { headers: { authorization: `Basic ${btoa('a:b')}` } }

t.test("a mounted app answers behind the parent's guards, with its own errors", async (t) => {
  class Items {
    GetBy(id) {
      return id === 1 ? 'item' : null
    }
  }
  const child = await appWith(t, iris, { controllers: [Controller('/items', { by: '{id:int}' })(Items)] })
  child
    .onErrorCode(404, says('child'))
    .get('/', { name: 'home' }, (request) => `${request.url} ${request.originalUrl}`)
  const app = await appWith(t, iris)
  app.onErrorCode('any', says('parent'))
  app.group('/t/{tenant:int}', { use: basicAuth({ users: { a: 'b' } }) }, (group) =>
    group.mount('/shop', child),
  )

  await answers(t, app, { '/t/1/shop': 401, '/t/1/shop/items/1': 401, 'PUT /t/1/shop/x': 401 })
  await answers(
    t,
    app,
    {
      '/t/1/shop?a=1': '/?a=1 /t/1/shop?a=1',
      '/t/1/shop/': '/ /t/1/shop/',
      '/t/1/%73hop/items/1': 'item',
      'HEAD /t/1/shop/items/1': '',
      'PUT /t/1/shop/items/1': 405,
    },
    login,
  )
  for (const [url, body] of Object.entries({
    '/t/1/shop/items/2': 'child',
    '/t/1/shop/x': 'child',
    '/t/1/shops': 'parent',
    '/t/x/shop': 'parent',
  })) {
    t.has(await app.inject({ url, ...login }), { statusCode: 404, body }, url)
  }
  t.equal(
    (await app.inject({ url: '/t/1/shop/items/1/?q', ...login })).headers.location,
    '/t/1/shop/items/1?q',
  )
  for (const owner of [app, child]) t.equal(owner.urlFor('home', { tenant: 2 }), '/t/2/shop')
  t.strictSame(
    app.listRoutes().map(({ template }) => template),
    ['/t/{tenant:int}/shop/items/{id:int}', '/t/{tenant:int}/shop'],
  )
})

t.test('bodies arrive whole, under the limits and parsers of the child', async (t) => {
  const child = Fastify({ bodyLimit: 4 << 20 })
  child.addContentTypeParser('application/x-own', { parseAs: 'buffer' }, (_request, body, done) =>
    done(null, body),
  )
  child.post('/', ({ body }, reply) => reply.header('set-cookie', 'child=1').send(body))
  const app = await appWith(t, iris, {}, { bodyLimit: 10 })
  app.addHook('preHandler', async (_request, reply) => {
    reply.header('set-cookie', 'parent=1').header('x-parent', '1')
    await new Promise(setImmediate)
  })
  app.addHook('preParsing', async ({ headers }, _reply, body) =>
    headers['content-encoding'] ? body.pipe(createGunzip()) : body,
  )
  app.mount('/child', child)
  const url = `${await listen(app)}/child`
  const text = JSON.stringify({ text: 'é'.repeat(1 << 20) })
  for (const [body, headers] of [
    [text, { 'content-type': 'application/json' }],
    [new Blob([text]).stream(), { 'content-type': 'application/x-own' }],
    [gzipSync(text), { 'content-type': 'application/json', 'content-encoding': 'gzip' }],
  ]) {
    const response = await fetch(url, { method: 'POST', body, headers, duplex: 'half' })
    t.ok((await response.text()) === text, JSON.stringify(headers))
    t.strictSame(
      [response.headers.getSetCookie(), response.headers.get('x-parent')],
      [['parent=1', 'child=1'], '1'],
    )
  }
})

t.test('children nest, start and close with their parent', async (t) => {
  const events: string[] = []
  const [app, child, inner] = [await routed(t), await routed(t), Fastify()]
  for (const [name, each] of Object.entries({ child, inner })) {
    each.addHook('onReady', async () => void events.push(`${name} ready`))
    each.addHook('onClose', async () => void events.push(`${name} closed`))
  }
  inner.get('/c', says('inner'))
  child.mount('/b', inner)
  app.get('/own', says('own')).group('', { subdomain: 'x' }, (group) => group.mount('/', child))
  await answers(t, app, { '/b/c': 'inner', '/own': 404 }, { headers: { host: 'x.a.com' } })
  await answers(t, app, { '/b/c': 404, '/own': 'own' })
  await app.close()
  t.strictSame(events.toSorted(), ['child closed', 'child ready', 'inner closed', 'inner ready'])
})

t.test('a mounted plugin is a scope of the parent', async (t) => {
  const app = await routed(t)
  const plugin = (scope, _options, done) =>
    void (scope.get('/{n:int}', { name: 'n' }, says('plugin')), done())
  app.group('/g', { name: 'g.', use: ({ query }) => query.ok !== undefined }, (group) =>
    group.mount('/m', plugin),
  )
  await answers(t, app, { '/g/m/1?ok': 'plugin', '/g/m/1': 403 })
  t.equal(app.urlFor('g.n', { n: 1 }), '/g/m/1')
})

t.test('mistakes', async (t) => {
  const mounting = (pick) => async () => {
    const app = await routed(t)
    await pick(app).ready()
  }
  const started = await Fastify().ready()
  const twice = Fastify()
  const failing = Fastify().register(() => Promise.reject(Object.assign(new Error('x'), { code: 'CHILD' })))
  await refuses(
    t,
    mounting((app) => app.mount('/a', {})),
    'IRIS_MOUNT',
    /instance or a plugin/,
  )
  await refuses(
    t,
    mounting((app) => app.mount('/a', app)),
    'IRIS_MOUNT',
    /itself/,
  )
  await refuses(
    t,
    mounting((app) => app.mount('/a', started)),
    'IRIS_MOUNT',
    /started/,
  )
  await refuses(
    t,
    mounting((app) => app.mount('/a', twice).mount('/b', twice)),
    'IRIS_MOUNT',
    /already/,
  )
  await refuses(
    t,
    mounting((app) => app.mount('/a', failing)),
    'CHILD',
  )
})

t.test('recipe: Connect-style middleware through @fastify/middie', async (t) => {
  const app = await routed(t)
  app.group('/legacy', async (legacy) => {
    await legacy.register(middie)
    legacy.use((request, response, next) => {
      response.setHeader('x-legacy', '1')
      if (request.headers['x-block']) response.writeHead(403).end()
      else next()
    })
    legacy.get('/{n:int}', ({ params }) => params.n + 1)
  })
  app.get('/other', says('other'))
  t.has(await app.inject('/legacy/1'), { body: '2', headers: { 'x-legacy': '1' } })
  t.equal(await answer(app, '/legacy/1', { headers: { 'x-block': '1' } }), 403)
  t.equal(await answer(app, '/other', { headers: { 'x-block': '1' } }), 'other')
})

t.test('the headers that a guard has assigned reach a mounted app and a forward', async (t) => {
  const app = await routed(t)
  const who = (request) => request.headers['x-user']
  const use = (request) => void (request.headers = { ...request.headers, 'x-user': 'ann' })
  app.all('/who', who)
  app.group('/signed', { use }, (group) => {
    group.mount('/child', Fastify().all('/', who))
    group.all('/on', (_request, reply) => reply.forward('/who'))
  })
  const headers = { 'x-user': 'bob' }
  await answers(t, app, { '/signed/child': 'ann', '/signed/on': 'ann' }, { headers })
  await answers(t, app, { 'POST /signed/child': 'ann', 'POST /signed/on': 'ann' }, { headers, payload: {} })
})
