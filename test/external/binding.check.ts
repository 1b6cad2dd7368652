import { Type } from '@sinclair/typebox'
import { Upload } from 'fastify-iris'
import binding from 'fastify-iris/binding'
import negotiation from 'fastify-iris/negotiation'
import { execFile } from 'node:child_process'
import { readdirSync, truncateSync } from 'node:fs'
import { promisify } from 'node:util'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { appWith, listen, until } from '../support/app.js'

const MB = 2 ** 20

async function start(t) {
  const cwd = t.testdir({ 'Café.gif': 'GIF89a', 'movie.gz': gzipSync('genre: Thriller'), large: '' })
  const app = await appWith(t, binding, { tempDir: `${cwd}/temporary` })
  await app.register(negotiation)
  const body = Type.Object({
    genre: Type.String(),
    poster: Type.Optional(Upload({ maxSize: '1mb', types: ['image/*'] })),
    film: Type.Optional(Upload({ maxSize: '1gb' })),
  })
  app.post('/', { schema: { body }, config: { produces: ['json', 'yaml'] } }, (request) => request.body)
  const origin = await listen(app)
  const curl = async (...options: string[]) =>
    (await promisify(execFile)('curl', ['-sS', '--noproxy', '*', ...options, origin], { cwd })).stdout
  return { cwd, curl, isClean: () => readdirSync(`${cwd}/temporary`).length === 0 }
}

t.test('curl sends forms, files and compressed bodies', async (t) => {
  const { cwd, curl } = await start(t)
  t.equal(await curl('-d', 'genre=100% noir'), '{"genre":"100% noir"}')
  t.strictSame(JSON.parse(await curl('-F', 'poster=@Café.gif', '-F', 'genre=Thriller')), {
    genre: 'Thriller',
    poster: { field: 'poster', name: 'Café.gif', type: 'image/gif', size: 6 },
  })
  const headers = ['Content-Type: text/yaml', 'Content-Encoding: gzip', 'Accept: text/yaml']
  t.equal(
    await curl('--data-binary', '@movie.gz', ...headers.flatMap((each) => ['-H', each])),
    'genre: Thriller\n',
  )
  truncateSync(`${cwd}/large`, MB + 1)
  t.match(JSON.parse(await curl('-F', 'poster=@large;type=image/gif')), { status: 413 })
})

t.test('a 1 GB upload adds under 64 MB of memory', async (t) => {
  t.setTimeout(600_000)
  const { cwd, curl, isClean } = await start(t)
  truncateSync(`${cwd}/large`, 1024 * MB)
  const before = process.memoryUsage.rss()
  let peak = before
  const sampler = setInterval(() => (peak = Math.max(peak, process.memoryUsage.rss())), 10)
  const answer = await curl('-F', 'film=@large', '-F', 'genre=Epic').finally(() => clearInterval(sampler))
  t.match(JSON.parse(answer), { film: { size: 1024 * MB } })
  t.ok(peak - before < 64 * MB, `${Math.round((peak - before) / MB)} MB`)
  await until(isClean)
})
