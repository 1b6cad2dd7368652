import { Type } from '@sinclair/typebox'
import multipart from '@fastify/multipart'
import { Upload } from 'fastify-iris'
import binding from 'fastify-iris/binding'
import routing from 'fastify-iris/routing'
import { createHash, randomBytes } from 'node:crypto'
import { readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { connect } from 'node:net'
import { Readable } from 'node:stream'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { appWith, listen, refuses, until } from '../../support/app.js'
import { END, FORM, part, parts, post } from './support.js'

const digest = (bytes) => createHash('sha1').update(bytes).digest('hex')
const Edit = Type.Object({
  genre: Type.String(),
  year: Type.Optional(Type.Integer()),
  poster: Upload({ maxSize: '3mb', types: ['image/*'] }),
  stills: Type.Optional(Type.Array(Upload({ maxSize: 10 }), { maxItems: 3 })),
})
const gif = (content: string | Buffer = 'GIF', name = 'poster') => part(name, content, 'a.gif', 'image/gif')
const genre = part('genre', 'Thriller')

async function start(t, options = {}, server = {}) {
  const tempDir = t.testdir()
  const app = await appWith(t, binding, { tempDir, ...options }, server)
  const temporary = () => readdirSync(tempDir).length
  app.post('/', { schema: { body: Edit } }, async ({ body }) => ({
    ...body,
    digests: [digest(await body.poster.bytes()), digest(Buffer.concat(await body.poster.stream().toArray()))],
    temporary: temporary(),
  }))
  return { app, temporary, tempDir }
}

t.test('fetch sends files among fields, in any order', async (t) => {
  const { app, temporary } = await start(t)
  const origin = await listen(app)
  for (const size of [0, 100, 2_500_000]) {
    const bytes = randomBytes(size)
    const body = new FormData()
    body.append('stills', new Blob(['one']), 'один "1".txt')
    body.append('poster', new Blob([bytes], { type: 'image/gif' }), '海报.gif')
    body.append('genre', 'Café')
    body.append('year', '1958')
    t.strictSame(await (await fetch(origin, { method: 'POST', body })).json(), {
      genre: 'Café',
      year: 1958,
      poster: { field: 'poster', name: '海报.gif', type: 'image/gif', size },
      stills: [{ field: 'stills', name: 'один "1".txt', type: 'application/octet-stream', size: 3 }],
      digests: [digest(bytes), digest(bytes)],
      temporary: size > 1e6 ? 1 : 0,
    })
    await until(() => temporary() === 0)
  }
})

t.test('the result is the same wherever the body is cut', async (t) => {
  const { app, temporary } = await start(t, { uploadMemory: 4 })
  const content = '\r\n--b\r\n-GIF89a\r\n'
  const whole = parts(gif(content), part('year', ''), genre, part('stills', '', 'empty.txt'))
  for (let size = 1; size < 60; size++) {
    const chunks = Array.from({ length: Math.ceil(whole.length / size) }, (_, at) =>
      whole.subarray(at * size, (at + 1) * size),
    )
    const found = (await post(app, '/', Readable.from(chunks), FORM)).json()
    t.match(found, { genre: 'Thriller', digests: [digest(content)], stills: [{ size: 0 }] }, `by ${size}`)
  }
  await until(() => temporary() === 0)
})

t.test('what does not fit names its field', async (t) => {
  const { app, temporary } = await start(t)
  const errorOf = async (...given) => {
    const { status, errors = [] } = (await post(app, '/', parts(genre, ...given), FORM)).json()
    return [status, errors[0]?.pointer, errors[0]?.keyword].join(' ').trim()
  }
  const still = (size) => part('stills[]', 'x'.repeat(size), 's.txt')
  t.equal(await errorOf(), '400 /poster required')
  t.equal(await errorOf(part('poster', '', '', 'application/octet-stream')), '400 /poster required')
  t.equal(await errorOf(part('poster', '/etc/passwd')), '400 /poster type')
  t.equal(await errorOf(part('poster', 'x', 'a.txt', 'text/plain')), '400 /poster types')
  t.equal(await errorOf(gif(), gif()), '400 /poster type')
  t.equal(await errorOf(gif(), gif('1', 'year')), '400 /year type')
  t.equal(await errorOf(gif(Buffer.alloc(3 * 2 ** 20))), '')
  t.equal(await errorOf(gif(Buffer.alloc(3 * 2 ** 20 + 1))), '413 /poster maxSize')
  t.equal(await errorOf(gif(), still(10), still(11)), '413 /stills maxSize')
  t.equal(await errorOf(gif(), ...[1, 1, 1, 1].map(still)), '400 /stills maxItems')
  t.equal(await errorOf(gif(Buffer.alloc(2e6)), part('year', 'x')), '400 /year type')
  t.equal(await errorOf(gif(), gif(Buffer.alloc(2e6), 'undeclared')), '413')
  t.equal(await errorOf(gif(), gif(Buffer.alloc(2e6))), '413', 'a second file gets no allowance')
  t.equal(await errorOf(gif(), part('note', Buffer.alloc(2e6, 'x'))), '413')
  const posing = { genre: 'x', poster: { name: 'a', type: 'image/gif', size: 1 } }
  t.match((await post(app, '/', JSON.stringify(posing))).json().errors, [{ pointer: '/poster' }])
  await until(() => temporary() === 0)
})

t.test('malformed bodies and counts are refused', async (t) => {
  const { app } = await start(t, { limits: { parts: 5, files: 2 } })
  const send = async (payload, type = FORM) => {
    const { status, detail } = (await post(app, '/', payload, type)).json()
    return `${status} ${detail}`
  }
  const raw = (headers) => Buffer.from(`--boundary\r\n${headers}\r\n\r\nx\r\n`, 'latin1')
  const named = 'Content-Disposition: form-data; name="a"'
  t.match(await send(parts(...Array(6).fill(genre))), /413 .* 5 parts/)
  t.match(await send(parts(gif(), gif(), gif())), /413 .* 2 files/)
  t.match(await send(parts(...Array(3).fill(part('a', 'x', '')))), /413 .* 2 files/)
  t.match(await send(parts(genre), 'multipart/form-data'), /400 .* boundary/)
  t.match(await send(Buffer.concat([genre, gif()])), /400 .* closing boundary/)
  t.match(await send('no parts at all'), /400 .* closing boundary/)
  t.match(await send(parts(raw('X-Other: 1'))), /400 .* no name/)
  t.match(await send(parts(Buffer.from(`--boundary\r\n${named}\r\n`), genre)), /400 .* blank line/)
  t.match(await send(parts(raw(`${named}\r\nContent-Transfer-Encoding: base64`))), /^415/)
  t.match(await send(parts(raw(`${named}; filename="\xe9"`))), /400 .* UTF-8/)
  t.match(await send(parts(part('genre', Buffer.from([0xe9])))), /400 .* UTF-8/)
  t.match(await send(parts(part('__proto__', 'x'))), /400 .* prototype/)
  t.match(await send(END), /400 .* Required/)
  t.match(await send(''), /400 .* Required/)
})

t.test('parts as clients write them', async (t) => {
  const { app } = await start(t)
  const Row = Type.Object({ title: Type.String(), scan: Type.Optional(Upload({ maxSize: '2mb' })) })
  app.post('/rows', { schema: { body: Type.Object({ rows: Type.Array(Row) }) } }, ({ body }) => body)
  const nameFor = async (parameters) => {
    const head = `Content-Disposition: form-data; name=poster; ${parameters}\r\nContent-Type: image/gif`
    return (
      await post(app, '/', parts(genre, Buffer.from(`--boundary\r\n${head}\r\n\r\nx\r\n`)), FORM)
    ).json().poster.name
  }
  t.equal(await nameFor('filename="C:\\Users\\kim\\a; b.gif"'), 'a; b.gif')
  t.equal(await nameFor('filename="a \\"b\\".gif"'), 'a "b".gif')
  t.equal(await nameFor(`filename="x"; filename*=UTF-8''%E2%82%AC.gif`), '€.gif')
  t.equal(await nameFor('filename="../../100%25.gif"'), '100%25.gif')

  const legacy = part('genre', Buffer.from([0xe9, 0x80]), undefined, 'text/plain; charset=windows-1252')
  t.equal((await post(app, '/', parts(legacy, gif()), FORM)).json().genre, 'é€')
  const marked = Buffer.from('\uFEFFhi', 'utf16le')
  for (const [bytes, charset] of [
    [Buffer.from('\uFEFFhi'), 'utf-8'],
    [marked, 'utf-16'],
    [Buffer.from(marked).swap16(), 'utf-16'],
  ] as const) {
    const field = part('genre', bytes, undefined, `text/plain; charset=${charset}`)
    t.equal((await post(app, '/', parts(field, gif()), FORM)).json().genre, 'hi', 'a byte-order mark')
  }
  const zipped = await post(app, '/', gzipSync(parts(genre, gif())), FORM, { 'content-encoding': 'gzip' })
  t.equal(zipped.json().poster.size, 3)
  const rows = parts(
    part('rows[0][title]', 'A'),
    gif(Buffer.alloc(1.5e6), 'rows[0][scan]'),
    part('rows[1]', '{"title":"B"}', undefined, 'application/json'),
  )
  t.match((await post(app, '/rows', rows, FORM)).json().rows, [{ scan: { size: 1.5e6 } }, { title: 'B' }])
})

t.test('temporary files go after a failure and a dropped connection', async (t) => {
  const { app, temporary } = await start(t, { uploadMemory: 0 })
  let kept
  app.post('/fail', { schema: { body: Edit } }, ({ body }) => {
    kept = body.poster
    throw new Error('failed')
  })
  app.post('/slow', { schema: { body: Edit } }, () => void (kept = undefined))
  const { port } = new URL(await listen(app))
  t.equal((await post(app, '/fail', parts(genre, gif()), FORM)).statusCode, 500)
  await until(() => temporary() === 0)
  await refuses(t, () => kept.bytes(), 'IRIS_UPLOAD_GONE', 'poster')

  const body = parts(genre, gif(Buffer.alloc(1000)))
  for (const sent of [500, body.length]) {
    const socket = connect(Number(port), '127.0.0.1')
    socket.write(
      `POST /slow HTTP/1.1\r\nHost: a\r\nContent-Type: ${FORM}\r\nContent-Length: ${body.length}\r\n\r\n`,
    )
    socket.write(body.subarray(0, sent))
    await until(() => temporary() === 1 && (sent === 500 || kept === undefined))
    socket.destroy()
    await until(() => temporary() === 0)
    t.pass(`dropped after ${sent} bytes`)
  }
})

t.test('a forwarded request keeps its files', async (t) => {
  const { app, temporary } = await start(t, { uploadMemory: 0 })
  await app.register(routing)
  app.post('/old', { schema: { body: Edit } }, (_request, reply) => reply.forward('/'))
  const origin = await listen(app)
  const forward = async (body, type) =>
    (await fetch(`${origin}/old`, { method: 'POST', body, headers: { 'content-type': type } })).json()
  t.match(await forward(parts(genre, gif()), FORM), { genre: 'Thriller', digests: [digest('GIF')] })
  await until(() => temporary() === 0)
})

t.test('mistakes stop the start', async (t) => {
  await refuses(t, () => Upload({ maxSize: 'big' }), 'IRIS_OPTION_INVALID', 'maxSize')
  await refuses(t, () => Upload({ types: ['.png'] }), 'IRIS_OPTION_INVALID', 'types')
  await refuses(t, () => Upload({ size: 1 } as never), 'IRIS_OPTION_UNKNOWN')
  const { app } = await start(t)
  await app.register(multipart)
  await refuses(t, () => app.ready(), 'IRIS_PLUGIN_ORDER', '@fastify/multipart', 'POST /')
})

t.test('@fastify/multipart works in a scope of its own', async (t) => {
  const { app } = await start(t)
  await app.register(async (scope) => {
    await scope.register(multipart)
    scope.post('/theirs', async (request) => (await request.file())!.toBuffer())
  })
  t.equal((await post(app, '/theirs', parts(gif()), FORM)).body, 'GIF')
  t.equal((await post(app, '/', parts(genre, gif()), FORM)).statusCode, 200)
})

t.test('saving stays in the folder and overwrites only when asked', async (t) => {
  const root = t.testdir({ outside: 'secret', to: { 'a.txt': 'old' } })
  const dir = `${root}/to`
  symlinkSync(`${root}/outside`, `${dir}/link`)
  const app = await appWith(t, binding)
  let options
  app.post('/', async (request) =>
    (await request.saveFiles(dir, options)).map(({ path }) => path.slice(dir.length + 1)),
  )
  const save = async (names, given = {}) => {
    options = given
    return (await post(app, '/', parts(...names.map((name) => part('f', 'new', name))), FORM)).json()
  }
  t.strictSame(
    await save(['a.txt', 'a.txt', '../../b', '..', '.env', 'NUL.txt', 'c:d?', 'Ünï 海.txt', 'link', '']),
    [...['a-1.txt', 'a-2.txt', 'b', '__', '_env', '_NUL.txt', 'c_d_', 'Ünï 海.txt', 'link-1', 'upload']],
  )
  t.strictSame(await save([`${'海'.repeat(100)}.png`]), [`${'海'.repeat(65)}.png`])
  t.equal(readFileSync(`${dir}/a.txt`, 'utf8'), 'old')
  t.strictSame(await save(['a.txt', 'link'], { overwrite: true }), ['a.txt', 'link'])
  t.equal(readFileSync(`${dir}/a.txt`, 'utf8'), 'new')
  t.equal(readFileSync(`${root}/outside`, 'utf8'), 'secret')
  t.match(await save(['x', 'x'], { overwrite: true }), { status: 400 })
  t.equal(new Set(await save(Array(25).fill('same'))).size, 25)

  const beforeSave = async ({ name }) => {
    if (name === 'bad') throw Object.assign(new Error('No'), { statusCode: 422 })
    return name === 'skip' ? false : name === 'keep' ? undefined : '../renamed'
  }
  t.strictSame(await save(['skip', 'keep', 'other'], { beforeSave }), ['keep', 'renamed'])
  const before = readdirSync(dir)
  t.match(await save(['keep', 'bad'], { beforeSave }), { status: 422 })
  t.strictSame(readdirSync(dir), before)
  t.strictSame(readdirSync(root), ['outside', 'to'])
  t.equal((await post(app, '/', '{}')).statusCode, 415)
})

t.test('a name that would lose its folder replaces no file', async (t) => {
  const dir = t.testdir({ 'avatar.txt': 'old' })
  const app = await appWith(t, binding)
  app.post('/', (request) => request.saveFiles(dir, { overwrite: true, beforeSave: () => 'bob/avatar.txt' }))
  t.equal((await post(app, '/', parts(part('f', 'new', 'a.txt')), FORM)).statusCode, 500)
  t.equal(readFileSync(`${dir}/avatar.txt`, 'utf8'), 'old')
})
