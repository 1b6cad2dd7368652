import iris, { Controller, redirect } from 'fastify-iris'
import { once } from 'node:events'
import { connect } from 'node:http2'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { appWith, bare, listen, refuses } from '../../support/app.ts'

const routing = { basePath: '/shop' }
const ok = (request) => request.url
const locationOf = async (app, url, headers = {}) => (await app.inject({ url, headers })).headers.location

/** Asks for a public path as a stripping proxy would, and follows redirects as a browser would. */
async function visit(app, path: string) {
  const url = new URL(path, 'http://localhost')
  if (!url.pathname.startsWith('/shop/')) return { status: `outside: ${url.pathname}`, url, body: '' }
  const { statusCode, headers, body } = await app.inject(url.pathname.slice('/shop'.length) + url.search)
  if (headers.location) return visit(app, new URL(headers.location, url).href)
  return { status: statusCode, url, body }
}

async function linksOf(app, path: string) {
  const { url, body } = await visit(app, path)
  const links = [...body.matchAll(/(?:href|src)="([^"]+)"/g)].map(([, link]) => new URL(link, url).href)
  return Promise.all(links.map(async (link) => (await visit(app, link)).status))
}

t.test('urlFor and corrections have it, once, through mounts and forwards', async (t) => {
  const app = await appWith(t, iris, { routing: { basePath: '/shop/', fixCase: true, cleanPath: true } })
  const child = await appWith(t, iris)
  child.get('/item/{id:int}', { name: 'item' }, ok)
  app.mount('/child', child)
  app.get('/', { name: 'home' }, ok).get('/movies', { name: 'movies' }, ok)
  app.get('/via', (_request, reply) => reply.forward('/child/item/1/'))
  await app.ready()
  t.same(
    [app.urlFor('home'), app.urlFor('movies', {}, { a: 1 }), app.urlFor('item', { id: 1 })],
    ['/shop/', '/shop/movies?a=1', '/shop/child/item/1'],
  )
  t.equal(child.urlFor('item', { id: 1 }), '/shop/child/item/1')
  for (const url of ['/movies/', '/MOVIES', '/movies//']) t.equal(await locationOf(app, url), '/shop/movies')
  for (const url of ['/child/item/1/', '/via']) t.equal(await locationOf(app, url), '/shop/child/item/1')
  t.equal((await app.inject('/shop/movies')).statusCode, 404, 'routes do not move')
  t.ok(app.listRoutes().some(({ template }) => template === '/movies'))
})

t.test("a user's own redirect and the cookies' paths stay as written", async (t) => {
  @Controller('/')
  class Pages {
    Get() {
      return redirect('/elsewhere')
    }
  }
  const app = await appWith(t, iris, { routing, sessions: true, controllers: [Pages] })
  app.get('/in', async (request) => ((await request.session).set('user', 'ann'), 'in'))
  t.equal(await locationOf(app, '/'), '/elsewhere')
  t.match((await app.inject('/in')).headers['set-cookie'], /; Path=\/;/)
})

t.test('rewrite rules', async (t) => {
  const redirectMatch = [
    '301 /old/(.*) /new/$1',
    '301 /away https://other.test/x',
    '0 /inner /new/inner',
    '301 ^http://old.test/shop/(.*) https://new.test/shop/$1',
    '0 ^http://in.test/shop/a$ /shop/new/a',
  ]
  const app = await appWith(t, iris, { routing, rewrite: { redirectMatch } })
  app.get('/new/*', ok)
  t.equal(await locationOf(app, '/old/a?b=1'), '/shop/new/a?b=1')
  t.equal(await locationOf(app, '/away'), 'https://other.test/x')
  t.equal(await locationOf(app, '/a', { host: 'old.test' }), 'https://new.test/shop/a')
  t.equal((await app.inject('/inner')).body, '/new/inner')
  t.equal((await app.inject({ url: '/a', headers: { host: 'in.test' } })).body, '/new/a')

  const www = await appWith(t, iris, { routing, rewrite: { primarySubdomain: 'www' } })
  t.equal(await locationOf(www, '/a?b', { host: 'example.com' }), '//www.example.com/shop/a?b')
})

t.test('listings, folders, preloads and pushes', async (t) => {
  const root = t.testdir({ 'index.html': 'home', 'app.js': 'js', sub: { 'a.txt': 'a', deep: {} } })
  const files = { root, prefix: '/files', list: true, push: { '/': ['app.js', '/settings'] } }
  const app = await appWith(t, iris, { routing, files })
  t.equal(await locationOf(app, '/files/sub?x'), '/shop/files/sub/?x')
  t.same(await linksOf(app, '/shop/files/sub'), [200, 200, 200])
  t.equal((await visit(app, '/shop/files/index.html')).url.pathname, '/shop/files/')
  t.match((await app.inject('/files/')).headers.link, /^<\/shop\/files\/app\.js>.*, <\/shop\/settings>/)

  const h2 = await appWith(t, iris, { routing, files }, { http2: true })
  h2.get('/settings', ok)
  const client = connect(await listen(h2))
  const pushes = []
  client.on('stream', (stream, headers) => pushes.push(text(stream).then((body) => [headers[':path'], body])))
  await text(client.request({ ':path': '/files/' }))
  t.same(await Promise.all(pushes), [
    ['/shop/files/app.js', 'js'],
    ['/shop/settings', '/settings'],
  ])
  client.close()
  await once(client, 'close')
})

t.test('the docs find their files, and name the server', async (t) => {
  const app = await appWith(t, iris, { routing, openapi: true })
  const child = await appWith(t, iris, { openapi: true })
  child.get('/item', ok)
  app.mount('/child', child)
  for (const docs of ['/shop/docs', '/shop/child/docs']) {
    for (const end of ['', '/', '?a=1', '/?a=1', '/static/index.html'])
      t.same(await linksOf(app, docs + end), Array(9).fill(200), docs + end)
    const { servers, paths } = JSON.parse((await visit(app, `${docs}/json`)).body)
    t.same([servers, Object.keys(paths)], [[{ url: '/shop' }], ['/child/item']])
  }
  const servers = [{ url: 'https://api.test/v1' }]
  const own = await appWith(t, iris, { routing, openapi: { servers } })
  t.same((await own.inject('/docs/json')).json().servers, servers)

  const isolated = await appWith(t, iris, { routing, isolate: true, openapi: true })
  t.same(await linksOf(isolated, '/shop/docs'), Array(9).fill(200))
})

t.test('mistakes stop the start', async (t) => {
  const wrong = [
    'shop',
    '//host',
    'https://a.test/b',
    '/a?b',
    '/a/../b',
    '/%2E',
    '/{id}',
    '/:id',
    '/a"',
    '/é',
    1,
  ]
  for (const basePath of wrong)
    await refuses(t, () => appWith(t, iris, { routing: { basePath } }), 'IRIS_OPTION_INVALID', 'basePath')
  for (const [basePath, expected] of [
    ['', '/a'],
    ['/', '/a'],
    ['/user/ann@a.test/caf%C3%A9', '/user/ann@a.test/caf%C3%A9/a'],
  ]) {
    const app = await appWith(t, iris, { routing: { basePath } })
    t.equal(await locationOf(app.get('/a', ok), '/a/'), expected)
  }

  const parent = await appWith(t, iris)
  parent.mount('/child', await appWith(t, iris, { routing }))
  await refuses(t, () => parent.ready(), 'IRIS_OPTION_INVALID', "'/shop' here", 'outermost')

  const two = bare(t)
  for (const basePath of ['/a', '/b'])
    two.register(async (scope) => void (await scope.register(iris, { routing: { basePath } })))
  await refuses(t, () => two.ready(), 'IRIS_OPTION_INVALID', "'/b' here, but '/a'")
})

t.test('forward takes a result of urlFor', async (t) => {
  const app = await appWith(t, iris, { routing })
  const child = await appWith(t, iris)
  const forward = (request, reply) =>
    reply.forward(request.query.path ?? request.server.urlFor(request.query.name, {}, { a: 1 }))
  child.get('/', { name: 'start' }, ok).get('/item', { name: 'item' }, ok).get('/via', forward)
  app.mount('/child', child)
  app.get('/', { name: 'home' }, ok).get('/via', forward).get('/hours', ok).get('/ping', ok)
  app.get('/shop/hours', { name: 'hours' }, ok)
  for (const [url, seen] of [
    ['/via?name=home', '/?a=1'],
    ['/via?name=hours', '/shop/hours?a=1'],
    ['/via?name=item', '/item?a=1'],
    ['/child/via?name=item', '/item?a=1'],
    ['/child/via?name=start', '/?a=1'],
    ['/via?path=/shop/hours', '/shop/hours'],
  ])
    t.equal((await app.inject(url)).body, seen, url)
  t.equal((await app.inject('/via?path=/shopping')).statusCode, 404)

  const open = await appWith(t, iris, { routing })
  open.get('/ping', { name: 'ping' }, ok).get('/via', forward).get('/{language}/{page}', ok)
  t.equal((await open.inject('/via?name=ping')).body, '/ping?a=1', 'a parameter does not take the prefix')

  const served = await appWith(t, iris, { routing, files: { root: { 'shop/a.txt': 'file' } } })
  served.get('/ping', { name: 'ping' }, ok).get('/via', forward)
  t.equal((await served.inject('/via?name=ping')).body, '/ping?a=1', 'a route wins over a catch-all')
  t.equal((await served.inject('/via?path=/shop/a.txt')).body, 'file')
})
