import { Type } from '@sinclair/typebox'
import Fastify from 'fastify'
import iris, { loadConfig } from 'fastify-iris'
import basicAuth from 'fastify-iris/basic-auth'
import rewrite from 'fastify-iris/rewrite'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { z } from 'zod'
import { refuses } from '../../support/app.ts'

const folder = t.testdir()
const Any = Type.Record(Type.String(), Type.Unknown())
const App = Type.Object({
  host: Type.String({ default: '' }),
  port: Type.Integer({ default: 1 }),
  debug: Type.Boolean({ default: false }),
  tags: Type.Array(Type.String(), { default: [] }),
  db: Type.Object({
    url: Type.String({ default: '', env: 'DATABASE_URL' }),
    poolSize: Type.Integer({ default: 4 }),
  }),
})

function save(name: string, content: string | Buffer): string {
  writeFileSync(join(folder, name), content)
  return join(folder, name)
}
const load = (name: string, content: string | Buffer, schema = App, env = {}) =>
  loadConfig(save(name, content), schema, { env })

const heard: string[] = []
process.removeAllListeners('warning').on('warning', ({ code, message }) => {
  if (code === 'IRIS_FILE_AMBIGUOUS') heard.push(message.replace(join(folder, '/'), ''))
})
/** The warnings since the last call. */
async function warnings(): Promise<string[]> {
  await new Promise(setImmediate)
  return heard.splice(0)
}
t.beforeEach(warnings)

t.test('YAML gives the same in a file and in a body', async (t) => {
  const [text, number] = [Type.String(), Type.Number()]
  const of = (...fields) => Type.Union(fields.map((a) => Type.Object({ a })))
  const keys = [
    '01230',
    '1230',
    '1.10',
    '1.1',
    '0x1F',
    '1e3',
    '+1',
    'True',
    '~',
    'NULL',
    'null',
    '9007199254740993',
  ]
  const cases = [
    [Any, keys.map((key) => `${key}: x`).join('\n'), Object.fromEntries(keys.map((key) => [key, 'x']))],
    [Type.Record(text, text), '007: 1.10\n<<: { 010: 020 }', { '007': '1.10', '010': '020' }],
    [Any, 'a: [~, null]\nb:\nc: !!int 5\nd: !!str 5', { a: [null, null], b: null, c: 5, d: '5' }],
    [of(text, number), 'a: 5', { a: 5 }],
    [of(text, number), 'a: "5"', { a: '5' }],
    [of(text, Type.Number({ minimum: 9 })), 'a: 5', { a: '5' }],
    [of(Type.Literal('true'), Type.Boolean()), 'a: true', { a: true }],
    [of(Type.Array(text), Type.Array(number)), 'a: [1, 2]', { a: [1, 2] }],
    [of(Type.Array(text), Type.Array(number)), 'a: [1.10, b]', { a: ['1.10', 'b'] }],
    [
      Type.Union([Type.Object({ a: number }), Type.Object({ a: text, b: text })]),
      'a: 5\nb: c',
      { a: '5', b: 'c' },
    ],
    [z.union([z.object({ a: z.string() }), z.object({ a: z.number() })]), 'a: 5', { a: 5 }],
    [z.object({ a: z.union([z.int(), z.string()]) }), 'a: 1.10', { a: '1.10' }],
  ] as const
  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(iris)
  app.post('/:index', (request) => request.readYaml(cases[request.params.index][0]))
  for (const [index, [schema, payload, expected]] of cases.entries()) {
    t.strictSame(load('a.yml', payload, schema), expected, payload)
    const headers = { 'content-type': 'application/yaml' }
    t.strictSame((await app.inject({ method: 'POST', url: `/${index}`, headers, payload })).json(), expected)
  }
  t.strictSame(load('a.ini', 'a = 5', of(text, number)), { a: '5' }, 'INI has no types to keep')
})

t.test('YAML that means something else is refused with the cause', async (t) => {
  for (const [text, code, cause] of [
    ['debug: yes', 'IRIS_CONFIG', 'Write true or false'],
    ['port: "80"', 'IRIS_CONFIG', 'no quotes'],
    ['port: 1_000', 'IRIS_CONFIG', 'separators'],
    ['port: ${PORT}', 'IRIS_CONFIG', 'not expanded'],
    ['port:80', 'IRIS_CONFIG', 'space after the colon'],
    ['port:80\nhost: a', 'IRIS_FILE_SYNTAX', 'space after the colon'],
    ['host: a: b', 'IRIS_FILE_SYNTAX', "holds ': '"],
    ['host: @a', 'IRIS_FILE_SYNTAX', 'starts with @'],
    ['host: "C:\\dir"', 'IRIS_FILE_SYNTAX', 'single quotes'],
    ['```yaml\nport: 1\n```', 'IRIS_FILE_SYNTAX', 'Markdown'],
    ['<<: 5', 'IRIS_FILE_SYNTAX', 'merge'],
    ['<<: ~', 'IRIS_FILE_SYNTAX', 'merge'],
  ])
    await refuses(t, () => load('a.yml', text), code, cause)
  t.equal(load('a.yml', 'host: 0660\nport: 0660').port, 660)
  t.match(await warnings(), { length: 1, 0: /^a.yml:2: port: .* decimal/ })
  for (const value of ['#fff', '&x1']) {
    t.equal(load('a.yml', `db: &db\n  url:\nhost: ${value}\nport: # none`).host, '')
    t.match(await warnings(), { length: 1, 0: /^a.yml:3: host: The key is read as blank/ })
  }
})

t.test('rule and user files keep spellings', async (t) => {
  const app = Fastify()
  t.teardown(() => app.close())
  await app.register(rewrite, { file: save('rules.yml', 'PrimarySubdomain: 007\nDebug: false') })
  await app.register(basicAuth, {
    users: save('users.yml', '- username: 007\n  password: 01230\n  admin: false'),
  })
  app.get('/', (request) => request.basicUser)
  t.equal((await app.inject({ url: '/', headers: { host: 'site.com' } })).headers.location, '//007.site.com/')
  const headers = { authorization: `Basic ${btoa('007:01230')}` }
  t.strictSame((await app.inject({ url: '/', headers })).json(), { username: '007', admin: false })
})

t.test('INI lists', async (t) => {
  const tags = (text: string) => load('a.ini', `tags=${text}`).tags
  for (const text of [
    '["a","b"]',
    "['a', 'b']",
    '[a, b]',
    '"a", "b" ; c',
    '"a,b"',
    `'["a","b"]'`,
    '[ "a", "b", ] ; c',
  ])
    t.strictSame(tags(text), ['a', 'b'], text)
  t.strictSame(tags('["a,b", "\\"", 1.10, "a &b"]'), ['a,b', '"', '1.10', 'a &b'])
  t.strictSame(tags('[]'), [])
  for (const text of ['[::1],[::2]', '[a-z]+,[0-9]', '[a-z]', "x,'self'"])
    t.strictSame(tags(text), text.split(','))
  t.equal(load('a.ini', 'host=["a","b"]').host, '["a","b"]')
  t.equal(load('a.ini', 'db={"poolSize": 2}').db.poolSize, 2)
  t.same(await warnings(), [])
  for (const text of ['["a","b"', '["a" "b"]', '[', '["a ; b"]', '["a"] x', '["a", &x [b], *x]'])
    await refuses(t, () => tags(text), 'IRIS_CONFIG', 'a.ini:1: tags: It starts as JSON')
  t.strictSame(tags('a,"b,c"'), ['a', '"b', 'c"'])
  t.match(await warnings(), [/^a.ini:1: tags: The list is split at every comma/])
})

t.test('an INI value that other dialects would cut is kept, with a warning', async (t) => {
  for (const value of ['secret ;production', 'secret\t#production', ';secret', 'secret // a', '“secret”']) {
    t.equal(load('a.ini', `\nhost = ${value}`).host, value)
    t.match(await warnings(), { length: 1, 0: /^a.ini:2: host: (?!.*secret)/ })
  }
  for (const value of ['a;b', '#fff', '"a ;b"', 'a ; b ;c']) load('a.ini', `host = ${value}`)
  load('a.ini', 'host = a ;b', App, { APP_HOST: 'c' })
  t.same(await warnings(), [])
  await refuses(
    t,
    () => load('a.ini', 'port = 80 ;web'),
    'IRIS_CONFIG',
    /Expected integer. What looks like a comment/,
  )
})

t.test('so is the syntax of other dialects', async (t) => {
  const values = ['a; prod', '#a note', 'a \\', '${A}/b', '%(a)s', '"""a"""', '"a" "b"', '"a\\"b"']
  const lists = ['("a","b")', '[https://a.com]', '["C:\\new"]']
  for (const line of [...values.map((each) => `host = ${each}`), ...lists.map((each) => `tags = ${each}`)]) {
    load('a.ini', line)
    t.match(await warnings(), { length: 1, 0: /^a.ini:1: / }, line)
  }
  load('a.ini', 'a =\n  http://b', Any)
  t.match(await warnings(), [/^a.ini:2: http: .*URL/])
  load('a.ini', 'a = b=1; c=2\nb = text/html; charset=utf-8\nc = "C:\\d\\"\nd = ""\ne = C:\\d\\', Any)
  t.same(await warnings(), [])
})

t.test('a .env file sets the variables of the schema, under the real ones', async (t) => {
  const text = `# app\nexport APP_HOST="a\nb" # two lines\n\nPORT = 80\nAPP_DEBUG=on\nTAGS=["a","b"]\nDATABASE_URL=p#ss\nDB_POOL_SIZE=\n`
  const expected = { host: 'a\nb', port: 80, debug: true, tags: ['a', 'b'], db: { url: 'p#ss', poolSize: 4 } }
  const windows = `\uFEFF${text.replaceAll('\n', '\r\n')}`
  for (const name of ['.env', '.env.local', '.env.test.local', 'x.env'])
    for (const content of [text, windows, Buffer.from(windows, 'utf16le')])
      t.strictSame(load(name, content), expected)
  t.equal(load('.env', text, App, { APP_PORT: '81' }).port, 81)
  t.equal(load('.env', text, App, false).port, 80)
  t.equal(load('.env.json', '{"port":2}').port, 2)
  t.strictSame(load('.env', 'PORT=80', z.object({ PORT: z.number() })), { PORT: 80 })
  t.same(await warnings(), [])
  t.equal(load('.env', 'PORT=1\nAPP_PORT=2\nOTHER=${X}').port, 2)
  t.same(await warnings(), ['.env: No key of the schema reads PORT, OTHER.'])
})

t.test('.env values', async (t) => {
  for (const [written, value] of [
    ['a b  # c', 'a b'],
    [' # c', ''],
    ['#fff', '#fff'],
    ['a=b==', 'a=b=='],
    ["it's", "it's"],
    ['C:\\new', 'C:\\new'],
    [String.raw`"a\n\"\\n\d \${B} # c"`, 'a\n"\\n\\d ${B} # c'],
    [String.raw`' ${'${B}'}\n'`, ' ${B}\\n'],
    ['`\'"\n# b\nC=d`', '\'"\n# b\nC=d'],
  ])
    t.strictSame(load('.env', `A=${written}\nZ=1`, Any), { A: value, Z: '1' }, written)
  t.same(await warnings(), [])
  t.equal(load('.env', 'HOST=$HOME/a').host, '$HOME/a')
  t.match(await warnings(), [/^.env:1: host: .* not expanded/])
})

t.test('a bad line of a .env file is refused with its number, and never shown', async (t) => {
  const refused = (line: string, code: string) =>
    refuses(t, () => load('.env', `HOST="a\nb"\n${line}\n`), code, /\.env:3: (?!.*secret)/)
  for (const line of ['secret', 'A: secret', '=secret', 'A B=secret', 'export A', '[secret]', 'HOST=secret'])
    await refused(line, 'IRIS_FILE_SYNTAX')
  for (const line of ['A="secret', 'A="secret\nB="b"', "A='it's secret'", 'A=“secret”'])
    await refused(line, 'IRIS_FILE_SYNTAX')
  for (const line of ['PORT=secret', 'APP_PROT=secret', 'DATABASE_URL="${secret}"', 'TAGS=["secret"'])
    await refused(line, 'IRIS_CONFIG')
})
