import files from 'fastify-iris/files'
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { appWith, listen } from '../../support/app.js'
import { ask, folderOf, lines } from './folder.js'

const LARGE = lines(20_000)

t.test('a large file streams under any name that the program gives', async (t) => {
  const names = ['100%41.bin', 'a\\b.bin', '.hidden/#?.bin', '海 報.bin', 'no-extension']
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
