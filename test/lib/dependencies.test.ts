import { Type } from '@sinclair/typebox'
import { loadConfig } from 'fastify-iris'
import binding from 'fastify-iris/binding'
import csrf from 'fastify-iris/csrf'
import { ngrok } from 'fastify-iris/hosts'
import sessions from 'fastify-iris/sessions'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { binderOn, END, FORM, part, parts } from '../plugins/binding/support.js'
import { appWith, refuses } from '../support/app.js'

t.test('Ajv: a format means the same inside oneOf, not and the like', async (t) => {
  const app = await appWith(t, binding, { formats: { isbn: /^\d{13}$/ } })
  const within = (format: string) =>
    Type.Object({}, { oneOf: [{ properties: { default: { format } }, examples: [{ format: 'data' }] }] })
  const cases = { isbn: ['9780140449136', '1'], hexcolor: ['#fff', 'white'], byte: ['QQ==', '!\n\n!'] }
  const routes = Object.entries(cases).map(([format, texts]) => ({
    format,
    texts,
    send: binderOn(app, Type.Object({ text: Type.String({ oneOf: [{ format }] }) })),
  }))
  const other = await appWith(t, binding, { formats: { isbn: /^1$/ } })
  const sendOther = binderOn(other, Type.Object({ text: Type.String({ oneOf: [{ format: 'isbn' }] }) }))
  for (const {
    format,
    texts: [text, wrong],
    send,
  } of routes) {
    t.same(await send({ text }), { text }, format)
    t.match(await send({ text: wrong }), /^400/, format)
  }
  t.same(await sendOther({ text: '1' }), { text: '1' }, 'each app has its own')

  const mistaken = await appWith(t, binding)
  const start = () => (binderOn(mistaken, within('emial')), mistaken.ready())
  await refuses(t, start, 'IRIS_SCHEMA', "'emial' is unknown")
})

t.test('smol-toml: a day that its month lacks is refused', async (t) => {
  const file = join(t.testdir(), 'app.toml')
  const load = (text: string) => {
    writeFileSync(file, text)
    return loadConfig(file, Type.Object({ day: Type.String() }), { env: {} })
  }
  for (const day of ['2023-02-29', '2024-02-30', '2024-04-31T10:00:00Z'])
    await refuses(t, () => load(`\nday = ${day}`), 'IRIS_FILE_SYNTAX', 'app.toml:2:', 'invalid date')
  t.same(load('day = 2024-02-29 # not 2024-02-30'), { day: '2024-02-29' })
  t.same(load('day = "2024-02-30"'), { day: '2024-02-30' })
})

t.test('msgpack: a timestamp that no Date can hold is refused', async (t) => {
  const send = binderOn(await appWith(t, binding), undefined)
  const stamp = (seconds: string) =>
    send(Buffer.from(`91c70cff00000000${seconds}`, 'hex'), 'application/msgpack')
  t.same(await stamp('0000000000000001'), [new Date(1000)])
  t.equal(await stamp('7fffffffffffffff'), '400 A timestamp in the body is out of range')
})

t.test("Dicer: a part's headers are read whole, up to their limit", async (t) => {
  const send = binderOn(await appWith(t, binding), undefined)
  const after = (padding: string) => {
    const head = `Content-Disposition: form-data; name="a"\r\n${padding}Content-Type: text/plain; charset=utf-16le`
    return send(Buffer.concat([Buffer.from(`--boundary\r\n${head}\r\n\r\nb\0\r\n`), END]), FORM)
  }
  t.same(await after(`X: ${'x'.repeat(90_000)}\r\n`), { a: 'b' })
  t.same(await after('X: x\r\n'.repeat(2001)), { a: 'b' })
  t.match(await after(`X: ${'x'.repeat(2 ** 20)}\r\n`), /^413/)
  t.match(await send(parts(part('a'.repeat(90_000), 'b')), FORM), /^413 A part has a header/)
})

t.test('cookie: a domain that it would refuse in each response stops the start', async (t) => {
  for (const plugin of [sessions, csrf]) {
    const start = (length: number) =>
      appWith(t, plugin, { cookie: { domain: `${'a'.repeat(length)}.example` } })
    await t.resolves(start(63))
    await refuses(t, () => start(64), 'IRIS_OPTION_INVALID', "'domain'")
  }
})

t.test('ngrok: an option that it would pass over is refused', async (t) => {
  await refuses(t, () => ngrok({ basicAuth: 'ann:secret' }), 'IRIS_OPTION_UNKNOWN', 'basic_auth')
  t.doesNotThrow(() => ngrok({ basic_auth: 'ann:secret' }))
})
