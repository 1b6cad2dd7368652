import sessions from 'fastify-iris/sessions'
import shared from 'fastify-iris/shared'
import { createClient, createCluster } from 'redis'
import t from 'tap'
import { testBackend } from '../plugins/sessions/backend-behaviour.js'
import { clock, SECRET, sessionApp } from '../plugins/sessions/support.js'
import { appWith, collectLogs, refuses, until } from '../support/app.js'
import { read as readFile } from '../support/docs.js'
import { lostWrites, startSessionApp } from '../support/session-app.js'
import { REDIS_SETUPS, startRedis } from '../support/stores.js'

const HOUR = 3_600_000
const keyOf = (cookie: string) => `iris:session:${/=(\w+)/.exec(cookie)![1]}`

async function connect(t, servers) {
  const rootNodes = servers.map(({ url }) => ({ url }))
  const redis = servers.length === 1 ? createClient(rootNodes[0]) : createCluster({ rootNodes })
  await redis.on('error', () => undefined).connect()
  t.teardown(() => redis.destroy())
  return redis
}

/** A client that runs `before` ahead of each script on a session. */
function watched(redis, before: (key: string) => unknown) {
  const wrap = (client) => ({
    isOpen: true,
    isReady: true,
    duplicate: () => redis.duplicate(),
    withCommandOptions: (options) => wrap(client.withCommandOptions(options)),
    async eval(script, options) {
      if (options.keys[0].startsWith('iris:session:')) await before(options.keys[0])
      return client.eval(script, options)
    },
  })
  return wrap(redis)
}

/** Keeps clients writing and reading until `stop`, and notes each answer that is neither right nor a 503. */
function startLoad(apps, signedIn: string[], signedOut: string[]) {
  const load = { wrong: [], refused: 0, saved: new Map<string, number>(), stop }
  let isRunning = true
  const clients = signedIn.map(async (cookie, index) => {
    for (let count = 1; isRunning; count++) {
      const app = apps[count % apps.length]
      const [write, user, stranger] = await Promise.all([
        app(`POST /set/count?value=${count}`, cookie),
        app('GET /data/user', cookie),
        app('GET /data/user', signedOut[index]),
      ])
      if (write.status === 200) load.saved.set(cookie, count)
      for (const [answer, expected] of [
        [write, 200],
        [user, 200],
        [stranger, 401],
      ]) {
        if (answer.status === 503) load.refused++
        if (![expected, 503].includes(answer.status) || answer.cookie) load.wrong.push(answer)
      }
    }
  })
  async function stop() {
    isRunning = false
    await Promise.all(clients)
  }
  return load
}

const OUTAGES = {
  killed: [(server) => (server.signal('SIGKILL'), server.stop()), (server) => server.start()],
  paused: [(server) => server.signal('SIGSTOP'), (server) => server.signal('SIGCONT')],
  restarted: [(server) => server.stop(), (server) => server.start()],
}

for (const [kind, start] of REDIS_SETUPS) {
  t.test(kind, async (t) => {
    const servers = await start(t)
    const redis = await connect(t, servers)
    const options = { secret: SECRET, shared: { redis } }
    await t.test('all that sessions offer', async (t) => testBackend(t, kind, () => options))

    await t.test('a read is one round trip, and a change one more', async (t) => {
      const calls = []
      const client = watched(redis, (key) => calls.push(key))
      const { act, signIn, read } = await sessionApp(t, { ...options, shared: { redis: client } })
      const cookie = await signIn()
      t.equal(calls.splice(0).length, 1)
      t.strictSame([await read(cookie), calls.splice(0).length], ['ann', 1])
      await act(cookie, (session) => (session.set('a', 1), session.delete('user'), session.flash('a', 'b')))
      t.equal(calls.length, 2)
    })

    await t.test('regenerate keeps a write, and heeds a logout, that lands while it copies', async (t) => {
      const other = await sessionApp(t, options)
      let cookie, copy, meanwhile
      const client = watched(redis, async (key) => {
        if (key === keyOf(cookie) || key === copy) return
        copy = key
        await other.act(cookie, meanwhile)
      })
      const { act } = await sessionApp(t, { ...options, shared: { redis: client } })
      cookie = await other.signIn()
      meanwhile = (session) => (session.set('late', 1), session.delete('user'))
      const moved = await act(cookie, (session) => session.regenerate())
      t.strictSame([await other.read(moved.cookie, 'late'), await other.read(moved.cookie)], [1, undefined])

      cookie = await other.signIn()
      meanwhile = (session) => session.destroy()
      const refused = await act(cookie, (session) => session.regenerate())
      t.strictSame([refused.statusCode, refused.cookie, await redis.exists(copy)], [409, undefined, 0])
    })

    const urls = servers.map(({ url }) => url)
    const apps = [await startSessionApp(t, { shared: urls }), await startSessionApp(t, { shared: urls })]
    const [a, b] = apps
    const signIn = async () => (await a('POST /set/user')).cookie

    t.equal(await lostWrites(apps, 1000), 0, 'no write is lost in 1,000 races between two processes')

    await t.test('no write on one process undoes a logout on the other', async (t) => {
      for (let round = 0; round < 100; round++) {
        const cookie = await signIn()
        await Promise.all([a('POST /set/1', cookie), b('POST /logout', cookie), a('POST /set/2', cookie)])
        t.equal(await redis.exists(keyOf(cookie)), 0)
      }
    })

    // Enough sessions that each node of a cluster holds some.
    const several = (make) => Promise.all(Array.from({ length: 24 }, make))
    const signedIn = await several(signIn)
    const signedOut = await several(async () => {
      const cookie = await signIn()
      await b('POST /logout', cookie)
      return cookie
    })
    const targets =
      servers.length === 1 ? { Redis: servers } : { 'one node': [servers[1]], 'every node': servers }
    for (const [target, victims] of Object.entries(targets)) {
      for (const [outage, [begin, end]] of Object.entries(OUTAGES)) {
        await t.test(`${target} is ${outage} under load`, async (t) => {
          const load = startLoad(apps, signedIn, signedOut)
          t.teardown(load.stop)
          await until(() => load.saved.size === signedIn.length)
          await Promise.all(victims.map(begin))
          await until(() => load.refused >= 100)
          if (victims === servers) {
            const refused = await a('POST /set/user')
            t.strictSame([refused.status, refused.cookie], [503, undefined])
          }
          t.equal((await b('GET /plain', signedIn[0])).status, 200)
          await Promise.all(victims.map(end))
          for (const app of apps)
            for (const cookie of signedIn)
              await until(async () => (await app('GET /data/user', cookie)).status === 200)
          await load.stop()
          t.strictSame(load.wrong, [])
          for (const [cookie, count] of load.saved)
            t.ok(Number((await b('GET /data/count', cookie)).value) >= count, 'a saved write is there')
          for (const cookie of signedOut) t.equal((await b('GET /data/user', cookie)).status, 401)
          t.equal((await b('GET /data/user', await signIn())).status, 200)
        })
      }
    }
  })
}

t.test('records in Redis', async (t) => {
  const redis = await connect(t, [await startRedis(t)])
  const options = { secret: SECRET, shared: { redis } }

  await t.test('use puts off idle expiry, but not absolute expiry', async (t) => {
    const pass = clock(t)
    const { act, signIn, read } = await sessionApp(t, {
      ...options,
      idleTimeout: HOUR,
      absoluteTimeout: 3 * HOUR,
    })
    const minutesLeft = async (cookie) => Math.round((await redis.ttl(keyOf(cookie))) / 60)
    const [busy, renewed] = [await signIn(), await signIn()]
    t.equal(await minutesLeft(busy), 60)
    await redis.expire(keyOf(busy), 600)
    t.strictSame([await read(busy), await minutesLeft(busy)], ['ann', 60])
    pass(2.5 * HOUR)
    t.strictSame([await read(busy), await minutesLeft(busy)], ['ann', 30])
    const { cookie } = await act(renewed, (session) => session.regenerate())
    pass(HOUR / 2)
    t.strictSame([await read(busy), await read(cookie), await minutesLeft(cookie)], [undefined, 'ann', 60])
  })

  await t.test('Redis counts maxSize to the same byte as memory', async (t) => {
    for (const backend of [{}, options]) {
      const { act, signIn } = await sessionApp(t, { ...backend, maxSize: 200 })
      const cookie = await signIn()
      await act(
        cookie,
        (session) => (session.flash('a', 'é\n'), session.flash('b', '/'), session.set('x', 1)),
      )
      const fill = (length) =>
        act(cookie, (session) => (session.delete('x'), session.set('ü"', 'a'.repeat(length))))
      t.match((await fill(100)).body, 'would hold 225 bytes')
      t.strictSame([(await fill(76)).statusCode, (await fill(75)).statusCode], [500, 200])
    }
  })

  await t.test("a session's keys cannot pose as the record's own fields", async (t) => {
    const { act, signIn, read } = await sessionApp(t, options)
    const cookie = await signIn()
    const keys = ['format', 'ends', 'flash', '', '"', '\ud800', '\0']
    await act(cookie, (session) => keys.forEach((key) => session.set(key, '')))
    for (const key of keys) t.equal(await read(cookie, key), '')
  })

  const fixture = JSON.parse(readFile('test/plugins/sessions/fixtures/shared-1.json'))

  await t.test('a record of format 1 is read, and written alike', async (t) => {
    clock(t, fixture.now)
    const { act, read } = await sessionApp(t, options)
    await redis.hSet(fixture.key, fixture.fields)
    t.strictSame(await read(fixture.cookie, 'cart'), [{ id: 7, gift: true }])
    const { cookie } = await act(fixture.cookie, (session) => session.regenerate())
    t.same(await redis.hGetAll(keyOf(cookie)), fixture.fields)
    t.strictSame((await act(cookie, (session) => session.takeFlash('info'))).value, ['Saved', 'Two\nlines'])
  })

  await t.test(
    'a record of a later format, or a damaged one, lets nobody in and is left alone',
    async (t) => {
      clock(t, fixture.now)
      const { lines, logger } = collectLogs('warn')
      const { act } = await sessionApp(t, options, { logger })
      for (const damage of [{ format: '2' }, { ends: 'never' }, { flash: '{' }, { '"cart"': '[' }]) {
        await redis.hSet(fixture.key, { ...fixture.fields, ...damage })
        const response = await act(fixture.cookie, (session) => (session.set('a', 1), session.get('user')))
        t.strictSame([response.statusCode, response.value], [200, undefined])
        t.same(await redis.hGetAll(fixture.key), { ...fixture.fields, ...damage })
      }
      t.match(lines, [{ msg: 'damaged' }, { msg: 'damaged' }])
    },
  )

  await t.test('apps with different prefixes keep their sessions apart', async (t) => {
    const other = await sessionApp(t, { secret: SECRET, shared: { redis, prefix: 'other:' } })
    t.equal(await other.read(await (await sessionApp(t, options)).signIn()), undefined)
  })

  await t.test('no secret, or one secret in two scopes, stops the start', async (t) => {
    const start =
      (...secrets) =>
      async () => {
        const app = await appWith(t, shared, { redis })
        for (const secret of secrets)
          await app.register(async (scope) => void scope.register(sessions, { secret }))
        await app.ready()
      }
    await refuses(t, start(undefined), 'IRIS_OPTION_INVALID', "'shared' needs a 'secret'")
    await refuses(t, start(SECRET, [`new ${SECRET}`, SECRET]), 'IRIS_OPTION_INVALID', 'two scopes')
    await t.resolves(start(SECRET, `new ${SECRET}`))
  })
})
