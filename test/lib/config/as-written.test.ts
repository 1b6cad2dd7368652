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
    ['debug: yes', 'IRIS_CONFIG', 'debug: Expected boolean'],
    ['port: "80"', 'IRIS_CONFIG', 'port: Expected integer'],
    ['port: 1_000', 'IRIS_CONFIG', 'port: Expected integer'],
    ['host: 0660\nport: 0660', 'IRIS_CONFIG', /^[^\n]*a.yml:2: port: .*octal.*0o\.$/],
    ['port:80', 'IRIS_CONFIG', 'space after the colon'],
    ['port:80\nhost: a', 'IRIS_FILE_SYNTAX', "'key: value'"],
    ['host: a: b', 'IRIS_FILE_SYNTAX', /a.yml:1:.*single-quote/],
    ['host: @a', 'IRIS_FILE_SYNTAX', /a.yml:1:.*single-quote/],
    ['host: "C:\\dir"', 'IRIS_FILE_SYNTAX', /a.yml:1:.*single-quote/],
    ['<<: 5', 'IRIS_FILE_SYNTAX', 'merge'],
    ['<<: ~', 'IRIS_FILE_SYNTAX', 'merge'],
  ] as const)
    await refuses(t, () => load('a.yml', text), code, cause)
  for (const value of ['#fff', '&x1', '#fff # white']) {
    const start = () => load('a.yml', `db: &db\n  url:\nhost: ${value}\nport: # none`)
    await refuses(t, start, 'IRIS_CONFIG', /^[^\n]*a.yml:3: host: [^\n]*single quotes[^\n]*$/)
  }
  t.match(load('a.yml', "host: '#fff'\nport: 0o660\ndb: #none\n  poolSize: 007"), {
    host: '#fff',
    port: 432,
    db: { poolSize: 7 },
  })
})

t.test(
  'a placeholder stops the start in every format, unless it is marked as literal or overridden',
  async (t) => {
    const formats = {
      'a.yml': {
        loose: [(v) => `host: ${v}`, (v) => `host: "${v}"`],
        literal: (v) => `host: '${v}' # not ${v}`,
      },
      'a.toml': {
        loose: [(v) => `# it's\nhost = "${v}"`, (v) => `host = """${v}"""`],
        literal: (v) => `host = '${v}' # "${v}"`,
      },
      'a.json': {
        loose: [(v) => `{"host":"${v}"}`],
        literal: (v) => `{"host":"${v.replaceAll('$', '\\u0024')}"}`,
      },
      'a.ini': { loose: [(v) => `host = ${v}`, (v) => `host = "${v}"`], literal: (v) => `host = '${v}'` },
      '.env': { loose: [(v) => `HOST=${v}`, (v) => `HOST="${v}"`], literal: (v) => `HOST='${v}'` },
    }
    const values = ['${JWT_SECRET}', 'db://u:${pass:-x}@h', '${{ secrets.KEY }}', '$HOME/a', '$(cat key)']
    for (const [name, { loose, literal }] of Object.entries(formats)) {
      for (const value of values) {
        for (const write of loose) {
          await refuses(
            t,
            () => load(name, write(value)),
            'IRIS_CONFIG',
            /host: Variables are not expanded.*To keep/,
          )
          t.equal(load(name, write(value), App, { APP_HOST: 'set' }).host, 'set')
        }
        t.equal(load(name, literal(value)).host, value, `${name}: ${value}`)
      }
      for (const value of ['$2b$10$AB.cdefg', 'pa$$WORD', '/new/$1', 'US$5', '^a$', 'a%C3%A9'])
        t.equal(load(name, loose[0](value)).host, value, `${name}: ${value}`)
    }
    for (const text of ['tags: [a, "${B}"]', 'db: &a\n  url: ${B}', 'port: ${PORT}', 'host: "%TEMP%/a"'])
      await refuses(t, () => load('a.yml', text), 'IRIS_CONFIG', /^[^\n]*not expanded[^\n]*$/)
    t.equal(load('a.yml', 'host: |-\n  echo ${A}').host, 'echo ${A}')
  },
)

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
  t.strictSame(tags(`["'self'"]`), ["'self'"])
  for (const text of ['[::1],[::2]', '[a-z]+,[0-9]', '[a-z]', "x,'self'"])
    t.strictSame(tags(text), text.split(','))
  t.equal(load('a.ini', 'host=["a","b"]').host, '["a","b"]')
  t.equal(load('a.ini', 'db={"poolSize": 2}').db.poolSize, 2)
  t.strictSame(load('a.ini', 'db={"poolSize": 2}', App, { DATABASE_URL: 'u' }).db, { url: 'u', poolSize: 2 })
  for (const text of ['["a","b"', '["a" "b"]', '[', '["a ; b"]', '["a"] x', '["a", &x [b], *x]'])
    await refuses(t, () => tags(text), 'IRIS_CONFIG', 'a.ini:1: tags: It starts as JSON')
  await refuses(t, () => tags('a,"b,c"'), 'IRIS_CONFIG', /a.ini:1: tags: .* Write it as JSON/)
})

t.test('an INI value that other dialects read otherwise stops the start, until it is quoted', async (t) => {
  const comments = [
    'secret ;production',
    'secret\t#production',
    ';secret',
    'secret // a',
    'secret; a',
    '#a note',
  ]
  for (const value of [...comments, '“secret”', 'secret \\', '%(secret)s', '= secret']) {
    const start = () => load('a.ini', `\nhost = ${value}`)
    await refuses(t, start, 'IRIS_CONFIG', /a.ini:2: host: (?!.*secret).*single quotes/)
    t.equal(load('a.ini', `host = '${value}'`).host, value)
  }
  await refuses(t, () => load('a.ini', 'port = 80 ;web'), 'IRIS_CONFIG', 'Start a comment with')
  t.equal(load('a.ini', 'host = a ;b', App, { APP_HOST: 'c' }).host, 'c')

  const quotes = ['"""a"""', '"a" "b"', '"a\\"b"'].map((each) => `host = ${each}`)
  const lists = ['("a","b")', '[https://a.com]', '["C:\\new"]'].map((each) => `tags = ${each}`)
  for (const line of [...quotes, ...lists])
    await refuses(t, () => load('a.ini', line), 'IRIS_CONFIG', 'a.ini:1: ')
  await refuses(t, () => load('a.ini', 'a =\n  http://b', Any), 'IRIS_FILE_SYNTAX', 'a.ini:2: ')
})

t.test('an INI value that is plain stays as written', async (t) => {
  for (const value of ['a;b', '#fff', 'b=1; c=2', 'text/html; charset=utf-8', 'C:\\d\\'])
    t.equal(load('a.ini', `host = ${value}`).host, value)
  for (const [written, value] of [
    ['a ; b ;c', 'a'],
    ['"a ;b"', 'a ;b'],
    ['"C:\\d\\"', 'C:\\d\\'],
    ['""', ''],
  ])
    t.equal(load('a.ini', `host = ${written}`).host, value)
})

t.test('a Windows path whose backslash was read as an escape stops the start', async (t) => {
  const formats = {
    'a.yml': 'host: "?"',
    'a.toml': 'host = "?"',
    'a.json': '{"host":"?"}',
    '.env': 'HOST="?"',
  }
  for (const [name, text] of Object.entries(formats)) {
    for (const path of ['C:\\new', 'd:\\\\app\\reports'])
      await refuses(t, () => load(name, text.replace('?', path)), 'IRIS_CONFIG', /host: .*backslash/)
    t.equal(load(name, text.replace('?', 'C:\\\\new')).host, 'C:\\new')
  }
})

t.test("Kubernetes' link to a Service is named as the cause", async (t) => {
  const link = 'tcp://10.96.0.12:80'
  const Ports = Type.Object({ db: Type.Object({ port: Type.String({ default: '1' }) }) })
  await refuses(
    t,
    () => load('a.yml', '', App, { APP_PORT: link }),
    'IRIS_CONFIG',
    /APP_PORT .*Kubernetes.*'app'.*enableServiceLinks/,
  )
  await refuses(
    t,
    () => load('a.yml', '', Ports, { APP_DB_PORT: 'tcp://[fd00::1]:80' }),
    'IRIS_CONFIG',
    "'app-db'",
  )
  const Link = Type.Object({ link: Type.String({ env: 'DB_PORT' }) })
  t.strictSame(load('a.yml', '', Link, { DB_PORT: link }), { link })
})

t.test("another program's variables in a .env file are left alone", async (t) => {
  const others = '2FA_SECRET=x\nmy-app.key=y\nÜBER=1\nOTHER=${X}\nOTHER=$(b)\n'
  t.equal(load('.env', `${others}PORT=80`).port, 80)
  for (const name of ['app_port', 'db_pool_size', 'Port'])
    await refuses(
      t,
      () => load('.env', `${others}${name}=80`),
      'IRIS_CONFIG',
      `.env:6: ${name}: Unknown variable`,
    )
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
  t.equal(load('.env', 'PORT=1\nAPP_PORT=2\nOTHER=${X}').port, 2)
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
