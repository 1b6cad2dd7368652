import type { FastifyServerOptions } from 'fastify'
import { basicAuth } from 'fastify-iris/basic-auth'
import rewrite from 'fastify-iris/rewrite'
import routing from 'fastify-iris/routing'
import t from 'tap'
import { appWith, bare, collectLogs, listen, rawRequest, refuses } from '../../support/app.js'
import { echoing, expectAll, outcome } from './support.js'

t.test('the first matching rule wins, whatever its kind', async (t) => {
  const app = await echoing(t, [
    '302 /a/1.json /first',
    '307 ^http://other\\.test/(.*) /moved/$1',
    '0 /a/(.*)\\.json /b/$1',
    '0 /en/(.*) /en/$1',
    '301 ^/(?:a|b|en)/(?P<rest>.*) /en/${rest}_$$',
    '0 /b/(.*) /never',
  ])
  await expectAll(t, app, [
    ['/a/1.json', '302 /first'],
    ['/a/2.json', '/b/2'],
    ['/a/2.json', '307 /moved/a/2.json', 'OTHER.test'],
    ['/b/2', '301 /en/2_$'],
    ['/en/2', '/en/2'],
  ])
})

t.test("the query is kept, and the target's keys win", async (t) => {
  const app = await echoing(t, [
    '0 /(.*)\\.(json|xml) /$1?format=$2',
    '302 /find/(.*) /search?q=$1#top',
    '302 /list /list?page=1',
    '301 /my%20page|/café /thé',
  ])
  await expectAll(t, app, [
    ['/a.xml?x=1&x=%2F&form%61t=json&flag', '/a?format=xml&x=1&x=%2F&flag'],
    ['/a?next=b.xml', '/a?next=b.xml'],
    ['/find/c++&admin=1?n=5', '302 /search?q=c%2B%2B%26admin%3D1&n=5#top'],
    ['/list?x=1', '302 /list?page=1&x=1'],
    ['/list?page=1&x=1', '/list?page=1&x=1'],
    ['/my%20page', '301 /th%C3%A9'],
    ['/caf%c3%a9', '301 /th%C3%A9'],
  ])
})

t.test('other patterns replace what they match in the full URL', async (t) => {
  const rules = [
    '301 ^https://[^/]+/item\\.php\\?id=(\\d+)$ /items/$1',
    '301 ^https://gone\\.test/.* https://new.test/',
    '302 _ -',
    '302 ^https://strip\\.test/x(.*) /$1',
    '0 ^http://(\\w+)\\.shops\\.test/(.*) /shops/$1/$2',
    '308 ^http://(secure\\..*) https://$1',
  ]
  const app = await echoing(t, rules, { trustProxy: true })
  const secure = (host: string, url: string) => outcome(app, url, { host, 'x-forwarded-proto': 'https' })
  t.equal(await secure('a.test', '/item.php?id=7'), '301 /items/7')
  t.equal(await secure('gone.test', '/a?b=c'), '301 https://new.test/?b=c')
  t.equal(await secure('a.test', '/a_b%5Fc?d_e'), '302 https://a.test/a-b-c?d_e')
  t.equal(await secure('strip.test', '/x/evil.test'), '302 /evil.test')
  t.equal(await secure('secure.test', '/a'), '/a', 'a trusted proxy gives the scheme')
  await expectAll(t, app, [
    ['/a?b', '308 https://secure.test/a?b', 'secure.test'],
    ['/cart?b', '/shops/ann/cart?b', 'ann.shops.test'],
    ['/a', '/a', 'secure.test@evil.test'],
  ])
})

t.test('primarySubdomain redirects the root domain only', async (t) => {
  const app = await echoing(t, { primarySubdomain: 'www', redirectMatch: ['0 /a /b'] })
  const untouched =
    'www.site.com api.site.com www.site.co.uk localhost:80 a.localhost 127.0.0.1 192.0.2.7:81 [::1]:80'
  await expectAll(t, app, [
    ['/a?q=%2F', '301 //www.site.com/a?q=%2F', 'site.com'],
    ['/', '301 //www.site.co.uk:81/', 'site.co.uk:81'],
    ...[...untouched.split(' '), 'intranet', 'site.com/x', 'a@site.com'].map((host) => ['/a', '/b', host]),
  ])
  t.equal((await app.inject({ method: 'POST', url: '/', headers: { host: 'site.com' } })).statusCode, 308)
  const twice = await echoing(t, { primarySubdomain: 'www' })
  await refuses(t, () => twice.register(rewrite, { primarySubdomain: 'm' }), 'IRIS_OPTION_INVALID', /once/)
})

// Pins the router's undocumented order: constraints are derived before the URL is read.
t.test('a subdomain that DNS would refuse is not taken for the root domain', async (t) => {
  const app = await echoing(t, { primarySubdomain: 'www' })
  const labels = ['a-', '-a', 'a.', 'a'.repeat(64)]
  await expectAll(
    t,
    app,
    labels.map((label) => ['/a', '/a', `${label}.site.com`]),
  )
})

t.test('code 0 keeps method and body, and each hook and log line fires once', async (t) => {
  for (const compile of [false, true]) {
    const { lines, logger } = collectLogs()
    const app = bare(t, { logger, routerOptions: { compile } } as FastifyServerOptions)
    const fired: string[] = []
    for (const name of ['onRequest', 'preHandler', 'onResponse'] as const) {
      app.addHook(name as 'onRequest', async () => void fired.push(name))
    }
    app.put('/v2/:id', ({ body, params, query, url, originalUrl }) => ({
      body,
      params,
      query,
      url,
      originalUrl,
    }))
    await app.register(rewrite, { redirectMatch: ['0 /v1/(.*) /v2/$1?old=1'], debug: true })
    const response = await fetch(`${await listen(app)}/v1/a%2Fb?x=2`, { method: 'PUT', body: 'text' })
    t.strictSame(await response.json(), {
      body: 'text',
      params: { id: 'a/b' },
      query: { old: '1', x: '2' },
      url: '/v2/a%2Fb?old=1&x=2',
      originalUrl: '/v1/a%2Fb?x=2',
    })
    t.strictSame(fired, ['onRequest', 'preHandler', 'onResponse'])
    const logged = lines.filter(({ reqId }) => reqId !== undefined)
    t.strictSame(
      logged.map(({ msg }) => msg),
      ['incoming request', 'A rewrite rule matched', 'request completed'],
    )
    t.has(logged[1], { rule: '0 /v1/(.*) /v2/$1?old=1', from: '/v1/a%2Fb?x=2' })
  }
})

t.test('no spelling reaches a guarded route without its guard, or slips past a rule', async (t) => {
  const lenient = {
    caseSensitive: false,
    ignoreDuplicateSlashes: true,
    ignoreTrailingSlash: true,
    useSemicolonDelimiter: true,
  }
  for (const routerOptions of [{}, lenient]) {
    const app = await appWith(t, routing, {}, { routerOptions })
    await app.register(rewrite, {
      redirectMatch: ['0 /pub(.*) $1', '0 /(.*)\\.json /$1', '0 /legacy/(.*) /admin/$1', '301 /shut /'],
    })
    app.group('/admin', { use: basicAuth({ users: { a: 'b' } }) }, (admin) =>
      admin.get('/{id:int}', () => 'SECRET'),
    )
    for (const shadowed of ['/legacy/:id', '/shut']) app.get(shadowed, () => 'SECRET')
    const origin = await listen(app)
    const get = (target: string) =>
      rawRequest(origin, `GET ${target} HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`)
    for (const target of ['/pub/admin/1', '/pub//%61dmin/1', '/admin/1.json', 'http://a/l%65gacy/1#x']) {
      t.match(await get(target), /^HTTP\/1.1 401/, target)
    }
    t.match(await get('/pub/%zz'), /^HTTP\/1.1 400/)
    const paths = [
      '/pub/admin/1',
      '/pub/x/../admin/1',
      '/pub%2Fadmin/1',
      '/admin/1.json',
      '/legacy/1',
      '/legacy/%0A',
      '/shut',
    ]
    const spellings = paths.flatMap((path) => [
      ...[
        path,
        path.toUpperCase(),
        path.replaceAll('/', '//'),
        path.replace(/[a-z]/, (c) => `%${c.charCodeAt(0).toString(16)}`),
      ],
      ...['/', ';a', '#a', '?a', '%00'].map((end) => path + end),
      `HTTP://a${path}`,
    ])
    for (const target of spellings) t.notMatch(await get(target), 'SECRET', target)
  }
})

t.test('rules in a group or a mounted app stand under its prefix', async (t) => {
  const redirectMatch = ['301 /old/(.*) /new/$1', '0 /short /new/1', '302 / /new/0']
  const app = await appWith(t, routing)
  const child = await appWith(t, rewrite, { redirectMatch })
  child.get('/new/:id', (request) => request.originalUrl)
  app.get('/short', () => 'root')
  app.mount('/child', child)
  for (const [prefix, subdomain] of [['/blog'], ['/users/{name}'], ['', 'm']]) {
    app.group(prefix, subdomain === undefined ? {} : { subdomain }, async (group) => {
      await group.register(rewrite, { redirectMatch })
      group.get('/new/{id:int}', (request) => request.url)
    })
  }
  await expectAll(t, app, [
    ['/blog/old/7?x', '301 /blog/new/7?x'],
    ['/bl%6Fg/short', '/bl%6Fg/new/1'],
    ['/blog', '302 /blog/new/0'],
    ['/blogs/old/7', '404'],
    ['/users/ann/short', '/users/ann/new/1'],
    ['/child/old/7', '301 /child/new/7'],
    ['/child/short', '/child/short'],
    ['/short', '/new/1', 'm.site.com'],
    ['/short', 'root'],
    ['/old/7', '404'],
  ])
})

t.test('a long path that would stall a backtracking engine is answered', async (t) => {
  const app = await echoing(t, ['301 /(a+)+(.*)(.*)(.*)[xy] /b'])
  const path = `/${'a'.repeat(8000)}`
  t.equal(await outcome(app, path), path)
})
