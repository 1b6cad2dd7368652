import { Type } from '@sinclair/typebox'
import iris, {
  Around,
  basicAuth,
  Body,
  Controller,
  createContainer,
  HttpError,
  json,
  Parts,
  problem,
  provide,
  redirect,
  Res,
  Returns,
  status,
  TOPICS,
  Upload,
} from 'fastify-iris'
import { once } from 'node:events'
import { request as httpRequest } from 'node:http'
import { Readable } from 'node:stream'
import { Client } from 'pg'
import t from 'tap'
import { URLENCODED } from '../plugins/binding/support.js'
import { bare, listen, until } from '../support/app.js'
import { importSamples, samplesOf } from '../support/docs.js'
import { startPostgres } from '../support/stores.js'

const PAGE = 'docs/guides/database.md'
const { buildApp, currentTenant, Database, DATABASE_URL, Invoices, mixin, Transaction } = await importSamples(
  t,
  PAGE,
)
const { ReturnsData } = await importSamples(t, 'docs/guides/http-recipes.md')
const postgres = await startPostgres(t)

/** A superuser, who sees the rows of every tenant. */
const admin = new Client(postgres.url)
await admin.connect()
t.teardown(() => admin.end())
await admin.query(`CREATE ROLE billing LOGIN; GRANT CREATE ON SCHEMA public TO billing; SET ROLE billing;
  ${samplesOf(PAGE, 'sql')[0].code}
  CREATE TABLE deferred (id integer UNIQUE DEFERRABLE INITIALLY DEFERRED); RESET ROLE`)
const url = postgres.url.replace('app@', 'billing@')
const providers = [provide(DATABASE_URL, { useValue: url })]
const rowsOf = async (sql) => (await admin.query(sql)).rows
const openTransactions = () => rowsOf("SELECT pid FROM pg_stat_activity WHERE state LIKE 'idle in%'")

/** The committed numbers, which it removes. */
const take = async () =>
  (await rowsOf('DELETE FROM invoices RETURNING number')).map(({ number }) => number).sort()
const fail = (error) => Promise.reject(error)
const Id = Type.Object({ id: Type.Integer() })
const signedIn = basicAuth({ users: { acme: 'secret', globex: 'secret' } })
const as = (tenant) => ({ authorization: `Basic ${btoa(`${tenant}:secret`)}` })
const add = (number) => invoices.add({ number, cents: 1 })
const query = (sql) => db.transaction((tx) => tx.execute(sql))

/** What each method does once it has added an invoice. */
let rest: (reply) => unknown
let partsBegun = 0

@Controller('/')
@Around(Transaction)
class Writer {
  @Returns(Id)
  async Post(@Res() reply) {
    await add(reply.request.query.number ?? 'first')
    return rest(reply)
  }

  @ReturnsData(Id)
  PostWrapped(@Res() reply) {
    return this.Post(reply)
  }

  @ReturnsData(Type.Union([Id, Type.Null()]))
  PostNullable(@Res() reply) {
    return this.Post(reply)
  }

  async PostBuffered(@Body(Type.Object({ file: Upload() })) { file }) {
    await add(String(await file.bytes()))
  }

  async PostParts(@Parts() parts) {
    await invoices.page(0, 1)
    partsBegun++
    for await (const part of parts) await add(String(await part.toBuffer()))
  }

  GetExport() {
    async function* numbers() {
      for (const { number } of (await invoices.page(0, 10)).items) yield number
    }
    return Readable.from(numbers())
  }
}

const lines = []
const stream = { write: (text) => lines.push({ ...JSON.parse(text), text }) }
const published = []
const topics = { publish: async (topic) => void published.push(topic) }
const app = bare(t, { logger: { mixin, stream } })
await app.register(iris, {
  controllers: [Writer],
  providers: [...providers, provide(TOPICS, { useValue: topics }), Invoices],
  use: signedIn,
})
const [db, invoices] = [app.container.get(Database), app.container.get(Invoices)]
const post = async (url = '/', tenant = 'acme') =>
  (await app.inject({ method: 'POST', url, headers: as(tenant) })).statusCode
const andSucceed = (action) => async () => (await action(), { id: 1 })

const CASES: [string, typeof rest, number, RegExp?][] = [
  ['a success', () => ({ id: 1 }), 200],
  ['a redirect', () => redirect('/'), 302],
  ['nothing', () => undefined, 404],
  ['status(204)', () => status(204), 204],
  ['an inner transaction', andSucceed(() => query('SELECT 1')), 200],
  ['a throw', () => fail(new Error('bug')), 500, /bug/],
  ['a thrown status', () => fail(new HttpError(409)), 409],
  ['a returned error', () => new Error('no'), 400],
  ['null', () => null, 404],
  ['status()', () => status(409), 409],
  ['problem()', () => problem({ status: 402 }), 402],
  ['json() with a status', () => json({}, { status: 422 }), 422],
  ['reply.code()', (reply) => (reply.code(409), { id: 1 }), 409],
  ['a result that does not fit', () => ({ id: 'one' }), 500, /does not fit/],
  ['json() that does not fit', () => json({ id: 'one' }), 500, /does not fit/],
  ['a failed COMMIT', andSucceed(() => query('INSERT INTO deferred VALUES (1), (1)')), 500, /duplicate key/],
  [
    'a COMMIT that becomes ROLLBACK',
    andSucceed(() => db.transaction((tx) => tx.execute('SELECT 1 / 0').catch(String))),
    500,
    /rolled back/,
  ],
  [
    'a caught inner failure',
    andSucceed(() => db.transaction(() => fail(1)).catch(String)),
    500,
    /rolled back/,
  ],
  [
    'a call that is not awaited',
    () => (query('SELECT pg_sleep(0.2)').catch(String), { id: 1 }),
    500,
    /not awaited/,
  ],
  [
    'a call for another tenant',
    () => currentTenant.run('globex', () => query('SELECT 1')),
    500,
    /another tenant/,
  ],
  [
    'a lost connection',
    andSucceed(() => query('SELECT pg_terminate_backend(pg_backend_pid())').catch(String)),
    500,
    /rolled back/,
  ],
]

for (const [name, action, expected, logged] of CASES) {
  t.test(`${name} is ${expected}, and ${expected < 400 ? 'commits' : 'rolls back'}`, async (t) => {
    rest = action
    for (const url of ['/', '/wrapped']) {
      lines.length = 0
      t.strictSame([await post(url), await take()], [expected, expected < 400 ? ['first'] : []], url)
      t.equal(published.splice(0).length, expected < 400 ? 1 : 0, 'it publishes only after a commit')
      if (logged)
        t.match(
          lines.filter(({ level }) => level === 50),
          [{ tenant: 'acme', err: { message: logged } }],
        )
    }
  })
}

t.test('the transaction agrees with the envelope on what is a success', async (t) => {
  rest = () => null
  t.strictSame([await post('/nullable'), await take()], [200, ['first']])
  rest = () => json({ id: 1 })
  t.strictSame([await post('/wrapped'), await take()], [500, []])
  rest = () => json({ data: { id: 1 } })
  t.strictSame([await post('/wrapped'), await take()], [200, ['first']])
})

t.test(
  'more requests than the pool has connections each keep their own transaction and tenant',
  async (t) => {
    const numbers = Array.from({ length: 40 }, (_, index) => String(index + 10))
    const isKept = (number) => number % 2 === 0
    const tenantOf = (number) => (number % 3 === 0 ? 'acme' : 'globex')
    const seen = []
    rest = async ({ request }) => {
      const { rows } = await query('SELECT DISTINCT tenant FROM invoices')
      seen.push([rows, [{ tenant: request.basicUser.username }]])
      request.log.info('In the method')
      return isKept(request.query.number) ? { id: 1 } : status(409)
    }
    lines.length = 0
    t.strictSame(
      await Promise.all(numbers.map((number) => post(`/?number=${number}`, tenantOf(number)))),
      numbers.map((number) => (isKept(number) ? 200 : 409)),
    )
    t.strictSame(
      seen.map(([found]) => found),
      seen.map(([, own]) => own),
    )
    const added = lines.filter(({ msg }) => msg === 'Invoice added').map(({ id, tenant }) => ({ id, tenant }))
    t.strictSame(
      added.sort((a, b) => a.id - b.id),
      await rowsOf('SELECT id, tenant FROM invoices ORDER BY id'),
      "the singleton's lines carry the tenant",
    )
    const ofRequests = lines.filter(({ msg }) => msg === 'In the method' || msg === 'request completed')
    t.strictSame(
      ofRequests.map(({ text }) => text.match(/"tenant"/g).length),
      Array(80).fill(1),
    )
    t.strictSame(await rowsOf("SELECT id FROM invoices WHERE (number::int % 3 = 0) <> (tenant = 'acme')"), [])
    t.strictSame(await take(), numbers.filter(isKept))
    t.strictSame(await openTransactions(), [])
  },
)

t.test("a query cannot write another tenant's rows, nor run with no tenant", async (t) => {
  rest = () => ({ id: 1 })
  await post('/?number=theirs', 'globex')
  const asAcme = (sql) => currentTenant.run('acme', () => query(sql))
  t.equal((await asAcme('DELETE FROM invoices')).rowCount, 0)
  await t.rejects(asAcme("INSERT INTO invoices (tenant, number, cents) VALUES ('globex', 'x', 1)"), {
    cause: { message: /row-level security/ },
  })
  await t.rejects(invoices.page(0, 10), /no tenant/)
  t.strictSame(await take(), ['theirs'])
  await t.rejects(buildApp(postgres.url, signedIn), /Row-level security does not hold/)
})

t.test('work that outlives a rollback is refused, and never gets a connection of the pool', async (t) => {
  let proceed, later, running
  const gate = new Promise((resolve) => (proceed = resolve))
  rest = () => {
    later = gate.then(() => add('later'))
    running = db.transaction((tx) => gate.then(() => tx.execute('SELECT * FROM invoices')))
    return status(409)
  }
  t.equal(await post(), 409)
  proceed()
  await Promise.all([t.rejects(later, /is over/), t.rejects(running, { cause: { message: /closed/ } })])
  t.strictSame(await take(), [])
})

t.test('a message follows the commit, and its failure undoes nothing', async (t) => {
  let committed
  t.capture(topics, 'publish', async () => {
    committed = await rowsOf('SELECT number FROM invoices')
    throw new Error('Redis is away')
  })
  rest = () => ({ id: 1 })
  lines.length = 0
  t.equal(await post(), 200)
  t.strictSame(committed, [{ number: 'first' }])
  t.match(
    lines.filter(({ level }) => level === 50),
    [{ tenant: 'acme', err: { message: 'Redis is away' } }],
  )
  t.equal(
    (await app.inject({ url: '/export', headers: as('acme') })).body,
    'first',
    'a stream can still query',
  )
  await take()
})

const origin = await listen(app)

for (const path of ['/buffered', '/parts']) {
  t.test(`ten stalled uploads to ${path} hold no connection`, async (t) => {
    const numbers = [...'0123456789']
    lines.length = 0
    const uploads = numbers.map((number) => {
      const headers = { ...as('acme'), 'content-type': 'multipart/form-data; boundary=b' }
      const upload = httpRequest(origin + path, { method: 'POST', headers, agent: false })
      upload.write(`--b\r\nContent-Disposition: form-data; name="file"; filename="a.txt"\r\n\r\n${number}`)
      return upload
    })
    await until(() => (path === '/parts' ? partsBegun : lines.length) >= 10)
    rest = () => ({ id: 1 })
    t.equal(await post(), 200)
    t.strictSame(await openTransactions(), [])
    const answers = await Promise.all(uploads.map((upload) => once(upload.end('\r\n--b--\r\n'), 'response')))
    t.strictSame(
      answers.map(([{ statusCode }]) => statusCode),
      Array(10).fill(204),
    )
    t.strictSame(await take(), [...numbers, 'first'])
  })
}

t.test('the service works in a script', async (t) => {
  const container = await createContainer({ providers })
  t.teardown(container.close)
  const invoices = await container.resolve(Invoices)
  const seed = (numbers) =>
    currentTenant.run('acme', () =>
      container.get(Database).transaction(async () => {
        for (const number of numbers) await invoices.add({ number, cents: 1 })
      }),
    )
  await t.rejects(seed(['a', 'b', 'a']), /is taken/)
  t.strictSame(await take(), [])
  await seed(['a', 'b'])
  t.strictSame(await take(), ['a', 'b'])
})

t.test('the whole app', async (t) => {
  await admin.query('TRUNCATE invoices RESTART IDENTITY')
  const app = await buildApp(url, signedIn)
  t.teardown(() => app.close())
  app.log.level = 'silent'
  const send = (tenant, method, path, payload?, headers?) =>
    app.inject({ method, url: `/invoices${path}`, payload, headers: { ...as(tenant), ...headers } })
  const patch = (version, changes, tenant = 'acme') =>
    send(tenant, 'PATCH', '/1', changes, { 'if-match': `"${version}"` })
  const first = { id: 1, number: 'A1', cents: 900, note: null, version: 1 }

  await t.test('adds an invoice, and tells its tenant', async (t) => {
    const heard = app.topics.subscribe('invoices:acme').next()
    const made = await send('acme', 'POST', '', 'number=A1&cents=900', { 'content-type': URLENCODED })
    t.strictSame([made.statusCode, made.json()], [201, first])
    t.strictSame((await heard).value, { id: 1 })
    t.equal((await send('acme', 'POST', '', { number: 'A1', cents: 1 })).statusCode, 409)
    t.equal((await send('acme', 'POST', '', { number: 'A2', cents: 2 ** 31 })).statusCode, 400)
    t.equal((await send('nobody', 'GET', '')).statusCode, 401)
  })

  await t.test("no tenant reaches another's rows", async (t) => {
    t.equal((await send('globex', 'GET', '/1')).statusCode, 404)
    t.equal((await patch(1, { cents: 0 }, 'globex')).statusCode, 404)
    t.strictSame((await send('globex', 'GET', '')).json(), { items: [], next: null })
    const forged = { number: 'A1', cents: 5, tenant: 'acme', id: 1, version: 9 }
    t.match((await send('globex', 'POST', '', forged)).json(), { cents: 5, version: 1 })
    t.strictSame((await send('acme', 'GET', '')).json(), { items: [first], next: null })
  })

  await t.test('a PATCH changes only its fields, of the version that it names', async (t) => {
    t.equal((await send('acme', 'GET', '/1')).headers.etag, '"1"')
    t.equal((await send('acme', 'GET', '/1', undefined, { 'if-none-match': '"1"' })).statusCode, 304)
    t.equal((await send('acme', 'PATCH', '/1', { note: 'Paid' })).statusCode, 428)
    const paid = await patch(1, { note: 'Paid', tenant: 'globex', number: 'B', version: 9 })
    t.strictSame([paid.headers.etag, paid.json()], ['"2"', { ...first, note: 'Paid', version: 2 }])
    t.equal((await patch(1, { note: 'Paid' })).statusCode, 412)
    t.match((await patch(2, {})).json(), { note: 'Paid', version: 3 })
    t.strictSame((await patch(3, { note: null })).json(), { ...first, version: 4 })
    t.equal((await patch(4, { cents: null })).statusCode, 400)
    const racing = await Promise.all(Array.from({ length: 20 }, (_, cents) => patch(4, { cents })))
    t.strictSame(racing.map(({ statusCode }) => statusCode).sort(), [200, ...Array(19).fill(412)])
  })

  await t.test('pages hold each invoice once', async (t) => {
    for (const number of 'BCDEF')
      for (const tenant of ['acme', 'globex']) await send(tenant, 'POST', '', { number, cents: 1 })
    const pages = []
    for (let after = 0; after !== null;) {
      const { items, next } = (await send('acme', 'GET', `?limit=2&after=${after}`)).json()
      pages.push(items.map(({ number }) => number).join())
      after = next
    }
    t.strictSame(pages, ['A1,B', 'C,D', 'E,F'])
    for (const query of ['limit=101', `after=${2 ** 31}`])
      t.equal((await send('acme', 'GET', `?${query}`)).statusCode, 400)
  })
})
