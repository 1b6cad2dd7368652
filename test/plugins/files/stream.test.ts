import fastifyStatic from '@fastify/static'
import iris, { Controller, file, serveFiles } from 'fastify-iris'
import files from 'fastify-iris/files'
import fs, { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { appWith, bare, listen, until } from '../../support/app.js'
import { ask, folderOf, lines } from './folder.js'

const LARGE = lines(20_000)

t.test('a large file streams under any name that the program gives', async (t) => {
  const names = ['100%41.bin', 'a\\b.bin', 'a.b/#?.bin', '海 報.bin', 'no-extension']
  const root = folderOf(t, Object.fromEntries(names.map((name) => [name, LARGE])))
  const app = await appWith(t, files)
  app.get('/:index', ({ params }, reply) => reply.file(join(root, names[params.index])))
  const origin = await listen(app)
  for (const [index, name] of names.entries()) {
    const { text, headers } = await ask(origin, `/${index}`)
    t.equal(text, LARGE, name)
    const conditions = { 'if-match': headers.etag, 'if-range': headers.etag, range: 'bytes=7-13' }
    t.match(await ask(origin, `/${index}`, conditions), { status: 206, text: /^line 1\n$/ })
  }
  t.notOk(app.hasReplyDecorator('sendFile'), 'the name stays free for a @fastify/static of the user')
})

t.test('a large file leaves the conditions of its request for later hooks', async (t) => {
  const app = await appWith(t, files, { root: folderOf(t, { 'a.bin': LARGE }) })
  let seen
  app.addHook('onSend', async (request) => void (seen = { ...request.headers }))
  const { etag } = (await app.inject('/a.bin')).headers
  for (const headers of [
    { 'if-match': etag },
    { 'if-none-match': '"stale"' },
    { 'if-unmodified-since': 'Thu, 01 Jan 2099 00:00:00 GMT' },
  ]) {
    t.has(await app.inject({ url: '/a.bin', headers }), { statusCode: 200, body: LARGE })
    t.has(seen, headers)
  }
})

t.test('a large file that goes just before it is opened is a 404', async (t) => {
  const root = folderOf(t, { 'gone.bin': LARGE, 'folder.bin': LARGE })
  const validate = (_request, name) => {
    rmSync(join(root, name))
    if (name === 'gone.bin') return true
    mkdirSync(join(root, name))
    writeFileSync(join(root, name, 'index.html'), LARGE)
    return true
  }
  const origin = await listen(await appWith(t, files, { root, validate }))
  for (const path of ['/gone.bin', '/folder.bin'])
    t.match(await ask(origin, path), { status: 404, headers: { etag: undefined } })
})

t.test('an .svgz is sent as the gzip that it is', async (t) => {
  const packed = gzipSync(`<svg>${LARGE}</svg>`)
  const root = folderOf(t, { 'a.svgz': packed })
  const app = await appWith(t, files, [{ root }, { root, prefix: '/cached', cache: true }])
  app.get('/shown', (_request, reply) => reply.file('a.svgz', { root }))
  app.get('/saved', (_request, reply) => reply.download('a.svgz', undefined, { root }))
  const origin = await listen(app)
  for (const path of ['/a.svgz', '/cached/a.svgz', '/shown']) {
    const { headers, bytes } = await ask(origin, path, { 'accept-encoding': 'br, gzip' })
    t.strictSame([headers['content-encoding'], bytes.equals(packed)], ['gzip', true], path)
  }
  t.equal((await ask(origin, '/saved')).headers['content-encoding'], undefined)
})

t.test("a folder's large file is sent under any name", async (t) => {
  const name = '100%41 #?海.bin'
  const app = await appWith(t, files, { root: folderOf(t, { [name]: LARGE }) })
  t.ok((await app.inject(`/${encodeURIComponent(name)}`)).body === LARGE)
})

t.test(
  'a client that pipelines downloads and leaves holds no file open',
  { skip: process.platform !== 'linux' },
  async (t) => {
    const root = folderOf(t, { 'big.bin': '' })
    const path = fs.realpathSync(join(root, 'big.bin'))
    fs.truncateSync(path, 200_000_000)
    const isOurs = (descriptor: string) => {
      try {
        return fs.readlinkSync(`/proc/self/fd/${descriptor}`) === path
      } catch {
        return false
      }
    }
    const openCount = () => fs.readdirSync('/proc/self/fd').filter(isOurs).length
    class Downloads {
      GetFile() {
        return file(path)
      }
      GetStream() {
        return fs.createReadStream(path)
      }
      GetWeb() {
        return Readable.toWeb(fs.createReadStream(path))
      }
    }
    const whole = await appWith(t, iris, { controllers: [Controller('')(Downloads)] })
    whole.get('/plain', () => fs.createReadStream(path))
    whole.get('/late', async ({ socket }) => {
      const stream = fs.createReadStream(path)
      await new Promise((resolve) => socket.setMaxListeners(0).once('close', () => setImmediate(resolve)))
      return stream
    })
    const alone = await appWith(t, files, [{ root }, { root, prefix: '/slow', attachments: { rate: 1000 } }])
    alone.get('/served/*', serveFiles({ root }))

    for (const [app, urls] of [
      [whole, ['/file', '/stream', '/web', '/plain', '/late']],
      [alone, ['/big.bin', '/slow/big.bin', '/served/big.bin']],
    ]) {
      const { port } = new URL(await listen(app))
      for (const url of urls) {
        const client = connect(Number(port), '127.0.0.1').on('error', () => {})
        client.write(`GET ${url} HTTP/1.1\r\nHost: a\r\n\r\n`.repeat(50))
        await until(() => openCount() === 50)
        client.destroy()
        await t.resolves(
          until(() => openCount() === 0),
          url,
        )
      }
    }
  },
)

t.test('a file that cannot be opened gives an error without its headers', async (t) => {
  const app = await appWith(t, files, { root: folderOf(t, { 'a.bin': LARGE }), maxAge: 60 })
  for (const [code, statusCode] of Object.entries({ EACCES: 404, EMFILE: 500 })) {
    const open = (_path, _flags, _mode, done) => done(Object.assign(new Error(code), { code }))
    const { createReadStream } = fs
    const failing = t.capture(fs, 'createReadStream', (path) =>
      createReadStream(path, { fs: { ...fs, open } }),
    )
    t.has(await app.inject('/a.bin'), {
      statusCode,
      headers: { etag: undefined, 'cache-control': undefined },
    })
    failing.restore()
  }
})

t.test('a hook on the files sees the decorators that the app adds later', async (t) => {
  const app = await appWith(t, files, { root: folderOf(t, { 'a.txt': 'SECRET' }) })
  app.decorateRequest('user', null).decorateReply('refusal', 401)
  app.addHook('onRequest', async (request, reply) => {
    if (request.user === null)
      return reply.code(reply.refusal).download('b.txt', 'why.txt', { root, type: 'text/x-why' })
  })
  const root = folderOf(t, { 'b.txt': 'Sign in' })
  t.has(await app.inject('/a.txt'), {
    statusCode: 401,
    body: 'Sign in',
    headers: { 'content-type': 'text/x-why' },
  })
})

for (const order of ['before', 'after', 'after, above']) {
  t.test(`an app's own @fastify/static, registered ${order}`, async (t) => {
    const theirs = {
      root: folderOf(t, { '404.html': 'lost' }),
      prefix: '/theirs',
      allowedPath: (path: string) => path.endsWith('.html'),
      setHeaders: (reply) => void reply.header('x-theirs', 'yes'),
    }
    const ours = { root: folderOf(t, { 'a.bin': LARGE }) }
    const app = bare(t)
    if (order === 'before') await app.register(fastifyStatic, theirs)
    await (order === 'after, above'
      ? app.register(async (scope) => void scope.register(files, ours))
      : app.register(files, ours))
    if (order !== 'before') await app.register(fastifyStatic, theirs)
    app.setNotFoundHandler((_request, reply) => reply.code(404).sendFile('404.html'))
    app.get('/saved', (_request, reply) => reply.download('404.html'))

    const { body, headers } = await app.inject('/a.bin')
    t.same([body === LARGE, headers['x-theirs']], [true, undefined], 'its options do not reach our files')
    t.has(await app.inject({ url: '/a.bin', headers: { range: 'bytes=0-3' } }), {
      statusCode: 206,
      body: 'line',
    })
    t.has(
      await app.inject('/missing'),
      { statusCode: 404, body: 'lost' },
      'a miss of ours finds its sendFile',
    )
    for (const url of ['/theirs/404.html', '/saved']) t.equal((await app.inject(url)).body, 'lost')
  })
}
