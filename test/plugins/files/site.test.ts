import fastifyStatic from '@fastify/static'
import Fastify from 'fastify'
import iris, { Controller, file, HttpError, serveFiles } from 'fastify-iris'
import files from 'fastify-iris/files'
import { once } from 'node:events'
import { connect } from 'node:http2'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { appWith, bare, listen, refuses } from '../../support/app.js'
import { ask, folderOf, lines } from './folder.js'

const SITE = { 'index.html': 'home', 'app.js': 'js', 'docs/index.html': 'docs', 'css/a b.css': 'css' }
const redirect = (location: string) => ({ statusCode: 301, headers: { location } })

for (const [kind, server, plugin] of [
  ['alone', {}, files],
  ['in iris', {}, iris],
  ['where a final slash is ignored', { routerOptions: { ignoreTrailingSlash: true } }, iris],
] as const) {
  t.test(`indexes and redirects, ${kind}`, async (t) => {
    const options = { prefix: '/s/', root: folderOf(t, SITE), cache: true, maxAge: 60, immutable: true }
    const app = await appWith(t, plugin, plugin === iris ? { files: options } : options, server)
    for (let round = 0; round < 2; round++) {
      t.has(await app.inject('/s/'), { body: 'home', headers: { 'cache-control': 'no-cache' } })
      t.equal((await app.inject('/s/docs/')).body, 'docs')
      t.equal((await app.inject('/s/app.js')).headers['cache-control'], 'max-age=60, immutable')
      t.has(await app.inject('/s?q=1'), redirect('/s/?q=1'))
      t.has(await app.inject('/s/docs?q=1'), redirect('/s/docs/?q=1'))
      t.has(await app.inject('/s/docs/index.html?q=1'), redirect('./?q=1'))
      for (const url of ['/s/css/', '/s/css', '/s/none/index.html', '/app.js'])
        t.equal((await app.inject(url)).statusCode, 404, url)
    }
  })
}

t.test('in a mounted app, a template group, and beside routes', async (t) => {
  const app = await appWith(t, iris, { files: { root: SITE, index: false } })
  const child = Fastify()
  await child.register(files, { root: SITE, push: { '/': ['app.js'] } })
  app.mount('/child', child)
  app.group('/u/{id:int}', (group) => group.register(files, { root: SITE }))
  app.get('/movies', () => 'movies').post('/login', () => 'in')
  t.has(await app.inject('/child/docs'), redirect('/child/docs/'))
  t.equal((await app.inject('/child/')).headers.link, '</child/app.js>; rel=preload; as=script')
  t.equal((await app.inject('/u/7/docs/')).body, 'docs')
  t.equal((await app.inject('/u/x/docs/')).statusCode, 404)
  t.equal((await app.inject('/index.html')).body, 'home')
  t.has(await app.inject('/movies/'), redirect('/movies'))
  t.equal((await app.inject('/login')).statusCode, 405)
  t.has(await app.inject('/'), {
    statusCode: 404,
    headers: { 'content-type': 'application/problem+json; charset=utf-8' },
  })
  t.equal(app.listRoutes().length, 2)
})

t.test('listings', async (t) => {
  const root = { 'b10.txt': '', 'b2.txt': lines(500), 'z/<i>.txt': '' }
  const list = ({ path, entries }) => `${path} ${entries.map(({ href, size }) => `${href}:${size}`).join()}`
  const app = await appWith(t, files, [
    { root, list: true },
    { root, prefix: '/own', list },
    { root, prefix: '/json', list: async (listing) => listing },
  ])
  t.match((await app.inject('/')).body, /b2\.txt<\/a>.*4\.3 kB.*\d{4}-\d\d-\d\d \d\d:\d\d/)
  t.match((await app.inject('/z/')).body, /href="\.\.\/"[^]*href="\.\/%3Ci%3E\.txt">&#60;i&#62;\.txt</)
  t.has(await app.inject('/own/'), {
    body: '/ ./z/:0,./b2.txt:4390,./b10.txt:0',
    headers: { 'content-type': 'text/html; charset=utf-8' },
  })
  t.has((await app.inject('/json/z/')).json(), {
    path: '/z/',
    entries: [{ name: '<i>.txt', isFolder: false }],
  })
})

t.test('spa', async (t) => {
  const app = await appWith(t, iris, { files: { root: SITE, spa: true } })
  app.get('/movies/{id:int}', () => 'movie')
  const HTML = 'text/html,*/*;q=0.8'
  for (const [url, accept, status] of [
    ['/a/page', HTML, 200],
    ['/a/page/', '*/*', 200],
    ['/css/', HTML, 200],
    ['/users/jane.doe', HTML, 200],
    ['/users/jane@example.com', HTML, 200],
    ['/sites/example.org', HTML, 200],
    ['/logo@2x.png', HTML, 404],
    ['/apiary', HTML, 200],
    ['/movies/7/edit', HTML, 200],
    ['/movies/seven', '*/*', 404],
    ['/a/page', 'application/json', 404],
    ['/api', HTML, 404],
    ['/api/none', HTML, 404],
    ['/gone.js', HTML, 404],
    ['/gone.chunk', '*/*', 404],
    ['/.env', HTML, 404],
  ] as const) {
    const { statusCode, body } = await app.inject({ url, headers: { accept } })
    t.same([statusCode, body === 'home'], [status, status === 200], `${url} for ${accept}`)
  }
  t.equal((await app.inject({ url: '/a/page', headers: { 'sec-fetch-dest': 'empty' } })).statusCode, 404)
  t.equal((await app.inject({ url: '/a/page', method: 'POST' })).statusCode, 404)
})

t.test('attachments', async (t) => {
  const attachments = { name: (name: string) => `copy of ${name.replace('/', '-')}` }
  const app = await appWith(t, files, { root: SITE, attachments, headers: { 'X-Robots-Tag': 'none' } })
  t.has((await app.inject('/css/a%20b.css')).headers, {
    'content-disposition': 'attachment; filename="copy of css-a b.css"',
    'x-robots-tag': 'none',
  })
  t.has(await app.inject('/'), { body: 'home', headers: { 'content-disposition': undefined } })
})

t.test('a rate lets no more than the burst through at once', async (t) => {
  const text = lines(400)
  const app = await appWith(t, files, { root: { 'a.bin': text }, attachments: { rate: '100kb', burst: 500 } })
  const chunks: Buffer[] = []
  app.addHook('onSend', (_request, _reply, payload, done) => {
    done()
    payload.on('data', (chunk: Buffer) => chunks.push(chunk))
  })
  const began = performance.now()
  t.has(await app.inject('/a.bin'), { body: text, headers: { 'content-length': String(text.length) } })
  t.ok(performance.now() - began >= ((text.length - 500) / 102_400) * 1000, 'it cannot be early')
  t.equal(Math.max(...chunks.map(({ length }) => length)), 500)
})

t.test('markdown and favicon', async (t) => {
  const root = folderOf(t, {
    '<a>.md': '\uFEFF# Tïtle\r\n',
    'README.md': Buffer.from('\uFEFF*wide*', 'utf16le'),
    'latin.md': Buffer.from('caf\xe9', 'latin1'),
    'icon.png': 'icon',
  })
  const markdown = { layout: (html: string, name: string) => `${name}:${html}`, maxSize: 14 }
  const app = await appWith(t, iris, {
    files: [
      { root, markdown: true, favicon: join(root, 'icon.png') },
      { root, prefix: '/own', markdown, index: 'README.md', cache: true },
      { root, prefix: '/small', markdown: { maxSize: 3 } },
    ],
  })
  const page = await app.inject('/%3Ca%3E.md')
  t.match(page.body, /<title>&#60;a&#62;\.md<\/title>[^]*<h1>Tïtle<\/h1>/)
  t.equal(page.headers['content-type'], 'text/html; charset=utf-8')
  t.equal((await app.inject('/own/')).body, 'README.md:<p><em>wide</em></p>\n')
  t.match((await app.inject('/small/README.md')).headers['content-type'], 'text/markdown')
  t.equal((await app.inject('/latin.md')).statusCode, 500)
  t.has(await app.inject('/favicon.ico'), { body: 'icon', headers: { 'content-type': 'image/png' } })
})

t.test('push, or preload links', async (t) => {
  const app = Fastify({ http2: true })
  const push = { '/': /\.(css|js)$/, '/docs': ['x.woff2', '/guarded.js'] }
  await app.register(files, { root: folderOf(t, SITE), prefix: '/s', push, cache: true })
  app.get('/guarded.js', ({ headers }) => headers.cookie ?? Promise.reject(new HttpError(401)))
  const origin = await app.listen({ port: 0, host: '127.0.0.1' })
  t.teardown(() => app.close())

  async function visit(path: string, enablePush: boolean, headers = {}) {
    const session = connect(origin, { settings: { enablePush } })
    const pushes: Promise<string>[] = []
    session.on('stream', (stream, asked) =>
      pushes.push(
        once(stream, 'push').then(async ([answer]) => {
          const body = String(await stream.toArray())
          return `${asked[':path']} ${answer[':status'] === 200 ? body : answer[':status']}`
        }),
      ),
    )
    const stream = session.request({ ':path': path, ...headers })
    const [{ link }] = await once(stream, 'response')
    await stream.toArray()
    const pushed = await Promise.all(pushes)
    session.close()
    return { link, pushed }
  }
  t.same(await visit('/s/', true), { link: undefined, pushed: ['/s/app.js js', '/s/css/a%20b.css css'] })
  t.same(await visit('/s/', false), {
    link: '</s/app.js>; rel=preload; as=script, </s/css/a%20b.css>; rel=preload; as=style',
    pushed: [],
  })
  t.same((await visit('/s/docs/', true)).pushed, ['/s/docs/x.woff2 404', '/guarded.js 401'])
  t.equal((await visit('/s/docs/', true, { cookie: 'a=1' })).pushed[1], '/guarded.js a=1')
  t.match((await visit('/s/docs/', false)).link, '</s/docs/x.woff2>; rel=preload; as=font; crossorigin')
})

t.test('file(), reply.file, reply.download and reply.attachment', async (t) => {
  const large = lines(20_000)
  const root = folderOf(t, { 'a.txt': 'abc', 'large.txt': large, '.env': 'x', 'in/404.html': 'lost' })
  class Reports {
    GetBy(name: string) {
      return file(name, { root, download: true, maxAge: 5, headers: { 'x-report': 1 } })
    }
  }
  const controllers = [Controller('/r', { by: '{name:string}' })(Reports)]
  const app = await appWith(t, iris, { controllers, files: true, compress: true })
  app.onErrorCode(404, () => file(pathToFileURL(join(root, 'in/404.html'))))
  app.get('/joined/:name', (request, reply) => reply.file(`${root}/in/${request.params.name}`))
  app.get(
    '/forgot/:name',
    async ({ params }, reply) => void reply.download(params.name, 'é "1".txt', { root }),
  )
  app.get('/csv', (_request, reply) => reply.attachment('dir/films.csv').send('a,b'))
  const origin = await listen(app)

  const report = await ask(origin, '/r/a.txt')
  const headers = { 'content-disposition': 'attachment; filename=a.txt', 'cache-control': 'max-age=5' }
  t.has(report, { text: 'abc', headers: { ...headers, 'x-report': '1' } })
  t.has(await ask(origin, '/r/a.txt', {}, 'HEAD'), { headers: { 'content-length': '3' } })
  t.has(await ask(origin, '/r/a.txt', { range: 'bytes=1-' }), { status: 206, text: 'bc' })
  t.equal((await ask(origin, '/r/a.txt', { 'if-none-match': report.headers.etag })).status, 304)
  t.match((await ask(origin, '/r/large.txt', { 'accept-encoding': 'br' })).headers.etag, /^".*-br/)
  for (const path of ['/r/none', '/r/.env', '/r/in', '/r/..%2Fa.txt', '/joined/..%2Fa.txt', '/forgot/none']) {
    const lost = { status: 404, text: 'lost', headers: { 'content-disposition': undefined } }
    t.has(await ask(origin, path, { range: 'bytes=1-', 'if-none-match': '*' }), lost, path)
  }
  t.match(await ask(origin, '/forgot/a.txt'), {
    text: 'abc',
    headers: { 'content-disposition': /filename\*=UTF-8''%C3%A9%20%221%22\.txt/i },
  })
  t.ok((await ask(origin, '/forgot/large.txt')).text === large, 'an async handler need not return the reply')
  t.has((await ask(origin, '/csv')).headers, {
    'content-type': 'text/csv; charset=utf-8',
    'content-disposition': 'attachment; filename=films.csv',
  })
})

t.test("a file's own headers add to its Vary, and replace the Cache-Control of a hook", async (t) => {
  const root = folderOf(t, { 'a.txt': lines(500) })
  const app = await appWith(t, files)
  app.addHook('onRequest', async (_request, reply) => void reply.header('cache-control', 'max-age=60'))
  app.get('/', (_request, reply) =>
    reply.file('a.txt', { root, headers: { Vary: 'Cookie', 'Cache-Control': 'no-store' } }),
  )
  const expected = { vary: 'Cookie, Accept-Encoding', 'cache-control': 'no-store' }
  const { headers } = await app.inject({ url: '/', headers: { 'accept-encoding': 'gzip' } })
  t.has(headers, expected)
  const again = { 'accept-encoding': 'gzip', 'if-none-match': headers.etag }
  t.has(await app.inject({ url: '/', headers: again }), { statusCode: 304, headers: expected })
})

t.test('serveFiles on a named parameter, and beside @fastify/static', async (t) => {
  const root = folderOf(t, SITE)
  const app = await appWith(t, fastifyStatic, { root, prefix: '/theirs' })
  await app.register(files, { root, prefix: '/ours' })
  app.get('/one/:name', serveFiles({ root })).get('/', serveFiles({ root }))
  for (const url of ['/theirs/app.js', '/ours/app.js', '/one/app.js'])
    t.equal((await app.inject(url)).body, 'js')
  t.equal((await app.inject({ url: '/one/app.js', method: 'HEAD' })).headers['content-length'], '2')
  t.equal((await app.inject('/one/docs%2Findex.html')).statusCode, 404)
  t.equal((await app.inject('/')).body, 'home')
})

t.test('mistakes stop the start', async (t) => {
  const start = (options: object) => async () => void (await bare(t).register(files, options))
  await refuses(t, start({ root: 'no/such' }), 'IRIS_FILES_ROOT', /no.such, which is not a folder/)
  await refuses(t, start({ favicon: '.' }), 'IRIS_FILES_ROOT', /not a file/)
  await refuses(t, start({ root: SITE, cache: { size: 1 } }), 'IRIS_OPTION_UNKNOWN', /files\.cache.*'size'/)
  await refuses(t, () => file('a', { name: 'b' } as never), 'IRIS_OPTION_UNKNOWN', /download/)
  await refuses(t, () => serveFiles({} as never), 'IRIS_OPTION_INVALID', /'root'/)
  for (const [options, word] of [
    [{ root: undefined, prefix: '/a' }, 'root'],
    [{ root: { '../a': '' } }, '../a'],
    [{ root: { a: 1 } }, 'root'],
    [{ prefix: 'a' }, 'prefix'],
    [{ immutable: true }, 'maxAge'],
    [{ spa: true, index: false }, 'index'],
    [{ attachments: { burst: 5 } }, 'rate'],
    [{ headers: { a: 'b\nc' } }, 'headers'],
  ] as const)
    await refuses(t, start({ root: SITE, ...options }), 'IRIS_OPTION_INVALID', `'${word}'`)
})

t.test("a folder is redirected to its URL with a slash, also where that is another route's", async (t) => {
  const app = await appWith(t, files, { root: SITE })
  app.get('/docs/', () => 'route')
  t.has(await app.inject('/docs'), redirect('/docs/'))
  t.equal((await app.inject('/docs/')).body, 'route')
})

t.test('an index is found under any prefix where the router ignores a final slash', async (t) => {
  for (const prefix of ['/site', '/größe', '/a b']) {
    const options = { prefix, root: { 'index.html': 'home' } }
    const app = await appWith(t, files, options, { routerOptions: { ignoreTrailingSlash: true } })
    const url = `${encodeURI(prefix)}/`
    t.equal((await app.inject(url)).body, 'home', url)
    t.equal((await app.inject({ method: 'HEAD', url })).statusCode, 200)
  }
})

t.test('a 304 has the headers of the option, but none that describe a body', async (t) => {
  const headers = { 'content-security-policy': 'sandbox', 'content-type': 'text/plain' }
  const app = await appWith(t, files, { root: SITE, attachments: true, headers })
  const answer = await app.inject({ url: '/app.js', headers: { 'if-none-match': '*' } })
  t.equal(answer.statusCode, 304)
  t.strictSame(
    Object.keys(answer.headers).filter((name) => name.startsWith('content-')),
    ['content-security-policy'],
  )
})

t.test('a cached Markdown page is not rendered again while its file stays the same', async (t) => {
  let pages = 0
  const markdown = { layout: (html: string) => `${++pages}${html}` }
  const app = await appWith(t, files, { root: { 'a.md': 'text' }, markdown, cache: { checkEvery: 0 } })
  await app.inject('/a.md')
  t.equal((await app.inject('/a.md')).body, '1<p>text</p>\n')
})
