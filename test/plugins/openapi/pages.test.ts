import helmet from '@fastify/helmet'
import fastifyStatic from '@fastify/static'
import swagger from '@fastify/swagger'
import Fastify from 'fastify'
import iris, { basicAuth } from 'fastify-iris'
import openapi from 'fastify-iris/openapi'
import { load } from 'js-yaml'
import { connect } from 'node:net'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import t from 'tap'
import { appWith, bare, listen, refuses } from '../../support/app.js'
import { ROOT } from '../../support/run.js'
import { ok } from './support.js'

const PAGES = [
  '/docs',
  '/docs/',
  '/docs/json',
  '/docs/yaml',
  '/docs/static/index.css',
  '/docs/static/swagger-initializer.js',
]
const statuses = async (app, options = {}) => [
  ...new Set(await Promise.all(PAGES.map(async (url) => (await app.inject({ url, ...options })).statusCode))),
]

/** Follows redirects to a page, and asserts that each file that it links is served by the app. */
async function assertWhole(t, app, url: string) {
  const page = await app.inject(url)
  const at = (link: string) => new URL(link, `http://localhost${url}`).href.replace('http://localhost', '')
  if (page.statusCode === 302) return assertWhole(t, app, at(page.headers.location))
  const links = [...page.body.matchAll(/(?:href|src)="(.*?)"/g)].map(([, link]) => at(link))
  t.same(
    await Promise.all(links.map(async (link) => (await app.inject(link)).statusCode)),
    Array(9).fill(200),
    url,
  )
}

t.test('alone on a bare Fastify, beside helmet', async (t) => {
  const app = await appWith(t, helmet)
  await app.register(openapi, { info: { title: '</title><b>' } })
  app.post('/a/{n:int}', { schema: { body: { type: 'object' } } }, ok)
  await refuses(t, () => app.swagger(), 'IRIS_OPENAPI', 'ready')
  await app.ready()
  t.same(Object.keys(app.swagger().paths), ['/a/{n}'])
  t.same((await app.inject('/docs/json')).json(), app.swagger())
  t.same(load((await app.inject('/docs/yaml')).body), app.swagger())
  t.notMatch((await app.inject('/docs')).body, '<b>')
  await assertWhole(t, app, '/docs')
})

t.test('the style for phones names classes that Swagger UI has', async (t) => {
  const app = await appWith(t, openapi)
  const read = async (file: string) => (await app.inject(`/docs/static/${file}`)).body
  const [own, theirs] = [await read('theme/phone.css'), await read('swagger-ui.css')]
  for (const name of new Set(own.match(/\.\w+[-_][\w-]+/g))) t.ok(theirs.includes(name), name)
  t.match(await read('theme/page.js'), 'viewport')
})

t.test('a document for each scope, under any prefix', async (t) => {
  const app = await appWith(t, openapi, { path: false })
  for (const prefix of ['/v1', '/t/:tenant']) {
    app.group(prefix, async (group) => {
      await group.register(openapi, { path: '/api/help' })
      group.get('/own', ok)
    })
  }
  const child = Fastify()
  child.register(openapi)
  app.mount('/child', child)
  await app.ready()
  t.same(Object.keys(app.swagger().paths), ['/v1/own', '/t/{tenant}/own'])
  t.same(Object.keys((await app.inject('/v1/api/help/json')).json().paths), ['/v1/own'])
  t.equal((await app.inject('/docs')).statusCode, 404)
  for (const url of ['/v1/api/help', '/t/a/api/help', '/child/docs']) await assertWhole(t, app, url)
})

t.test('limited by address', async (t) => {
  const app = await appWith(t, openapi, { allow: ['10.1.0.0/16', '192.0.2.7', 'fd00::/8', 'loopback'] })
  app.get('/open', ok)
  for (const remoteAddress of ['10.1.255.1', '::ffff:10.1.0.1', '192.0.2.7', 'fd12::1', '::1', '127.0.0.2'])
    t.same(await statuses(app, { remoteAddress }), [200], remoteAddress)
  const headers = { 'x-forwarded-for': '10.1.0.1' }
  for (const remoteAddress of ['10.2.0.1', '192.0.2.70', '2001:db8::1', '::ffff:10.2.0.1'])
    t.same(await statuses(app, { remoteAddress, headers }), [403], remoteAddress)
  t.equal((await app.inject({ url: '/open', remoteAddress: '10.2.0.1' })).statusCode, 200)

  t.same(await statuses(await appWith(t, openapi, { allow: [] })), [403], 'an empty list lets nobody in')
  const proxied = await appWith(t, openapi, { allow: ['10.1.0.0/16'] }, { trustProxy: true })
  t.same(await statuses(proxied, { headers }), [200])
  t.same(await statuses(proxied, { headers: { 'x-forwarded-for': 'unknown' } }), [403])
})

t.test('an address list admits nobody through a proxy that is not trusted', async (t) => {
  const allow = ['loopback', '10.0.0.0/8']
  const direct = await appWith(t, openapi, { allow })
  const trusting = await appWith(t, openapi, { allow }, { trustProxy: 'loopback' })
  for (const name of [
    'x-forwarded-for',
    'forwarded',
    'x-real-ip',
    'via',
    'x-forwarded-proto',
    'cf-connecting-ip',
  ]) {
    const headers = { [name]: '203.0.113.7' }
    t.same(await statuses(direct, { headers }), [403], name)
    t.same(await statuses(trusting, { headers }), [403], `${name}, under trustProxy`)
  }
  const through = (chain: string) => statuses(trusting, { headers: { 'x-forwarded-for': chain } })
  t.same(await statuses(trusting), [200], 'with no proxy')
  t.same(await through('10.0.0.5'), [200], 'a listed client of a trusted proxy')
  t.same(await through('203.0.113.7, 10.0.0.5'), [403], 'a listed proxy that is not trusted')

  const hosts = { clientIp: { header: 'x-real-ip', trusted: ['loopback'] } }
  const named = await appWith(t, iris, { hosts, openapi: { allow } })
  t.same(await statuses(named, { headers: { 'x-real-ip': '127.0.0.1' } }), [200])
  t.same(await statuses(named, { headers: { 'x-real-ip': '203.0.113.7' } }), [403])
  await refuses(t, () => appWith(t, iris, { openapi: { allow: undefined } }), 'IRIS_OPTION_INVALID', 'allow')

  const { port, hostname } = new URL(await listen(await appWith(t, openapi, { allow })))
  const socket = connect(Number(port), hostname)
  socket.write('GET /docs/json HTTP/1.0\r\nHost: 127.0.0.1\r\n\r\n')
  t.match(await text(socket), /^HTTP\/1.1 403/, 'as an nginx with no settings asks')
})

t.test('limited by guards', async (t) => {
  const guard = [
    basicAuth({ users: { ann: 'pw', bob: 'pw' } }),
    (request) => request.basicUser.username === 'ann',
  ]
  const app = await appWith(t, openapi, { guard })
  const as = (name: string) => ({ headers: { authorization: `Basic ${btoa(`${name}:pw`)}` } })
  t.same(
    [await statuses(app), await statuses(app, as('bob')), await statuses(app, as('ann'))],
    [[401], [403], [200]],
  )
})

t.test('a guard that was never called lets nobody in', async (t) => {
  const guard = () => basicAuth({ users: { ann: 'pw' } })
  t.same(await statuses(await appWith(t, openapi, { guard })), [500])
})

t.test('uiRoot beside another @fastify/static', async (t) => {
  const root = join(ROOT, 'node_modules/@fastify/swagger-ui/static')
  const app = await appWith(t, fastifyStatic, { root, prefix: '/own' })
  await app.register(openapi, { uiRoot: root })
  await assertWhole(t, app, '/docs')
  await refuses(t, () => appWith(t, openapi, { uiRoot: ROOT }), 'IRIS_OPENAPI', 'uiRoot')
})

t.test('mistakes stop the start', async (t) => {
  for (const options of [
    { allow: ['10.*'] },
    { allow: undefined },
    { allow: [''] },
    { guard: undefined },
    { guard: [] },
    { guard: [undefined] },
    { allow: ['::/129'] },
    { path: 'docs' },
    { info: { version: 1 } },
  ])
    await refuses(t, () => appWith(t, openapi, options), 'IRIS_OPTION_INVALID', Object.keys(options)[0])
  await refuses(t, () => appWith(t, openapi, { routePrefix: '/a' }), 'IRIS_OPTION_UNKNOWN')
  await refuses(
    t,
    () =>
      bare(t)
        .register(async (scope) => void scope.register(openapi), { prefix: '/{a}' })
        .ready(),
    'IRIS_OPENAPI',
  )
  await refuses(t, () => bare(t).register(swagger).register(openapi).ready(), 'IRIS_PLUGIN_ORDER')
})
