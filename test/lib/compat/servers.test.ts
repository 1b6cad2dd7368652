// What hosts, hooks and realtime rely on, and Fastify, Node and @fastify/websocket do not document.
// The first tests use no code of ours, so a failure after an upgrade shows which assumption has gone.
// The last take an assumption away, and expect IRIS_COMPAT.
import { registerDetached } from '#build/lib/compat/websocket.js'
import websocket from '@fastify/websocket'
import hooks from 'fastify-iris/hooks'
import { executionAsyncResource } from 'node:async_hooks'
import cluster from 'node:cluster'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import { EventEmitter, once } from 'node:events'
import { createServer, Server } from 'node:http'
import { createServer as createSecureServer } from 'node:https'
import { createServer as createNetServer } from 'node:net'
import t from 'tap'
import WebSocket from 'ws'
import { get, hostedApp, openSocket, requestFor, twoLocalhosts } from '../../plugins/hosts/support.js'
import { appWith, bare, listen, refuses, until } from '../../support/app.js'
import { selfSigned } from '../../support/certificates.js'

const OFFER =
  'POST / HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: h2c\r\nContent-Length: 2\r\n\r\nab'

async function portOf(t, server): Promise<number> {
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close().closeAllConnections())
  return server.address().port
}

t.test("node-http: a server that is handed its connections has timeouts after 'listening'", async (t) => {
  const server = createServer({ requestTimeout: 20, headersTimeout: 20, connectionsCheckingInterval: 10 })
  server.emit('listening')
  const raw = createNetServer((socket) => server.emit('connection', socket))
  await once(raw.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => void [raw.close(), server.close()])
  const client = await openSocket(t, raw.address().port, 'GET / HTTP/1.1\r\n')
  await client.closed
  t.match(client.received, /^HTTP.1.1 408/)
})

t.test("app-server: a scope's close and asyncDispose call the root's property", async (t) => {
  const app = bare(t)
  let scope
  await app.register(async (inner) => void (scope = inner))
  const calls = t.capture(app, 'close', async () => undefined)
  await scope.close()
  await app[Symbol.asyncDispose]()
  t.equal(calls().length, 2)
})

t.test('app-server: server.close is awaited between the preClose and onClose hooks', async (t) => {
  const app = bare(t)
  const steps = []
  for (const name of ['preClose', 'onClose'] as const) app.addHook(name, async () => void steps.push(name))
  await listen(app)
  const close = app.server.close.bind(app.server)
  app.server.close = (callback) => close(() => setImmediate(() => (steps.push('server'), callback())))
  await app.close()
  t.same(steps, ['preClose', 'server', 'onClose'])
})

t.test("app-server: Fastify waits for the server's events, and then reads its address", async (t) => {
  const app = bare(t)
  let onceListeners
  app.server.address = () => ({ address: '127.0.0.1', family: 'IPv4', port: 1234 })
  app.server.listen = () => {
    onceListeners = ['listening', 'error'].map(
      (event) => app.server.rawListeners(event).filter((each) => 'listener' in each).length,
    )
    app.server.emit('listening')
  }
  t.same([await listen(app), onceListeners], ['http://127.0.0.1:1234', [1, 1]])
})

t.test('app-server: a further server of localhost has app.routing, and opens before onListen', async (t) => {
  twoLocalhosts(t)
  const app = bare(t)
  const steps = []
  const channel = 'tracing:net.server.listen:asyncStart'
  const onStart = ({ server }) => server === app.server || steps.push(server.listeners('request'))
  subscribe(channel, onStart)
  t.teardown(() => unsubscribe(channel, onStart))
  app.addHook('onListen', async () => void steps.push('onListen'))
  await app.listen({ port: 0 })
  await until(() => steps.includes('onListen'))
  t.strictSame(steps, [[app.routing], 'onListen'])
})

t.test(
  'node-http: a socket shows its parser and response, and shouldKeepAlive sets the header',
  async (t) => {
    const pair = selfSigned()
    let tcpSocket
    const server = createSecureServer(pair, (request, response) => {
      const { _httpMessage, parser, _parent } = request.socket
      response.shouldKeepAlive = false
      response.end(String([_httpMessage === response, parser.incoming === request, _parent === tcpSocket]))
    }).on('connection', (socket) => (tcpSocket = socket))
    const options = { ca: pair.cert, headers: { connection: 'keep-alive' } }
    const { body, headers } = await get(`https://127.0.0.1:${await portOf(t, server)}`, options)
    t.same([body, headers.connection], ['true,true,true', 'close'])
  },
)

t.test('node-http: options can be changed as properties, and close calls closeIdleConnections', async (t) => {
  // Two servers, so that the short timeout cannot overtake the long request.
  const server = Object.assign(createServer(), { maxHeaderSize: 100 })
  const impatient = Object.assign(createServer(), { headersTimeout: 10, connectionsCheckingInterval: 5 })
  const clients = [
    await openSocket(t, await portOf(t, server), requestFor(`/${'a'.repeat(200)}`)),
    await openSocket(t, await portOf(t, impatient), ''),
  ]
  await Promise.all(clients.map(({ closed }) => closed))
  t.match(clients, [{ received: /^HTTP\/1.1 431/ }, { received: /^HTTP\/1.1 408/ }])
  const calls = t.capture(server, 'closeIdleConnections')
  server.close()
  t.equal(calls().length, 1)
})

t.test('upgrades: Node leaves the body of an offer unread, or lets the server decline', async (t) => {
  const server = createServer((request, response) => request.pipe(response))
  server.on('upgrade', (_request, socket, head) => socket.end(`${socket.server === server} ${head}`))
  const mustDecline = parseInt(process.versions.node) > 24
  if (mustDecline) server.shouldUpgradeCallback = () => false
  const client = await openSocket(t, await portOf(t, server), OFFER)
  await until(() => client.received.includes('ab'))
  t.match(client.received, mustDecline ? /^HTTP\/1.1 200/ : /^true ab$/)
})

t.test(
  'websocket: an emitter can be the server, and an upgrade reads maxPayload and calls back at once',
  async (t) => {
    const emitter = new EventEmitter()
    const app = await appWith(t, websocket, { options: { server: emitter, maxPayload: 100 } })
    let hasResponse
    app.server.on('upgrade', (request, socket, head) => {
      emitter.emit('upgrade', request, socket, head)
      hasResponse = Boolean(socket._httpMessage)
    })
    app.get('/', { websocket: true }, () => undefined)
    app.addHook('onRequest', ({ url, raw }, reply, done) => {
      if (url !== '/own') return done()
      reply.hijack()
      let opened
      app.websocketServer.options.maxPayload = 1
      app.websocketServer.handleUpgrade(raw, reply.raw.socket, Buffer.alloc(0), (socket) => (opened = socket))
      app.websocketServer.options.maxPayload = 100
      opened.on('error', () => undefined).on('message', () => opened.close(1000))
    })
    const client = new WebSocket(`${await listen(app)}/own`)
    await once(client, 'open')
    client.send('ab')
    t.same([(await once(client, 'close'))[0], hasResponse], [1009, true])

    const injected = once(emitter, 'upgrade')
    emitter.prependListener('upgrade', (request) => t.equal(request.socket, undefined))
    ;(await app.injectWS('/')).terminate()
    await injected
  },
)

// That a worker then outlives its primary is tested in test/plugins/hosts/processes.test.ts.
t.test("cluster: a worker's exitedAfterDisconnect can be written", async (t) => {
  t.match(Object.getOwnPropertyDescriptor(new cluster.Worker(), 'exitedAfterDisconnect'), { writable: true })
})

t.test('next-tick: the async resource of a tick is the object that Node queued', async (t) => {
  let tick
  const callback = () => (tick = executionAsyncResource())
  process.nextTick(callback, 'argument')
  await until(() => tick)
  t.strictSame([tick.callback, tick.args], [callback, ['argument']])
})

t.test('a close that cannot be wrapped stops the start', async (t) => {
  const app = Object.defineProperty(bare(t), 'close', { writable: false })
  await refuses(t, async () => void (await app.register(hooks)), 'IRIS_COMPAT', 'app.close')
})

t.test('a listen that does not wait for onListen handlers is a warning', async (t) => {
  const warnings = t.capture(process, 'emitWarning')
  const app = await appWith(t, hooks)
  app.hooks.onListen(() => undefined)
  app.server.listen = Server.prototype.listen
  await listen(app)
  t.match(warnings.args(), [[{ code: 'IRIS_COMPAT', message: 'hooks.onListen' }]])
})

t.test('a close that does not wait for requests is reported', async (t) => {
  const errors = []
  const { app, held, release } = await hostedApp(t, { onError: (error) => errors.push(error) })
  app.addHook('preClose', async () => void (app.server.close = (callback) => callback()))
  app.addHook('onClose', async () => release())
  const answer = get(`${await listen(app)}/held`)
  await held(1)
  await Promise.all([app.close(), answer])
  await until(() => errors.length > 0)
  t.match(errors, [{ code: 'IRIS_COMPAT', message: 'did not wait' }])
})

t.test('a WebSocket plugin that ignores its server stops the start', async (t) => {
  await refuses(t, () => registerDetached(() => undefined), 'IRIS_COMPAT', '@fastify/websocket')
})
