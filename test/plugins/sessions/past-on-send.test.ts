import fastifyWebsocket from '@fastify/websocket'
import iris, { Connection, Controller, Session, Socket } from 'fastify-iris'
import sessions from 'fastify-iris/sessions'
import { once } from 'node:events'
import { get } from 'node:http'
import t from 'tap'
import WebSocket from 'ws'
import { appWith, bare, listen, until } from '../../support/app.js'
import { BACKENDS, SECRET, TestStore } from './support.js'

const CHANGES = {
  set: (session) => session.set('user', 'bob'),
  regenerate: (session) => (session.regenerate(), session.set('user', 'bob')),
  destroy: (session) => session.destroy(),
  restart: (session) => (session.destroy(), session.set('user', 'bob')),
}

const change = async (request) => void CHANGES[request.query.change](await request.session)
const cookieIn = (headers: string[] = []) =>
  headers.findLast((each) => each.startsWith('sid='))?.split(';')[0]

@Controller('/controller')
class Live {
  async beginRequest(request) {
    await change(request)
  }

  @Socket()
  open(@Connection() _socket: Connection, @Session() _session: Session) {}
}

/** Each route changes the session, as its query says, and then answers in a way that runs no `onSend` hook of that scope. */
async function start(t, options) {
  const app = await appWith(t, iris, { realtime: true })
  const child = await appWith(t, iris, { realtime: true, cache: true })
  child.get('/', { cache: 30 }, (_request, reply) => reply.header('set-cookie', 'theme=dark').send('child'))
  child.get('/cached', { cache: 30 }, () => 'child')
  child.socket('/socket', () => undefined)
  app.get('/outside', () => 'outside')
  await app.register(async (scope) => {
    await scope.register(sessions, options)
    scope.get('/user', async (request) => (await request.session).get('user') ?? 'nobody')
    scope.get('/enter', async (request) => ((await request.session).set('user', 'ann'), 'in'))
    scope.socket('/late/socket', async (socket, request) => {
      const session = await request.session
      for await (const name of socket) CHANGES[name](session)
    })
    scope.get('/late/events', (request, reply) =>
      reply.events(async function* () {
        if ('enter' in request.query) (await request.session).set('user', 'ann')
        yield 'open'
        await until(() => reply.raw.headersSent || 'enter' in request.query)
        await change(request)
        await new Promise(setImmediate)
      }),
    )
    await scope.register(async (guarded) => {
      guarded.addHook('onRequest', change)
      guarded.mount('/mount', child)
      guarded.get('/forward', (_request, reply) => reply.forward('/outside'))
      guarded.get('/hijack', (_request, reply) => void reply.hijack().raw.writeHead(200).end('raw'))
      guarded.socket('/socket', () => undefined)
      guarded.get('/websocket', { websocket: true }, () => undefined)
    })
  })
  return clientOf(t, await listen(app))
}

function clientOf(t, origin: string) {
  async function get(path: string, cookie = '') {
    const response = await fetch(origin + path, { headers: { cookie } })
    return {
      status: response.status,
      text: await response.text(),
      cookie: cookieIn(response.headers.getSetCookie()),
    }
  }
  async function open(path: string, cookie = '') {
    const socket = new WebSocket(origin.replace('http', 'ws') + path, { headers: { cookie } })
    t.teardown(() => socket.terminate())
    const [[response]] = await Promise.all([once(socket, 'upgrade'), once(socket, 'open')])
    return { socket, cookie: cookieIn(response.headers['set-cookie']) }
  }
  const user = async (cookie) => (await get('/user', cookie)).text
  return { get, open, user, enter: async () => (await get('/enter')).cookie }
}

const WAYS = {
  get: ['/mount', '/mount/cached', '/forward', '/hijack'],
  open: ['/socket', '/websocket', '/mount/socket'],
}

for (const [kind, options] of Object.entries(BACKENDS)) {
  t.test(`in ${kind}`, async (t) => {
    const client = await start(t, options())
    const { user, enter } = client
    for (const [method, paths] of Object.entries(WAYS)) {
      for (const path of paths) {
        await t.test(`a guard's change before ${path} is saved, and its id is sent`, async (t) => {
          const send = async (name, cookie?) =>
            (await client[method](`${path}?change=${name}`, cookie)).cookie
          const started = await send('set')
          t.equal(await user(started), 'bob', 'a new session')
          t.not(await send('set'), started, 'each client has its own')

          const cookie = await enter()
          t.equal(await send('set', cookie), undefined, 'an id is not sent again')
          t.equal(await user(cookie), 'bob')
          const moved = await send('regenerate', cookie)
          t.equal(await user(moved), 'bob')
          t.equal(await user(cookie), 'nobody', 'the old id has ended')
          t.equal(await send('destroy', moved), 'sid=')
          t.equal(await user(moved), 'nobody')
          t.equal(await user(await send('restart', started)), 'bob')
          t.equal(await user(started), 'nobody')
        })
      }
    }

    await t.test('an open socket changes and ends its session', async (t) => {
      const cookie = await enter()
      const { socket } = await client.open('/late/socket', cookie)
      socket.send('set')
      await until(async () => (await user(cookie)) === 'bob')
      await client.get('/enter', cookie)
      t.equal(await user(cookie), 'ann')
      socket.send('set')
      await until(async () => (await user(cookie)) === 'bob')
      socket.send('destroy')
      await until(async () => (await user(cookie)) === 'nobody')
    })

    await t.test('an open socket cannot start or regenerate one', async (t) => {
      for (const [name, cookie] of [['set'], ['regenerate', await enter()]]) {
        const { socket } = await client.open('/late/socket', cookie)
        socket.send(name)
        t.equal((await once(socket, 'close'))[0], 1011, name)
      }
    })

    await t.test('an event stream ends its session, even one that it has just started', async (t) => {
      const cookie = await enter()
      await client.get('/late/events?change=destroy', cookie)
      t.equal(await user(cookie), 'nobody')
      t.equal(await user((await client.get('/late/events?change=destroy&enter')).cookie), 'nobody')
    })
  })
}

t.test('a save that fails answers in place of a mounted app, a forward or an upgrade', async (t) => {
  const store = new TestStore()
  const { get, open } = await start(t, { secret: SECRET, store })
  store.before = () => Promise.reject(new Error('down'))
  for (const path of ['/mount', '/forward']) {
    const { status, text, cookie } = await get(`${path}?change=set`)
    t.strictSame(
      [status, JSON.parse(text).detail, cookie],
      [503, 'The session store is unavailable', undefined],
    )
  }
  for (const path of WAYS.open) await t.rejects(open(`${path}?change=set`), { message: /503/ })
})

t.test("a controller's change before the upgrade is saved, or refuses it", async (t) => {
  const store = new TestStore()
  const app = await appWith(t, iris, {
    realtime: true,
    sessions: { secret: SECRET, store },
    controllers: [Live],
  })
  app.get('/user', async (request) => (await request.session).get('user') ?? 'nobody')
  const { open, user } = clientOf(t, await listen(app))
  t.equal(await user((await open('/controller?change=regenerate')).cookie), 'bob')
  store.before = () => Promise.reject(new Error('down'))
  await t.rejects(open('/controller?change=set'), { message: /503/ })
})

t.test("a socket of the app's own @fastify/websocket saves too", async (t) => {
  const app = await bare(t).register(fastifyWebsocket).register(sessions)
  app.get('/user', async (request) => (await request.session).get('user') ?? 'nobody')
  app.get('/enter', async (request) => ((await request.session).set('user', 'ann'), 'in'))
  app.get('/socket', { websocket: true, onRequest: change }, (socket, request) =>
    socket.on('message', async () => (await request.session).destroy()),
  )
  const { open, user, enter } = clientOf(t, await listen(app))
  const cookie = await enter()
  const { socket } = await open('/socket?change=set', cookie)
  t.equal(await user(cookie), 'bob')
  socket.send('leave')
  await until(async () => (await user(cookie)) === 'nobody')
})

t.test('a change is saved although the client leaves before any response', async (t) => {
  const app = await appWith(t, sessions)
  let leaving
  app.get('/user', async (request) => (await request.session).get('user') ?? 'nobody')
  app.get('/enter', async (request) => ((await request.session).set('user', 'ann'), 'in'))
  app.get('/leave/:when', async (request, reply) => {
    if (request.params.when === 'before') await change(request)
    leaving.destroy()
    await once(reply.hijack().raw, 'close')
    if (request.params.when === 'after') await change(request)
  })
  const origin = await listen(app)
  const { user, enter } = clientOf(t, origin)
  for (const when of ['before', 'after']) {
    const cookie = await enter()
    t.equal(await user(cookie), 'ann')
    leaving = get(`${origin}/leave/${when}?change=destroy`, { headers: { cookie } }).on(
      'error',
      () => undefined,
    )
    await until(async () => (await user(cookie)) === 'nobody')
  }
})

t.test("a forward into another registration's scope does not bring its session along", async (t) => {
  const app = await appWith(t, iris)
  await app.register(async (shop) => {
    await shop.register(sessions)
    shop.get('/shop', { onRequest: change }, (_request, reply) => reply.forward('/admin'))
  })
  await app.register(async (admin) => {
    await admin.register(sessions, { cookie: { name: 'admin' } })
    admin.get('/admin', async (request) => (await request.session).get('user') ?? 'nobody')
  })
  t.equal((await app.inject('/shop?change=set')).body, 'nobody')
})
