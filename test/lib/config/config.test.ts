import { Type } from '@sinclair/typebox'
import { hostsSchema, loadConfig } from 'fastify-iris'
import { rules } from '#build/plugins/hosts/options.js'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { refuses } from '../../support/app.ts'

const folder = t.testdir()

const App = Type.Object({
  name: Type.String(),
  debug: Type.Boolean({ default: false }),
  port: Type.Integer({ maximum: 65535, default: 8080, env: 'PORT' }),
  tags: Type.Array(Type.String(), { default: [] }),
  db: Type.Object({ password: Type.String({ default: '' }), poolSize: Type.Integer({ default: 4 }) }),
})

function load(name: string, content: string | Buffer, schema = App, env = {}, options = {}) {
  writeFileSync(join(folder, name), content)
  return loadConfig(join(folder, name), schema, { env, ...options })
}

const SAMPLES = {
  'app.yml': 'name: Café\ndebug: true\nport: 80\ntags: [a, 1.10]\ndb:\n  password: 01230\n',
  'app.toml': 'name = "Café"\ndebug = true\nport = 80\ntags = ["a", "1.10"]\n[db]\npassword = "01230"\n',
  'app.json':
    '{ "name": "Café", "debug": true, "port": 80,\n"tags": ["a", "1.10"], "db": { "password": "01230" } }',
  'app.ini':
    '; top\nname = Café\ndebug = Yes\nport: 80 ; web\ntags[] = a\ntags[] = 1.10\n[db]\npassword = 01230\n',
}
const EXPECTED = {
  name: 'Café',
  debug: true,
  port: 80,
  tags: ['a', '1.10'],
  db: { password: '01230', poolSize: 4 },
}

t.test('the four formats give the same value, however they were saved', async (t) => {
  for (const [name, text] of Object.entries(SAMPLES)) {
    const windows = `\uFEFF${text.replaceAll('\n', '\r\n')}`
    for (const content of [text, windows, Buffer.from(windows, 'utf16le')])
      t.strictSame(load(name, content), EXPECTED, name)
    await refuses(t, () => load(name, Buffer.from(text, 'latin1')), 'IRIS_FILE_ENCODING', name)
  }
})

t.test('an empty file, and a missing or blank section, have their defaults', async (t) => {
  const expected = { name: 'a', debug: false, port: 8080, tags: [], db: { password: '', poolSize: 4 } }
  const files = {
    'a.yml': '# none\n',
    'b.yml': 'db:\nport:\n',
    'a.toml': '',
    'a.json': '{}',
    'a.ini': 'port =\n[db]',
  }
  for (const [name, text] of Object.entries(files))
    t.strictSame(load(name, text, App, { APP_NAME: 'a' }), expected)
})

t.test('the environment overrides the file, and is converted by the schema', async (t) => {
  const env = {
    APP_NAME: '007',
    APP_DEBUG: 'off',
    PORT: ' 81',
    APP_TAGS: 'x, y',
    APP_DB_POOL_SIZE: '9',
    APP_OTHER: '1',
  }
  const expected = {
    name: '007',
    debug: false,
    port: 81,
    tags: ['x', 'y'],
    db: { password: '01230', poolSize: 9 },
  }
  for (const [name, text] of Object.entries(SAMPLES)) t.strictSame(load(name, text, App, env), expected)

  const withEnv = (variables, options = {}) => load('app.yml', SAMPLES['app.yml'], App, variables, options)
  t.strictSame(withEnv({ PORT: '', APP_TAGS: '' }), EXPECTED, 'a blank is not set')
  t.equal(withEnv({ APP_DB_PASSWORD: '' }).db.password, '', 'but for a string')
  t.same(withEnv({ APP_TAGS: '["a,b"]' }).tags, ['a,b'])
  t.same(withEnv({ APP_DB: '{"poolSize":1}', APP_DB_PASSWORD: 'p' }).db, { password: 'p', poolSize: 1 })
  t.equal(withEnv({ APP_NAME: 'no', SHOP_NAME: 'yes' }, { envPrefix: 'SHOP' }).name, 'yes')
  process.env.APP_NAME = 'process'
  t.teardown(() => void delete process.env.APP_NAME)
  t.same(
    [undefined, false].map((env) => withEnv({}, { env }).name),
    ['process', 'Café'],
  )

  await refuses(
    t,
    () => withEnv({ PORT: '1.5' }),
    'IRIS_CONFIG',
    /app.yml, overridden by PORT: port: Expected integer/,
  )
  await refuses(t, () => withEnv({ APP_TAGS: '["a"' }), 'IRIS_CONFIG', 'APP_TAGS')
  const Twins = Type.Object({ dbUrl: Type.String(), db: Type.Object({ url: Type.String() }) })
  await refuses(t, () => load('a.yml', '', Twins, { APP_DB_URL: 'u' }), 'IRIS_CONFIG', "'dbUrl' and 'db.url'")
})

t.test('an override leaves the other uses of a YAML anchor alone', async (t) => {
  const Db = Type.Object({ port: Type.Integer() })
  const Two = Type.Object({ a: Db, b: Db, c: Db })
  const text = 'a: &db { port: 1 }\nb: *db\nc: { <<: *db }'
  t.same(load('a.yml', text, Two, { APP_B_PORT: '2' }), { a: { port: 1 }, b: { port: 2 }, c: { port: 1 } })
})

t.test('an error names the file, line, key and cause of every fault, and no value', async (t) => {
  const lines = (name, text) => {
    try {
      return [load(name, text)]
    } catch (error) {
      return error.message.replaceAll(join(folder, name), 'FILE').split('\n')
    }
  }
  const expected = (...places) => [
    `FILE${places[0]}: db.poolsize: Unknown key. The keys are: password, poolSize.`,
    /^FILE(:1)?: name: Required. Set it in the file, or as APP_NAME.$/,
    `FILE${places[1]}: port: Expected integer.`,
  ]
  t.match(lines('a.yml', 'debug: true\nport: secret\ndb:\n  poolsize: 1'), expected(':4', ':2'))
  t.match(lines('a.ini', 'debug = 1\nport = secret\n[db]\npoolsize = 1'), expected(':4', ':2'))
  t.match(lines('a.json', '{\n"port": "80",\n"db": { "poolsize": 1 } }'), expected(':3', ':2'))
  t.match(lines('a.toml', 'port = "80"\n[db]\npoolsize = 1'), expected('', ''))
  t.same(lines('a.toml', 'a = 1\nname = secret'), ['FILE:2:8: invalid TOML: invalid value.'])
  t.match(lines('a.toml', 'a =\u00a01'), [/^FILE:1:4: invalid TOML: /])
  t.same(lines('a.yml', '- a'), ['FILE: expected keys with values at the top.'])
  await refuses(t, () => load('a.conf', ''), 'IRIS_FILE_FORMAT', '.toml')
  await refuses(t, () => loadConfig(join(folder, 'none.ini'), App), 'IRIS_FILE_UNREADABLE', 'none.ini')
  await refuses(t, () => loadConfig(undefined, App), 'IRIS_CONFIG', 'must be a path')
  await refuses(t, () => load('a.yml', '', { port: Type.Integer() }), 'IRIS_SCHEMA')
})

t.test('INI values are read as written, and lines that are not INI are refused', async (t) => {
  const Any = Type.Record(Type.String(), Type.Unknown())
  const text = String.raw`a = p#ss;word=1
b = "C:\new ; x" # note
c = #fff
d = 'true'
e.f = http://a/#b
[g.h]
i =`
  t.strictSame(load('a.ini', text, Any), {
    a: 'p#ss;word=1',
    b: 'C:\\new ; x',
    c: '#fff',
    d: 'true',
    e: { f: 'http://a/#b' },
    g: { h: { i: '' } },
  })
  for (const second of ['a = 2', 'a[] = 2', 'secret', '[a]', '[b', 'b = "secret', '= 1']) {
    await refuses(
      t,
      () => load('a.ini', `a = 1\n${second}`, Any),
      'IRIS_FILE_SYNTAX',
      /a.ini:2: invalid INI: (?!.*secret)/,
    )
  }
})

t.test('large integers, dates and transforms are exact', async (t) => {
  const Seconds = Type.Transform(Type.Integer())
    .Decode((seconds) => seconds * 1000)
    .Encode((ms) => ms / 1000)
  const Exact = Type.Object({ id: Type.BigInt(), at: Type.Date(), wait: Seconds })
  const expected = { id: 9007199254740993n, at: new Date('2020-02-29T10:00:00Z'), wait: 2000 }
  const text = 'id = 9007199254740993\nat = 2020-02-29T12:00:00+02:00\nwait = 2'
  for (const name of ['a.toml', 'a.ini']) t.strictSame(load(name, text, Exact), expected)
  t.strictSame(load('a.yml', text.replaceAll(' =', ':'), Exact), expected)
  await refuses(
    t,
    () => load('a.toml', text.replace('+02:00', ''), Exact),
    'IRIS_CONFIG',
    'at: Expected a date',
  )
})

t.test('__proto__ and aliases without end are refused', async (t) => {
  const files = {
    'a.json': '{ "name": "a", "__proto__": { "polluted": 1 } }',
    'a.yml': 'name: a\n__proto__: { polluted: 1 }',
    'a.toml': 'name = "a"\n[__proto__]\npolluted = 1',
    'a.ini': 'name = a\n[__proto__]\npolluted = 1',
  }
  for (const [name, text] of Object.entries(files))
    await refuses(t, () => load(name, text), 'IRIS_CONFIG', '__proto__')
  t.notOk('polluted' in {})
  const levels = Array.from({ length: 12 }, (_, n) => `k${n + 1}: &k${n + 1} [${Array(9).fill(`*k${n}`)}]`)
  for (const text of ['a: &a [*a]', ['k0: &k0 [x]', ...levels].join('\n')]) {
    await refuses(t, () => load('a.yml', text, Type.Unknown()), 'IRIS_CONFIG', 'alias')
  }
})

t.test('hostsSchema reads a deployment', async (t) => {
  const expected = {
    listen: [
      8080,
      { unix: '/run/a.sock', mode: '0660' },
      { addr: ':443', tls: { key: 'k', cert: 'c', redirect: false } },
    ],
    workers: 'auto',
  }
  const yaml = `workers: auto\nlisten:\n- 8080\n- { unix: /run/a.sock, mode: 0660 }\n- addr: ':443'\n  tls: { key: k, cert: c, redirect: false }`
  const ini = `workers = auto\nlisten.0 = 8080\n[listen.1]\nunix = /run/a.sock\nmode = 0660\n[listen.2]\naddr = :443\n[listen.2.tls]\nkey = k\ncert = c\nredirect = no`
  t.strictSame(load('a.yml', yaml, hostsSchema), expected)
  t.strictSame(load('a.ini', ini, hostsSchema), expected)
  const env = { APP_SERVER_LISTEN: '[::1]:80,81', APP_SERVER_WORKERS: '2' }
  t.strictSame(load('a.toml', '', Type.Object({ server: hostsSchema }), env), {
    server: { listen: ['[::1]:80', 81], workers: 2 },
  })
  await refuses(
    t,
    () => load('a.yml', yaml.replace('cert: c, ', ''), hostsSchema),
    'IRIS_CONFIG',
    'a.yml:6: listen.2.tls.cert: Required',
  )
  await refuses(
    t,
    () => load('a.yml', 'listen: [nowhere]', hostsSchema),
    'IRIS_CONFIG',
    'listen.0: Expected an address',
  )
  const settable = Object.keys(rules).filter((name) => !/^on[A-Z]/.test(name))
  t.same(Object.keys(hostsSchema.properties).sort(), [...settable, 'listen'].sort(), 'it has every option')
})
