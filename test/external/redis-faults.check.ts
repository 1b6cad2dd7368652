import iris, { basicAuth, TopicGap } from 'fastify-iris'
import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import * as redis6 from 'redis'
import * as redis5 from 'redis5'
import t from 'tap'
import { SECRET } from '../plugins/sessions/support.js'
import { appWith, refuses, until } from '../support/app.js'
import { redisCli, startRedis, startRedisCluster, startRedisSentinel } from '../support/stores.js'

const VERSIONS = { 'redis 5': redis5, 'redis 6': redis6 }
const GAP = new TopicGap('interrupted')

async function connected(t, client) {
  await client.on('error', () => undefined).connect()
  t.teardown(() => client.destroy())
  return client
}

const clientOf = (t, { url }) => connected(t, redis6.createClient({ url }))

/** An app with sessions, a cached counter, a guard that counts tries, and all that it has heard on the topic `news`. */
async function instance(t, redis) {
  const app = await appWith(t, iris, { shared: { redis }, sessions: { secret: SECRET }, cache: true })
  let runs = 0
  app.get('/page', { cache: true }, () => String(++runs))
  app.get('/admin', { onRequest: basicAuth({ users: { ann: 'secret' }, maxTries: 3 }) }, () => 'in')
  app.get('/user', async (request) => ({ user: (await request.session).get('user') }))
  app.post('/user', async (request) => ((await request.session).set('user', 'ann'), {}))
  await app.ready()
  const heard = []
  void (async () => {
    for await (const message of app.topics.subscribe('news')) heard.push(message)
  })()
  const publish = (message) => app.topics.publish('news', message)
  return {
    app,
    heard,
    publish,
    publishOnceItCan: (message) =>
      until(() =>
        publish(message).then(
          () => true,
          () => false,
        ),
      ),
    page: async () => (await app.inject('/page')).body,
    signIn: async () =>
      (await app.inject({ method: 'POST', url: '/user' })).headers['set-cookie'].split(';')[0],
    user: async (cookie) => (await app.inject({ url: '/user', headers: { cookie } })).json().user,
  }
}

/** A relay to a Redis. `silence` makes the open connections drop every byte, as a firewall does that has forgotten them. */
async function startRelay(t, target) {
  const pairs = []
  const server = createServer((near) => {
    const far = connect(Number(new URL(relay.target.url).port), '127.0.0.1')
    for (const [from, to] of [
      [near, far],
      [far, near],
    ])
      from
        .on('error', () => undefined)
        .on('close', () => to.destroy())
        .pipe(to)
    pairs.push([near, far])
  })
  await once(server.listen(0, '127.0.0.1'), 'listening')
  const relay = {
    target,
    url: `redis://127.0.0.1:${server.address().port}`,
    silence: () => pairs.flat().forEach((socket) => socket.unpipe().resume()),
    cut: () => pairs.flat().forEach((socket) => socket.destroy()),
    openConnections: () => pairs.filter(([near]) => !near.destroyed).length,
  }
  t.teardown(() => (server.close(), relay.cut()))
  return relay
}

t.test('a full Redis takes nothing more, and serves what it has', async (t) => {
  const server = await startRedis(t)
  const [a, b] = [await instance(t, await clientOf(t, server)), await instance(t, await clientOf(t, server))]
  const cookie = await a.signIn()
  const cached = await b.page()
  t.equal(await b.page(), cached)
  const keys = await redisCli(server, 'dbsize')

  await redisCli(server, 'config', 'set', 'maxmemory', '1')
  t.equal((await a.app.inject({ method: 'POST', url: '/user' })).statusCode, 503, 'a new session')
  const guess = { url: '/admin', headers: { authorization: `Basic ${btoa('ann:guess')}` } }
  t.equal((await a.app.inject(guess)).statusCode, 503, 'a login that would be counted')
  await t.rejects(a.publish('lost'), { statusCode: 503 })
  t.equal(await redisCli(server, 'dbsize'), keys)
  t.equal(await b.user(cookie), 'ann')

  a.app.clearCache('/page')
  await until(async () => (await b.page()) !== cached)
  t.not(await b.page(), await b.page(), 'nothing is cached while a clearCache cannot be sent')
  const late = await instance(t, await clientOf(t, server))
  t.equal(await late.user(cookie), 'ann', 'an app still starts')

  await redisCli(server, 'config', 'set', 'maxmemory', '0')
  await until(() => late.heard.length > 0)
  await a.publish('back')
  await until(() => b.heard.includes('back') && late.heard.includes('back'))
  await until(async () => (await b.page()) === (await b.page()))
})

t.test('a silent connection is replaced, each time, and the replacement closes with the app', async (t) => {
  const relay = await startRelay(t, await startRedis(t))
  const { app, heard, publish, signIn, user } = await instance(t, await clientOf(t, relay))
  const cookie = await signIn()
  for (const round of ['first', 'second']) {
    relay.silence()
    await until(async () => (await user(cookie)) === 'ann')
    await publish(round)
    await until(() => heard.includes(round))
  }
  await app.close()
  await until(() => relay.openConnections() === 1)
  t.strictSame(
    heard.filter((each) => !(each instanceof TopicGap)),
    ['first', 'second'],
  )
})

t.test('messages that a former master took and lost are a gap for those who never saw them', async (t) => {
  const [former, master] = [await startRedis(t), await startRedis(t)]
  const listener = await instance(t, await clientOf(t, master))
  const relay = await startRelay(t, former)
  const sender = await instance(t, await clientOf(t, relay))
  await sender.publish('lost')
  await until(() => sender.heard.includes('lost'))
  relay.target = master
  relay.cut()
  await until(() => listener.heard.length > 0)
  t.strictSame(listener.heard, [GAP])
})

t.test('a message that the client sends twice is heard once', async (t) => {
  const redis = await clientOf(t, await startRedis(t))
  const twice = (client) => ({
    isOpen: true,
    duplicate: (options) => redis.duplicate(options),
    withCommandOptions: (options) => twice(client.withCommandOptions(options)),
    eval: async (...args) => (await client.eval(...args), client.eval(...args)),
  })
  const { heard, publish } = await instance(t, twice(redis))
  for (const message of ['a', 'a', 'end']) await publish(message)
  await until(() => heard.includes('end'))
  t.strictSame(heard, ['a', 'a', 'end'])
})

t.test('a client through which no message goes round stops the start', async (t) => {
  const server = await startRedis(t)
  const refusesClient = (client, ...patterns) =>
    refuses(t, () => instance(t, client), 'IRIS_OPTION_INVALID', ...patterns)

  await redisCli(server, 'acl', 'setuser', 'plain', 'on', 'nopass', '~*', '+@all', '-@scripting')
  const plain = await connected(
    t,
    redis6.createClient({ url: server.url, username: 'plain', password: 'any' }),
  )
  await refusesClient(plain, 'did not go round', 'NOPERM')

  const replica = await startRedis(t, '--replicaof', '127.0.0.1', new URL(server.url).port)
  await refusesClient(await clientOf(t, replica), 'did not go round', 'READONLY')

  // Each script reaches another database than the one before it.
  const url = (database) => ({ url: `${server.url}/${database}` })
  const databases = [await clientOf(t, url(1)), await clientOf(t, url(2))]
  const alternating = {
    isOpen: true,
    duplicate: () => databases[0].duplicate(),
    withCommandOptions: () => alternating,
    eval: (...args) => databases.reverse()[0].eval(...args),
  }
  await refusesClient(alternating, 'never came back')
})

t.test('in a cluster, messages arrive while other nodes are gone', async (t) => {
  const nodes = await startRedisCluster(t)
  const answers = await Promise.all(nodes.map((node) => redisCli(node, 'exists', 'iris:messages')))
  const owner = nodes.find((_, at) => !answers[at].includes('MOVED'))
  const other = nodes.find((node) => node !== owner)
  const clients = []
  for (const [version, { createCluster }] of Object.entries(VERSIONS))
    for (const [root, { url }] of Object.entries({
      'its only root node': other,
      'an unrelated master': owner,
    }))
      clients.push([
        `${version} without ${root}`,
        await connected(t, createCluster({ rootNodes: [{ url }] })),
      ])

  for (const [name, client] of clients) {
    const { app, signIn, user } = await instance(t, client)
    t.equal(await user(await signIn()), 'ann', `${name}: sessions, before`)
    await app.close()
  }
  await other.stop()
  const instances = await Promise.all(clients.map(([, client]) => instance(t, client)))
  for (const [at, { publish }] of instances.entries()) await publish(at)
  for (const [at, { heard }] of instances.entries()) {
    await until(() => heard.length >= 4)
    t.strictSame(heard, [0, 1, 2, 3], clients[at][0])
  }
})

t.test('under Sentinel, sessions and messages go on after the master is killed', async (t) => {
  const { master, replica, options } = await startRedisSentinel(t)
  const start = async () => instance(t, await connected(t, redis6.createSentinel(options)))
  const [a, b] = [await start(), await start()]
  const cookie = await a.signIn()
  await a.publish('before')
  await until(() => b.heard.includes('before'))
  await until(async () => (await redisCli(replica, 'dbsize')) === (await redisCli(master, 'dbsize')))

  master.signal('SIGKILL')
  await master.stop()
  await a.publishOnceItCan('after')
  await until(() => b.heard.includes('after'))
  t.match(await redisCli(replica, 'role'), /^master/)
  t.strictSame(
    b.heard.filter((each) => !(each instanceof TopicGap)),
    ['before', 'after'],
  )
  await until(async () => (await b.user(cookie)) === 'ann')
  t.equal(await a.user(await b.signIn()), 'ann')
  await until(async () => /blocked_clients:2/.test(await redisCli(replica, 'info', 'clients')))

  await refuses(
    t,
    () => instance(t, redis5.createSentinel(options)),
    'IRIS_OPTION_INVALID',
    'createSentinel of version 6',
  )
})
