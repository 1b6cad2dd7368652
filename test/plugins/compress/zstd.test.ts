import iris from 'fastify-iris'
import files from 'fastify-iris/files'
import { once } from 'node:events'
import { get } from 'node:http'
import { PassThrough } from 'node:stream'
import zlib from 'node:zlib'
import t from 'tap'
import { appWith, listen, refuses } from '../../support/app.js'
import { folderOf, lines } from '../files/folder.js'

const { zstdCompressSync: pack, zstdDecompressSync: unpack, constants } = zlib
const headers = { 'accept-encoding': 'gzip, deflate, br, zstd' }
const TEXT = lines(30_000)

async function posting(t, server = {}) {
  const app = await appWith(t, iris, {}, server)
  app.post('/', ({ body }) => body)
  const sent = { 'content-type': 'text/plain', 'content-encoding': 'zstd' }
  return (body) => app.inject({ method: 'POST', url: '/', headers: sent, body })
}

if (pack === undefined) {
  t.test('without zstd in Node, it is neither offered nor taken', async (t) => {
    await refuses(
      t,
      () => appWith(t, iris, { compress: { encodings: ['zstd'] } }),
      'IRIS_OPTION_INVALID',
      'Node',
    )
    const post = await posting(t)
    t.match(await post('a'), { statusCode: 415, headers: { 'accept-encoding': /br$/ } })
  })
} else {
  t.test('files and cached responses go out as zstd', async (t) => {
    const root = folderOf(t, { 'a.txt': TEXT })
    const app = await appWith(t, iris, { compress: true, cache: true })
    await app.register(files, { root, prefix: '/plain' })
    await app.register(files, { root, prefix: '/kept', cache: true })
    app.get('/cached', { cache: 60 }, () => TEXT)
    for (const url of ['/plain/a.txt', '/kept/a.txt', '/kept/a.txt', '/cached', '/cached']) {
      const answer = await app.inject({ url, headers })
      t.equal(answer.headers['content-encoding'], 'zstd', url)
      t.ok(String(unpack(answer.rawPayload)) === TEXT)
    }
  })

  t.test('a stream that pauses has delivered what it wrote', async (t) => {
    const app = await appWith(t, iris, { compress: true })
    const source = new PassThrough()
    app.get('/', (_request, reply) => reply.type('text/plain').send(source))
    source.write('first')
    const [response] = await once(get(await listen(app), { headers }), 'response')
    t.equal(String(await once(response.pipe(zlib.createZstdDecompress()), 'data')), 'first')
    source.end()
  })

  t.test('a request body is one whole frame, within the limits', async (t) => {
    const post = await posting(t, { bodyLimit: 2 * TEXT.length })
    const checked = { params: { [constants.ZSTD_c_checksumFlag]: 1 } }
    for (const text of ['a', 'a'.repeat(300_000), TEXT])
      for (const options of [{}, checked]) t.ok((await post(pack(text, options))).body === text)

    const frame = pack(TEXT)
    const wideWindow = Buffer.from('28b52ffd0070090000' + '61', 'hex')
    const refused = {
      'cut short': frame.subarray(0, -50),
      'two frames': Buffer.concat([frame, pack('a')]),
      'not zstd': 'hello',
      'a window of 16 MB': wideWindow,
    }
    for (const [name, body] of Object.entries(refused)) t.equal((await post(body)).statusCode, 400, name)
    t.equal((await post(pack(TEXT.repeat(3)))).statusCode, 413)
  })
}
