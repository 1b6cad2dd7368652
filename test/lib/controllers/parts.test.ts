import multipart from '@fastify/multipart'
import { Type } from '@sinclair/typebox'
import iris, { Body, Controller, Parts, Upload, Use } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import { request as httpRequest } from 'node:http'
import { once } from 'node:events'
import { Readable, Writable } from 'node:stream'
import { text } from 'node:stream/consumers'
import { pipeline } from 'node:stream/promises'
import { gzipSync } from 'node:zlib'
import t from 'tap'
import { END, FORM, part, parts, post } from '../../plugins/binding/support.js'
import { bare, collectLogs, listen, refuses, until } from '../../support/app.js'
import { refusesToStart, serve } from '../../support/controllers.js'

async function read(all: Parts) {
  const seen: unknown[] = []
  for await (const each of all)
    seen.push([each.fieldname, each.type === 'file' ? await text(each.file) : each.value])
  return seen
}

@Controller('/')
class Files {
  PostAll(@Parts() all: Parts) {
    return read(all)
  }
  PostSmall(@Parts({ fileSize: 4, files: 2, fieldSize: 8, fields: 2 }) all: Parts) {
    return read(all)
  }
  async PostNames(@Parts({ fileSize: 100_000 }) all: Parts) {
    const names: string[] = []
    for await (const each of all) names.push(each.fieldname)
    return names
  }
  @Use(() => false)
  PostGuarded(@Parts() all: Parts) {
    return read(all)
  }
}

const json = (name: string, value: string) => part(name, value, undefined, 'application/json')
const body = parts(part('a', 'é'), part('f', 'abcd', 'f.txt'), json('j', '{"b":1}'))
const expected = [
  ['a', 'é'],
  ['f', 'abcd'],
  ['j', { b: 1 }],
]

async function send(app, url: string, payload, type = FORM, headers = {}) {
  const response = await post(app, url, payload, type, headers)
  return response.statusCode === 200 ? response.json() : `${response.statusCode} ${response.json().detail}`
}

t.test('parts come in order, on that route only', async (t) => {
  @Controller('/upload')
  class Uploads {
    async Post(@Body(Type.Object({ f: Upload() })) { f }) {
      return [String(await f.bytes())]
    }
  }
  const app = await serve(t, [Files, Uploads])
  t.strictSame(await send(app, '/all', body), expected)
  t.strictSame(await send(app, '/small', body), expected)
  t.strictSame(await send(app, '/upload', body), ['abcd'])
  t.strictSame(await send(app, '/names', parts(part('f', 'x'.repeat(90_000), 'f'), part('b', ''))), [
    'f',
    'b',
  ])
  t.match(await send(app, '/guarded', body), /^403/)
  t.notOk(app.hasRequestDecorator('parts'))
})

t.test('a part in base64, or with no name, is handed over as the plugin reads it', async (t) => {
  const app = await serve(t, Files)
  const edited = (from: string, to: string) => send(app, '/all', Buffer.from(String(body).replace(from, to)))
  t.strictSame(await edited('"a"', '"a"\r\nContent-Transfer-Encoding: base64'), expected)
  t.strictSame((await edited(' name="f";', ''))[1], [null, 'abcd'])
  t.strictSame(await send(app, '/all', '--boundary\r\n\r\n--boundary--\r\n'), [])
})

t.test('a file input that was left empty is no part', async (t) => {
  const app = await serve(t, Files)
  const blob = (name: string, content: string, filename = 'blob') =>
    part(name, content, filename, 'application/octet-stream')
  const form = parts(
    blob('a', ''),
    blob('b', '', ''),
    blob('c', 'x'),
    blob('d', '', 'empty.txt'),
    blob('e', ''),
  )
  const bytewise = () => Readable.from([...form].map((byte) => Buffer.of(byte)))
  for (const payload of [() => form, bytewise]) {
    t.strictSame(await send(app, '/all', payload()), [
      ['c', 'x'],
      ['d', ''],
    ])
    t.strictSame(await send(app, '/names', payload()), ['c', 'd'])
  }
  t.match(await send(app, '/small', parts(blob('a', 'abcde'))), /^413 A file/)
  t.match(await send(app, '/all', blob('a', '').subarray(0, -2)), /^400/)
})

t.test('a passed limit or a bad body is refused, never shortened', async (t) => {
  const app = await serve(t, Files)
  const file = (content: string) => part('f', content, 'f')
  const dense = JSON.stringify(Array(30_000).fill({}))
  for (const [url, payload, refusal] of [
    ['/small', parts(file('abcde')), '413 A file is larger than 4 bytes'],
    ['/names', parts(file('x'.repeat(100_001))), '413 A file is larger than 100000 bytes'],
    ['/all', parts(file('x'.repeat(2 ** 20 + 1))), '413 A file is larger than 1048576 bytes'],
    ['/small', parts(part('a', '123456789')), '413 A field is larger than 8 bytes'],
    ['/small', parts(file(''), file(''), file('')), '413 The body has more than 2 files'],
    ['/small', parts(part('a', ''), part('b', ''), part('c', '')), '413 The body has more than 2 fields'],
    ['/all', parts(...Array(6).fill(json('a', dense))), '413 The body has more than 150000 objects'],
    ['/all', parts(json('a', '{')), '400 The body is not valid multipart'],
    [
      '/all',
      Buffer.from(String(body).replace('form-data', 'attachment')),
      '400 The body is not valid multipart: each',
    ],
    ['/small', parts(json('a', '"123456789"')), '413 A JSON field is larger than 8 bytes'],
    ['/all', file('cut'), '400 '],
    ['/all', part('a', 'cut'), '400 '],
  ] as const)
    t.match(await send(app, url, payload), refusal)
  t.match(await send(app, '/all', body, 'multipart/form-data'), /^400/)
  t.match(await send(app, '/all', '{}', 'application/json'), /^415/)
  t.match(await send(app, '/all', gzipSync(body), FORM, { 'content-encoding': 'gzip' }), /^415/)
})

t.test('a file streams as it arrives, and fails if its client leaves', async (t) => {
  let received = ''
  let failure: unknown
  @Controller('/')
  class Streams {
    async Post(@Parts() all: Parts) {
      try {
        for await (const each of all)
          if (each.type === 'file') for await (const chunk of each.file) received += chunk
      } catch (error) {
        failure = error
      }
      return received
    }
  }
  const origin = await listen(await serve(t, Streams))
  const begin = async () => {
    received = ''
    const request = httpRequest(origin, { method: 'POST', headers: { 'content-type': FORM } })
    request.on('error', () => undefined).write(part('f', 'first', 'f'))
    await until(() => received === 'first')
    return request
  }
  const [response] = await once((await begin()).end(END), 'response')
  t.strictSame([await text(response), failure], ['first', undefined])
  ;(await begin()).destroy()
  await until(() => failure)
  t.type(failure, Error)
})

t.test('what is no content is bounded, and refused before the body ends', async (t) => {
  const app = await serve(t, Files)
  const named = '--boundary\r\nContent-Disposition: form-data; name="a"'
  const starts = [
    ['', '413 The text before the first part'],
    [`${named}\r\nX: `, '413 The header of a part'],
    [parts(part('a', 'b')), '413 The text after the last part'],
    [parts(part('f', 'b', 'f')), '413 The text after the last part'],
    [`${named}\r\n\r\n`, '413 A part is larger'],
    ['--boundary\r\nX: no disposition\r\n\r\n', '413 A part is larger'],
  ] as const
  const origin = await listen(app)
  for (const [start, refusal] of starts) {
    const request = httpRequest(`${origin}/all`, { method: 'POST', headers: { 'content-type': FORM } })
    request.on('error', () => undefined).write(Buffer.concat([Buffer.from(start), Buffer.alloc(3e6, 'x')]))
    const [response] = await once(request, 'response')
    t.match(`${response.statusCode} ${JSON.parse(await text(response)).detail}`, refusal)
    request.destroy()
  }
  const filler = Buffer.alloc(100_000, 'x')
  const framed = Buffer.concat([filler, Buffer.from('\r\n'), body, filler])
  t.strictSame(await send(app, '/all', framed), expected)
  t.strictSame(await send(app, '/all', Readable.from([body, filler, Buffer.from('x')])), expected)
  t.match(await send(app, '/all', Buffer.concat([body, filler, filler])), /^413/)
  t.match(await send(app, '/all', String(body).replace('--boundary', '--boundary ')), /^400 .* space/)
})

t.test('a cancelled upload is no error of the server', async (t) => {
  let state = ''
  @Controller('/', { by: '{way:string}' })
  class Cancelled {
    async PostBy(way: string, @Parts() all: Parts) {
      try {
        for await (const each of all) {
          state = 'reading'
          if (each.type !== 'file') continue
          if (way === 'pipe')
            await pipeline(each.file, new Writable({ write: (_chunk, _encoding, done) => done() }))
          if (way === 'buffer') await each.toBuffer()
          if (way === 'late') await until(() => each.file.destroyed).then(() => text(each.file))
        }
      } catch (error) {
        state = `failed with ${error.statusCode}`
        throw error
      }
    }
  }
  const { lines, logger } = collectLogs('warn')
  const origin = await listen(await serve(t, Cancelled, {}, { logger }))
  const cases = [...['pipe', 'buffer', 'late', 'skip'].map((way) => [way, part('f', 'x', 'f')] as const)]
  for (const [way, start] of [
    ...cases,
    ['field', Buffer.concat([part('a', 'x'), part('b', 'x')])] as const,
  ]) {
    state = ''
    const request = httpRequest(`${origin}/${way}`, { method: 'POST', headers: { 'content-type': FORM } })
    request.on('error', () => undefined).write(start)
    await until(() => state === 'reading')
    request.destroy()
    await until(() => state !== 'reading')
    t.equal(state, 'failed with 400', way)
  }
  t.strictSame(lines, [])
})

t.test("a group's prefix and guards apply, and OpenAPI lists the media type", async (t) => {
  const app = bare(t)
  await app.register(iris, { openapi: true })
  app.group('/g', { use: (request) => 'pass' in request.headers }, (group) =>
    group.register(mvc, { controllers: [Files] }),
  )
  t.match(await send(app, '/g/all', body), /^403/)
  t.strictSame(await send(app, '/g/all', body, FORM, { pass: '1' }), expected)
  t.strictSame(Object.keys(app.swagger().paths['/g/all'].post.requestBody.content), ['multipart/form-data'])
})

for (const order of ['before', 'after']) {
  t.test(`beside the app's own @fastify/multipart, registered ${order}`, async (t) => {
    const app = bare(t)
    const own = () => app.register(multipart, { attachFieldsToBody: 'keyValues', limits: { fileSize: 2 } })
    if (order === 'before') await own()
    await app.register(mvc, { controllers: [Files] })
    if (order === 'after') await own()
    app.post('/own', (request) => request.body)
    t.strictSame(await send(app, '/all', body), expected)
    t.strictSame(await send(app, '/own', parts(part('a', 'b'))), { a: 'b' })
    t.match(await send(app, '/own', body), /^413/)
  })
}

t.test('mistakes stop the start', async (t) => {
  @Controller('/')
  class Both {
    Post(@Parts() _all: Parts, @Body(Type.Any()) _body) {}
  }
  @Controller('/')
  class Bodiless {
    Get(@Parts() _all: Parts) {}
  }
  await refusesToStart(t, Both, 'IRIS_ARGUMENT', 'takes the whole body')
  await refusesToStart(t, Bodiless, 'IRIS_ARGUMENT', 'answers GET')
  await refuses(t, () => Parts({ filesize: 1 } as never), 'IRIS_OPTION_UNKNOWN', 'filesize')
})
