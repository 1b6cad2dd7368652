import fc from 'fast-check'
import iris, { serverOptions } from 'fastify-iris'
import basicAuthPlugin from 'fastify-iris/basic-auth'
import cors, { type CorsOptions } from 'fastify-iris/cors'
import problems from 'fastify-iris/problems'
import rewrite from 'fastify-iris/rewrite'
import { Readable } from 'node:stream'
import t, { type Test } from 'tap'
import { isOrigin, OriginList } from '#build/lib/http/origins.js'
import { appWith, bare, collectLogs, listen, refuses } from '../../support/app.js'
import { A, B, corsOf, preflight } from './support.js'

const PREFLIGHT_VARY = 'Access-Control-Request-Method, Access-Control-Request-Headers, Origin'

async function serving(t: Test, options: CorsOptions, server = {}) {
  const app = (await appWith(t, cors, options, server)).all('/', () => 'hello')
  const get = async (origin?: string) =>
    corsOf(await app.inject({ url: '/', headers: origin ? { origin } : {} }))
  return { app, get }
}

t.test('by default every origin is allowed, without credentials', async (t) => {
  const { app, get } = await serving(t, {})
  t.strictSame(await get(A), { status: 200, 'allow-origin': '*' })
  t.strictSame(await get(), { status: 200, vary: 'Origin' })
  t.strictSame(corsOf(await preflight(app, '/', A, 'PUT', { 'access-control-request-headers': 'x-a,x-b' })), {
    status: 204,
    vary: PREFLIGHT_VARY,
    'allow-origin': '*',
    'allow-methods': 'GET, POST, HEAD, PUT, DELETE, PATCH',
    'allow-headers': 'x-a,x-b',
  })
  const plain = await app.inject({ method: 'OPTIONS', url: '/', headers: { origin: A } })
  t.strictSame(
    corsOf(plain),
    { status: 200, 'allow-origin': '*' },
    'an OPTIONS that is no preflight is served',
  )
})

t.test('each option gives its header, to allowed origins only', async (t) => {
  const { app, get } = await serving(t, {
    allowOrigins: ` HTTPS://A.test:443/ ,https://c.test,`,
    allowMethods: ['put', 'GET'],
    allowHeaders: 'X-One,X-Two',
    exposeHeaders: ['ETag'],
    allowCredentials: true,
    maxAge: 600,
    allowPrivateNetwork: true,
  })
  const granted = { 'allow-origin': A, 'allow-credentials': 'true', 'expose-headers': 'ETag' }
  t.strictSame(await get(A), { status: 200, vary: 'Origin', ...granted })
  t.strictSame(await get(B), { status: 200, vary: 'Origin' })
  t.has(await get('https://A.TEST'), { 'allow-origin': 'https://A.TEST' })

  const asking = {
    'access-control-request-headers': 'x-other',
    'access-control-request-private-network': 'true',
  }
  const answer = { status: 204, vary: `${PREFLIGHT_VARY}, Access-Control-Request-Private-Network` }
  const full = {
    ...answer,
    ...granted,
    'allow-methods': 'PUT, GET',
    'allow-headers': 'X-One, X-Two',
    'max-age': '600',
  }
  t.strictSame(corsOf(await preflight(app, '/', A)), full)
  t.strictSame(corsOf(await preflight(app, '/', A, 'PUT', asking)), {
    ...full,
    'allow-private-network': 'true',
  })
  t.strictSame(corsOf(await preflight(app, '/', B, 'PUT', asking)), answer)

  const other = corsOf(
    await preflight((await serving(t, { maxAge: -1, allowHeaders: [] })).app, '/', A, 'PUT', asking),
  )
  t.strictSame(
    [other['max-age'], other['allow-headers'], other['allow-private-network']],
    ['0', undefined, undefined],
  )
})

t.test('allowOriginsFunc is asked once, after the list, and the log says why not', async (t) => {
  const answers = { [B]: true, null: true, 'https://truthy.test': 'yes' }
  for (const wrap of [(value) => value, async (value) => value]) {
    const asked: string[] = []
    const { lines, logger } = collectLogs('debug')
    const allowOriginsFunc = (origin: string) => (asked.push(origin), wrap(answers[origin]))
    const { app, get } = await serving(t, { allowOrigins: [A], allowOriginsFunc }, { logger })
    for (const origin of [A, 'https://B.test', 'null']) t.equal((await get(origin))['allow-origin'], origin)
    for (const origin of ['https://truthy.test', `${B}/path`, '*'])
      t.notOk((await get(origin))['allow-origin'])
    t.has(corsOf(await preflight(app, '/', B)), { status: 204, 'allow-origin': B })
    t.strictSame(asked, [B, 'null', 'https://truthy.test', B])
    t.match(
      lines.filter(({ reason }) => reason),
      [{ level: 20, origin: 'https://truthy.test', reason: /allowOriginsFunc/ }, { reason: /not a scheme/ }],
    )
  }
  const fail = () => {
    throw undefined
  }
  for (const allowOriginsFunc of [fail, async () => fail()]) {
    t.strictSame(await (await serving(t, { allowOriginsFunc })).get(A), { status: 500, vary: 'Origin' })
  }
})

t.test('a restriction that came out empty opens nothing', async (t) => {
  for (const allowOrigins of ['', ' , ', [], ['']]) {
    const { get } = await serving(t, { allowOrigins })
    t.strictSame(await get(A), { status: 200, vary: 'Origin' }, JSON.stringify(allowOrigins))
  }
  for (const options of [
    { allowOrigins: undefined },
    { allowOrigins: [undefined] },
    { allowOrigins: null },
    { allowOriginsFunc: undefined },
    { allowMethods: undefined },
    { allowHeaders: undefined },
  ]) {
    const [name] = Object.keys(options)
    await refuses(t, () => serving(t, options), 'IRIS_OPTION_INVALID', name)
    await refuses(t, () => appWith(t, iris, { cors: options }), 'IRIS_OPTION_INVALID', name)
    const { app } = await serving(t, { allowOrigins: [] })
    await refuses(t, () => app.get('/own', { cors: options }, () => ''), 'IRIS_OPTION_INVALID', name)
  }
  const { get } = await serving(t, { allowOrigins: undefined, allowOriginsFunc: (origin) => origin === B })
  t.strictSame([(await get(A))['allow-origin'], (await get(B))['allow-origin']], [undefined, B])
})

t.test('skip leaves a request alone', async (t) => {
  const { app, get } = await serving(t, { skip: (request) => request.headers.origin === B })
  t.strictSame(await get(B), { status: 200 })
  t.strictSame(corsOf(await preflight(app, '/', B)), { status: 200 })
  t.has(await get(A), { 'allow-origin': '*' })
})

t.test('skip is awaited, and only true is a yes', async (t) => {
  const answer = async (skip) => (await serving(t, { skip })).get(A)
  t.strictSame(await answer(async () => true), { status: 200 })
  for (const skip of [async () => false, () => () => true, async () => 'yes'])
    t.has(await answer(skip), { status: 200, 'allow-origin': '*' })
  t.strictSame(await answer(() => Promise.reject(new Error('down'))), { status: 500 })
})

t.test('headers are on every kind of response, and Vary is merged', async (t) => {
  const app = await appWith(t, cors, { allowOrigins: A }, serverOptions())
  await app.register(problems)
  app.get('/throws', () => Promise.reject(new Error('no')))
  app.get('/typed', { schema: { querystring: { type: 'object', required: ['a'] } } }, () => 'x')
  app.get('/moved', (_request, reply) => reply.redirect('/'))
  app.get('/stream', () => Readable.from(['a', 'b']))
  app.get('/varies', (_request, reply) => reply.header('vary', 'Accept').send('x'))
  app.get('/response', async () => new Response('x', { status: 201, headers: { vary: 'Cookie' } }))
  app.get(
    '/hijacked',
    (_request, reply) =>
      void reply
        .hijack()
        .raw.writeHead(200, reply.getHeaders() as never)
        .end(),
  )
  const origin = await listen(app)
  const cases = [
    ['/throws', 500],
    ['/typed', 400],
    ['/missing', 404],
    ['/%zz', 400],
    ['/moved', 302],
    ['/stream', 200],
    ['/hijacked', 200],
    ['/varies', 200, 'Accept, Origin'],
    ['/response', 201, 'Origin, Cookie'],
  ]
  for (const [path, expected, vary = 'Origin'] of cases) {
    const { status, headers } = await fetch(origin + path, { headers: { origin: A }, redirect: 'manual' })
    t.strictSame(
      [status, headers.get('access-control-allow-origin'), headers.get('vary')],
      [expected, A, vary],
    )
  }
  t.has(corsOf(await preflight(app, '/%zz', A)), { status: 204, 'allow-origin': A })
})

t.test('guards and redirects spoil neither preflights nor headers, in any order', async (t) => {
  const plugins = [
    [cors, { allowOriginsFunc: async (origin: string) => origin === A }],
    [rewrite, { redirectMatch: ['308 /old /'] }],
    [basicAuthPlugin, { users: { a: 'b' } }],
  ] as const
  for (const order of [plugins, [...plugins.slice(1), plugins[0]]]) {
    const app = bare(t).all('/', () => t.fail('the handler ran'))
    for (const [plugin, options] of order) await app.register(plugin as typeof cors, options as CorsOptions)
    for (const [url, status] of [
      ['/', 401],
      ['/old', 308],
    ] as const) {
      const response = await preflight(app, url, A)
      t.has(corsOf(response), { status: 204, 'allow-origin': A, vary: PREFLIGHT_VARY })
      t.notOk(response.body || response.headers.location || response.headers['www-authenticate'])
      const actual = await app.inject({ method: 'PUT', url, headers: { origin: A } })
      t.strictSame(corsOf(actual), { status, 'allow-origin': A, vary: 'Origin' })
    }
  }
})

t.test('bad options stop the start', async (t) => {
  const malformed = `a.test //a.test https:// https://a.test/app https://a.test?x https://a.test#x https://u@a.test
    https://* https://*a.test https://a.*.test https://*.*.test *.a.test https://*.10.0.0.1 https://a.test:99999
    https://a.test:* https://a..test null`
  for (const origin of [...malformed.split(/\s+/), `${A} ${B}`]) {
    await refuses(t, () => serving(t, { allowOrigins: [A, origin] }), 'IRIS_CORS_ORIGIN', `'${origin}'`)
  }
  const wild: CorsOptions[] = [
    { allowCredentials: true },
    { allowCredentials: true, allowOrigins: `${A}, *` },
    { allowCredentials: true, allowOrigins: A, allowHeaders: '*' },
    { allowOrigins: '*', allowOriginsFunc: () => true },
  ]
  for (const options of wild) await refuses(t, () => serving(t, options), 'IRIS_CORS_WILDCARD')
  await refuses(t, () => serving(t, { allowHeaders: 'X-A X-B' }), 'IRIS_OPTION_INVALID', /X-A X-B/)
  await refuses(t, () => serving(t, { maxAge: 1.5 }), 'IRIS_OPTION_INVALID', /maxAge/)
  await refuses(t, () => serving(t, { origin: A } as never), 'IRIS_OPTION_UNKNOWN', /allowOrigins/)
})

t.test('origins are kept as browsers spell them', async (t) => {
  const written = [
    'https://*.bücher.test:443',
    'http://[0::1]:3000',
    'capacitor://localhost',
    'http://*.localhost:81',
  ]
  const list = new OriginList(written)
  const spelled = [
    'https://a.b.xn--bcher-kva.test',
    'http://[::1]:3000',
    'capacitor://localhost',
    'http://a.localhost:81',
  ]
  for (const origin of spelled) t.ok(list.has(origin), origin)
  for (const origin of ['https://xn--bcher-kva.test', 'http://[::1]', 'http://a.localhost'])
    t.notOk(list.has(origin), origin)
})

const seeded = { seed: 4, numRuns: 3000 }
const textOf = (pieces: string[], maxLength: number) =>
  fc.array(fc.constantFrom(...pieces), { maxLength }).map((chosen) => chosen.join(''))

t.test('a wildcard takes exactly what the URL parser puts below its domain', async (t) => {
  const list = new OriginList(['https://*.example.com'])
  const noise = textOf(
    ['a', 'a.', 'b-c.', '.', '/', '@', '#', '?', '\\', ':', ':81', ' ', '*', 'example.com'],
    3,
  )
  let allowed = 0
  const scheme = fc.constantFrom('https://', 'https://a.', 'http://a.', 'xhttps://a.')
  const property = fc.property(scheme, noise, fc.oneof(fc.constant(''), noise), (start, before, after) => {
    const origin = `${start}${before}example.com${after}`
    const url = URL.canParse(origin) ? new URL(origin) : undefined
    const isBelow =
      url?.origin === origin && url.protocol === 'https:' && /^([\w-]+\.)+example\.com$/.test(url.host)
    allowed += Number(isBelow)
    return list.has(origin) === isBelow
  })
  fc.assert(property, seeded)
  t.ok(allowed > 100, 'many are allowed')
})

t.test('any text is refused, or allows the origin that a browser makes of it', async (t) => {
  const tail = textOf(
    ['a', 'B', 'é', '.', '.com', '1', ':', ':443', ':80', '/', '@', '%41', '[::1]', '\\', '\t'],
    4,
  )
  let accepted = 0
  const property = fc.property(
    fc.constantFrom('https://', 'HTTP://', 'https:/', ''),
    tail,
    (scheme, rest) => {
      if (!isOrigin.test(scheme + rest)) return true
      const list = new OriginList([scheme + rest])
      const { origin, href } = new URL(scheme + rest)
      accepted++
      return href === `${origin}/` && list.has(origin) && !list.has(`${origin}0`)
    },
  )
  fc.assert(property, seeded)
  t.ok(accepted > 100, 'many are origins')
})
