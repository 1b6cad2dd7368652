import compress from '@fastify/compress'
import cors from '@fastify/cors'
import helmet from '@fastify/helmet'
import rateLimit from '@fastify/rate-limit'
import cache from 'fastify-iris/cache'
import files from 'fastify-iris/files'
import { gunzipSync } from 'node:zlib'
import t from 'tap'
import { bare } from '../../support/app.js'
import { lines } from './folder.js'

const TEXT = lines(300)

for (const url of ['/a.txt', '/cached']) {
  t.test(`the official plugins apply to each hit on ${url}`, async (t) => {
    const app = bare(t)
    await app
      .register(helmet)
      .register(cors, { origin: true })
      .register(rateLimit, { max: 4 })
      .register(compress)
    await app.register(cache).register(files, { root: { 'a.txt': TEXT } })
    app.get('/cached', { cache: true }, () => TEXT)

    for (const [round, encoding] of ['identity', 'gzip', 'gzip', 'identity'].entries()) {
      const origin = 'https://a.example'
      const { headers, rawPayload } = await app.inject({
        url,
        headers: { origin, 'accept-encoding': encoding },
      })
      t.ok(String(headers['content-encoding'] ? gunzipSync(rawPayload) : rawPayload) === TEXT)
      t.has(headers, {
        'content-encoding': encoding === 'gzip' ? 'gzip' : undefined,
        'access-control-allow-origin': origin,
        'x-frame-options': 'SAMEORIGIN',
        'x-ratelimit-remaining': String(3 - round),
      })
    }
    t.equal((await app.inject(url)).statusCode, 429)
  })
}
