// The forwarded headers in the spellings of real proxies, through each plugin that reads one.
import iris from 'fastify-iris'
import { once } from 'node:events'
import t from 'tap'
import { WebSocket } from 'ws'
import { appWith, listen, refuses } from '../../support/app.ts'

const PROXIED = { trustProxy: 'loopback' }

t.test('a WebSocket has its session under each spelling of the scheme', async (t) => {
  const app = await appWith(t, iris, { sessions: true, realtime: true }, PROXIED)
  app.get('/in', async (request) => ((await request.session).set('user', 'ann'), 'in'))
  app.socket('/who', async (socket, request) => void socket.send(String((await request.session).get('user'))))
  const url = `${(await listen(app)).replace('http', 'ws')}/who`
  async function who(page: string, proto: string, origin: string, host = 'app.test') {
    const signedIn = await app.inject({ url: '/in', headers: { 'x-forwarded-proto': page } })
    const cookie = String(signedIn.headers['set-cookie']).split(';')[0]
    const headers = { cookie, origin, 'x-forwarded-proto': proto, 'x-forwarded-host': host }
    const socket = new WebSocket(url, { headers })
    return once(socket, 'message').then(
      ([data]) => (socket.close(), String(data)),
      (error) => error.message,
    )
  }
  for (const proto of ['https', 'wss', 'WSS', 'HTTPS', 'https, wss']) {
    t.match(await who('https', proto, 'https://app.test'), 'ann', proto)
    t.match(await who('https', proto, 'http://app.test'), '403', proto)
  }
  for (const proto of ['http', 'ws']) t.match(await who('http', proto, 'http://app.test'), 'ann', proto)
  t.match(await who('https', 'wss', 'https://app.test', 'App.test:443'), 'ann')
})

t.test('the scheme of a peer that is not trusted is ignored', async (t) => {
  const app = await appWith(t, iris, { csrf: true }, PROXIED)
  app.get('/', (_request, reply) => reply.csrfToken())
  const cookie = async (remoteAddress) =>
    (await app.inject({ url: '/', remoteAddress, headers: { 'x-forwarded-proto': 'wss' } })).headers[
      'set-cookie'
    ]
  t.match(await cookie('127.0.0.1'), /^__Host-csrf=.*Secure/)
  t.match(await cookie('203.0.113.7'), /^csrf=/)
})

t.test('a default port, letter case and a list do not make another origin', async (t) => {
  const redirectMatch = ['301 ^https://old.test/(.*) https://new.test/$1']
  const app = await appWith(t, iris, { csrf: true, rewrite: { redirectMatch } }, PROXIED)
  app.post('/', { config: { csrf: 'origin' } }, () => 'done')
  for (const [origin, host, status] of [
    ['https://app.test', 'app.test:443', 200],
    ['http://app.test', 'APP.test:80', 200],
    ['https://app.test', 'edge.test, app.test', 200],
    ['https://[2001:db8::1]', '[2001:db8::1]:443', 200],
    ['https://app.test:8443', 'app.test:8443', 200],
    ['https://app.test', 'app.test:8443', 403],
    ['https://app.test:8443', 'app.test', 403],
    ['http://app.test', 'app.test:443', 403],
  ]) {
    const headers = { origin, 'x-forwarded-host': host }
    t.equal((await app.inject({ method: 'POST', url: '/', headers })).statusCode, status, `${origin} ${host}`)
  }
  for (const proto of ['https', 'HTTPS', 'wss']) {
    const headers = { 'x-forwarded-proto': proto, 'x-forwarded-host': 'Old.test:443' }
    t.equal((await app.inject({ url: '/a', headers })).headers.location, 'https://new.test/a')
  }
})

t.test('a new port is not a new client', async (t) => {
  const app = await appWith(t, iris, { basicAuth: { users: { ann: 'right' }, maxTries: 2 } }, PROXIED)
  app.get('/', () => 'in')
  async function attempt(address: string, password: string) {
    const headers = { 'x-forwarded-for': address, authorization: `Basic ${btoa(`ann:${password}`)}` }
    return (await app.inject({ url: '/', headers })).statusCode
  }
  for (const [first, second, third] of [
    ['203.0.113.7:50001', 'unknown, 203.0.113.7:50002', '203.0.113.7'],
    ['[2001:db8:1::1]:50001', '[2001:DB8:1::2]', '2001:db8:1::3:50003'],
  ]) {
    await attempt(first, 'wrong')
    await attempt(second, 'worse')
    t.equal(await attempt(third, 'right'), 429)
  }
  t.equal(await attempt('203.0.113.8:50001', 'right'), 200)
})

t.test('request.ip has no port, behind any number of proxies that add one', async (t) => {
  const app = await appWith(t, iris, {}, { trustProxy: ['loopback', '10.9.0.0/16'] })
  app.get('/', ({ ip }) => ip)
  for (const [list, ip] of [
    ['203.0.113.7:50001', '203.0.113.7'],
    ['[2001:db8::1]:50001', '2001:db8::1'],
    ['2001:db8::1:443', '2001:db8::1:443'],
    ['203.0.113.7:50001,10.9.0.1:50002', '203.0.113.7'],
    ['10.9.0.2:1, 203.0.113.7:50001, 10.9.0.1:50002', '203.0.113.7'],
  ])
    t.equal((await app.inject({ url: '/', headers: { 'x-forwarded-for': list } })).body, ip, list)

  const direct = await appWith(t, iris)
  direct.get('/', ({ headers }) => headers['x-forwarded-for'])
  const headers = { 'x-forwarded-for': '203.0.113.7:50001' }
  t.equal((await direct.inject({ url: '/', headers })).body, '203.0.113.7:50001', 'only under trustProxy')
})

t.test('an app that is mounted behind clientIp needs it too', async (t) => {
  const hosts = { clientIp: { header: 'x-real-ip', trusted: ['loopback'] } }
  const around = async (child) => (await appWith(t, iris, { hosts })).mount('/in', child)
  await refuses(
    t,
    async () => (await around(await appWith(t, iris))).ready(),
    'IRIS_MOUNT',
    "'/in'",
    'clientIp',
  )
  const app = await around((await appWith(t, iris, { hosts })).get('/', ({ ip }) => ip))
  t.equal((await app.inject({ url: '/in', headers: { 'x-real-ip': '203.0.113.7' } })).body, '203.0.113.7')
})

t.test("the docs' list of addresses", async (t) => {
  const openapi = { allow: ['10.0.0.0/8', '2001:db8::/32'] }
  const app = await appWith(t, iris, { openapi }, { trustProxy: ['loopback', '10.9.0.0/16'] })
  for (const [address, status] of [
    ['10.1.2.3', 200],
    ['10.1.2.3:50001', 200],
    ['10.1.2.3:50001, 10.9.0.1', 200],
    ['[2001:db8::1]:50001', 200],
    ['203.0.113.7:50001', 403],
    ['10.1.2.3:1, 203.0.113.7:50001', 403],
    // The gateway's address must not stand in for the client's.
    ['203.0.113.7:50001, 10.9.0.1:50002', 403],
    ['10.9.0.1:50002, 203.0.113.7:50001, 10.9.0.1:50002', 403],
    ['unknown', 403],
  ]) {
    const headers = { 'x-forwarded-for': address }
    t.equal((await app.inject({ url: '/docs/json', headers })).statusCode, status, address)
  }
})

t.test('clientIp drops a port', async (t) => {
  const cases = {
    'client-ip': {
      '203.0.113.7:50001': '203.0.113.7',
      '[2001:db8::1]:50001': '2001:db8::1',
      '[2001:db8::1]': '2001:db8::1',
      '2001:db8::1:443': '2001:db8::1:443',
      '203.0.113.7:1, 10.0.0.1:2': '127.0.0.1',
      'app.test:80': '127.0.0.1',
    },
    'CloudFront-Viewer-Address': {
      '203.0.113.7:50001': '203.0.113.7',
      '2001:db8::1:443': '2001:db8::1',
      '2001:db8:0:0:0:0:0:1:50001': '2001:db8:0:0:0:0:0:1',
    },
  }
  for (const [header, values] of Object.entries(cases)) {
    const app = await appWith(t, iris, { hosts: { clientIp: { header, trusted: ['loopback'] } } })
    app.get('/', (request) => request.ip)
    for (const [value, ip] of Object.entries(values))
      t.equal((await app.inject({ url: '/', headers: { [header]: value } })).body, ip, value)
  }
})

t.test("an answer to a proxy's client certificate is not shared", async (t) => {
  const app = await appWith(t, iris, { cache: true })
  app.get('/:name', { cache: 60 }, (request) => request.headers[request.params.name] ?? 'nobody')
  for (const name of [
    'ssl-client-cert',
    'x-forwarded-tls-client-cert',
    'x-forwarded-tls-client-cert-info',
    'x-amzn-mtls-clientcert',
    'x-amzn-mtls-clientcert-leaf',
    'x-arr-clientcert',
  ]) {
    await app.inject({ url: `/${name}`, headers: { [name]: 'ann' } })
    t.equal((await app.inject(`/${name}`)).body, 'nobody', name)
  }
})
