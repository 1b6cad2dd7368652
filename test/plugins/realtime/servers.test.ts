import websocket from '@fastify/websocket'
import Fastify from 'fastify'
import realtime from 'fastify-iris/realtime'
import t from 'tap'
import { appWith, bare, listen, rawRequest, refuses } from '../../support/app.js'
import { connect, start, statusOf } from './support.js'

async function echo(socket) {
  for await (const message of socket) socket.send(message)
}

async function echoes(t, url: string, options = {}) {
  const client = await connect(t, url, options)
  client.socket.send('hi')
  t.equal(await client.next(), 'hi', url)
  return client
}

const handshake = (path: string) =>
  `GET ${path} HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n`

t.test('alone on a bare Fastify, closing with 1001', async (t) => {
  const app = await appWith(t, realtime, { closeTimeout: 200 }, { forceCloseConnections: 'idle' })
  app.socket('/', echo)
  app.get('/official', { websocket: true }, (socket) =>
    socket.on('message', (data) => socket.send(String(data))),
  )
  const origin = await listen(app)
  const [ours, official, deaf] = [
    await echoes(t, origin),
    await echoes(t, `${origin}/official`),
    await echoes(t, origin),
  ]
  deaf.socket.pause()
  await app.close()
  t.same([(await ours.closed)[0], (await official.closed)[0]], [1001, 1001])
})

t.test('ordinary routes stay ordinary', async (t) => {
  const { origin } = await start(t, {}, (app) => {
    app.get('/page', () => 'page')
    app.post('/page', (request) => request.body)
  })
  t.equal(await statusOf(t, `${origin}/page`), 200)
  const offer =
    'POST /page HTTP/1.1\r\nHost: a\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AA\r\nContent-Type: text/plain\r\nContent-Length: 200000\r\n\r\n'
  const body = 'x'.repeat(200_000)
  const answers = await rawRequest(
    origin,
    `${offer}${body}GET /page HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n`,
  )
  t.match(
    answers.replace(body, '<body>'),
    /^HTTP\/1.1 200[^]*<body>HTTP\/1.1 200[^]*page$/,
    'an offer of h2c is ignored',
  )
})

t.test('in sibling scopes, and a refusal outside them closes the connection', async (t) => {
  const app = bare(t)
  for (const prefix of ['/a', '/b']) {
    app.register(
      async (scope) => {
        await scope.register(realtime)
        scope.socket('/', echo)
      },
      { prefix },
    )
  }
  const origin = await listen(app)
  for (const path of ['/a', '/b', '/b/']) await echoes(t, origin + path)
  t.match(await rawRequest(origin, handshake('/other')), /^HTTP\/1.1 404/)
  t.match(await rawRequest(origin, handshake('/%zz')), /^HTTP\/1.1 400/)
})

t.test('in groups and mounted apps', async (t) => {
  async function child() {
    const app = Fastify()
    await app.register(realtime)
    app.socket('/echo', echo)
    return { app }
  }
  const { app, origin } = await start(t, {}, async (app) => {
    app.group('/{tenant:int}', (group) => group.socket('/id', (socket, { params }) => socket.send(params)))
    app.mount('/child', (await child()).app)
  })
  t.equal(await (await connect(t, `${origin}/4/id`)).next(), '{"tenant":4}')
  const client = await echoes(t, `${origin}/child/echo`)
  await app.close()
  t.equal((await client.closed)[0], 1001)

  const without = () =>
    start(t, { realtime: false }, async (app) => void app.mount('/child', (await child()).app))
  await refuses(t, without, 'IRIS_PLUGIN_ORDER', 'mounted')
})

t.test('a registration of @fastify/websocket by the user stops the start', async (t) => {
  const app = await appWith(t, websocket)
  await refuses(t, async () => void (await app.register(realtime)), 'IRIS_PLUGIN_ORDER', 'itself')
})
