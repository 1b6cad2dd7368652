import iris, { basicAuth, Controller, Injectable, Session, Tool } from 'fastify-iris'
import { once } from 'node:events'
import http2 from 'node:http2'
import https from 'node:https'
import t from 'tap'
import { appWith, bare, listen, refuses } from '../../support/app.js'
import { selfSigned } from '../../support/certificates.js'
import { connect, fails, rawCall, REVISIONS, textOf } from '../../support/mcp.js'

@Controller('/ping')
class Ping {
  @Tool({ name: 'ping' })
  Post() {
    return { ok: true }
  }
}
const controllers = [Ping]
const ping = (headers = {}, options = {}) => ({ ...rawCall('ping', '{}', headers), ...options })
const isPong = (t, response) => t.strictSame(response.json().result?.structuredContent, { ok: true })

t.test('pages of other origins and rebound names are refused', async (t) => {
  const origins = ['https://agent.example', 'http://dev.test:3000']
  const app = await appWith(t, iris, { controllers, mcp: { origins }, cors: true, csrf: true })
  const refused = [
    { origin: 'https://evil.example' },
    { origin: 'null' },
    { origin: 'http://localhost:8080', host: 'localhost:3000' },
    { origin: 'http://evil.example', host: 'evil.example', 'sec-fetch-site': 'same-origin' },
    { origin: 'http://evil.example', host: 'evil.example', 'x-forwarded-for': '203.0.113.9' },
    { host: 'evil.example' },
    { host: 'localhost.evil.example' },
  ]
  for (const headers of refused)
    t.equal((await app.inject(ping(headers))).statusCode, 403, JSON.stringify(headers))
  const allowed = [
    {},
    { origin: 'https://agent.example' },
    { origin: 'http://localhost:3000', host: 'localhost:3000' },
    { origin: 'http://[::1]:3000', host: '[::1]:3000' },
    { host: 'dev.test:3000' },
    { host: 'api.example', 'x-forwarded-for': '203.0.113.9' },
  ]
  for (const headers of allowed) isPong(t, await app.inject(ping(headers)))
  isPong(t, await app.inject(ping({ host: 'api.example' }, { remoteAddress: '203.0.113.9' })))
  t.equal((await app.inject({ method: 'POST', url: '/ping' })).statusCode, 403, 'csrf still guards the route')
})

t.test("'use' guards the endpoint and its list", async (t) => {
  @Injectable()
  class HasKey {
    allow({ headers }) {
      return headers['x-key'] === 'k'
    }
  }
  const use = [basicAuth({ users: { ann: 'secret' } }), HasKey]
  const app = await appWith(t, iris, { controllers, mcp: { use } })
  const url = `${await listen(app)}/mcp`
  const authorization = `Basic ${btoa('ann:secret')}`
  for (const revision of REVISIONS) {
    await t.rejects(connect(t, url, { revision }))
    await t.rejects(connect(t, url, { revision, headers: { authorization } }))
    const { tools } = await connect(t, url, { revision, headers: { authorization, 'x-key': 'k' } })
    t.strictSame(Object.keys(tools), ['ping'])
  }
  t.equal((await app.inject(ping())).statusCode, 401)
})

t.test('each request may go to another process', async (t) => {
  const origins = []
  for (let count = 0; count < 2; count++)
    origins.push(await listen(await appWith(t, iris, { controllers, mcp: true })))
  let turn = 0
  const inTurn = (_url, options) => fetch(`${origins[turn++ % 2]}/mcp`, options)
  for (const revision of REVISIONS) {
    const { call } = await connect(t, `${origins[0]}/mcp`, { revision, fetch: inTurn })
    for (let count = 0; count < 2; count++) t.equal(textOf(await call('ping')), '{"ok":true}')
  }
})

t.test('a request that is no message is refused', async (t) => {
  const app = await appWith(t, iris, { controllers, mcp: true }, { bodyLimit: 1000 })
  const statusOf = async (options) => (await app.inject(options)).statusCode
  for (const method of ['GET', 'DELETE']) t.equal(await statusOf({ method, url: '/mcp' }), 405)
  for (const body of ['', '{', 'null', '{}', '[]']) t.equal(await statusOf(ping({}, { body })), 400, body)
  t.equal(await statusOf(ping({ 'content-type': 'text/plain' })), 415)
  t.equal(await statusOf(rawCall('ping', `{"a":"${'x'.repeat(1000)}"}`)), 413)
})

t.test("a call shares the caller's session", async (t) => {
  @Controller('/count')
  class Counter {
    @Tool({ name: 'count' })
    Post(@Session() session) {
      session.set('count', (session.get('count') ?? 0) + 1)
      return { count: session.get('count') }
    }
  }
  const app = await appWith(t, iris, { controllers: [Counter], sessions: true, mcp: true })
  const [{ name, value }] = (await app.inject(rawCall('count'))).cookies
  const again = await app.inject({ ...rawCall('count'), cookies: { [name]: value } })
  t.strictSame(again.json().result.structuredContent, { count: 2 })
})

t.test('it works isolated, under a prefix, behind a proxy and in a mounted app', async (t) => {
  const isolated = bare(t)
  isolated.get('/own', async () => 'own')
  await isolated.register(iris, { controllers, isolate: true, mcp: true })
  isPong(t, await isolated.inject(ping()))
  t.equal((await isolated.inject('/own')).body, 'own')

  const outside = await appWith(t, iris, { isolate: true, mcp: true })
  await refuses(t, () => outside.get('/', { config: { tool: true } }, () => '').ready(), 'IRIS_OPTION_UNREAD')

  const scoped = bare(t)
  for (const prefix of ['/v1', '/v2'])
    await scoped.register(async (scope) => scope.register(iris, { controllers, mcp: true }), { prefix })
  for (const url of ['/v1/mcp', '/v2/mcp']) isPong(t, await scoped.inject(ping({}, { url })))

  const parent = await appWith(t, iris, { routing: { basePath: '/base' } })
  const child = await appWith(t, iris, { controllers, mcp: true })
  child.group('/admin', { use: () => false }, (admin) =>
    admin.get('/', { config: { tool: { name: 'admin' } } }, () => ''),
  )
  parent.mount('/child', child)
  isPong(t, await parent.inject(ping({}, { url: '/child/mcp' })))
  fails(t, (await parent.inject({ ...rawCall('admin'), url: '/child/mcp' })).json().result, /^403/)
})

t.test('it works over HTTP/2', async (t) => {
  const app = await appWith(t, iris, { mcp: true }, { http2: true })
  app.post('/ping', { config: { tool: { name: 'ping' } } }, async ({ ip, hostname }) => ({ ip, hostname }))
  const session = http2.connect(await listen(app))
  const { headers, body } = ping()
  const stream = session.request({ ':method': 'POST', ':path': '/mcp', ...headers }).end(body)
  const { result } = JSON.parse((await stream.toArray()).join(''))
  await once(session.destroy() ?? session, 'close')
  t.strictSame(result.structuredContent, { ip: '127.0.0.1', hostname: '127.0.0.1' })
})

t.test("a call has the caller's certificate", async (t) => {
  const [own, callers] = [selfSigned(), selfSigned('agent.example')]
  const app = await appWith(
    t,
    iris,
    { mcp: true },
    { https: { ...own, requestCert: true, ca: callers.cert } },
  )
  app.post('/ping', { config: { tool: { name: 'ping' } } }, async ({ protocol, socket }) => ({
    protocol,
    name: socket.getPeerCertificate().subject.CN,
  }))
  const { method, headers, body } = ping()
  const options = { method, headers, ...callers, ca: own.cert, servername: 'localhost' }
  const [response] = await once(https.request(`${await listen(app)}/mcp`, options).end(body), 'response')
  const { result } = JSON.parse((await response.toArray()).join(''))
  t.strictSame(result.structuredContent, { protocol: 'https', name: 'agent.example' })
})
