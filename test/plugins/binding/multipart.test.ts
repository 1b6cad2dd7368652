import binding from 'fastify-iris/binding'
import fc from 'fast-check'
import { Readable } from 'node:stream'
import t from 'tap'
import { appWith } from '../../support/app.js'
import { END, FORM, part, parts, post } from './support.js'

function inPieces(body: Buffer, size = 65_536) {
  const count = Math.ceil(body.length / size)
  return Readable.from(Array.from({ length: count }, (_, at) => body.subarray(at * size, (at + 1) * size)))
}

async function plain(value) {
  if (typeof value !== 'object' || value === null) return value
  if (typeof value.bytes === 'function') return { ...value, hex: (await value.bytes()).toString('hex') }
  return Promise.all(Object.entries(value).map(async ([key, each]) => [key, await plain(each)]))
}

async function start(t, options = {}) {
  const app = await appWith(t, binding, options)
  app.post('/', async ({ body }) => ({ fields: await plain(body) }))
  return async (payload, type = FORM) => {
    const { fields, status, detail } = (await post(app, '/', payload, type)).json()
    return status === undefined ? fields : `${status} ${detail}`
  }
}

const raw = (headers) => Buffer.from(`--boundary\r\n${headers}\r\n\r\nx\r\n`, 'latin1')
const NAMED = 'Content-Disposition: form-data; name="a"'

for (const [way, wrap] of Object.entries({ whole: (body) => body, streamed: inPieces })) {
  t.test(`${way}: nothing is replaced, skipped or cut`, async (t) => {
    const read = await start(t, { limits: { parts: 3, partHeader: 100 } })
    const send = (...given) => read(wrap(parts(...given)))
    const japanese = part('a', Buffer.from([0x93, 0xfa]), undefined, 'text/plain; charset=shift_jis')
    t.strictSame(await send(japanese), [['a', '日']])
    t.strictSame(await send(part('valueOf', '1')), [['valueOf', '1']])
    t.strictSame(await send(raw('Content-Disposition: attachment;\r\n name=a')), [['a', 'x']])
    t.strictSame(await read(wrap(Buffer.concat([Buffer.from('hi\r\n'), raw(NAMED), END, END]))), [['a', 'x']])
    t.match(await send(part('a', Buffer.from([0xe9]))), /^400 .* UTF-8/)
    t.match(await send(raw(`${NAMED}; filename="\xe9"`)), /^400 .* UTF-8/)
    t.match(await send(Buffer.from(`--boundaryx\r\n${NAMED}\r\n\r\nx\r\n`)), /^400 .* follows a boundary/)
    t.match(await send(raw('X-Other: 1')), /^400 .* no name/)
    t.match(await send(Buffer.from(`--boundary\r\n${NAMED}\r\n`), raw(NAMED)), /^400 .* blank line/)
    t.match(await send(raw(`${NAMED}\r\nContent-Transfer-Encoding: base64`)), /^415/)
    t.match(await read(wrap(raw(NAMED))), /^400 .* closing boundary/)
    t.match(await send(...Array(4).fill(raw(NAMED))), /^413 .* 3 parts/)
    t.strictSame(await send(part('n'.repeat(82), 'x')), [['n'.repeat(82), 'x']])
    t.match(await send(part('n'.repeat(83), 'x')), /^413 .* 100 bytes/)
  })

  t.test(`${way}: padding after a boundary is passed over, and a lone dash is not`, async (t) => {
    const read = await start(t)
    const body = String(parts(raw(NAMED), part('b', ' y')))
    const send = (text: string) => read(wrap(Buffer.from(text), 3))
    t.strictSame(await send(body.replaceAll('--boundary\r', '--boundary \t\r')), [
      ['a', 'x'],
      ['b', ' y'],
    ])
    t.match(await send(`--boundary-\r\n${body}`), /^400 .* follows a boundary/)
  })

  t.test(`${way}: a boundary may hold what must be quoted`, async (t) => {
    const read = await start(t)
    for (const boundary of ["a b'(c),=?", 'a;b']) {
      const body = Buffer.from(`--${boundary}\r\n${NAMED}\r\n\r\nx\r\n--${boundary}--`)
      t.strictSame(await read(wrap(body), `multipart/form-data; boundary="${boundary}"`), [['a', 'x']])
    }
  })
}

t.test('a body reads the same whole and streamed, however it is broken', async (t) => {
  const read = await start(t)
  const scraps = fc.constantFrom('\r\n', '\r', '\n', '-', '--', ' ', ':', 'x', '\r\n\r\n', '\r\n--boundary')
  const content = fc.array(scraps, { maxLength: 3 }).map((each) => each.join(''))
  const anyPart = fc
    .tuple(
      fc.constantFrom('a', 'b', 'é'),
      content,
      fc.constantFrom(undefined, '', 'f.txt'),
      fc.constantFrom(undefined, 'image/gif'),
    )
    .map((given) => part(...given))
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(2), scraps), { maxLength: 2 })
  const outcomes = new Set()
  const property = fc.asyncProperty(
    fc.array(anyPart, { maxLength: 3 }),
    edits,
    fc.integer({ min: 1, max: 200 }),
    async (all, changes, size) => {
      let body = parts(...all)
      for (const [place, cut, scrap] of changes) {
        const at = place % body.length
        body = Buffer.concat([body.subarray(0, at), Buffer.from(scrap), body.subarray(at + cut)])
      }
      // Of two faults, either may be named.
      const [whole, streamed] = [await read(body), await read(inPieces(body, size))].map((answer) =>
        typeof answer === 'string' ? answer.slice(0, 3) : JSON.stringify(answer),
      )
      outcomes.add(whole === '400' ? 'refused' : 'read')
      if (whole !== streamed) throw new Error(`${JSON.stringify(body.toString())}: ${whole} and ${streamed}`)
    },
  )
  await t.resolves(fc.assert(property, { seed: 3, numRuns: 600, includeErrorInReport: true }))
  t.equal(outcomes.size, 2)
})

t.test('what is no content is bounded, however large the body may be and wherever it is cut', async (t) => {
  const app = await appWith(t, binding, {}, { bodyLimit: 2 ** 30 })
  app.post('/', ({ body }) => body)
  const bodiesWith = (text: string) => ({
    'before the first part': Buffer.concat([Buffer.from(`${text}\r\n`), raw(NAMED), END]),
    'header of a part': parts(raw(`${NAMED}\r\nX: ${text}`)),
    'after the last part': Buffer.concat([raw(NAMED), END, Buffer.from(`\r\n--boundary\r\n\r\n${text}`)]),
  })
  for (const size of [7, 65_536, 2 ** 20]) {
    const send = async (body) => (await post(app, '/', inPieces(body, size), FORM)).json()
    for (const body of Object.values(bodiesWith('x'.repeat(size === 7 ? 100 : 196_000))))
      t.strictSame(await send(body), { a: 'x' })
    for (const [section, body] of Object.entries(bodiesWith('x'.repeat(197_000))))
      t.match(await send(body), { status: 413, detail: `${section} is larger than 196608 bytes` })
  }
})

t.test('the longest header that can be allowed is read', async (t) => {
  const app = await appWith(t, binding, { limits: { partHeader: 2 ** 20 } }, { bodyLimit: 2 ** 21 })
  app.post('/', ({ body }) => body.a.name.length)
  const name = '\\"x'.repeat(340_000)
  t.equal(
    (await post(app, '/', parts(part('a', 'x', name), part('b', 'x'.repeat(50_000))), FORM)).statusCode,
    200,
  )
  t.equal((await post(app, '/', parts(part('a', 'x', 'n'.repeat(1_040_000))), FORM)).body, '1040000')
})
