import cookie from '@fastify/cookie'
import iris, { Controller, HttpError, Route } from 'fastify-iris'
import cache from 'fastify-iris/cache'
import compress from 'fastify-iris/compress'
import { randomBytes } from 'node:crypto'
import { get } from 'node:http'
import { connect } from 'node:http2'
import { get as getTls } from 'node:https'
import { Readable } from 'node:stream'
import { gunzipSync } from 'node:zlib'
import t from 'tap'
import { appWith, bare, listen, refuses, until } from '../../support/app.js'
import { selfSigned } from '../../support/certificates.js'
import { ask, lines } from '../files/folder.js'

/** A handler that answers with how often it has run. */
function counter(headers = {}) {
  let runs = 0
  return (_request, reply) => reply.headers(headers).send(String(++runs))
}

/** Makes the requests one after another, and asserts the body of each. */
async function expectBodies(t, app, steps: [request: string | object, body: string, rule: string][]) {
  for (const [request, body, rule] of steps) t.equal((await app.inject(request)).body, body, rule)
}

/** Whether a request that is made twice gets the same body from a `counter`. */
async function isKept(app, request: string | object): Promise<boolean> {
  return (await app.inject(request)).body === (await app.inject(request)).body
}

t.test('hits, keys, lifetime and clearing', async (t) => {
  const app = await appWith(t, cache)
  app.get('/a/:id', { cache: 60 }, counter({ 'x-own': 'kept' }))
  app.get('/ab', { cache: true }, counter())
  app.get('/brief', { cache: { ttl: 0.01 } }, counter())
  app.route({ method: ['GET', 'POST'], url: '/both', cache: true, handler: counter() })
  await expectBodies(t, app, [
    ['/a/1', '1', 'the first request runs the handler'],
    ['/a/1', '1', 'the second is a hit'],
    ['/a/2', '2', 'the path is in the key'],
    ['/a/1?q', '3', 'the query is in the key'],
    [{ url: '/a/1', headers: { host: 'other.example' } }, '4', 'the host is in the key'],
    ['/a/1', '1', 'the others have not replaced the first'],
    ['/ab', '1', 'another route has its own responses'],
    ['/both', '1', 'a GET is stored'],
    [{ url: '/both', method: 'POST' }, '2', 'a POST is no hit'],
    ['/both', '1', 'a POST is not stored'],
  ])
  t.match((await app.inject('/a/1')).headers, { 'x-own': 'kept', age: /^\d+$/, 'content-type': 'text/plain' })
  await until(async () => (await app.inject('/brief')).body === '2')
  app.clearCache('/a')
  await expectBodies(t, app, [
    ['/a/1', '5', 'a path under the cleared one is gone'],
    ['/ab', '1', 'one that only starts alike stays'],
  ])
  app.clearCache()
  await expectBodies(t, app, [['/ab', '2', 'with no path, all are gone']])
})

t.test('clearCache takes a path of any depth, with all its variants', async (t) => {
  const app = await appWith(t, cache)
  app.get('/*', { cache: true }, counter({ vary: 'x-lang' }))
  const isHit = async (url: string, lang = 'en') =>
    (await app.inject({ url, headers: { 'x-lang': lang } })).headers.age !== undefined
  for (const folder of ['', '/a', '/a/b/c/d/e', '/a/b/c/d/e/f/g/h']) {
    const [own, below, beside] = [`${folder}/x`, `${folder}/x/y/z?q`, `${folder}/xy`]
    for (const url of [own, below, beside]) for (const lang of ['en', 'fr']) await isHit(url, lang)
    app.clearCache(own)
    t.same(
      {
        own: await isHit(own),
        variant: await isHit(own, 'fr'),
        below: await isHit(below),
        beside: await isHit(beside),
      },
      { own: false, variant: false, below: false, beside: true },
      own,
    )
  }
})

t.test('ETag, 304 and HEAD', async (t) => {
  const app = await appWith(t, iris, { cache: true })
  app.get('/a', { cache: true }, () => ({ a: 1 }))
  app.get('/own', { cache: true }, counter({ etag: '"own"' }))
  const origin = await listen(app)
  const { etag } = (await ask(origin, '/a', {}, 'HEAD')).headers
  for (const method of ['HEAD', 'GET', 'GET', 'HEAD']) {
    const answer = await ask(origin, '/a', { 'if-none-match': etag }, method)
    t.has(answer, { status: 304, text: '', headers: { etag, 'content-length': undefined } }, method)
  }
  t.has(await ask(origin, '/a', { 'if-none-match': '"x"' }), { text: '{"a":1}', headers: { etag } })
  t.match((await ask(origin, '/a', {}, 'HEAD')).headers, { 'content-length': '7', age: /\d/ })
  t.equal((await ask(origin, '/own', { 'if-none-match': 'W/"own"' })).status, 304)
})

t.test('Vary', async (t) => {
  const app = await appWith(t, cache)
  app.get('/told', { cache: true }, counter({ vary: 'X-Lang' }))
  app.get('/listed', { cache: { vary: ['X-Lang'] } }, counter())
  for (const url of ['/told', '/listed']) {
    const [en, fr, blank] = ['en', 'fr', ''].map((lang) => ({ url, headers: { 'x-lang': lang } }))
    for (const round of ['a miss', 'a hit']) {
      await expectBodies(t, app, [
        [en, '1', `${round} for one value`],
        [fr, '2', `${round} for another`],
        [url, '3', `${round} with no such header`],
        [blank, '4', `${round} with an empty one`],
      ])
    }
    t.equal((await app.inject(en)).headers.vary, 'X-Lang')
  }
})

t.test('what is not shared', async (t) => {
  const app = await appWith(t, cache, { credentials: ['X-Token'], maxEntrySize: 10 })
  await app.register(cookie)
  const unkept = [
    { 'set-cookie': 'a=1' },
    { 'cache-control': 'Private' },
    { 'cache-control': 'no-store' },
    { 'cache-control': 'public, No-Cache' },
    { 'cache-control': 'max-age=0, must-revalidate' },
    { 'cache-control': 'max-age=60, s-maxage=0' },
    { vary: '*' },
  ]
  unkept.forEach((headers, index) => app.get(`/${index}`, { cache: true }, counter(headers)))
  const others = {
    '/cookie': (reply) => reply.setCookie('a', '1').send('a'),
    '/error': (reply) => reply.code(500).send('a'),
    '/stream': (reply) => reply.send(Readable.from(['a'])),
    '/large': (reply) => reply.send('a'.repeat(11)),
  }
  for (const [url, send] of Object.entries(others))
    app.get(url, { cache: true }, (_request, reply) => send(reply))
  app.get('/a', { cache: true }, counter())

  app.get('/shared', { cache: true }, counter({ 'cache-control': 'max-age=0, s-maxage=60' }))
  app.get('/keyed', { cache: { key: () => 'all' } }, counter({ 'cache-control': 'no-cache' }))

  for (const [index, headers] of unkept.entries())
    t.notOk(await isKept(app, `/${index}`), JSON.stringify(headers))
  t.ok(await isKept(app, '/shared'), 's-maxage comes before max-age')
  t.notOk(await isKept(app, '/keyed'), 'no-cache holds under a key too')
  for (const url of Object.keys(others)) {
    await app.inject(url)
    t.equal((await app.inject(url)).headers.age, undefined, url)
  }
  const secrets = ['authorization', 'cookie', 'x-api-key', 'x-token']
  const signedIn = secrets.map((name) => ({ url: '/a', headers: { [name]: 'a=1' } }))
  for (const request of signedIn) t.notOk(await isKept(app, request), 'credentials do not fill the cache')
  const { body } = await app.inject('/a')
  for (const request of signedIn) t.not((await app.inject(request)).body, body, 'nor do they use it')
  t.equal((await app.inject('/a')).body, body, 'nor do they replace what it holds')
})

t.test('a cookie from a hook that runs after the cache', async (t) => {
  const app = await appWith(t, cache)
  const onSend = async (_request, reply) => void reply.header('set-cookie', 'a=1')
  app.addHook('onRoute', (route) => void (route.onSend = [route.onSend ?? [], onSend].flat()))
  app.get('/a', { cache: true }, counter())
  t.notOk(await isKept(app, '/a'))
})

t.test('the host that the router reads is in the key, and so is the one that a proxy names', async (t) => {
  const app = await appWith(t, iris, { cache: true }, { trustProxy: true })
  app.group('', { subdomain: '*' }, (sites) =>
    sites.get('/', { cache: true }, ({ subdomain, host }) => `${subdomain}@${host}`),
  )
  const visit = (host: string, forwarded?: string) => ({
    url: '/',
    headers: {
      host: `${host}.example.com`,
      ...(forwarded && { 'x-forwarded-host': `${forwarded}.example.com` }),
    },
  })
  await expectBodies(t, app, [
    [visit('a', 'b'), 'a@b.example.com', 'the first request'],
    [visit('b'), 'b@b.example.com', 'the same request.host, with another Host'],
    [visit('a'), 'a@a.example.com', 'the same Host, with another request.host'],
    [visit('b', 'b'), 'b@b.example.com', 'both alike'],
  ])
})

t.test('URLs that are rewritten to one keep their own responses', async (t) => {
  const app = await appWith(t, cache, {}, { rewriteUrl: () => '/page' })
  app.get('/page', { cache: true }, ({ originalUrl }) => originalUrl)
  for (const url of ['/en', '/fr', '/en']) t.equal((await app.inject(url)).body, url)
})

t.test('a header counts even after a hook or a schema has removed it', async (t) => {
  const app = await appWith(t, cache)
  app.addHook('onRequest', async (request) => {
    const { authorization = 'nobody', host, 'x-lang': lang = 'en' } = request.headers
    request.seen = `${authorization}@${host}:${lang}`
    if (request.url === '/hook') delete request.headers.authorization
  })
  const options = { cache: { vary: ['x-lang'] } }
  const schema = { headers: { type: 'object', additionalProperties: false } }
  app.get('/hook', options, ({ seen }) => seen).get('/schema', { ...options, schema }, ({ seen }) => seen)
  const origin = await listen(app)
  for (const url of ['/hook', '/schema']) {
    const seen: string[] = []
    for (const headers of [{ authorization: 'ann' }, {}, { host: 'b' }, { 'x-lang': 'fr' }])
      seen.push((await ask(origin, url, { host: 'a', ...headers })).text)
    t.same(seen, ['ann@a:en', 'nobody@a:en', 'nobody@b:en', 'nobody@a:fr'], url)
    t.ok((await ask(origin, url, { host: 'a' })).headers.age, 'and the cache still works')
  }
})

t.test('a Vary that is added after the cache has seen the body', async (t) => {
  const app = await appWith(t, cache)
  const onSend = async (_request, reply) => void reply.header('vary', 'X-Lang')
  app.addHook('onRoute', (route) => void (route.onSend = [route.onSend ?? [], onSend].flat()))
  app.get('/a', { cache: true }, counter())
  const french = { url: '/a', headers: { 'x-lang': 'fr' } }
  for (const round of ['a miss', 'a hit']) {
    await expectBodies(t, app, [
      ['/a', '1', `${round} with no such header`],
      [french, '2', `${round} with it`],
    ])
  }
})

t.test('a client certificate skips the cache, verified or not', async (t) => {
  const pair = selfSigned()
  const https = { ...pair, requestCert: true, rejectUnauthorized: false, allowHTTP1: true }
  const app = await appWith(t, cache, {}, { http2: true, https } as never)
  let runs = 0
  app.get('/', { cache: true }, ({ socket }) => `${socket.getPeerCertificate().subject?.CN}:${++runs}`)
  const origin = await listen(app)
  const [ann, bob] = [selfSigned('ann'), selfSigned('bob')]
  const overHttp1 = (client: object) =>
    new Promise((resolve) =>
      getTls(origin, { ...client, ca: pair.cert, agent: false }, (response) => resolve(response.toArray())),
    )
  const overHttp2 = (client: object) => {
    const session = connect(origin, { ...client, ca: pair.cert })
    return session
      .request()
      .toArray()
      .finally(() => session.close())
  }
  for (const visit of [overHttp1, overHttp2]) {
    const seen: string[] = []
    runs = 0
    for (const client of [ann, bob, {}, ann, {}]) seen.push(String(await visit(client)))
    t.same(seen, ['ann:1', 'bob:2', 'undefined:3', 'ann:4', 'undefined:3'])
    app.clearCache()
  }
})

t.test('a key shares among its holders, but never a cookie', async (t) => {
  const app = await appWith(t, cache)
  const key = ({ headers }) => headers.authorization
  app.get('/me', { cache: { key } }, counter({ 'cache-control': 'private', 'set-cookie': 'a=1' }))
  app.get('/object', { cache: { key: () => ({}) as never } }, counter())
  const [ann, bob] = ['ann', 'bob'].map((authorization) => ({ url: '/me', headers: { authorization } }))
  await expectBodies(t, app, [
    [ann, '1', 'one key runs the handler'],
    [bob, '2', 'and so does another'],
    [ann, '1', 'the first gets its hit'],
    [bob, '2', 'and so does the second'],
  ])
  t.notOk(await isKept(app, '/me'), 'undefined skips the cache')
  t.has((await app.inject(ann)).headers, { 'set-cookie': undefined, 'cache-control': 'private' })
  t.equal((await app.inject('/object')).json().code, 'IRIS_CACHE_KEY')
})

t.test('guards and hooks run for a hit, and their work is not stored', async (t) => {
  const app = await appWith(t, iris, { cache: true, cors: { allowOrigins: ['https://a.example'] } })
  const guard = async ({ headers }) => {
    if (headers['x-pass'] === undefined) throw new HttpError(403)
  }
  app.addHook('onRoute', (route) => void (route.preHandler = guard))
  app.addHook('onRequest', async ({ id }, reply) => void reply.header('x-id', id))
  app.addHook('onSend', async ({ headers }, reply, payload) => {
    if (headers['x-pass'] === 'first') reply.header('x-first', 'yes')
    return typeof payload === 'string' ? `<${payload}>` : 'not text'
  })
  app.get('/a', { cache: true }, counter())
  const visit = (pass: string, more = {}) => app.inject({ url: '/a', headers: { 'x-pass': pass, ...more } })
  t.equal((await visit('first')).body, '<1>')
  t.has(await visit('second'), { body: '<1>', headers: { 'x-id': 'req-2', 'x-first': undefined } })
  for (const origin of ['https://a.example', 'https://a.example', 'https://b.example']) {
    const allowed = (await visit('third', { origin })).headers['access-control-allow-origin']
    t.equal(allowed, origin === 'https://a.example' ? origin : undefined)
  }
  for (const method of ['GET', 'HEAD'] as const) {
    for (const url of ['/a', '/%61']) t.equal((await app.inject({ url, method })).statusCode, 403)
  }
})

/** An app whose handler waits for `open`. */
async function gated(t, answer, options = {}) {
  const app = await appWith(t, cache, options)
  const gate = { app, runs: 0, arrived: 0, open: () => {} }
  const opened = new Promise<void>((resolve) => (gate.open = resolve))
  app.addHook('preHandler', (_request, _reply, done) => (done(), void gate.arrived++))
  app.get('/a', { cache: true }, (request, reply) => {
    const run = ++gate.runs
    void opened.then(() => reply.send(answer(run, request, reply)))
  })
  return gate
}

async function together(gate, headers: object[], meanwhile = () => {}): Promise<string[]> {
  const answers = headers.map((each) =>
    gate.app.inject({ url: '/a', headers: each }).then(({ body }) => body),
  )
  await until(() => gate.arrived === headers.length)
  meanwhile()
  gate.open()
  return Promise.all(answers)
}

t.test('simultaneous misses', async (t) => {
  t.same(await together(await gated(t, String), [{}, {}, {}]), ['1', '1', '1'], 'the handler runs once')
  const personal = await gated(t, (run, _request, reply) => (reply.header('set-cookie', 'a=1'), String(run)))
  t.same(await together(personal, [{}, {}, {}]), ['1', '2', '3'], 'a private answer reaches no waiter')
  const failing = await gated(t, (run) => (run === 1 ? new Error('no') : 'ok'))
  t.match(await together(failing, [{}, {}, {}]), [/500/, 'ok', 'ok'], 'nor does an error')
  const varied = await gated(t, (run, { headers }, reply) => (reply.header('vary', 'x'), headers.x + run))
  const variants = await together(varied, [{ x: 'a' }, { x: 'b' }, { x: 'a' }, { x: 'b' }])
  t.same(variants, ['a1', 'b2', 'a1', 'b2'], 'the handler runs once for each variant')
  const cleared = await gated(t, String)
  await together(cleared, [{}], () => cleared.app.clearCache())
  t.equal((await cleared.app.inject('/a')).body, '2', 'an answer begun before clearCache is not kept')
  const spared = await gated(t, String)
  await together(spared, [{}], () => spared.app.clearCache('/b'))
  t.equal((await spared.app.inject('/a')).body, '1', 'unless that was for another path')
})

t.test('no request waits for the first bytes of a stream', async (t) => {
  async function* onceBothRun() {
    await until(() => gate.runs === 2)
    yield 'rows'
  }
  const gate = await gated(t, () => Readable.from(onceBothRun()), { maxWait: 3600 })
  t.same(await together(gate, [{}, {}]), ['rows', 'rows'])
})

t.test('a path stays cleared, however many others follow', async (t) => {
  const app = await appWith(t, cache)
  app.get('/*', { cache: true }, counter())
  const deep = '/d'.repeat(50)
  for (const url of ['/a', '/busy', deep]) await app.inject(url)
  app.clearCache('/a')
  app.clearCache(deep)
  t.equal((await app.inject(deep)).body, '4')
  for (let count = 0; count < 500; count++) {
    app.clearCache(`/${count}`.padEnd(10_000, 'x'))
    if (count % 50 === 0) t.equal((await app.inject('/busy')).body, '2')
  }
  t.equal((await app.inject('/a')).body, '5')
})

t.test('a waiter goes on when the first client leaves, or after maxWait', async (t) => {
  const gate = await gated(t, String, { maxWait: 3600 })
  const origin = await listen(gate.app)
  const first = get(`${origin}/a`).on('error', () => undefined)
  await until(() => gate.arrived === 1)
  const waiters = [ask(origin, '/a'), ask(origin, '/a')]
  await until(() => gate.arrived === 3)
  first.destroy()
  await until(() => gate.runs === 2)
  gate.open()
  t.has(await Promise.all(waiters), [{ status: 200 }, { status: 200 }])
  t.equal(gate.runs, 2)

  const slow = await gated(t, String, { maxWait: 0.01 })
  const both = Promise.all([slow.app.inject('/a'), slow.app.inject('/a')])
  await until(() => slow.runs === 2)
  slow.open()
  t.has(await both, [{ body: '1' }, { body: '2' }])
})

t.test('the byte budget', async (t) => {
  const app = await appWith(t, cache, { maxSize: '100kb' })
  const reused = Buffer.alloc(40_000)
  let runs = 0
  app.get('/:id', { cache: true }, () => reused.fill(++runs))
  app.get('/own', { cache: { maxSize: '50kb' } }, () => reused.fill(++runs))
  for (const [id, run, rule] of [
    ['own', 1, 'a route with its own budget'],
    ['a', 2, 'the first of two that fit'],
    ['b', 3, 'the second'],
    ['a', 2, 'a hit, with a copy of the buffer'],
    ['c', 4, 'a third'],
    ['a', 2, 'the recently used one stays'],
    ['b', 5, 'the other has gone'],
    ['own', 1, 'the other budget is untouched'],
  ] as const)
    t.equal((await app.inject(`/${id}`)).rawPayload[0], run, rule)
})

t.test('the budget counts all that an entry holds', async (t) => {
  const noise = randomBytes(15_000).toString('base64')
  const long = 'x'.repeat(10_000)
  for (const [what, most, { body = '', path = '', sent = {}, headers = {} }] of [
    ['the objects of a small entry', 100, {}],
    ['a long URL', 10, { path: `?${long}` }],
    ["the response's headers", 10, { headers: { link: long } }],
    ['the headers of a variant', 10, { headers: { vary: 'x-a' }, sent: { 'x-a': long } }],
    ['a compressed body', 2, { body: noise, sent: { 'accept-encoding': 'gzip' } }],
  ]) {
    const app = await appWith(t, iris, { cache: { maxSize: 100_000 }, compress: true })
    app.get('/:id', { cache: true }, (_request, reply) => reply.headers(headers).send(body))
    const isHit = async (id: number) =>
      (await app.inject({ url: `/${id}${path}`, headers: sent })).headers.age !== undefined
    let kept = 0
    for (let id = 0; id <= most; id++) if ((await isHit(id)) || (await isHit(id))) kept++
    t.equal(kept, most + 1, 'each fits by itself')
    t.notOk(await isHit(0), what)
  }
})

t.test('with compress, in either order, hits share one compressed body', async (t) => {
  for (const plugins of [
    [cache, compress],
    [compress, cache],
  ]) {
    const app = bare(t)
    for (const plugin of plugins) await app.register(plugin)
    const sent = new Set()
    const onSend = async (_request, _reply, payload) => void sent.add(payload)
    app.addHook('onRoute', (route) => void (route.onSend = [route.onSend ?? [], onSend].flat()))
    let runs = 0
    app.get('/a', { cache: true }, () => lines(5000) + ++runs)
    const headers = { 'accept-encoding': 'gzip' }
    for (let round = 0; round < 4; round++)
      t.ok(String(gunzipSync((await app.inject({ url: '/a', headers })).rawPayload)) === `${lines(5000)}1`)
    t.equal(sent.size, 2)
    const plain = await app.inject('/a')
    t.ok(plain.body === `${lines(5000)}1`)
    const again = await app.inject({
      url: '/a',
      headers: { ...headers, 'if-none-match': plain.headers.etag },
    })
    t.has(again, { statusCode: 304, headers: { vary: 'Accept-Encoding', 'content-encoding': undefined } })
  }
})

t.test('controllers', async (t) => {
  @Controller('/n')
  class Numbers {
    runs = 0
    @Route({ cache: 60 })
    async Get() {
      return ++this.runs
    }
  }
  const app = await appWith(t, iris, { controllers: [Numbers], cache: true })
  t.has(await Promise.all([app.inject('/n'), app.inject('/n')]), [{ body: '1' }, { body: '1' }])

  @Controller('/g')
  class Guarded extends Numbers {
    beginRequest() {}
  }
  const start = async () => (await appWith(t, iris, { controllers: [Guarded], cache: true })).ready()
  await refuses(t, start, 'IRIS_CACHE_ROUTE', /Guarded\.beginRequest.*@Use/)
})

t.test('mistakes stop the start', async (t) => {
  const app = await appWith(t, cache)
  await refuses(t, () => void app.post('/a', { cache: 5 }, counter()), 'IRIS_CACHE_ROUTE', /POST \/a/)
  await refuses(t, () => void app.get('/b', { cache: 0 }, counter()), 'IRIS_OPTION_INVALID', /'ttl'/)
  await refuses(t, () => app.clearCache('a'), 'IRIS_OPTION_INVALID')
  const late = await appWith(t, iris)
  late.get('/a', { cache: 5 }, counter()).register(cache)
  await refuses(t, () => late.ready(), 'IRIS_OPTION_UNREAD', /GET \/a/)
})
