import { encode } from '@msgpack/msgpack'
import { Type } from '@sinclair/typebox'
import binding from 'fastify-iris/binding'
import { createRequire } from 'node:module'
import protobuf from 'protobufjs'
import t from 'tap'
import { appWith } from '../../support/app.js'
import { binderOn, post } from './support.js'

t.test('a Protobuf body can be read again and again', async (t) => {
  const { root } = protobuf.parse('syntax = "proto3"; message Node { repeated Node all = 1; int32 id = 2; }')
  const Node = root.lookupType('Node')
  const Ids = Type.Object({ all: Type.Array(Type.Object({ id: Type.Integer() })) })
  const app = await appWith(t, binding)
  app.post('/', { schema: { body: Ids }, config: { protobuf: { body: Node } } }, async (request) => [
    request.body,
    await request.readBody(Ids),
    await request.readProtobuf(Node, Ids),
  ])
  const value = { all: [{ id: 1 }, { id: 0 }] }
  for (const [payload, type] of [
    [Node.encode(value).finish(), 'application/protobuf'],
    [JSON.stringify(value)],
  ])
    t.strictSame((await post(app, '/', payload, type)).json(), [value, value, value])
})

t.test('a MessagePack string keeps the byte-order mark that starts it', async (t) => {
  const bind = binderOn(await appWith(t, binding), Type.Record(Type.String(), Type.Array(Type.String())))
  for (const length of [0, 28, 29, 197, 198, 252, 253, 65_532, 65_533]) {
    const text = `\uFEFF${'x'.repeat(length)}`
    const value = { [text]: [text, `\uFEFF${text}`, text.slice(1)] }
    t.ok(
      JSON.stringify(await bind(encode(value), 'application/msgpack')) === JSON.stringify(value),
      `${length}`,
    )
  }
  t.match(await bind(Buffer.from('c70200bbbf', 'hex'), 'application/msgpack'), /^400 .*extension/)
})

t.test('a MessagePack integer of 64 bits is a number if it fits one, and otherwise exact', async (t) => {
  const bind = binderOn(await appWith(t, binding), Type.Any())
  const read = (value) => bind(encode(value, { useBigInt64: true }), 'application/msgpack')
  const safe = BigInt(Number.MAX_SAFE_INTEGER)
  for (const integer of [5n, safe, -safe]) t.strictSame(await read([integer]), [Number(integer)])
  for (const integer of [safe + 1n, -safe - 1n, 2n ** 64n - 1n, -(2n ** 63n)])
    t.strictSame(await read({ 7: [integer, 5n] }), { 7: [integer, 5] })
})

t.test('a fault in XML is told with its cause and its line', async (t) => {
  const bind = binderOn(await appWith(t, binding), Type.Any())
  const bare = 'an & that is not written as &amp;'
  for (const [text, reason] of [
    ['<a>\n<b>Tom & Jerry</b>\n<c/>\n</a>', `${bare} at line 2`],
    ['<a href="?a=1&b=2">\r\n&amp;</a>', `${bare} at line 1`],
    ['<a><!-- & --><![CDATA[&]]>&#38;\n</b>', 'unexpected close tag at line 2'],
    ['\n\r\n<a>&nbsp;</a>', 'undefined entity at line 3'],
    ['<a>&constructor;</a>', 'undefined entity at line 1'],
    ['<?xml version="2"?><a/>', 'version number is not allowed at line 1'],
  ])
    t.equal(await bind(text, 'text/xml'), `400 The body is not valid XML: ${reason}`)
  t.strictSame(await bind('<a><b xsi:nil=" true "/></a>', 'text/xml'), { b: null })
})

t.test("a codec's library that fails to load is the server's fault", async (t) => {
  const decode = () => createRequire(import.meta.url)('./no-such-parser.cjs')
  const app = await appWith(t, binding, { codecs: { own: { mediaTypes: ['text/own'], decode } } })
  t.match(await binderOn(app, undefined)('a', 'text/own'), /^500/)
})
