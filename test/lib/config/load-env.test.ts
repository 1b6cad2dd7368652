// Runs alone: it changes the working directory.
import { Type } from '@sinclair/typebox'
import { loadEnv } from 'fastify-iris'
import { mkdirSync, writeFileSync } from 'node:fs'
import t from 'tap'
import { z } from 'zod'
import { refuses } from '../../support/app.js'
import { ROOT, tempFolder } from '../../support/run.js'

const Env = Type.Object({
  PASSWORD: Type.String({ minLength: 1 }),
  PORT: Type.Integer({ default: 8080 }),
})

t.beforeEach(async (t) => {
  process.chdir(await tempFolder(t))
  t.teardown(() => process.chdir(ROOT))
})

t.test('it needs no file, and takes only the declared variables', async (t) => {
  const env = { PASSWORD: '007', HOME: '/home' }
  t.strictSame(loadEnv(Env, { env }), { PASSWORD: '007', PORT: 8080 })
  t.strictSame(loadEnv(Type.Object({ PATH: Type.String() })), { PATH: process.env.PATH })
  mkdirSync('.env')
  t.strictSame(loadEnv(Env, { env }), { PASSWORD: '007', PORT: 8080 }, 'a folder is no .env file')
})

t.test('.env is read whole, the environment wins, and process.env stays', async (t) => {
  writeFileSync('.env', 'PASSWORD=p#ss\nPORT=1\nCOMPOSE_FILE=${PWD}/compose.yml\n')
  const before = { ...process.env }
  t.strictSame(loadEnv(Env, { env: {} }), { PASSWORD: 'p#ss', PORT: 1 })
  t.strictSame(loadEnv(Env, { env: { PORT: '2' } }), { PASSWORD: 'p#ss', PORT: 2 })
  t.strictSame(loadEnv(Env, { env: { PASSWORD: 'x' }, file: false }), { PASSWORD: 'x', PORT: 8080 })
  loadEnv(Env)
  t.strictSame({ ...process.env }, before)
})

t.test('a file that is named must exist, and may have any name', async (t) => {
  await refuses(t, () => loadEnv(Env, { file: 'secrets' }), 'IRIS_FILE_UNREADABLE', 'secrets')
  writeFileSync('secrets', 'PASSWORD=staple')
  t.equal(loadEnv(Env, { file: 'secrets', env: false }).PASSWORD, 'staple')
})

t.test('keys name their variables, in any library', async (t) => {
  const Keys = z.object({
    K8S_NODE: z.string(),
    A__B: z.boolean(),
    logLevel: z.enum(['info', 'warn']),
    db: z.object({ hosts: z.array(z.string()) }),
  })
  const env = { K8S_NODE: 'n1', A__B: 'no', LOG_LEVEL: 'warn', DB_HOSTS: 'a,b' }
  const expected = { K8S_NODE: 'n1', A__B: false, logLevel: 'warn', db: { hosts: ['a', 'b'] } }
  t.strictSame(loadEnv(Keys, { env }), expected)
  t.equal(loadEnv(Env, { envPrefix: 'SHOP', env: { SHOP_PASSWORD: 'x', PASSWORD: 'y' } }).PASSWORD, 'x')
  writeFileSync(
    '.env',
    Object.entries(env)
      .map((entry) => entry.join('='))
      .join('\n'),
  )
  t.strictSame(loadEnv(Keys, { env: {} }), expected)
})

t.test('one error names every wrong variable, and no value', async (t) => {
  t.throws(() => loadEnv(Env, { env: { PORT: 'secret' } }), {
    code: 'IRIS_CONFIG',
    message:
      /^The environment: PASSWORD: Required. Set PASSWORD in the environment, or in a .env file.\nThe environment: PORT: Expected integer.$/,
  })
  writeFileSync('.env', 'PORT=80\nPASSWORD=\n')
  await refuses(t, () => loadEnv(Env, { env: {} }), 'IRIS_CONFIG', '.env:2: PASSWORD')
  await refuses(t, () => loadEnv(Type.Record(Type.String(), Type.String())), 'IRIS_SCHEMA', 'a key for each')
  await refuses(t, () => loadEnv('.env', Env), 'IRIS_OPTION_UNKNOWN', 'loadEnv')
  await refuses(t, () => loadEnv(Env, { file: true }), 'IRIS_OPTION_INVALID', 'file')
})

t.test('a key in lower case is set under that name too, and the environment still wins', async (t) => {
  const Proxy = Type.Object({ http_proxy: Type.String() })
  writeFileSync('.env', 'http_proxy=file\n')
  t.strictSame(loadEnv(Proxy, { env: { http_proxy: 'real' } }), { http_proxy: 'real' })
  t.strictSame(loadEnv(Proxy, { env: { http_proxy: 'lower', HTTP_PROXY: 'upper' } }), { http_proxy: 'upper' })
})

t.test("a variable changes one key of a section's default, and keeps the others", async (t) => {
  const db = { host: 'db.example', ssl: true, port: 5432 }
  const fields = {
    host: Type.String({ default: 'localhost' }),
    ssl: Type.Optional(Type.Boolean()),
    port: Type.Integer(),
  }
  const ofZod = z.object({
    host: z.string().default('localhost'),
    ssl: z.boolean().optional(),
    port: z.int(),
  })
  for (const schema of [
    Type.Object({ db: Type.Object(fields, { default: db }) }),
    z.object({ db: ofZod.default(db) }),
  ])
    t.strictSame(loadEnv(schema, { env: { DB_PORT: '7' } }), { db: { ...db, port: 7 } })
  t.equal(db.port, 5432)
  const branches = [Type.Object({ file: Type.String() }), Type.Object({ url: Type.String() })]
  const Either = Type.Object({ db: Type.Union(branches, { default: { file: 'dev.db' } }) })
  t.strictSame(loadEnv(Either, { env: { DB_URL: 'u' } }), { db: { url: 'u' } }, 'not in a union')
})
