import t from 'tap'
import { answers, routed, says } from '../../plugins/routing/support.js'
import { refuses } from '../../support/app.js'

const UUID = '123e4567-e89b-12d3-a456-426614174000'
const same = (...texts: string[]) => Object.fromEntries(texts.map((text) => [text, text]))
const all = (value, ...texts: string[]) => Object.fromEntries(texts.map((text) => [text, value]))

/** A condition, what it makes of the text that it accepts, and the text that it refuses. */
const CASES: [string, Record<string, unknown>, string[]][] = [
  ['string', { a: 'a', 'a%2Fb': 'a/b', '%C3%A9%20': 'é ', '%2525': '%25' }, ['', 'a/b']],
  ['int', { 7: 7, '+7': 7, '%2B7': 7, '-0': 0, '007': 7 }, ['1.0', '--7', '1e3', '0x1', '7%0A', '%207', '-']],
  ['number', { '-9007199254740991': -(2 ** 53 - 1) }, ['9007199254740992', '-9007199254740992']],
  ['uint', { '0': 0, '09': 9, '9007199254740991': 2 ** 53 - 1 }, ['+1', '-0', '9007199254740992']],
  ['int8', { '-128': -128, 127: 127 }, ['-129', '128']],
  ['int16', { '-32768': -32768, 32767: 32767 }, ['-32769', '32768']],
  ['int32', { '-2147483648': -(2 ** 31), 2147483647: 2 ** 31 - 1 }, ['-2147483649', '2147483648']],
  ['int64', { '+1': 1n, '9223372036854775807': 2n ** 63n - 1n }, ['9223372036854775808', '1n']],
  ['long', { '-9223372036854775808': -(2n ** 63n) }, ['-9223372036854775809']],
  ['uint8', { 255: 255 }, ['256', '-1']],
  ['uint16', { 65535: 65535 }, ['65536']],
  ['uint32', { 4294967295: 2 ** 32 - 1 }, ['4294967296']],
  ['uint64', { 0: 0n, '18446744073709551615': 2n ** 64n - 1n }, ['18446744073709551616', '+1']],
  ['bool', all(true, '1', 't', 'T', 'true', 'True', 'TRUE'), ['yes', 'tRue', 'on']],
  ['boolean', all(false, '0', 'f', 'F', 'false', 'False', 'FALSE'), ['no', '2']],
  ['alphabetical', { 'a%20Z': 'a Z' }, ['a1', '%C3%A9', 'a%0A']],
  ['file', same('a_1-b.tar.gz', '.env', '...'), ['a%20b', 'a%2Fb', '%C3%A9']],
  ['path', { a: 'a', 'a/b/': 'a/b/', 'a%20b/%25': 'a b/%', ...same('a/'.repeat(200)) }, ['']],
  ['uuid', same(UUID, UUID.toUpperCase(), UUID.replaceAll('-', ''), `urn:uuid:${UUID}`), [UUID.slice(1)]],
  ['uuidv4', { [`%7B${UUID}%7D`]: `{${UUID}}` }, [`%7B${UUID}`, `g${UUID.slice(1)}`]],
  ['mail', { ...same('a@b', 'a.b+c@d.example'), '%22a%20b%22@c': '"a b"@c' }, ['a@', '@b', 'a..b@c', 'a']],
  ['email', same('a@nowhere.invalid'), ['a@b@c']],
  [
    'date',
    { '2020/02/29': new Date('2020-02-29T00:00Z'), '0050/01/01': new Date('0050-01-01T00:00Z') },
    ['2021/02/29', '2020/2/9', '2020/13/01', '2020/02/29/1', '2020/02', '2020-02-29', '2020//29'],
  ],
  ['weekday', { Friday: 5, friday: 5, 0: 0, 6: 6 }, ['FRIDAY', '7', 'Fri']],
  ['int min(1) max(3)', { 1: 1, 3: 3 }, ['0', '4']],
  ['int range(-5,5)', { '-5': -5, 5: 5 }, ['-6', '6']],
  ['int eq(7)', { '007': 7 }, ['8']],
  ['uint8 eqor([1, 2])', { 2: 2 }, ['3']],
  ['uint64 min(9007199254740993)', { '9007199254740993': 9007199254740993n }, ['9007199254740992']],
  ['string min(2) max(3)', { ab: 'ab', '%C3%A9': 'é' }, ['a', 'abcd', '%C3%A9%C3%A9']],
  ['string prefix(a) suffix(.txt) contains(-)', same('a-b.txt'), ['b-a.txt', 'a-b.md', 'ab.txt']],
  ['string eq(a,b)', same('a,b'), ['a']],
  ['string eqor([a,b])', same('a', 'b'), ['a,b', 'A']],
  ['path prefix(a/) suffix(.png)', same('a/b/c.png'), ['b/a/c.png']],
  ['string regexp([a-z]+)', same('ab'), ['1a', 'a1', 'a%0A']],
  ['string regexp(^(a|b){2}[)/]\\)?$)', { 'ab)': 'ab)', 'ba%2F)': 'ba/)' }, ['abb)']],
  ['string regexp(a|b)', same('a', 'b'), ['ax', 'xb']],
  ['string regexp((a+)+b)', same('aab'), ['a'.repeat(99)]],
  ['int regexp(\\d{4})', { '0001': 1 }, ['1']],
]

t.test('each type and function accepts, converts and refuses', async (t) => {
  const app = await routed(t, { trailingSlash: false })
  let seen
  CASES.forEach(([condition], index) =>
    app.get(`/${index}/{v:${condition}}`, ({ params }) => ((seen = { ...params }), 'ok')),
  )
  for (const [index, [condition, accepted, refused]] of CASES.entries()) {
    for (const [text, v] of Object.entries(accepted)) {
      seen = undefined
      await app.inject(`/${index}/${text}?a=/1`)
      t.strictSame(seen, { v }, `${condition} accepts ${text}`)
    }
    for (const text of refused) {
      t.equal((await app.inject(`/${index}/${text}`)).statusCode, 404, `${condition} refuses ${text}`)
    }
  }
})

t.test('else gives the status of the first parameter that fails', async (t) => {
  const app = await routed(t)
  app.get('/a/{n:int range(1,5) else 400}/{b:bool else 422}/{c:int}', says('ok'))
  await answers(t, app, {
    '/a/5/t/1': 'ok',
    '/a/6/t/1': 400,
    '/a/x/x/1': 400,
    '/a/1/x/1': 422,
    '/a/1/t/x': 404,
    '/a//t/1': 404,
    'HEAD /a/6/t/1': 400,
  })
})

t.test('mistakes in a template stop the start', async (t) => {
  const mistakes = {
    IRIS_PATH_SYNTAX: [
      ...['/{', '/{}', '/{1a}', '/{a:}', '/{a}b', '/b{a}', '/a}', '/{a}.{b}', '/{a:int min(1}', '/{a min}'],
      ...['/{a}/{a}', '/:a/{a}', '/{p:path}/x', '/{d:date}/x', '/{a else 200}', '/{a else}', '/{__proto__}'],
    ],
    IRIS_PATH_TYPE: ['/{a:float}', '/{a:constructor}'],
    IRIS_PATH_FUNCTION: [
      ...['/{a:int prefix(1)}', '/{a nope()}', '/{a:int min(x)}', '/{a:int min()}', '/{a:int min(1,2)}'],
      ...[
        '/{a:int range(5,1)}',
        '/{a:int range(1)}',
        '/{a eqor()}',
        '/{a regexp((?=a))}',
        '/{a:bool min(1)}',
      ],
    ],
  }
  for (const [code, paths] of Object.entries(mistakes)) {
    for (const path of paths) {
      await refuses(t, async () => (await routed(t)).get(path, says('')).ready(), code, path)
    }
  }
})

t.test('macros add types and functions, before or after the routes', async (t) => {
  const app = await routed(t)
  app.get('/hex/{n:h even()}', { name: 'hex' }, ({ params }) => String(params.n))
  app.get('/int/{n:int multipleOf(3) else 400}', says('ok'))
  const parse = (text) => (/^[\da-f]+$/.test(text) ? parseInt(text, 16) : undefined)
  app.macros
    .type('hex', parse, { alias: 'h', format: (value) => value.toString(16) })
    .function('hex', 'even', () => (value) => value % 2 === 0)
    .function(['number', 'uint'], 'multipleOf', (step) => (value) => value % Number(step) === 0)
  await answers(t, app, { '/hex/fe': '254', '/hex/0': '0', '/hex/ff': 404, '/int/9': 'ok', '/int/8': 400 })
  t.equal(app.urlFor('hex', { n: 254 }), '/hex/fe')

  const other = await routed(t)
  await refuses(t, () => other.get('/{n:hex}', says('')).ready(), 'IRIS_PATH_TYPE')
})

t.test('a macro that throws or is async fails the request, and lets nothing through', async (t) => {
  const app = await routed(t)
  app.macros.type('json', (text) => JSON.parse(text))
  app.macros.type('later', () => Promise.resolve(1))
  app.macros.function('int', 'later', () => () => Promise.reject(new Error('x')))
  for (const path of ['/a/{v:json}', '/b/{v:later}', '/c/{v:int later()}']) app.get(path, says('ok'))
  await answers(t, app, { '/a/1': 'ok', '/a/x': 500, '/b/1': 500, '/c/1': 500 })
})

t.test('mistakes in macros', async (t) => {
  const { macros } = await routed(t)
  for (const action of [
    () => macros.type('int', String),
    () => macros.type('long', String),
    () => macros.type('a b', String),
    () => macros.type('a', undefined),
    () => macros.function('int', 'min', () => () => true),
  ]) {
    await refuses(t, action, 'IRIS_MACRO')
  }
  await refuses(t, () => macros.function('nope', 'f', () => () => true), 'IRIS_PATH_TYPE')
  await refuses(t, () => macros.type('b', String, { aliases: [] }), 'IRIS_OPTION_UNKNOWN')
})
