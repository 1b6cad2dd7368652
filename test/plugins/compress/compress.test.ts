import iris, { Controller, Res } from 'fastify-iris'
import compress from 'fastify-iris/compress'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { get, type ServerResponse } from 'node:http'
import { PassThrough, Readable } from 'node:stream'
import zlib, { brotliDecompressSync, createGunzip, gunzipSync, gzipSync, inflateSync } from 'node:zlib'
import t from 'tap'
import { appWith, bare, listen, refuses, until } from '../../support/app.js'
import { ask, lines } from '../files/folder.js'

// Its first two bytes are those of a zlib stream.
const [SMALL, LARGE] = [`x^${lines(500)}`, lines(30_000)]
const zstd = zlib.zstdDecompressSync
const DECODERS = { ...(zstd && { zstd }), br: brotliDecompressSync, gzip: gunzipSync, deflate: inflateSync }
const GZIP = { 'accept-encoding': 'gzip' }

t.test('each encoding, for each kind of body', async (t) => {
  const app = await appWith(t, compress)
  const headers = { 'content-type': 'text/plain', 'content-length': String(LARGE.length) }
  app.get('/small', () => SMALL)
  app.get('/large', () => LARGE)
  app.get('/stream', (_request, reply) => reply.headers(headers).send(Readable.from([LARGE])))
  app.get('/response', () => new Response(LARGE, { headers }))
  app.get('/unreturned', async (_request, reply) => void reply.send(LARGE))
  app.get(
    '/unreturned-stream',
    async (_request, reply) => void reply.headers(headers).send(Readable.from([LARGE])),
  )
  const origin = await listen(app)
  for (const path of ['/small', '/large', '/stream', '/response', '/unreturned', '/unreturned-stream']) {
    for (const [encoding, decode] of Object.entries(DECODERS)) {
      const got = await ask(origin, path, { 'accept-encoding': encoding })
      t.ok(String(decode(got.bytes)) === (path === '/small' ? SMALL : LARGE), `${path} in ${encoding}`)
      const same = { vary: 'Accept-Encoding', 'content-encoding': encoding }
      t.has(got.headers, same)
      const head = await ask(origin, path, { 'accept-encoding': encoding }, 'HEAD')
      t.has(head.headers, { ...same, 'content-length': got.headers['content-length'] })
    }
  }
  for (const [accepted, chosen] of [
    ['deflate, gzip, br', 'br'],
    ['br;q=0.5, GZIP', 'gzip'],
    ['br;q=0, zstd;q=0, *', 'gzip'],
    ['identity, gzip;q=0.5', undefined],
    ['gzip, deflate, br, zstd', zstd ? 'zstd' : 'br'],
    ['compress', undefined],
    ['', undefined],
  ]) {
    const got = await ask(origin, '/small', { 'accept-encoding': accepted })
    t.has(got.headers, { 'content-encoding': chosen, vary: 'Accept-Encoding' }, accepted)
  }
})

t.test('what is left alone', async (t) => {
  const app = await appWith(t, compress, { types: /^text|json/ })
  const cases = {
    '/range': { 'content-range': 'bytes 0-1/2' },
    '/events': { 'content-type': 'text/event-stream' },
    '/image': { 'content-type': 'image/png' },
    '/encoded': { 'content-encoding': 'identity' },
    '/final': { 'cache-control': 'max-age=5, no-transform' },
  }
  for (const [url, headers] of Object.entries(cases))
    app.get(url, (_request, reply) => reply.headers(headers).send(SMALL))
  app.get('/off', { config: { compress: false } }, () => SMALL)
  app.get('/theirs', { compress: false }, () => SMALL)
  app.get('/under', { config: { compress: { minSize: SMALL.length + 1 } } }, () => SMALL)
  app.get('/tiny', () => 'a'.repeat(1023))
  app.get('/none', (_request, reply) => reply.code(204).send())
  for (const url of [...Object.keys(cases), '/off', '/theirs', '/under'])
    t.has(await app.inject({ url, headers: GZIP }), { body: SMALL, headers: { vary: undefined } }, url)
  t.equal((await app.inject({ url: '/tiny', headers: GZIP })).body.length, 1023)
  t.equal((await app.inject({ url: '/none', headers: GZIP })).statusCode, 204)
})

t.test('levels, scopes and the per-route switch', async (t) => {
  const app = await appWith(t, compress, { global: false, level: 1 })
  app.get('/plain', () => SMALL)
  app.get('/fast', { config: { compress: true } }, () => SMALL)
  app.get('/best', { config: { compress: { level: { gzip: 9 } } } }, () => SMALL)
  app.register(async (scope) => {
    await scope.register(compress, { encodings: ['gzip', 'br'] })
    const onSend = async (_request, reply, payload) => (
      reply.headers({ etag: '"1"', vary: 'A' }),
      `${payload}!`
    )
    scope.get('/inner', { onSend }, () => SMALL)
  })
  const fetched = (url: string) => app.inject({ url, headers: GZIP })
  t.equal((await fetched('/plain')).body, SMALL)
  t.same((await fetched('/fast')).rawPayload, gzipSync(SMALL, { level: 1 }))
  t.same((await fetched('/best')).rawPayload, gzipSync(SMALL, { level: 9 }))
  const inner = await app.inject({ url: '/inner', headers: { 'accept-encoding': 'br, gzip' } })
  t.equal(String(gunzipSync(inner.rawPayload)), `${SMALL}!`)
  t.has(inner.headers, { etag: 'W/"1"', vary: 'A, Accept-Encoding' })
})

t.test('a controller that replies through Res() from an async method', async (t) => {
  class Pages {
    async Get(reply) {
      await Promise.resolve()
      reply.send(LARGE)
    }
  }
  const controllers = [Controller('/pages', { args: { Get: [Res()] } })(Pages)]
  const origin = await listen(await appWith(t, iris, { controllers, compress: true }))
  t.ok(String(gunzipSync((await ask(origin, '/pages', GZIP)).bytes)) === LARGE)
})

t.test('streams are flushed, held back by a slow client, and closed', async (t) => {
  const app = await appWith(t, compress)
  const live = new PassThrough()
  const endless = new Readable({ read: () => endless.push(randomBytes(65_536)) })
  const broken = new Readable({ read: () => broken.destroy(new Error('no')) })
  let raw: ServerResponse
  for (const [url, stream] of Object.entries({ '/live': live, '/endless': endless, '/broken': broken }))
    app.get(url, (_request, reply) => ((raw = reply.raw), reply.type('text/plain').send(stream)))
  const origin = await listen(app)

  live.write('first')
  const [response] = await once(get(`${origin}/live`, { headers: GZIP }), 'response')
  t.equal(String((await once(response.pipe(createGunzip()), 'data'))[0]), 'first')
  live.end()

  const [stalled] = await once(get(`${origin}/endless`, { headers: GZIP }), 'response')
  await until(() => raw.writableNeedDrain && endless.isPaused())
  stalled.destroy()
  await until(() => endless.destroyed)
  t.has(await ask(origin, '/broken', GZIP), { status: 500, headers: { 'content-encoding': undefined } })
})

t.test('mistakes stop the start', async (t) => {
  for (const options of [
    { level: 10 },
    { level: { zstd: 20 } },
    { level: { lz4: 1 } },
    { encodings: [] },
    { minSize: 'big' },
  ])
    await refuses(
      t,
      async () => void (await bare(t).register(compress, options as never)),
      'IRIS_OPTION_INVALID',
    )
  const app = await appWith(t, compress)
  const config = { compress: { threshold: 1 } } as never
  await refuses(t, () => void app.get('/a', { config }, () => ''), 'IRIS_OPTION_UNKNOWN', /GET \/a.*minSize/)
})
