import { Type } from '@sinclair/typebox'
import { AsyncLocalStorage } from 'node:async_hooks'
import { once } from 'node:events'
import { get } from 'node:http'
import { constants, deflateRawSync } from 'node:zlib'
import t from 'tap'
import { until } from '../../support/app.js'
import { connect, open, start } from './support.js'

const big = 'a'.repeat(200_000)

/** A client that reads nothing, and a socket that has sent it more than the kernel takes. */
async function stalled(t, realtime = {}) {
  let socket
  const { app, origin } = await start(t, { realtime }, (app) =>
    app.socket('/', (opened) => void (socket = opened)),
  )
  const client = await connect(t, origin)
  client.socket.pause()
  const [raw] = app.websocketServer.clients
  while (raw.bufferedAmount === 0) socket.send(big)
  const numbers = []
  client.socket.on('message', (bytes) => bytes.length < big.length && numbers.push(Number(bytes)))
  return { app, socket, client, raw, numbers }
}

const upTo = (count: number) => [...Array(count).keys()]

for (const [name, close, code] of [
  ['close', ({ socket }) => socket.close(4001), 4001],
  ['a shutdown', ({ app }) => void app.close(), 1001],
]) {
  t.test(`messages that wait for a slow client arrive in order, ahead of ${name}`, async (t) => {
    const slow = await stalled(t, { closeTimeout: 30_000 })
    for (const number of upTo(1000)) slow.socket.send(number)
    close(slow)
    await new Promise(setImmediate)
    slow.client.socket.resume()
    t.equal((await slow.client.closed)[0], code)
    t.strictSame(slow.numbers, upTo(1000))
  })
}

t.test('a client that does not take them is dropped after closeTimeout', async (t) => {
  const { socket } = await stalled(t, { closeTimeout: 10 })
  for (const number of upTo(1000)) socket.send(number)
  socket.close()
  await socket.drained()
  t.equal((await socket.closed).code, 1006)
})

t.test('maxBuffered counts what small messages take beside their text', async (t) => {
  const { socket } = await stalled(t, { maxBuffered: '1mb' })
  for (let count = 0; count < 40_000; count++) socket.send(1)
  t.equal((await socket.closed).code, 1006)
})

t.test('a client that pings and does not read is owed few pongs, the last among them', async (t) => {
  const { client, raw } = await stalled(t)
  const [pings, pongs] = [[], []]
  raw.on('ping', (data) => pings.push(data))
  client.socket.on('pong', (data) => pongs.push(String(data)))
  for (const number of upTo(2000)) client.socket.ping(String(number))
  await until(() => pings.length === 2000)
  client.socket.resume()
  await until(() => pongs.includes('1999'))
  t.ok(pongs.length < 2000, `${pongs.length} pongs`)
})

t.test('a socket is paused once maxSize bytes are unread', async (t) => {
  const { app, origin } = await start(t, { realtime: { maxSize: 1000 } }, (app) =>
    app.socket('/', () => undefined),
  )
  const { socket } = await connect(t, origin)
  const [raw] = app.websocketServer.clients
  for (const isPaused of [false, true]) {
    socket.send('a'.repeat(600))
    await once(raw, 'message')
    t.equal(raw.isPaused, isPaused)
  }
})

t.test('compressed messages that nobody reads cannot pile up', async (t) => {
  const { origin } = await start(t, { realtime: { compress: true } }, (app) =>
    app.socket('/', () => undefined),
  )
  const { socket, closed } = await connect(t, origin)
  // Each is a final binary frame with a mask of zeros. One write brings them all before the pause.
  const data = deflateRawSync(Buffer.alloc(1_000_000), { finishFlush: constants.Z_SYNC_FLUSH }).subarray(
    0,
    -4,
  )
  const frame = Buffer.concat([Buffer.of(0xc2, 0xfe, data.length >> 8, data.length & 0xff, 0, 0, 0, 0), data])
  socket._socket.write(Buffer.concat(Array(30).fill(frame)))
  t.strictSame(await closed, [1008, 'Too much is unread'])
})

t.test("a topic's message is written once for all clients of a route", async (t) => {
  const Story = Type.Object({ title: Type.String() })
  const { app, origin } = await start(t, {}, (app) => {
    const news = ({ signal }) => app.topics.subscribe('news', { signal })
    app.get('/all', (_request, reply) => reply.events(news))
    app.get('/filtered', { schema: { response: { 200: Story } } }, (_request, reply) => reply.events(news))
    app.socket('/socket', { sends: Type.Object({ data: Story }) }, news)
  })
  const streams = await Promise.all(
    ['all', 'filtered'].flatMap((path) => upTo(5).map(() => open(t, `${origin}/${path}`))),
  )
  const sockets = await Promise.all(upTo(5).map(() => connect(t, `${origin}/socket`)))
  const texts = streams.map(() => '')
  streams.forEach((stream, at) => stream.on('data', (chunk) => (texts[at] += chunk)))

  const calls = t.capture(JSON, 'stringify', JSON.stringify)
  await app.topics.publish('news', { data: { title: 'Hello', draft: true } })
  for (const { next } of sockets) t.equal(await next(), '{"data":{"title":"Hello"}}')
  await until(() => texts.every((text) => text.includes('Hello')))
  const written = calls().filter(({ args: [value] }) => (value?.data ?? value)?.title === 'Hello')
  t.equal(written.length, 3)
  t.strictSame(
    [...new Set(texts)],
    [':\n\ndata: {"title":"Hello","draft":true}\n\n', ':\n\ndata: {"title":"Hello"}\n\n'],
  )
})

t.test('a transform still runs for each client, as that client', async (t) => {
  const user = new AsyncLocalStorage()
  const title = Type.Transform(Type.String())
    .Decode(String)
    .Encode((text) => `${text}, ${user.getStore()}`)
  const { app, origin } = await start(t, {}, (app) => {
    app.addHook('onRequest', (request, _reply, done) => user.run(request.params.name, done))
    app.socket('/:name', { sends: Type.Object({ title }) }, ({ signal }) =>
      app.topics.subscribe('news', { signal }),
    )
  })
  const clients = [await connect(t, `${origin}/ann`), await connect(t, `${origin}/bob`)]
  await app.topics.publish('news', { title: 'Hello' })
  t.strictSame(await Promise.all(clients.map(({ next }) => next())), [
    '{"title":"Hello, ann"}',
    '{"title":"Hello, bob"}',
  ])
})

t.test('a handshake carries the headers that were set before it, as text', async (t) => {
  const { origin } = await start(t, {}, (app) => {
    const onRequest = async (request, reply) =>
      void reply.headers({ 'x-name': request.query.name, connection: 'close' })
    app.socket('/', { onRequest }, () => undefined)
  })
  const headers = { connection: 'upgrade', upgrade: 'websocket', 'sec-websocket-version': '13' }
  const shake = (name: string) =>
    new Promise((resolve) => {
      const options = { headers: { ...headers, 'sec-websocket-key': btoa('sixteen bytes ..') } }
      const request = get(`${origin}/?name=${name}`, options, resolve).on('error', resolve)
      request.on('upgrade', (response, socket) => (socket.destroy(), resolve(response)))
    })
  t.match(await shake('ann'), { statusCode: 101, headers: { 'x-name': 'ann', connection: /^Upgrade$/ } })
  t.not((await shake('a%0d%0ax-other:b')).statusCode, 101)
})
