import { decode } from '@msgpack/msgpack'
import { Type } from '@sinclair/typebox'
import iris, {
  Any,
  Controller,
  Get,
  json,
  problem,
  Produces,
  redirect,
  Returns,
  Route,
  status,
} from 'fastify-iris'
import { createHash } from 'node:crypto'
import { EventEmitter, on } from 'node:events'
import { createReadStream } from 'node:fs'
import { createServer, request } from 'node:http'
import { Readable } from 'node:stream'
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib'
import t from 'tap'
import { appWith, bare, collectLogs, listen, until } from '../../support/app.js'

/** An app whose routes return what the test sets, and the errors that it has logged. */
async function returning(t, schema?, options = {}) {
  const state = { make: (): unknown => undefined }
  const returns = schema === undefined ? () => undefined : Returns(schema)
  @Controller()
  class Results {
    @Get('/')
    @returns
    plain() {
      return state.make()
    }
    @Any('/any')
    any() {
      return state.make()
    }
    @Get('/formats')
    @Produces('json', 'xml', 'yaml', 'msgpack')
    @returns
    formats() {
      return state.make()
    }
  }
  const { lines, logger } = collectLogs('error')
  const app = await appWith(t, iris, { controllers: [Results], ...options }, { logger })
  async function get(make, format?: string) {
    state.make = make
    lines.length = 0
    const headers = { accept: `application/${format ?? 'json'}` }
    const answer = await app.inject({ url: format === undefined ? '/' : '/formats', headers })
    return Object.assign(answer, { logged: lines.map(({ err }) => err?.message).join() })
  }
  return { app, state, get }
}

function wire(url: string, method = 'GET', headers = {}) {
  return new Promise((resolve, reject) => {
    request(url, { method, headers, agent: false }, (answer) => {
      const { date: _date, 'transfer-encoding': _chunked, ...headers } = answer.headers
      answer
        .toArray()
        .then(
          (chunks) => resolve({ status: answer.statusCode, headers, body: Buffer.concat(chunks) }),
          reject,
        )
    })
      .on('error', reject)
      .end()
  })
}

const form = new FormData()
form.append('a', '1')
class Tagged {
  a = 1
  method = () => 1;
  [Symbol.toStringTag] = 'Tagged'
}

const DATA = [
  [
    new Map([
      ['a', new Set([1])],
      [2, 3],
    ]),
    { a: [1], 2: 3 },
  ],
  [new Set(['a', 'b']), ['a', 'b']],
  [new URL('http://a.test/'), 'http://a.test/'],
  [new URLSearchParams('a=1&a=2&b=3'), { a: ['1', '2'], b: '3' }],
  [new Headers({ a: '1' }), { a: '1' }],
  [form, { a: '1' }],
  [/a/g, '/a/g'],
  [Object('text'), 'text'],
  [Object(false), false],
  [Object(5n), 5],
  [new Tagged(), { a: 1 }],
  [{ toJSON: () => new Set([1]) }, [1]],
]

const REFUSED = {
  'a Generator': () => (function* () {})(),
  'an AsyncGenerator': () => (async function* () {})(),
  'an Array Iterator': () => [1].values(),
  'a Map Iterator': () => new Map().keys(),
  'an async iterable': () => on(new EventEmitter(), 'a'),
  'an iterable': () => ({ *[Symbol.iterator]() {} }),
  'a WeakMap': () => new WeakMap(),
  'a WeakSet': () => new WeakSet(),
  'a WeakRef': () => new WeakRef(form),
  'a Request': () => new Request('http://a.test/'),
  'a WritableStream': () => new WritableStream(),
  'a Map': () => new Map([[{}, 1]]),
  NaN: () => NaN,
  '-Infinity': () => -Infinity,
  'an invalid Date': () => new Date(NaN),
  function: () => () => 1,
  symbol: () => Symbol('a'),
}
const REFUSED_INSIDE = {
  'a Promise': () => Promise.resolve(1),
  'an Error': () => Object.assign(new TypeError('secret'), { code: 'A' }),
  'a Blob': () => new Blob(['a']),
  'a stream': () => Readable.from(['a']),
  'a ReadableStream': () => new Blob(['a']).stream(),
  'a Response': () => new Response('a'),
}

for (const [name, schema] of [
  ['no schema', undefined],
  ['Type.Any', Type.Any()],
]) {
  t.test(`with ${name}, a built-in is sent as its data, or is named`, async (t) => {
    const { get } = await returning(t, schema)
    for (const [value, data] of DATA) {
      t.strictSame((await get(() => value)).json(), data)
      for (const format of [undefined, 'json'])
        t.strictSame((await get(() => ({ list: [value] }), format)).json(), { list: [data] })
      t.same(decode((await get(() => [value], 'msgpack')).rawPayload), [data])
      for (const format of ['xml', 'yaml'])
        t.equal((await get(() => [value], format)).body, (await get(() => [data], format)).body)
    }
    const { buffer } = new Uint8Array([1, 2])
    const bytes = {
      buffer,
      view: new DataView(buffer, 1),
      floats: new Float32Array([0.5]),
      node: Buffer.of(1),
    }
    t.equal(
      (await get(() => bytes)).body,
      '{"buffer":[1,2],"view":[2],"floats":[0.5],"node":{"type":"Buffer","data":[1]}}',
    )
    t.match(
      (await get(() => bytes, 'xml')).body,
      '<buffer>AQI=</buffer><view>Ag==</view><floats>0.5</floats>',
    )
    t.equal((await get(() => json(new Set([2n ** 64n])))).body, '[18446744073709551616]')
    t.equal((await get(() => json(new Float32Array([0.5])))).body, '[0.5]')
    t.match((await get(() => problem({ status: 409, ids: new Set([1]) }))).body, '"ids":[1]')

    for (const format of [undefined, 'json', 'xml', 'yaml', 'msgpack']) {
      for (const [kind, make] of Object.entries({ ...REFUSED, ...REFUSED_INSIDE })) {
        const { statusCode, logged } = await get(() => ({ a: [{ b: make() }] }), format)
        t.match([statusCode, logged], [500, new RegExp(`'/a/0/b' is (a )?${kind}`)])
      }
      for (const [kind, make] of Object.entries(REFUSED))
        t.match(await get(make, format), { statusCode: 500, logged: kind })
    }
  })
}

t.test('a schema opens a built-in, or names it', async (t) => {
  const Some = Type.Object({ size: Type.Optional(Type.Integer()), message: Type.Optional(Type.String()) })
  const { get } = await returning(
    t,
    Type.Partial(
      Type.Object({
        some: Some,
        loose: Type.Object({ x: Type.Optional(Type.String()) }),
        record: Type.Record(Type.String(), Type.Integer()),
        list: Type.Array(Type.Integer()),
        text: Type.Union([Type.String(), Type.Null()]),
        bytes: Type.Uint8Array(),
      }),
    ),
  )
  const value = {
    some: new Map([
      ['size', 7],
      ['secret', 1],
    ]),
    loose: new Headers({ x: 'y' }),
    record: new Map([['a', 1]]),
    list: new Set([1]),
    bytes: new Uint8Array([1]).buffer,
    undeclared: NaN,
  }
  for (const format of [undefined, 'json'])
    t.equal(
      (await get(() => value, format)).body,
      '{"some":{"size":7},"loose":{"x":"y"},"record":{"a":1},"list":[1],"bytes":"AQ=="}',
    )
  t.equal((await get(() => ({ some: new Error('shown') }))).body, '{"some":{"message":"shown"}}')
  for (const format of [undefined, 'xml'])
    for (const key of ['loose', 'record', 'list', 'text'])
      for (const [kind, make] of Object.entries({ ...REFUSED, ...REFUSED_INSIDE }))
        t.match(await get(() => ({ [key]: make() }), format), {
          statusCode: 500,
          logged: new RegExp(`/${key}.*${kind}`),
        })
})

t.test('a union takes the branch that loses nothing', async (t) => {
  const [text, optional] = [Type.String(), Type.Optional(Type.String())]
  const Nil = Type.Object({ a: Type.Null() })
  class Row {
    a = 'a'
    get b() {
      return 'b'
    }
  }
  const time = '1970-01-01T00:00:01.500Z'
  const cases = [
    [[Type.Object({ a: optional, b: Type.String({ default: 'x' }) }), Nil], { a: null }, { a: null }],
    [[Type.Array(Type.Object({ a: optional })), Type.Array(Nil)], [{ a: null }], [{ a: null }]],
    [[Type.Record(text, text), Nil], { a: null }, { a: null }],
    [[Nil, Type.Object({ a: optional, b: text })], { a: null, b: 'b' }, { b: 'b' }],
    [[Type.Object({ a: text }), Type.Object({ a: text, b: text })], new Row(), { a: 'a', b: 'b' }],
    [[Type.String({ format: 'date' }), text], new Date(time), time],
    [[Type.Date({ format: 'date' }), Type.Date({ unix: 's' }), Type.Date()], new Date(time), time],
    [[Type.Object({}), Type.Array(text)], new Set(['a']), ['a']],
  ]
  for (const [branches, value, expected] of cases) {
    const { get } = await returning(t, Type.Union(branches))
    t.strictSame((await get(() => value)).json(), expected)
  }
})

t.test('statusOf agrees with what is sent', async (t) => {
  let foreseen
  const around = async (call, next) => {
    const result = await next()
    foreseen = call.statusOf(result)
    return result
  }
  const { get } = await returning(t, undefined, { around: [around] })
  for (const [value, code] of [
    [new Blob(['a']), 200],
    [new Set(), 200],
    [{ a: NaN }, 500],
    [Response.error(), 500],
  ])
    t.strictSame([(await get(() => value)).statusCode, foreseen], [code, code])
})

t.test("the app's own serializer gets the data, with its built-ins opened", async (t) => {
  @Controller()
  class Own {
    Get() {
      return new Map([['a', 1n]])
    }
  }
  const app = bare(t)
  app.setReplySerializer(({ a }) => `a is ${a}`)
  await app.register(iris, { controllers: [Own] })
  t.equal((await app.inject('/')).body, 'a is 1')
})

for (const options of [{}, { compress: true }]) {
  t.test(`HEAD is answered as GET is, with ${JSON.stringify(options)}`, async (t) => {
    const { app, state } = await returning(t, undefined, options)
    const origin = await listen(app)
    const objects = () => new ReadableStream({ start: (out) => out.enqueue({}) })
    const kinds = [
      [() => new File(['a,b'], 'a.csv', { type: 'text/csv' }), 200, 'a,b', 'text/csv'],
      [() => new Blob([]), 200, '', 'application/octet-stream'],
      [() => new Uint8Array(new SharedArrayBuffer(2)).fill(97), 200, 'aa'],
      [() => new DataView(new Uint8Array([97, 98]).buffer, 1), 200, 'b'],
      [() => Readable.from(['a', 'b']), 200, 'ab'],
      [() => new Blob(['a']).stream(), 200, 'a'],
      [() => Response.json([1], { status: 201 }), 201, '[1]', 'application/json'],
      [() => new Response(null, { status: 204 }), 204, ''],
      [() => Response.redirect('http://a.test/'), 302, ''],
      [() => new Set([1]), 200, '[1]'],
      [() => 'text', 200, 'text'],
      [() => true, 204, ''],
      [() => status(304), 304, ''],
      [() => status(202), 202, ''],
      [() => redirect('/a'), 302, ''],
      [() => null, 404],
      [() => Response.error(), 500],
      [() => createReadStream(new URL('missing', import.meta.url)), 500],
      [() => Readable.from([{}]), 500],
      [objects, 500],
    ]
    for (const [make, code, body, type] of kinds) {
      state.make = make
      for (const path of ['/', '/any']) {
        const ask = (method) => wire(origin + path, method, { 'accept-encoding': 'gzip' })
        const [get, head] = [await ask('GET'), await ask('HEAD')]
        t.equal(get.status, code, String(make))
        if (body !== undefined && !get.headers['content-encoding']) t.equal(String(get.body), body)
        if (type !== undefined) t.equal(get.headers['content-type'], type)
        // A length of 0 may go unsaid.
        for (const { headers } of code === 204 || code === 304 ? [] : [get, head])
          if (headers['content-length'] === '0') delete headers['content-length']
        t.strictSame([head.status, head.headers], [code, get.headers], `HEAD ${path} ${make}`)
      }
    }
    const endless = new Readable({ read: () => setImmediate(() => endless.push('a')) })
    state.make = () => endless
    t.equal((await wire(origin, 'HEAD')).status, 200)
    await until(() => endless.destroyed)
  })
}

t.test('a fetched Response is labelled as the bytes that it holds', async (t) => {
  const text = 'plain text '.repeat(20)
  const bodies = {
    gzip: gzipSync(text),
    br: brotliCompressSync(text),
    deflate: deflateSync(text),
    'deflate, GZIP': gzipSync(deflateSync(text)),
    unknown: Buffer.from('as it came'),
    // One raw block that holds 'a'.
    zstd: Buffer.from('28b52ffd200109000061', 'hex'),
  }
  const upstream = createServer(({ url }, response) => {
    const coding = decodeURIComponent(url.slice(1))
    response.writeHead(200, {
      'content-encoding': coding,
      'content-length': bodies[coding].length,
      connection: 'close, x-hop',
      'x-hop': '1',
      etag: '"1"',
      'set-cookie': ['a=1', 'b=2'],
    })
    response.end(bodies[coding])
  }).listen(0, '127.0.0.1')
  t.teardown(() => upstream.close())
  const { app, state } = await returning(t)
  const origin = await listen(app)
  await until(() => upstream.listening)
  for (const [coding, sent] of Object.entries(bodies)) {
    state.make = () => fetch(`http://127.0.0.1:${upstream.address().port}/${coding}`)
    const held = Buffer.from(await (await state.make()).arrayBuffer())
    const { headers, body } = await wire(origin)
    t.strictSame(
      [body, headers['content-encoding'], headers['content-length'], headers.etag],
      held.equals(sent) ? [sent, coding, String(sent.length), '"1"'] : [held, undefined, undefined, 'W/"1"'],
    )
    t.strictSame([headers['x-hop'], headers['set-cookie']], [undefined, ['a=1', 'b=2']])
    t.strictSame((await wire(origin, 'HEAD')).headers, headers)
  }
  for (const coding of ['gzip', 'br', 'deflate']) {
    state.make = () => new Response(bodies[coding], { headers: { 'content-encoding': coding } })
    t.match(await wire(origin), { body: bodies[coding], headers: { 'content-encoding': coding } })
    state.make = async () => {
      const fetched = await fetch(`http://127.0.0.1:${upstream.address().port}/${coding}`)
      return new Response(fetched.body, fetched)
    }
    const { headers, body } = await wire(origin)
    t.strictSame([String(body), headers['content-encoding']], [text, undefined], `rewrapped ${coding}`)
    t.strictSame((await wire(origin, 'HEAD')).headers, headers)
  }
  const dense = brotliCompressSync(Buffer.alloc(1e6))
  state.make = () => new Response(dense, { headers: { 'content-encoding': 'br' } })
  t.match(await wire(origin), { body: dense, headers: { 'content-encoding': 'br' } })
})

t.test('a value whose JSON text differs each time is still sent whole, or refused', async (t) => {
  const { get } = await returning(t)
  t.equal((await get(() => ({ hash: createHash('md5') }))).statusCode, 500)
  let calls = 0
  const answer = await get(() => ({ now: { toJSON: () => calls++ }, tags: new Set(['a']) }))
  t.strictSame(answer.json().tags, ['a'])
})

t.test("built-ins are opened for a plain JSON Schema, which Fastify's serializer still writes", async (t) => {
  const user = { $id: 'user', type: 'object', properties: { id: { type: 'integer' } } }
  const properties = {
    byName: { type: 'object', additionalProperties: { $ref: 'user#' } },
    users: { type: 'array', items: { $ref: 'user#' } },
    owner: { $ref: 'user#' },
    error: { type: 'object', properties: { message: { type: 'string' } } },
    when: { type: 'string', format: 'date' },
    extra: {},
    paid: {
      type: 'object',
      properties: { tags: { type: 'array' } },
      if: { required: ['tags'] },
      then: { properties: { sum: { type: 'integer' } } },
    },
  }
  let result: unknown
  @Controller()
  class Plain {
    @Route({ schema: { response: { 200: { type: 'object', properties } } } })
    Get() {
      return result
    }
  }
  const { lines, logger } = collectLogs('error')
  const app = bare(t, { logger }).addSchema(user)
  await app.register(iris, { controllers: [Plain] })
  const row = { id: '1', password: 'secret', pending: Promise.resolve() }
  class Team {
    readonly #members = new Map([['kim', row]])
    get byName() {
      return this.#members
    }
  }
  for (const [value, expected] of [
    [new Team(), { byName: { kim: { id: 1 } } }],
    [new Map([['users', new Set([row])]]), { users: [{ id: 1 }] }],
    [{ paid: { tags: new Set(['a']), sum: 2 } }, { paid: { tags: ['a'], sum: 2 } }],
    [json({ extra: [new Set([1])] }), { extra: [[1]] }],
    [
      { error: new Error('No'), when: new Date('2020-02-29T12:00Z'), users: new Set() },
      { users: [], error: { message: 'No' }, when: '2020-02-29' },
    ],
  ]) {
    result = value
    t.strictSame((await app.inject('/')).json(), expected)
  }
  result = { owner: Promise.resolve(row) }
  t.equal((await app.inject('/')).statusCode, 500)
  t.match(JSON.stringify(lines), /'\/owner' is a Promise/)
})
