import websocket from '@fastify/websocket'
import Fastify from 'fastify'
import hosts from 'fastify-iris/hosts'
import { execFile, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { existsSync, readFileSync, statSync, writeFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { createServer as createRawServer } from 'node:net'
import { join } from 'node:path'
import { promisify } from 'node:util'
import t from 'tap'
import WebSocket from 'ws'
import { rawRequest, refuses } from '../../support/app.ts'
import { withoutTap } from '../../support/run.js'
import { selfSigned } from '../../support/certificates.ts'
import { get, hostedApp, LOCAL, openSocket, requestFor, scratch } from './support.ts'

const pair = selfSigned()
const HELLO = 'hello http 1.1'

t.test('serves on every form of host, and gives the addresses in order', async (t) => {
  const unix = join(scratch(t), 'app.sock')
  const { app } = await hostedApp(t)
  const listening = createServer().listen(0, '127.0.0.1')
  await once(listening, 'listening')
  const steps = []
  app.hooks.onListen(({ url }) => steps.push(url))
  const addresses = await app.run(
    { unix, mode: 0o640 },
    LOCAL,
    { addr: 'localhost:0' },
    { server: listening },
    { server: createServer(), addr: LOCAL },
    (handler) => createServer(handler).listen(0, '127.0.0.1'),
  )
  t.same(
    steps,
    addresses.map(({ url }) => url),
  )
  t.strictSame(addresses[0], { host: unix, port: 0, tls: false, url: `unix:${unix}` })
  t.equal((await get('http://localhost/', { socketPath: unix })).body, HELLO)
  t.equal(statSync(unix).mode & 0o777, 0o640)
  for (const { url } of addresses.slice(1)) t.equal((await get(url)).body, HELLO)
  await refuses(t, () => app.run(LOCAL), 'IRIS_HOST', 'runs once')
  await app.close()
  t.same([existsSync(unix), listening.listening], [false, false])
})

t.test("Fastify's onListen hook and addresses work when no host uses app.server", async (t) => {
  const { app } = await hostedApp(t)
  const heard = new Promise((resolve) => app.addHook('onListen', async () => void resolve(0)))
  const [{ port }] = await app.run({ addr: LOCAL, tls: pair })
  await heard
  t.match(app.addresses(), [{ port }])
})

t.test('a host that fails closes the others, and is named', async (t) => {
  const [{ port }] = await (await hostedApp(t)).app.run(LOCAL)
  const unix = join(scratch(t), 'app.sock')
  const { app } = await hostedApp(t)
  await refuses(
    t,
    () => app.run(LOCAL, { unix }, `127.0.0.1:${port}`),
    'IRIS_LISTEN',
    `'127.0.0.1:${port}'`,
    'EADDRINUSE',
  )
  t.same([app.server.listening, existsSync(unix)], [false, false])

  const failures = [
    [{ server: createServer() }, 'does not listen'],
    [() => 8080, 'must return the server'],
    [() => Promise.reject(new Error('no licence')), /host 1 \(a function\): no licence/],
    [(handler) => createServer(handler).listen(port, '127.0.0.1'), /EADDRINUSE.*Another program/],
    [{ unix: join(unix, 'deeper.sock') }, 'folder does not exist'],
    [{ unix: unix + 'x'.repeat(108) }, 'at most'],
  ]
  for (const [host, pattern] of failures) {
    await refuses(t, async () => (await hostedApp(t)).app.run(host), 'IRIS_LISTEN', pattern)
  }
})

t.test('mistakes in a host are refused before anything listens', async (t) => {
  const { app } = await hostedApp(t)
  const mistakes = [
    ...['nowhere', ':65536', '[nope]:80', '::1:80', 'http://a:80', 1.5, undefined].map((host) => [
      host,
      'IRIS_HOST',
      'not an address',
    ]),
    [{}, 'IRIS_HOST', 'give one of'],
    [createServer(), 'IRIS_HOST', '{ server }'],
    [{ addr: LOCAL, unix: 'a' }, 'IRIS_HOST', "'unix' and 'addr'"],
    [{ addr: LOCAL, tls: pair, autoTls: {} }, 'IRIS_HOST', "'tls' and 'autoTls'"],
    [{ port: 80 }, 'IRIS_OPTION_UNKNOWN', "host 2: unknown option 'port'"],
    [{ addr: LOCAL, tls: { key: pair.key } }, 'IRIS_OPTION_INVALID', "'cert'"],
    [{ unix: 'a', mode: 660 }, 'IRIS_OPTION_INVALID', '0o660'],
    [{ addr: LOCAL, altSvc: 'h3=":443"\r\nx: y' }, 'IRIS_OPTION_INVALID', 'altSvc'],
  ]
  for (const [host, code, pattern] of mistakes) await refuses(t, () => app.run(LOCAL, host), code, pattern)
  await refuses(t, () => app.run(), 'IRIS_HOST', 'needs a host')
  t.notOk(app.server.listening)
})

t.test('a function may attach the handler late, and each request runs once', async (t) => {
  const { app } = await hostedApp(t)
  let runs = 0
  app.get('/count', async () => ++runs)
  const server = createServer()
  const [{ url }] = await app.run((handler) =>
    server.listen(0, '127.0.0.1', () => server.on('request', handler)),
  )
  t.equal((await get(`${url}/count`)).body, '1')
  t.equal(runs, 1)
})

t.test('your own server with an altSvc of its own gets the handler', async (t) => {
  const { app } = await hostedApp(t)
  const servers = [createServer(), createRawServer()]
  for (const { url } of await app.run(...servers.map((server) => ({ server, addr: LOCAL, altSvc: 'clear' }))))
    t.match(await get(url), { body: HELLO, headers: { 'alt-svc': 'clear' } })
})

t.test('a stale socket file is replaced, and a live one or another file is not', async (t) => {
  const unix = join(scratch(t), 'app.sock')
  const die = `require('net').createServer().listen(process.argv[1], () => process.kill(process.pid, 'SIGKILL'))`
  spawnSync(...withoutTap('node', ['-e', die, unix]))
  t.ok(statSync(unix).isSocket())
  await (await hostedApp(t)).app.run({ unix, mode: '600', tls: pair })
  await refuses(t, async () => (await hostedApp(t)).app.run({ unix }), 'IRIS_LISTEN', 'a running program')
  t.equal((await get('https://localhost/', { socketPath: unix, ca: pair.cert })).body, 'hello https 1.1')
  t.equal(statSync(unix).mode & 0o777, 0o600)

  writeFileSync(`${unix}.txt`, 'mine')
  await refuses(
    t,
    async () => (await hostedApp(t)).app.run({ unix: `${unix}.txt` }),
    'IRIS_LISTEN',
    'not a socket',
  )
  t.equal(readFileSync(`${unix}.txt`, 'utf8'), 'mine')
})

t.test('reusePort shares a port, or says that Node lacks it', async (t) => {
  const run = async (addr) => (await hostedApp(t, { reusePort: true })).app.run(addr)
  if (process.versions.node.startsWith('20.') || process.platform !== 'linux') {
    return refuses(t, () => run(LOCAL), 'IRIS_HOST', 'needs Node 22.12', process.version)
  }
  const [{ port }] = await run(LOCAL)
  t.match(await run(`127.0.0.1:${port}`), [{ port }])
})

t.test(
  "Fastify's timeouts and limits apply on every host, unless the plugin or host has its own",
  async (t) => {
    const server = { keepAliveTimeout: 9000, requestTimeout: 50, http: { maxHeaderSize: 1000 } }
    const { app } = await hostedApp(t, { altSvc: 'h3=":443"', requestTimeout: 0 }, server)
    const [main, second, secure, own, strict] = await app.run(
      LOCAL,
      LOCAL,
      { addr: LOCAL, tls: pair },
      { addr: LOCAL, keepAliveTimeout: 4000, altSvc: 'clear' },
      { addr: LOCAL, requestTimeout: 50 },
    )
    const options = { ca: pair.cert, headers: { connection: 'keep-alive' } }
    for (const { url } of [main, second, secure]) {
      t.match((await get(url, options)).headers, { 'keep-alive': 'timeout=9', 'alt-svc': 'h3=":443"' })
      const large = await get(url, { ...options, headers: { large: 'x'.repeat(2000) } })
      t.match(large, { status: 431, body: 'Exceeded maximum' }, "Fastify's clientError handler answers")
    }
    t.match((await get(own.url, options)).headers, { 'keep-alive': 'timeout=4', 'alt-svc': 'clear' })
    const unfinished =
      'POST / HTTP/1.1\r\nHost: a\r\nContent-Type: text/plain\r\nContent-Length: 9\r\n\r\nhalf'
    t.match(await rawRequest(strict.url, unfinished), /^HTTP\/1.1 408/)

    const impatient = await hostedApp(t, {}, { connectionTimeout: 20 })
    for (const { port } of await impatient.app.run(LOCAL, LOCAL)) await (await openSocket(t, port)).closed
  },
)

t.test('WebSockets and CONNECT reach app.server from every host', async (t) => {
  const { app } = await hostedApp(t)
  await app.register(websocket)
  app.get('/ws', { websocket: true }, (socket) => socket.send('welcome'))
  const addresses = await app.run(LOCAL, LOCAL, { addr: LOCAL, tls: pair })
  const codes = []
  for (const { url } of addresses) {
    const client = new WebSocket(`${url}/ws`, { ca: pair.cert })
    codes.push(once(client, 'close'))
    t.equal(String(await once(client, 'message')).split(',')[0], 'welcome')
  }
  app.server.on('connect', (_request, socket) => socket.end('HTTP/1.1 200 Tunnel\r\n\r\n'))
  t.match(await rawRequest(addresses[1].url, 'CONNECT a:1 HTTP/1.1\r\nHost: a\r\n\r\n'), '200 Tunnel')
  await app.shutdown()
  t.same(
    (await Promise.all(codes)).map(([code]) => code),
    [1005, 1005, 1005],
    'preClose hooks end them in order',
  )
})

t.test('an Upgrade header that nothing listens for is an ordinary request', async (t) => {
  const [, { url }] = await (await hostedApp(t)).app.run(LOCAL, LOCAL)
  t.equal((await get(url, { headers: { connection: 'upgrade', upgrade: 'h2c' } })).body, HELLO)
})

t.test("the plugin's handlers and the host's both run", async (t) => {
  const steps = []
  const handlers = (who) => ({
    onServe: ({ port }) => steps.push(`${who} serve ${port}`),
    onError: ({ message }) => steps.push(`${who} ${message}`),
    onShutdown: ({ port }) => steps.push(`${who} shutdown ${port}`),
  })
  const { app } = await hostedApp(t, handlers('all'))
  const [{ port, url }] = await app.run({ addr: LOCAL, ...handlers('own') })
  app.server.emit('error', new Error('accept EMFILE'))
  t.equal((await get(url)).body, HELLO)
  await app.close()
  t.same(
    steps,
    [`serve ${port}`, 'accept EMFILE', `shutdown ${port}`].flatMap((step) => [`all ${step}`, `own ${step}`]),
  )

  const failing = await hostedApp(t, { onServe: () => Promise.reject(new Error('no registry')) })
  await t.rejects(failing.app.run(LOCAL), { message: 'no registry' })
  t.notOk(failing.app.server.listening)
})

t.test(
  "an instance made with Fastify's https serves one address, and never a second in the clear",
  async (t) => {
    const [{ url }] = await (await hostedApp(t, {}, { https: pair })).app.run(LOCAL)
    t.equal((await get(url, { ca: pair.cert })).body, 'hello https 1.1')
    await refuses(
      t,
      async () => (await hostedApp(t, {}, { https: pair })).app.run(LOCAL, LOCAL),
      'IRIS_HOST',
      'plain HTTP',
    )
  },
)

t.test('sibling scopes share one set of hosts', async (t) => {
  const app = Fastify()
  const scopes = []
  for (const options of [{ banner: false }, { signals: false }]) {
    await app.register(async (scope) => void (await scope.register(hosts, options), scopes.push(scope)))
  }
  const [{ port }] = await scopes[0].run(LOCAL)
  const client = await openSocket(t, port, requestFor('/'))
  await scopes[1].shutdown()
  await client.closed
  t.match(client.received, /^HTTP\/1.1 404/)
})

t.test('prints a banner', async (t) => {
  const program = `import Fastify from 'fastify'; import hosts from 'fastify-iris/hosts'
    const app = Fastify(); await app.register(hosts); await app.run('${LOCAL}'); await app.close()`
  const { stdout } = await promisify(execFile)(
    ...withoutTap('node', ['--input-type=module', '-e', program]),
    {
      env: { PATH: process.env.PATH },
    },
  )
  t.match(stdout, /^Listening on http:\/\/127.0.0.1:\d+\n$/)
})
