import { encode } from '@msgpack/msgpack'
import { readdirSync } from 'node:fs'
import { basename } from 'node:path'
import { brotliCompressSync, constants, deflateSync, gzipSync } from 'node:zlib'
import t from 'tap'
import { until } from '../support/app.js'
import { tempFolder } from '../support/run.js'
import { exchange } from '../support/wire.js'
import {
  bodies,
  chunked,
  field,
  file,
  get,
  MB,
  multipart,
  NESTED,
  post,
  SIZED,
  times,
} from './limits/requests.js'
import { start } from './limits/server.js'

const temporary = await tempFolder(t)

const { port, send, body, holds, talk } = await start(t, { TMPDIR: temporary, SAVED: await tempFolder(t) })
const COMPRESSORS = {
  gzip: gzipSync,
  deflate: deflateSync,
  br: (bytes) => brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } }),
}

// First, while the peak is low. Buffers lie outside the heap, so the cap would not notice them.
await t.test('decompression bombs are refused without being unpacked', async (t) => {
  const before = Number(await body(get('/peak')))
  const zeros = Buffer.alloc(256 * MB)
  for (const [name, compress] of Object.entries(COMPRESSORS)) {
    const bomb = compress(zeros)
    t.ok(bomb.length < MB, `${name} brings 256 MB within the limit`)
    for (const [path, { type }] of [
      ['/any', bodies.json('')],
      ['/raw', bodies.json('')],
      ['/fields', multipart()],
    ])
      t.equal((await send(post(path, { type, bytes: bomb, encoding: name }))).status, 413, `${path} ${type}`)
  }
  t.equal(await talk('/text', zeros), 1009, 'a socket message')
  const growth = Number(await body(get('/peak'))) - before
  t.ok(growth < 64, `the peak of memory grows by ${Math.round(growth)} MB`)
})

await t.test('the size of a body', async (t) => {
  for (const [format, sized] of Object.entries(SIZED)) {
    const path = { protobuf: '/protobuf', form: '/fields', multipart: '/fields' }[format] ?? '/any'
    await holds(t, format, MB, 413, (size) => post(path, sized(size)))
    await holds(t, `${format} in chunks`, MB, 413, (size) => chunked(path, sized(size)))
    for (const [encoding, compress] of Object.entries(COMPRESSORS)) {
      await holds(t, `${format} in ${encoding}`, MB, 413, (size) => {
        const { type, bytes } = sized(size)
        return post(path, { type, encoding, bytes: compress(Buffer.from(bytes, 'latin1')) })
      })
    }
  }
})

await t.test('depth', async (t) => {
  for (const [name, nested] of Object.entries(NESTED)) {
    await holds(t, name, 64, 400, nested)
    if (name !== 'query') t.equal((await send(nested(3000))).status, 400, 'and so is far more')
  }
})

await t.test('keys, indexes, digits and errors', async (t) => {
  const pairs = (count) => times(count, (index) => `k${index}=1`).join('&')
  await holds(t, 'keys of a query', 1000, 400, (count) => get(`/query?${pairs(count)}`))
  await holds(t, 'keys of a form', 1000, 413, (count) => post('/fields', bodies.form(pairs(count))))
  const places = {
    query: (key, value) => get(`/query?${key}=${value}`),
    form: (key, value) => post('/fields', bodies.form(`${key}=${value}`)),
    multipart: (key, value) => post('/fields', multipart(field(key, value))),
  }
  for (const [name, place] of Object.entries(places)) {
    await holds(t, `an index in a ${name}`, 1000, 400, (index) => place(`list[${index}]`, 'a'))
    await holds(t, `digits in a ${name}`, 100, 400, (count) => place('big', '9'.repeat(count)))
  }
  for (const [format, text] of Object.entries({
    json: '{"big":-N}',
    yaml: 'big: -N',
    xml: '<a><big>-N</big></a>',
  })) {
    // XML has only text, so it takes a schema to make an integer.
    for (const path of format === 'xml' ? ['/fields'] : ['/fields', '/any']) {
      await holds(t, `digits in ${format} for ${path}`, 100, 400, (count) =>
        post(path, bodies[format](text.replace('N', '9'.repeat(count)))),
      )
    }
  }
  for (const [wrong, listed] of [
    [19, 19],
    [20, 20],
    [21, 20],
    [100_000, 20],
  ]) {
    const answer = await body(
      post('/fields', bodies.json(JSON.stringify({ numbers: times(wrong, () => 'x') }))),
    )
    t.equal(JSON.parse(answer).errors.length, listed, `${listed} of ${wrong} errors are listed`)
  }
})

await t.test('YAML aliases', async (t) => {
  await holds(t, 'what they add', 100_000, 413, (beyond) => {
    const text = `[&a ${'x'.repeat(1000)}${',*a'.repeat(110)}]`
    // The list counts 1. Each space at the end allows 2 more, and each letter there 1.
    const excess = 1 + 111 * 1000 - 2 * (text.length + 1) - beyond
    return post('/any', bodies.yaml(text.replace(']', `,${'y'.repeat(excess)}]`)))
  })
  const levels = (first, next) => [
    `k0: &k0 ${first}`,
    ...times(30, (at) => `k${at + 1}: &k${at + 1} ${next(`*k${at}`)}`),
  ]
  const bombs = {
    lists: levels('[a]', (alias) => `[${times(9, () => alias)}]`),
    'empty lists': levels('[]', (alias) => `[${times(9, () => alias)}]`),
    maps: levels('{}', (alias) => `{${times(9, (at) => `k${at}: ${alias}`)}}`),
    'a long text': [`a: &a ${'x'.repeat(MB / 2)}`, `b: [${times(100_000, () => '*a')}]`],
    'merge keys': [
      `a: &a {${times(20_000, (at) => `k${at}: 1`)}}`,
      `b: [${times(50_000, () => '{<<: *a}')}]`,
    ],
  }
  for (const [name, lines] of Object.entries(bombs)) {
    const { status, text } = await send(post('/any', bodies.yaml(lines.join('\n'))))
    t.match({ status, text }, { status: 413, text: /Aliases add|merged keys/ }, `a bomb of ${name}`)
  }
})

await t.test('bodies within bodyLimit that would cost the most memory', async (t) => {
  const filled = (start, item, end) => start + item.repeat((MB - 20) / item.length) + end
  const costly = [
    ['/any', bodies.json(filled('[', '{},', '1]')), 413],
    ['/any', bodies.json(filled('[', '[[[[]]]],', '9007199254740993]')), 413],
    ['/any', bodies.xml(filled('<a>', '<b/>', '</a>')), 413],
    ['/any', bodies.msgpack(encode(times(MB - 20, () => ({})))), 413],
    ['/any', bodies.msgpack('\xdd\x01\xff\xff\xff'.repeat(60)), 400],
    ['/fields', bodies.form(times(1000, (at) => `a.k${at}${'.a'.repeat(62)}=1`).join('&')), 413],
    ['/fields', bodies.form(filled('numbers=', '1,', '1')), 200],
    ['/protobuf-list', bodies.protobuf(filled('', '\x1a\0', '')), 413],
    ['/any', bodies.yaml(filled('[', ':,', '1]')), 413],
  ]
  for (const [path, given, status] of costly)
    t.equal(
      (await send(post(path, given))).status,
      status,
      `${given.type} ${JSON.stringify(given.bytes.slice(0, 9))}`,
    )
})

await t.test('uploads', async (t) => {
  const repeated = (part) => (count) => post('/fields', multipart(...times(count, part)))
  await holds(
    t,
    'parts',
    1000,
    413,
    repeated((at) => field(`k${at}`, '')),
  )
  await holds(
    t,
    'files',
    100,
    413,
    repeated((at) => file(`k${at}`, 1)),
  )
  await holds(t, 'maxSize', 3 * MB, 413, (size) => post('/fields', multipart(file('poster', size))))
  const framing = multipart(file('poster', 0), field('a', '')).bytes.length
  await holds(t, 'all beside a full file', MB, 413, (size) =>
    post('/fields', multipart(file('poster', 3 * MB), field('a', 'x'.repeat(size - framing)))),
  )
  const whole = (name, size) => multipart(file(name, size - multipart(file(name, 0)).bytes.length))
  await holds(t, 'a file with no maxSize', MB, 413, (size) => post('/fields', whole('other', size)))
  await holds(t, 'a file for readForm', MB, 413, (size) => post('/reader', whole('poster', size)))
  await holds(t, 'a file on a rawBody route', MB, 413, (size) => post('/raw', whole('poster', size)))
  for (const length of [200, 201]) {
    const path = await body(
      post('/save', multipart(file('a', 1, '.gif'.padStart(length, String(length % 2))))),
    )
    t.match(basename(path), /^\d{196}\.gif$/, `a name of ${length} bytes is saved with 200`)
  }
  await until(() => readdirSync(temporary).length === 0)
})

await t.test('URLs', async (t) => {
  const bare = await start(t, { BARE: '1' })
  for (const path of ['/typed/', '/plain/']) {
    await holds(t, path, 2048, 414, (length) => get(path + 'a'.repeat(length)))
    await bare.holds(t, `${path} on a bare Fastify`, 100, 414, (length) => get(path + 'a'.repeat(length)))
  }
  t.equal((await send(get(`/rest/${'a'.repeat(10_000)}`))).status, 200, 'a path parameter is exempt')
  await holds(t, 'a JSONP callback', 128, 400, (length) => get(`/jsonp?callback=${'a'.repeat(length)}`))
  await holds(t, 'forwards', 10, 508, (count) => get(`/forward/${count}`))
  t.match(
    (await send(get(`/${'~'.repeat(32)}`))).text,
    /^location: \S*\/-{32}\r/im,
    '32 matches are replaced',
  )
  t.match((await send(get(`/${'~'.repeat(33)}`))).text, /^location: \S*\/-{32}~\r/im, 'and no more')
  t.equal((await send(get('/debug/cpu?seconds=301'))).status, 400, 'a recording over maxSeconds')
  t.equal(
    (await exchange(port, get('/debug/cpu?seconds=300'), { patience: 1000 })).status,
    0,
    'one at it begins',
  )
})

await t.test('tries of a password', async (t) => {
  const signIn = async (password) =>
    (await send(get('/guarded', `authorization: Basic ${btoa(`admin:${password}`)}`))).status
  for (const [wrong, then] of [
    [9, 200],
    [10, 429],
  ]) {
    for (let count = 0; count < wrong; count++) t.equal(await signIn('wrong'), 401)
    t.equal(await signIn('password'), then, `after ${wrong} wrong ones`)
  }
})

await t.test('sessions', async (t) => {
  await holds(t, 'depth', 100, 500, (depth) => get(`/session/${depth}`))
  const store = (value) => post('/session', bodies.json(JSON.stringify({ a: value })))
  await holds(t, 'size as JSON', 64 * 1024, 500, (size) => store('x'.repeat(size - '[{"a":""},[]]'.length)))
})

await t.test('socket messages', async (t) => {
  for (const [name, path, limit, code, message, compressed] of [
    ['size', '/text', MB, 1009, (size) => 'x'.repeat(size), false],
    ['size after decompression', '/text', MB, 1009, (size) => 'x'.repeat(size), true],
    ['depth', '/json', 64, 1007, (depth) => '['.repeat(depth) + ']'.repeat(depth), false],
    ['digits', '/json', 100, 1007, (count) => '9'.repeat(count), false],
  ]) {
    const answers = [
      await talk(path, message(limit), compressed),
      await talk(path, message(limit + 1), compressed),
    ]
    t.same(answers, ['accepted', code], `${name}: ${limit} passes, and one more is ${code}`)
  }
})
