import fastifyCookie, { sign } from '@fastify/cookie'
import middie from '@fastify/middie'
import fastifySession from '@fastify/session'
import iris, { Controller, redirect, Session, token } from 'fastify-iris'
import sessions from 'fastify-iris/sessions'
import { Readable } from 'node:stream'
import t from 'tap'
import { appWith, bare, listen, refuses } from '../../support/app.js'
import { SECRET, sessionApp, TestStore } from './support.js'

const enter = (session) => session.set('user', 'ann')
const cookieOf = (response) => [response.headers['set-cookie']].flat()[0].split(';')[0]

t.test("a later onSend hook can read and edit the session's headers", async (t) => {
  const app = await appWith(t, sessions)
  const seen: unknown[] = []
  app.addHook('onSend', async (_request, reply) => {
    const { 'set-cookie': cookie, vary, 'cache-control': control } = reply.getHeaders()
    seen.push([vary, control])
    if (cookie) reply.removeHeader('set-cookie').header('set-cookie', `${cookie}; Partitioned`)
  })
  app.get('/', async (request) => (enter(await request.session), 'in'))
  const first = await app.inject('/')
  t.match(first.headers['set-cookie'], /^sid=[^,]+; Partitioned$/)
  await app.inject({ url: '/', headers: { cookie: cookieOf(first) } })
  t.strictSame(seen, [
    ['Cookie', 'no-store'],
    ['Cookie', 'private'],
  ])
})

t.test('a cookie that was set on the raw response goes out beside the id', async (t) => {
  const app = await appWith(t, sessions)
  app.get('/', async (request, reply) => {
    reply.raw.setHeader('set-cookie', 'theme=dark')
    enter(await request.session)
    return 'in'
  })
  t.match((await app.inject('/')).headers['set-cookie'], ['theme=dark', /^sid=/])
})

t.test('the cookie is HttpOnly and SameSite, and under TLS Secure and bound to its host', async (t) => {
  const { act } = await sessionApp(t, {}, { trustProxy: true })
  const plain = await act(undefined, enter)
  t.match(plain.setCookie, /^sid=[\da-f]{48}\.\S{43}; Max-Age=60\d{4}; Path=\/; HttpOnly; SameSite=Lax$/)
  t.match(plain.headers, { vary: 'Cookie', 'cache-control': 'no-store' })
  t.match((await act(plain.cookie, enter)).headers, { vary: 'Cookie', 'cache-control': 'private' })
  const tls = { 'x-forwarded-proto': 'https' }
  const secure = await act(undefined, enter, tls)
  t.match(secure.setCookie, /^__Host-sid=.*; HttpOnly; Secure; SameSite=Lax$/)
  t.equal((await act(secure.cookie, (session) => session.get('user'), tls)).value, 'ann')
  t.equal(
    (await act(plain.cookie, (session) => session.get('user'), tls)).value,
    undefined,
    'one that a subdomain could set',
  )
  const own = await act(undefined, (_session, reply) => void reply.header('cache-control', 'no-cache'))
  t.equal(own.headers['cache-control'], 'no-cache')
})

t.test(
  'behind a proxy that ends TLS and is not trusted, the cookie is Secure and keeps its name',
  async (t) => {
    const tls = { 'x-forwarded-proto': 'https' }
    const { act } = await sessionApp(t)
    const { setCookie, cookie } = await act(undefined, enter, tls)
    t.match(setCookie, /^sid=.*; Secure;/)
    t.equal((await act(cookie, (session) => session.get('user'), tls)).value, 'ann')
    const insecure = await sessionApp(t, { cookie: { secure: false } })
    t.notMatch((await insecure.act(undefined, enter, tls)).setCookie, /Secure/)
  },
)

t.test('the cookie takes options', async (t) => {
  const cookie = {
    name: 'shop',
    path: '/act',
    domain: 'example.com',
    sameSite: 'none',
    httpOnly: false,
    persistent: false,
  }
  const { act, read } = await sessionApp(t, { cookie })
  const response = await act(undefined, enter)
  t.match(response.setCookie, /^shop=\S+; Domain=example.com; Path=\/act; Secure; SameSite=None$/)
  t.equal(await read(`a=%; ${response.cookie}; b`), 'ann')
})

t.test('an id that was not issued is never adopted', async (t) => {
  const { act } = await sessionApp(t, { secret: SECRET })
  const id = 'ab'.repeat(24)
  for (const value of [
    '',
    id,
    `${id}.`,
    sign(id, 'x'.repeat(32)),
    sign(id, SECRET),
    sign('../a', SECRET),
    '%E0%',
  ]) {
    const response = await act(`sid=${value}`, enter)
    t.match(response.cookie, /^sid=[\da-f]{48}\./)
    t.notMatch(response.cookie, id)
  }
})

t.test(
  'secrets rotate: an old signature is accepted and replaced, until its secret is dropped',
  async (t) => {
    const [store, next] = [new TestStore(), 'the next secret, which is as long']
    const cookie = await (await sessionApp(t, { store, secret: SECRET })).signIn()
    const both = await sessionApp(t, { store, secret: [next, SECRET] })
    const renewed = await both.act(cookie, (session) => session.get('user'))
    t.equal(renewed.value, 'ann')
    const { read } = await sessionApp(t, { store, secret: next })
    t.strictSame([await read(renewed.cookie), await read(cookie)], ['ann', undefined])
  },
)

t.test('the id can travel in a header', async (t) => {
  const { act, read } = await sessionApp(t, { header: 'X-Session' })
  const first = await act(undefined, enter)
  t.equal(first.headers.vary, 'Cookie, X-Session')
  const moved = await act(undefined, (session) => session.regenerate(), {
    'x-session': first.headers['x-session'],
  })
  t.equal(moved.setCookie, undefined)
  const byCookie = await act(`sid=${moved.headers['x-session']}`, (session) => session.regenerate())
  t.equal(byCookie.headers['x-session'], undefined, 'scripts do not see the id of a cookie')
  t.equal(await read(byCookie.cookie), 'ann')

  const only = await sessionApp(t, { header: 'X-Session', cookie: false })
  const { setCookie, headers } = await only.act(undefined, enter)
  t.strictSame([setCookie, await only.read(`sid=${headers['x-session']}`)], [undefined, undefined])
  const out = await only.act(undefined, (session) => session.destroy(), { 'x-session': headers['x-session'] })
  t.equal(out.headers['x-session'], '')
})

class Account {
  Get(session) {
    return { user: session.get('user') ?? null }
  }
  Post(session) {
    session.regenerate()
    enter(session)
    return redirect('/account')
  }
}
Controller('/account', { args: { Get: [Session()], Post: [Session()] } })(Account)

t.test('Session() gives a controller the session, with a store from a provider', async (t) => {
  const STORE = token('STORE')
  for (const store of [null, new TestStore()]) {
    const app = await appWith(t, iris, {
      controllers: [Account],
      providers: [{ provide: STORE, useFactory: async () => store }],
      sessions: { secret: SECRET, store: (app) => app.container.get(STORE) },
    })
    const origin = await listen(app)
    const signedIn = await fetch(`${origin}/account`, { method: 'POST', redirect: 'manual' })
    const headers = { cookie: signedIn.headers.getSetCookie()[0].split(';')[0] }
    t.strictSame(await (await fetch(`${origin}/account`, { headers })).json(), { user: 'ann' })
    if (store === null) continue
    store.before = () => Promise.reject(new Error('down'))
    t.match(await (await fetch(`${origin}/account`, { headers })).json(), { status: 503 })
  }
  await refuses(t, () => appWith(t, iris, { controllers: [Account] }), 'IRIS_PLUGIN_MISSING', 'Account.Get')
})

t.test('changes survive a forward, an error and a hook of any stage', async (t) => {
  const app = await appWith(t, iris, { sessions: true })
  const onRequest = async (request) => enter(await request.session)
  app.get('/plain', () => 'plain')
  app.get('/user', async (request) => (await request.session).get('user') ?? 'nobody')
  app.get('/forward/:to', { onRequest }, (request, reply) => reply.forward(`/${request.params.to}`))
  app.get('/fail', { onRequest }, () => Promise.reject(new Error('failed')))
  const origin = await listen(app)
  t.equal(await (await fetch(`${origin}/forward/user`)).text(), 'ann')
  for (const path of ['/forward/plain', '/forward/user', '/fail']) {
    const cookie = (await fetch(origin + path)).headers.getSetCookie()[0].split(';')[0]
    t.equal(await (await fetch(`${origin}/user`, { headers: { cookie } })).text(), 'ann', path)
  }
})

t.test("the response cache shares no client's page or id", async (t) => {
  const app = await appWith(t, iris, { sessions: { header: 'x-session', cookie: false }, cache: true })
  app.get('/enter', { cache: true }, async (request, reply) => {
    enter(await request.session)
    return reply.header('cache-control', 'public').send('in')
  })
  app.get('/user', { cache: true }, async (request) => (await request.session).get('user') ?? 'nobody')
  const id = (await app.inject('/enter')).headers['x-session']
  t.match((await app.inject('/enter')).headers['x-session'], new RegExp(`^(?!${id.slice(0, 48)})\\w{48}`))
  t.equal((await app.inject({ url: '/user', headers: { 'x-session': id } })).body, 'ann')
  t.equal((await app.inject('/user')).body, 'nobody')
})

t.test('a session first asked for after the response can be read, but not started', async (t) => {
  const { app } = await sessionApp(t)
  const late = new Promise((resolve) =>
    app.get('/late', { onResponse: async (request) => resolve(request.session) }, () => 'ok'),
  )
  await app.inject('/late')
  const session = await late
  t.equal(session.get('user'), undefined)
  t.throws(() => enter(session), { code: 'IRIS_SESSION_LATE' })
})

t.test('scopes keep their sessions apart, beside @fastify/cookie in either order', async (t) => {
  const app = bare(t)
  for (const [name, plugins] of Object.entries({
    a: [fastifyCookie, sessions],
    b: [sessions, fastifyCookie],
  })) {
    const scope = async (inner) => {
      for (const plugin of plugins) await inner.register(plugin)
      inner.get('/', async (request, reply) => {
        const session = await request.session
        const user = session.get('user') ?? 'nobody'
        enter(session)
        reply.setCookie('theme', 'dark')
        return user
      })
    }
    await app.register(scope, { prefix: `/${name}` })
  }
  app.get('/outside', (request) => String(request.session))
  for (const [own, other] of [
    ['/a', '/b'],
    ['/b', '/a'],
  ]) {
    const { cookies } = await app.inject(own)
    t.strictSame(cookies.map(({ name }) => name).sort(), ['sid', 'theme'])
    const cookie = cookies.map(({ name, value }) => `${name}=${value}`).join('; ')
    t.equal((await app.inject({ url: own, headers: { cookie } })).body, 'ann')
    t.equal((await app.inject({ url: other, headers: { cookie } })).body, 'nobody')
  }
  t.equal((await app.inject('/outside')).body, 'undefined')
})

t.test('a route declared before the plugin has sessions too', async (t) => {
  const app = bare(t)
  app.get('/', async (request) => (enter(await request.session), 'ok'))
  await app.register(sessions)
  t.match(cookieOf(await app.inject('/')), /^sid=/)
})

t.test('mistakes stop the start', async (t) => {
  const store = new TestStore()
  for (const [options, pattern] of [
    [{ secret: 'short' }, '32 characters'],
    [{ secret: [] }, '32 characters'],
    [{ store }, "needs a 'secret'"],
    [{ store: () => store }, "needs a 'secret'"],
    [{ previousStore: store }, "'previousStore' needs a 'secret'"],
    [{ store: { get() {} }, secret: SECRET }, 'express-session store'],
    [{ store: () => ({}), secret: SECRET }, 'must give'],
    [{ idleTimeout: 30 }, 'idleTimeout'],
    [{ cookie: false }, "name a 'header'"],
    [{ header: 'a b' }, 'header'],
    [{ maxMemory: '1kb' }, 'one session'],
    [{ cookie: { path: '/a;b' } }, 'path'],
    [{ cookie: { domain: 'https://example.com' } }, 'domain'],
    [{ cookie: { sameSite: 'none', secure: false } }, 'would drop'],
    [{ cookie: { name: '__Host-a', path: '/a' } }, 'would drop'],
  ]) {
    await refuses(
      t,
      async () => (await appWith(t, sessions, options)).ready(),
      'IRIS_OPTION_INVALID',
      pattern,
    )
  }
  await refuses(t, () => appWith(t, sessions, { cookie: { maxAge: 1 } }), 'IRIS_OPTION_UNKNOWN')
  const app = await appWith(t, fastifyCookie)
  await app.register(fastifySession, { secret: SECRET })
  await refuses(t, () => app.register(sessions), 'IRIS_SESSION_CONFLICT')
})

t.test('no way of answering lets a shared cache keep what came from a session', async (t) => {
  const headers = {
    'cache-control': 'public, max-age=600, s-maxage=900',
    'cdn-cache-control': 'max-age=900',
    'surrogate-control': 'max-age=900',
    expires: 'Fri, 01 Jan 2100 00:00:00 GMT',
    vary: 'Accept',
  }
  const app = await appWith(t, iris, { sessions: true, csrf: true })
  await app.register(middie)
  const send = (_request, reply) => reply.headers(headers).send('ok')
  app.get('/target', send)
  const ways = {
    reply: send,
    response: () => new Response('ok', { headers }),
    stream: (_request, reply) => reply.headers(headers).send(Readable.from(['ok'])),
    hijack: (_request, reply) => void reply.hijack().raw.writeHead(200, 'Fine', headers).end('ok'),
    list: (_request, reply) =>
      void reply.hijack().raw.writeHead(200, Object.entries(headers).flat()).end('ok'),
    forward: (_request, reply) => reply.forward('/target'),
  }
  const guards = {
    read: async (request) => void (await request.session),
    write: async (request) => enter(await request.session),
    token: (_request, reply) => void reply.csrfToken(),
  }
  for (const [name, use] of Object.entries(guards)) {
    app.group(`/${name}`, { use }, (group) => {
      for (const [way, handler] of Object.entries(ways)) group.get(`/${way}`, handler)
      group.get('/hook', { onSend: async (_request, reply) => void reply.headers(headers) }, () => 'ok')
      group.mount('/mount', bare(t).get('/', send))
      group.use('/middleware', (_request, response) =>
        response.setHeaders(new Map(Object.entries(headers))).end('ok'),
      )
      group.get('/middleware', () => 'not reached')
    })
  }
  const origin = await listen(app)
  for (const guard of Object.keys(guards)) {
    for (const way of [...Object.keys(ways), 'hook', 'mount', 'middleware']) {
      const response = await fetch(`${origin}/${guard}/${way}`)
      const givesId = guard === 'write'
      t.strictSame(
        [await response.text(), ...Object.keys(headers).map((name) => response.headers.get(name))],
        ['ok', givesId ? 'no-store' : 'private, max-age=600', null, null, null, 'Accept, Cookie'],
        `${guard}, ${way}`,
      )
    }
  }
  t.has((await app.inject('/target')).headers, headers, 'a response that uses no session is left alone')
})

t.test("a session makes the route's Cache-Control private, and keeps the rest of it", async (t) => {
  const { act } = await sessionApp(t)
  for (const [own, expected] of [
    ['max-age=60', 'private, max-age=60'],
    ['PUBLIC, immutable', 'private, immutable'],
    ['private="set-cookie, x", max-age=60', 'private, max-age=60'],
    ['no-store, no-transform', 'no-store, no-transform'],
  ]) {
    const { headers } = await act(undefined, (_session, reply) => void reply.header('cache-control', own))
    t.equal(headers['cache-control'], expected, own)
  }
})
