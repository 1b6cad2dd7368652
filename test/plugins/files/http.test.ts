import files from 'fastify-iris/files'
import { createHook } from 'node:async_hooks'
import { once } from 'node:events'
import fs from 'node:fs'
import { get, type IncomingMessage, type ServerResponse } from 'node:http'
import { join } from 'node:path'
import type { Readable } from 'node:stream'
import { brotliCompressSync, brotliDecompressSync, gunzipSync, gzipSync } from 'node:zlib'
import t from 'tap'
import { appWith, listen, until } from '../../support/app.js'
import { ask, folderOf, lines } from './folder.js'

const [SMALL, LARGE] = [lines(500), lines(20_000)]
const CONTENT = {
  'small.txt': SMALL,
  'large.txt': LARGE,
  'empty.txt': '',
  'photo.png': SMALL,
  'app.js': SMALL,
  'app.js.br': brotliCompressSync(SMALL),
  'app.js.gz': gzipSync(SMALL, { level: 1 }),
}

for (const [kind, inMemory, cache] of [
  ['disk', false, false],
  ['disk, cached', false, true],
  ['disk, too large for the cache', false, { maxFileSize: 10 }],
  ['memory', true, false],
  ['memory, cached', true, true],
] as const) {
  t.test(kind, async (t) => {
    const root = inMemory ? CONTENT : folderOf(t, CONTENT)
    const origin = await listen(await appWith(t, files, { root, cache }))

    for (const [path, text] of Object.entries({ '/small.txt': SMALL, '/large.txt': LARGE })) {
      const size = text.length
      const whole = await ask(origin, path)
      const { etag, 'last-modified': modified } = whole.headers
      t.equal(whole.text, text)
      t.has(whole.headers, {
        'content-type': 'text/plain; charset=utf-8',
        'content-length': String(size),
        'accept-ranges': 'bytes',
        'cache-control': 'no-cache',
        vary: 'Accept-Encoding',
      })

      const past = 'Mon, 01 Jan 2001 00:00:00 GMT'
      const cases: [Record<string, unknown>, number, string?, string?][] = [
        [{ range: 'bytes=0-3' }, 206, 'line', `bytes 0-3/${size}`],
        [{ range: 'bytes=0-3', 'accept-encoding': 'br' }, 206, 'line', `bytes 0-3/${size}`],
        [{ range: 'bytes=-4' }, 206, text.slice(-4), `bytes ${size - 4}-${size - 1}/${size}`],
        [{ range: 'bytes=5-' }, 206, text.slice(5), `bytes 5-${size - 1}/${size}`],
        [{ range: 'bytes=5-99999999999999999999' }, 206, text.slice(5), `bytes 5-${size - 1}/${size}`],
        [{ range: 'bytes=-9999999' }, 206, text, `bytes 0-${size - 1}/${size}`],
        [{ range: `bytes=${size}-` }, 416, undefined, `bytes */${size}`],
        [{ range: 'bytes=-0' }, 416, undefined, `bytes */${size}`],
        [{ range: 'bytes=5-2' }, 200, text],
        [{ range: 'bytes=0-1,5-6' }, 200, text],
        [{ range: 'lines=0-1' }, 200, text],
        [{ range: 'bytes=0-3', 'if-range': etag }, 206, 'line', `bytes 0-3/${size}`],
        [{ range: 'bytes=0-3', 'if-range': modified }, 206, 'line', `bytes 0-3/${size}`],
        [{ range: 'bytes=0-3', 'if-range': `W/${etag}` }, 200, text],
        [{ range: 'bytes=0-3', 'if-range': past }, 200, text],
        [{ range: 'bytes=0-3', 'if-none-match': etag }, 304, ''],
        [{ 'if-none-match': `"a,b", W/${etag}` }, 304, ''],
        [{ 'if-none-match': '*' }, 304, ''],
        [{ 'if-none-match': '"other"', 'if-modified-since': modified }, 200, text],
        [{ 'if-modified-since': modified }, 304, ''],
        [{ 'if-modified-since': past }, 200, text],
        [{ 'if-modified-since': 'never' }, 200, text],
        [{ 'if-match': etag, 'if-unmodified-since': past }, 200, text],
        [{ 'if-match': `W/${etag}` }, 412],
        [{ 'if-unmodified-since': past }, 412],
        [{ 'accept-encoding': 'br;q=0, deflate' }, 200, text],
        [{ 'accept-encoding': 'gzip' }, 200],
      ]
      for (const [headers, status, body, range] of cases) {
        const got = await ask(origin, path, headers)
        const name = `${path} ${JSON.stringify(headers)}`
        const isBodyRight = body === undefined || got.text === body
        t.same([got.status, got.headers['content-range'], isBodyRight], [status, range, true], name)
        if ('range' in headers && status !== 304) continue
        const head = await ask(origin, path, headers, 'HEAD')
        const { date, connection, 'keep-alive': keepAlive, ...same } = got.headers
        t.has(head, { status, text: '', headers: same }, `HEAD ${name}`)
      }

      const br = await ask(origin, path, { 'accept-encoding': 'gzip, br' })
      const gzip = await ask(origin, path, { 'accept-encoding': 'GZIP, br;q=0.5' })
      t.ok(String(brotliDecompressSync(br.bytes)) === text && String(gunzipSync(gzip.bytes)) === text)
      t.equal(new Set([etag, br.headers.etag, gzip.headers.etag]).size, 3, 'an ETag for each encoding')
      const again = { 'if-none-match': br.headers.etag }
      t.has(await ask(origin, path, { ...again, 'accept-encoding': 'br' }), {
        status: 304,
        headers: { etag: br.headers.etag, vary: 'Accept-Encoding', 'content-length': undefined },
      })
      t.equal((await ask(origin, path, again)).status, 200)
    }

    const sibling = await ask(origin, '/app.js', { 'accept-encoding': 'br' })
    t.same(sibling.bytes, CONTENT['app.js.br'])
    t.has(sibling.headers, { 'content-type': 'text/javascript; charset=utf-8', 'content-encoding': 'br' })
    t.same((await ask(origin, '/app.js', { 'accept-encoding': 'gzip' })).bytes, CONTENT['app.js.gz'])
    const photo = await ask(origin, '/photo.png', { 'accept-encoding': 'br' })
    t.has(photo, { text: SMALL, headers: { vary: undefined, 'content-type': 'image/png' } })
    t.has(await ask(origin, '/empty.txt'), { status: 200, headers: { 'content-length': '0' } })
    t.equal((await ask(origin, '/empty.txt', { range: 'bytes=0-' })).status, 416)
  })
}

t.test('the cache and the disk give the same bytes under one ETag', async (t) => {
  const root = folderOf(t, CONTENT)
  const app = await appWith(t, files, [{ root }, { root, prefix: '/cached', cache: true }])
  for (const encoding of ['br', 'gzip', 'identity']) {
    const headers = { 'accept-encoding': encoding }
    const [a, b] = await Promise.all(
      ['/large.txt', '/cached/large.txt'].map((url) => app.inject({ url, headers })),
    )
    t.ok(a.headers.etag === b.headers.etag && a.rawPayload.equals(b.rawPayload), encoding)
  }
})

t.test('siblings are ignored when stale, and under compress: false', async (t) => {
  const root = folderOf(t, { ...CONTENT, 'app.js.br': brotliCompressSync('an older release') })
  const app = await appWith(t, files, [
    { root, compress: { maxSize: 0 } },
    { root, prefix: '/off', compress: false },
  ])
  const headers = { 'accept-encoding': 'br, gzip' }
  t.equal((await app.inject({ url: '/app.js', headers })).headers['content-encoding'], 'gzip')
  t.equal((await app.inject({ url: '/small.txt', headers })).body, SMALL)
  t.has(await app.inject({ url: '/off/app.js', headers }), { body: SMALL, headers: { vary: undefined } })
})

t.test("another's file is never sent as the compressed form of this one", async (t) => {
  const mine = 'id,total\n1,10\n'
  const others = {
    other: 'id,total\n2,99\n',
    longer: `${mine}2,99\n`,
    shorter: mine.slice(0, -1),
    huge: mine + '0'.repeat(5_000_000),
  }
  const packed = Object.entries(others).map(([name, text]) => [
    name,
    gzipSync(text),
    brotliCompressSync(text.slice(0, 9999)),
  ])
  const cut = [gzipSync(mine).subarray(0, -4), brotliCompressSync(mine).subarray(0, -2)]
  const cases = [...packed, ['garbage', 'no', 'no'], ['empty', '', ''], ['cut', ...cut]]
  const content = Object.fromEntries(
    cases.flatMap(([name, gz, br]) =>
      Object.entries({ [`${name}.csv`]: mine, [`${name}.csv.gz`]: gz, [`${name}.csv.br`]: br }),
    ),
  )
  const root = folderOf(t, content)
  const app = await appWith(t, files, [
    { root, prefix: '/disk' },
    { root, prefix: '/cached', cache: true },
    { root, prefix: '/unhashed', maxHashSize: 0 },
    { root: content, prefix: '/memory' },
  ])
  app.get('/rooted/:name', ({ params }, reply) => reply.download(params.name, undefined, { root }))
  app.get('/joined/:name', ({ params }, reply) => reply.file(join(root, params.name)))
  for (const way of ['disk', 'cached', 'unhashed', 'memory', 'rooted', 'joined']) {
    for (const [name] of cases) {
      const answer = await app.inject({
        url: `/${way}/${name}.csv`,
        headers: { 'accept-encoding': 'br, gzip' },
      })
      t.has(
        answer,
        { statusCode: 200, body: mine, headers: { 'content-encoding': undefined } },
        `${way} ${name}`,
      )
    }
  }
  t.same((await app.inject('/disk/other.csv.gz')).rawPayload, content['other.csv.gz'], 'it keeps its own URL')
})

t.test('a sibling is verified again when either file changes', async (t) => {
  const root = folderOf(t, { 'a.txt': 'one', 'a.txt.gz': gzipSync('one') })
  const app = await appWith(t, files, { root })
  const encoding = async () =>
    (await app.inject({ url: '/a.txt', headers: { 'accept-encoding': 'gzip' } })).headers['content-encoding']
  await until(() => Date.now() - fs.statSync(join(root, 'a.txt.gz')).ctimeMs > 60)
  t.equal(await encoding(), 'gzip')
  fs.writeFileSync(join(root, 'a.txt'), 'two')
  t.equal(await encoding(), undefined)
  fs.writeFileSync(join(root, 'a.txt.gz'), gzipSync('two'))
  t.equal(await encoding(), 'gzip')
})

t.test("the budget counts a small file's objects too", async (t) => {
  const names = Array.from({ length: 40 }, (_, index) => `${index}.txt`)
  const root = folderOf(t, Object.fromEntries(names.map((name) => [name, 'a'])))
  const app = await appWith(t, files, {
    root,
    compress: { minSize: 0 },
    cache: { maxSize: 32_000, checkEvery: 3600 },
  })
  for (const name of names) await app.inject(`/${name}`)
  fs.rmSync(root, { recursive: true })
  const answers = await Promise.all(names.map((name) => app.inject(`/${name}`)))
  const kept = answers.filter(({ statusCode }) => statusCode === 200).length
  t.ok(kept >= 5 && kept <= 10, 'a file in three encodings takes about 3,200 bytes of heap')
})

t.test('a hit touches no disk, and the budget evicts the least used', async (t) => {
  const root = folderOf(t, {
    'a.png': Buffer.alloc(4000),
    'b.png': Buffer.alloc(4000),
    'c.png': Buffer.alloc(4000),
  })
  const app = await appWith(t, files, { root, cache: { maxSize: 11_000, checkEvery: 3600 } })
  for (const name of 'abac') await app.inject(`/${name}.png`)
  fs.rmSync(root, { recursive: true })
  const answers = await Promise.all([...'abc'].map((name) => app.inject(`/${name}.png`)))
  t.same(
    answers.map(({ statusCode }) => statusCode),
    [200, 404, 200],
  )
})

t.test('a changed or deleted file is noticed', async (t) => {
  const root = folderOf(t, { 'a.txt': 'one' })
  const path = join(root, 'a.txt')
  fs.utimesSync(path, 1000, 1000)
  const app = await appWith(t, files, { root, cache: { checkEvery: 0.01 } })
  t.equal((await app.inject('/a.txt')).body, 'one')
  fs.writeFileSync(`${path}.new`, 'two')
  fs.utimesSync(`${path}.new`, 1000, 1000)
  fs.renameSync(`${path}.new`, path)
  await until(async () => (await app.inject('/a.txt')).body === 'two')
  fs.writeFileSync(`${path}.gz`, gzipSync('two'))
  const headers = { 'accept-encoding': 'gzip' }
  await until(async () => (await app.inject({ url: '/a.txt', headers })).headers['content-encoding'])
  fs.rmSync(path)
  await until(async () => (await app.inject('/a.txt')).statusCode === 404)
  t.pass('with the same size and time, with a new sibling, and when gone')
})

async function stalledDownload(t, size: number) {
  const root = folderOf(t, { 'big.bin': '' })
  fs.truncateSync(join(root, 'big.bin'), size)
  const opened = t.capture(fs, 'createReadStream', fs.createReadStream)
  const app = await appWith(t, files, { root, cache: true })
  let raw: ServerResponse
  app.addHook('onRequest', async (_request, reply) => void (raw = reply.raw))
  const [response] = (await once(get(`${await listen(app)}/big.bin`), 'response')) as [IncomingMessage]
  const source = opened()[0].returned as Readable & { bytesRead: number }
  // Every buffer from the socket back to the file is full.
  await until(() => raw.writableNeedDrain && source.isPaused() && source.readableLength > 0)
  return { response, source, path: join(root, 'big.bin') }
}

t.test('a client that does not read stops the reading of a 1 GB file', async (t) => {
  const { response, source } = await stalledDownload(t, 2 ** 30)
  t.equal(response.headers['content-length'], String(2 ** 30))
  let [received, ahead] = [0, 0]
  for await (const chunk of response) {
    received += chunk.length
    ahead = Math.max(ahead, source.bytesRead - received)
    if (received > 2 ** 27) break
  }
  t.ok(ahead < 2 ** 26, 'the server is never ahead by more than the sockets hold', { ahead })
  await until(() => source.closed)
  t.ok(source.bytesRead < 2 ** 28, 'and closes the file when the client leaves')
})

t.test('a file that shrinks ends the connection', async (t) => {
  const { response, path } = await stalledDownload(t, 2 ** 30)
  fs.truncateSync(path, 10)
  await t.rejects(response.toArray(), { code: 'ECONNRESET' })
})

t.test('every kind of script has a type that a browser runs', async (t) => {
  const root = { 'a.js': '1', 'a.mjs': '1', 'a.umd.cjs': '1' }
  const app = await appWith(t, files, { root })
  for (const name of Object.keys(root))
    t.equal((await app.inject(`/${name}`)).headers['content-type'], 'text/javascript; charset=utf-8', name)
})

t.test('a file whose forms together pass the budget is not compressed again for the cache', async (t) => {
  const text = lines(1000)
  const app = await appWith(t, files, { root: { 'a.txt': text }, cache: { maxSize: text.length + 1 } })
  await app.inject('/a.txt')
  let compressions = 0
  const hook = createHook({ init: (_id, type) => void (type === 'ZLIB' && compressions++) }).enable()
  t.teardown(() => void hook.disable())
  t.equal((await app.inject('/a.txt')).body, text)
  t.equal(compressions, 0)
  const { rawPayload } = await app.inject({ url: '/a.txt', headers: { 'accept-encoding': 'gzip' } })
  t.equal(compressions, 1)
  t.equal(String(gunzipSync(rawPayload)), text)
})
