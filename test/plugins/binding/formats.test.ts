import formbody from '@fastify/formbody'
import { encode, ExtData } from '@msgpack/msgpack'
import { Type } from '@sinclair/typebox'
import binding from 'fastify-iris/binding'
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from 'node:zlib'
import t from 'tap'
import { appWith, refuses } from '../../support/app.js'
import { binderOn, FORM, part, parts, URLENCODED } from './support.js'

const [JSON_TYPE, XML, YAML, MSGPACK] = ['json', 'xml', 'yaml', 'msgpack'].map(
  (name) => `application/${name}`,
)
const Movie = Type.Object({
  name: Type.String(),
  zip: Type.String(),
  id: Type.BigInt(),
  tags: Type.Array(Type.String()),
})
const movie = { name: 'Amélie', zip: '01230', id: 2n ** 63n - 1n, tags: ['a'] }
const TEXTS = {
  [JSON_TYPE]: '{"name":"Amélie",\n"zip":"01230","id":9223372036854775807,"tags":["a"]}',
  [XML]: '<movie id="9223372036854775807">\n<name>Amélie</name><zip>01230</zip><tags>a</tags></movie>',
  [YAML]: 'name: Amélie\nzip: 01230\nid: 9223372036854775807\ntags: [a]\n',
}

t.test('each format under the media types that clients send', async (t) => {
  const bind = binderOn(await appWith(t, binding), Movie)
  const packed = encode(movie, { useBigInt64: true })
  const bodies = [
    [
      TEXTS[JSON_TYPE],
      JSON_TYPE,
      'text/json',
      'application/merge-patch+json',
      'Application/JSON;charset="UTF-8"',
    ],
    [TEXTS[XML], XML, 'text/xml', 'application/atom+xml'],
    [TEXTS[YAML], YAML, 'application/x-yaml', 'text/yaml', 'text/x-yaml'],
    [packed, MSGPACK, 'application/x-msgpack', 'application/vnd.msgpack'],
    [`name=Am%C3%A9lie&zip=01230&id=${movie.id}&tags=a`, URLENCODED],
    [parts(...Object.entries(movie).map(([key, value]) => part(key, String(value)))), FORM],
  ]
  for (const [body, ...types] of bodies)
    for (const type of types) t.strictSame(await bind(body, type), movie, type)
  for (const type of [
    'text/plain',
    'application/octet-stream',
    'application/x-protobuf',
    'image/png',
    'application/jsonp',
  ])
    t.match(await bind(TEXTS[JSON_TYPE], type), /^415/, type)
})

t.test('marks, charsets, line ends and compression', async (t) => {
  const bind = binderOn(await appWith(t, binding, {}, { bodyLimit: 1000 }), Movie)
  const utf16 = (text) => Buffer.from(text, 'utf16le')
  for (const [type, text] of Object.entries(TEXTS)) {
    const marked = `\uFEFF${text}`
    for (const body of [marked, utf16(marked), utf16(marked).swap16(), text.replaceAll('\n', '\r\n')])
      t.strictSame(await bind(body, type), movie)
    const latin = Buffer.from(text, 'latin1')
    t.strictSame(await bind(latin, `${type}; charset=ISO-8859-1`), movie)
    t.match(await bind(latin, type), /^400 .* not valid UTF-8/)
    t.match(await bind(latin, `${type}; charset=us-ascii`), /^400 .* not valid ASCII/)
    t.match(await bind(text, `${type}; charset=klingon`), /^415 .*klingon/)
    t.match(await bind(utf16(marked).subarray(0, 9), type), /^400 .* UTF-16/)
    t.match(await bind(Buffer.from([0xff, 0xfe, 0, 0, 0x7b, 0, 0, 0]), type), /^400 .*UTF-32/)
    t.match(await bind(utf16(text.replace('é', 'e')), type), /^400 .*unmarked UTF-16/)
    t.strictSame(await bind(utf16(text), `${type}; charset=utf-16le`), movie)
    t.match(await bind(text.replace('é', '\uFFFD'), type), { name: 'Am\uFFFDlie' })
  }
  const declared = (name) => `<?xml version="1.0" encoding="${name}"?>${TEXTS[XML]}`
  t.strictSame(await bind(Buffer.from(declared('ISO-8859-1'), 'latin1'), XML), movie)
  t.strictSame(await bind(`\n${declared('utf-16')}`, XML), movie)

  const zipped = (body, encoding) => bind(body, XML, { 'content-encoding': encoding })
  const encoders = { gzip: gzipSync, deflate: deflateSync, DEFLATE: deflateRawSync, br: brotliCompressSync }
  for (const [encoding, compress] of Object.entries(encoders)) {
    t.strictSame(await zipped(compress(TEXTS[XML]), encoding), movie)
    t.match(await zipped(compress(Buffer.alloc(1001)), encoding), /^413 Decompressed/)
    t.match(await zipped(compress(TEXTS[XML]).subarray(0, 30), encoding), /^400/)
  }
  t.strictSame(await zipped(TEXTS[XML], 'identity'), movie)
  t.match(await zipped(TEXTS[XML], 'gzip, gzip'), /^415/)
  t.match(await zipped(Buffer.alloc(1001), 'gzip'), /^413/)
})

t.test('XML follows the schema', async (t) => {
  const app = await appWith(t, binding)
  const Actor = Type.Object({ name: Type.String() })
  const fields = {
    tags: Type.Array(Type.String()),
    cast: Type.Array(Actor),
    price: Type.Object({ currency: Type.String(), '#text': Type.Number() }),
    lead: Actor,
    note: Type.Union([Type.String(), Type.Null()]),
    year: Type.Integer(),
  }
  const bind = binderOn(app, Type.Partial(Type.Object(fields)))
  const [list, plain, whole] = [Type.Array(Actor), undefined, Type.Pick(Type.Object(fields), ['tags'])].map(
    (schema) => binderOn(app, schema),
  )
  const cases = {
    '<tags>a</tags><year> 1 </year><tags>b</tags>': { tags: ['a', 'b'], year: 1 },
    '<tags><tag>a</tag></tags>': { tags: ['a'] },
    '<tags/><lead/><year/>': { tags: [] },
    '<cast><name>Kim</name></cast>': { cast: [{ name: 'Kim' }] },
    '<cast name="Kim"/>': { cast: [{ name: 'Kim' }] },
    '<cast count="1">\n<actor name="Kim"/>\n</cast>': { cast: [{ name: 'Kim' }] },
    '<price currency="EUR">9.5</price>': { price: { currency: 'EUR', '#text': 9.5 } },
    '<m:year xmlns:m="urn:m" m:exact="yes">1</m:year>': { year: 1 },
    '<note xmlns:i="urn:i" i:nil="true"/>': { note: null },
    '<note> a &amp; <![CDATA[<b>]]>&#x21;<!-- c --></note>': { note: ' a & <b>!' },
    '<note>null</note>': { note: 'null' },
  }
  for (const [inner, value] of Object.entries(cases))
    t.strictSame(await bind(`<m>${inner}</m>`, XML), value, inner)
  for (const inner of ['<year>1.5</year>', '<year>1</year><year>2</year>', '<note>a<b/></note>'])
    t.match(await bind(`<m>${inner}</m>`, XML), /^400 Invalid body/)
  t.strictSame(await list('<all><actor><name>Kim</name></actor></all>', XML), [{ name: 'Kim' }])
  t.strictSame(await whole('<m/>', XML), { tags: [] })
  t.strictSame(await plain('<m a="1"><b>x</b><b>y</b></m>', XML), { a: '1', b: ['x', 'y'] })
  t.equal(
    await bind('<m>\n<secret></m>', XML),
    '400 The body is not valid XML: unexpected close tag at line 2',
  )
  for (const entity of ['SYSTEM "no-such-file"', '"text"'])
    t.match(await bind(`<!DOCTYPE m [<!ENTITY e ${entity}>]><m><note>&e;</note></m>`, XML), /^400 .* entity/)
})

t.test('YAML and MessagePack keep their types', async (t) => {
  const app = await appWith(t, binding)
  const fields = {
    n: Type.Integer(),
    s: Type.String(),
    at: Type.Date(),
    b: Type.Uint8Array(),
    any: Type.Any(),
  }
  const [bind, plain] = [Type.Partial(Type.Object(fields)), undefined].map((schema) => binderOn(app, schema))
  for (const s of ['1.10', 'true', '0x1F', '1e3', '2020-01-01', 'no'])
    t.strictSame(await bind(`s: ${s}`, YAML), { s })
  for (const text of ['n: "1"', 'n: 9007199254740993', 's:', 'n: 1.5'])
    t.match(await bind(text, YAML), /^400 Invalid/)
  t.strictSame(await bind('at: 2020-02-29\nb: !!binary AQ==\nany: {01: 1.5}', YAML), {
    at: new Date('2020-02-29'),
    b: Uint8Array.of(1),
    any: { '01': 1.5 },
  })
  t.strictSame(await plain('---\na: &a {x: 1}\nb: {<<: *a}\n---\n', YAML), { a: { x: 1 }, b: { x: 1 } })
  t.match(await bind('n: 1\n---\nn: 2', YAML), /several documents/)
  t.match(await bind('n: 1\nn: 2', YAML), /duplicated mapping key at line 2/)
  for (const text of ['s: *secret', 's: !secret x', 's: !!js/function secret'])
    t.match(await bind(text, YAML), /^400(?!.*secret)/)

  const value = { n: 2 ** 40, s: 'é', at: new Date(5), any: 2 ** 41 }
  t.strictSame(await bind(encode(value), MSGPACK), value)
  t.match(await bind(encode({ n: '1' }), MSGPACK), /^400 Invalid/)
  t.match(await bind(encode(new Date(0)), MSGPACK), /Expected object/)
  t.match(await plain(encode(new ExtData(1, Uint8Array.of(1))), MSGPACK), /extension/)
  const broken = {
    a1e9: /UTF-8/,
    ddffffffff: /too early/,
    '9201': /too early/,
    dc00: /too early/,
    '0101': /after/,
    c1: /no value/,
    '81c001': /key/,
  }
  for (const [hex, reason] of Object.entries(broken))
    t.match(await plain(Buffer.from(hex, 'hex'), MSGPACK), reason)
})

t.test('forms, text and bytes', async (t) => {
  const app = await appWith(t, binding)
  const Form = Type.Object({ s: Type.String() })
  const [form, count, bytes, plain] = [Form, Type.Integer(), Type.Uint8Array(), undefined].map((schema) =>
    binderOn(app, schema),
  )
  let theirs
  await app.register(async (scope) => {
    await scope.register(formbody)
    theirs = binderOn(scope, Type.Object({ a: Type.Object({ n: Type.Integer() }) }))
  })
  t.strictSame(await form('s=100%+é%2B=&&x', URLENCODED), { s: '100% é+=' })
  t.strictSame(await form('s=%E9%80', `${URLENCODED}; charset=windows-1252`), { s: 'é€' })
  t.strictSame(await form('s=%83A', `${URLENCODED}; charset=shift_jis`), { s: 'ア' })
  t.match(await form('s=%E9', URLENCODED), /^400 .* UTF-8/)
  t.strictSame(await theirs('a[n]=1', URLENCODED), { a: { n: 1 } })
  t.equal(await count('12\n', 'text/plain'), 12)
  t.strictSame(await bytes(Buffer.of(0xff), 'application/octet-stream'), Buffer.of(0xff))
  t.equal(await plain('hé', 'text/plain'), 'hé')
  t.strictSame(await plain('{"n":9007199254740993}'), { n: 2 ** 53 }, 'as Fastify gives it')
})

t.test('limits hold in every format', async (t) => {
  const app = await appWith(t, binding, { limits: { depth: 5, keys: 3 } })
  const [any, list] = [Type.Any(), Type.Object({ a: Type.Array(Type.String()) })].map((schema) =>
    binderOn(app, schema),
  )
  const nested = (depth) => [
    [`${'['.repeat(depth)}1${']'.repeat(depth)}`, JSON_TYPE],
    [`${'['.repeat(depth)}1${']'.repeat(depth)}`, YAML],
    [`${'<a>'.repeat(depth + 1)}1${'</a>'.repeat(depth + 1)}`, XML],
    [Buffer.from(`${'91'.repeat(depth)}01`, 'hex'), MSGPACK],
    [`a${'[a]'.repeat(depth - 1)}=1`, URLENCODED],
  ]
  for (const [body, type] of nested(5)) t.type(await any(body, type), 'object', type)
  for (const [body, type] of [...nested(6), ...nested(100_000)])
    t.match(await any(body, type), /^400 .* 5 levels/, type)
  t.match(await any('&a [*a]', YAML), /5 levels/)
  const row = (name, of) => `${name}: &${name} [${Array(200).fill(of)}]\n`
  t.match(await any(row('a', 'x') + row('b', '*a') + row('c', '*b'), YAML), /^413 Aliases/)
  t.match(await any(`a: &a ${'x'.repeat(10_000)}\n${row('b', '*a')}`, YAML), /^413 Aliases/)
  t.match(await any('a=1&a=1&a=1&a=1', URLENCODED), /^413 .* 3 keys/)
  t.match(await list('a[99999999]=1', URLENCODED), /^400 .* above 1000/)

  const poisons = [
    ['{"a":{"__proto__":{"x":1}}}', JSON_TYPE],
    ['{"__\\u0070roto__":{"x":1}}', JSON_TYPE],
    ['{"constructor":{"prototype":{"x":1}}}', JSON_TYPE],
    ['__proto__: {x: 1}', YAML],
    ['constructor: {prototype: {x: 1}}', YAML],
    ['<a><__proto__><x>1</x></__proto__></a>', XML],
    ['<a><constructor><prototype x="1"/></constructor></a>', XML],
    [encode(JSON.parse('{"__proto__":{"x":1}}')), MSGPACK],
    ['__proto__[x]=1', URLENCODED],
    ['constructor.prototype.x=1', URLENCODED],
    [parts(part('a[__proto__][x]', '1')), FORM],
  ]
  for (const [body, type] of poisons) t.match(await any(body, type), /^400/, String(body))
  t.notOk('x' in {})
  const lenient = binderOn(await appWith(t, binding, {}, { onProtoPoisoning: 'remove' }), Type.Any())
  t.strictSame(await lenient('{"__proto__":{},"n":9007199254740993}'), { n: 9007199254740993n })
})

t.test('a route restricts its formats, and no format skips validation', async (t) => {
  const app = await appWith(t, binding)
  await app.register(formbody)
  const Named = Type.Object({ name: Type.String() })
  const only = binderOn(app, Named, { config: { consumes: ['json', 'text/xml'] } })
  const byType = binderOn(app, {
    content: { [JSON_TYPE]: { schema: Named }, [XML]: { schema: Type.Integer() } },
  })
  const ajvByType = binderOn(app, { content: { [JSON_TYPE]: { schema: { type: 'string' } } } })
  const ajv = binderOn(app, { type: 'object', properties: { n: { type: 'integer' } } })

  t.strictSame(await only('<a name="x"/>', 'text/xml'), { name: 'x' })
  for (const type of [XML, YAML])
    t.equal(await only('name=x', type), '415 The body must be one of: application/json, text/xml')
  t.match(await only('name=x', URLENCODED), /^415 The body must be one of: application.json, text.xml. Name/)
  t.equal(await byType('<a>1</a>', XML), 1)
  t.match(await byType('{}'), /^400/)
  t.match(await byType('', YAML), /^400/)
  for (const type of [YAML, URLENCODED]) t.match(await byType('a: 1', type), /^415/)
  t.match(await ajvByType('a: 1', YAML), /^415/)
  t.strictSame(await ajv('<a n="1"/>', XML), { n: 1 })
  t.match(await ajv('n: x', YAML), /^400/)
  t.match(await ajv('x', 'application/octet-stream'), /^415/)

  const start = (config) => async () => {
    const other = await appWith(t, binding)
    binderOn(other, Named, { config })
    await other.ready()
  }
  await refuses(t, start({ consumes: ['jsno'] }), 'IRIS_FORMAT_UNKNOWN', 'jsno', 'POST /')
  await refuses(t, start({ consumes: 'json' }), 'IRIS_OPTION_INVALID', 'consumes')
  await refuses(t, start({ consumes: ['protobuf'] }), 'IRIS_OPTION_INVALID', 'protobuf: { body')
  await refuses(t, start({ protobuf: { body: {} } }), 'IRIS_OPTION_INVALID', 'lookupType')
  await refuses(t, start({ rawBody: 'yes' }), 'IRIS_OPTION_INVALID', 'rawBody')
})
