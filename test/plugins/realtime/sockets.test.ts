import { Type, type Static } from '@sinclair/typebox'
import {
  basicAuth,
  Connection,
  Controller,
  createArgument,
  events,
  HttpError,
  Inject,
  Injectable,
  Query,
  Socket,
  status,
  Use,
} from 'fastify-iris'
import { once } from 'node:events'
import { setTimeout as sleep } from 'node:timers/promises'
import t from 'tap'
import { collectLogs, rawRequest, refuses, until } from '../../support/app.js'
import { refusesToStart } from '../../support/controllers.js'
import { connect, open, start, statusOf } from './support.js'

const Say = Type.Object({ text: Type.String({ maxLength: 5 }), at: Type.Optional(Type.Date()) })
const Said = Type.Object({ room: Type.Integer(), text: Type.String(), year: Type.Optional(Type.Integer()) })

@Controller('/rooms')
class RoomController {
  @Socket('/{room:int min(1)}')
  async chat(
    room: number,
    @Connection({ receives: Say, sends: Said }) socket: Connection<Static<typeof Say>, Static<typeof Said>>,
  ) {
    for await (const { text, at } of socket) {
      const said = { room, text, year: at?.getUTCFullYear(), secret: 1 }
      socket.send(said)
    }
  }

  @Socket('/echo', { maxSize: 10, origins: ['https://own.example'] })
  async *echo(@Connection() socket: Connection) {
    yield { protocol: socket.protocol }
    yield* socket
  }

  @Socket('/count')
  async *count(@Query('to', Type.Integer()) to: number) {
    for (let n = 1; n <= to; n++) yield n
  }
}
const rooms = { controllers: [RoomController] }

t.test('typed paths and messages', async (t) => {
  const { app, origin } = await start(t, rooms)
  const client = await connect(t, `${origin}/rooms/7`)
  client.socket.send('{"text":"hi","at":"2020-01-02T00:00:00Z"}')
  t.equal(await client.next(), '{"room":7,"text":"hi","year":2020}')
  t.equal(await statusOf(t, `${origin}/rooms/0`), 404)
  t.equal(await statusOf(t, `${origin}/rooms/count?to=x`), 400)
  const plain = await app.inject('/rooms/7')
  t.same([plain.statusCode, plain.headers.upgrade], [426, 'websocket'])

  const bad = [
    ['{"text":"too long"}', /^Invalid message \/text/],
    ['{', /not valid JSON/],
    ['{"text":"a","__proto__":{}}', /prototype/],
    ['['.repeat(2500) + ']'.repeat(2500), /levels deep/],
    [`[${'[],'.repeat(150_000)}1]`, /more than 150000 objects/],
    [Buffer.from('{"text":"a"}'), /^Invalid message/],
  ] as const
  for (const [message, reason] of bad) {
    const { socket, closed } = await connect(t, `${origin}/rooms/7`)
    socket.send(message)
    t.match(await closed, [1007, reason])
  }
})

t.test('without schemas, and generators', async (t) => {
  const { app, origin } = await start(t, rooms)
  const client = await connect(t, `${origin}/rooms/echo`, {}, ['v2', 'v1'])
  client.socket.send('text')
  client.socket.send(Buffer.of(1, 2))
  t.strictSame(
    [await client.next(), await client.next(), await client.next()],
    ['{"protocol":"v2"}', 'text', Buffer.of(1, 2)],
  )
  const counter = await connect(t, `${origin}/rooms/count?to=2`)
  t.same([await counter.next(), await counter.next(), await counter.closed], ['1', '2', [1000, '']])

  const injected = await app.injectWS('/rooms/3')
  injected.send('{"text":"in"}')
  t.equal(String((await once(injected, 'message'))[0]), '{"room":3,"text":"in"}')
  injected.terminate()
})

t.test('size limits, of the plugin and of a route', async (t) => {
  const { origin } = await start(t, { ...rooms, realtime: { maxSize: 20, compress: true } })
  const echo = await connect(t, `${origin}/rooms/echo`, { perMessageDeflate: { threshold: 0 } })
  await echo.next()
  echo.socket.send('x'.repeat(10))
  t.equal(await echo.next(), 'x'.repeat(10))
  echo.socket.send('x'.repeat(11))
  t.equal((await echo.closed)[0], 1009, 'counted after decompression')
  const room = await connect(t, `${origin}/rooms/1`, { perMessageDeflate: false })
  room.socket.send('{"text":"hi"}'.padEnd(20))
  t.match(await room.next(), 'hi')
  room.socket.send('{"text":"hi"}'.padEnd(21))
  t.equal((await room.closed)[0], 1009)
})

t.test('the Origin check', async (t) => {
  const { origin } = await start(
    t,
    { ...rooms, realtime: { origins: ['HTTPS://App.example:443/', 'capacitor://localhost'] } },
    (app) => {
      app.socket('/any', { origins: '*' }, () => undefined)
      app.socket('/test', { origins: (given) => given.endsWith('.test') }, () => undefined)
      app.socket('/async', { origins: async () => false }, () => undefined)
      app.get('/official', { websocket: true }, () => undefined)
    },
    { trustProxy: true },
  )
  const table = [
    ['/rooms/1', origin, 101],
    ['/rooms/1', 'capacitor://localhost', 101],
    ['/rooms/1', 'https://app.example', 101],
    ['/rooms/1', 'https://app.example.other.example', 403],
    ['/rooms/1', 'http://127.0.0.1:1', 403],
    ['/rooms/1', 'null', 403],
    ['/rooms/echo', 'https://own.example', 101],
    ['/rooms/echo', 'https://app.example', 403],
    ['/any', 'null', 101],
    ['/test', 'http://a.test', 101],
    ['/test', 'http://a.example', 403],
    ['/async', 'http://a.example', 403],
    ['/official', origin, 101],
    ['/official', 'http://a.example', 403],
  ] as const
  for (const [path, from, expected] of table)
    t.equal(await statusOf(t, origin + path, { origin: from }), expected, `${path} from ${from}`)
  const headers = { 'x-forwarded-host': 'site.example:443', 'x-forwarded-proto': 'https' }
  t.equal(await statusOf(t, `${origin}/rooms/1`, { headers, origin: 'https://site.example' }), 101)
  t.equal(await statusOf(t, `${origin}/rooms/1`, { headers, origin: 'http://site.example:443' }), 403)
})

t.test(
  'guards, arguments and beginRequest come before the upgrade; services last as long as the socket',
  async (t) => {
    const log: string[] = []
    @Injectable({ scope: 'request' })
    class Seat {
      onDispose() {
        log.push('disposed')
      }
    }
    const User = createArgument(async ({ headers }) => {
      await sleep(1)
      if (headers.user === undefined) throw new HttpError(402)
      return headers.user as string
    })
    @Controller('/')
    @Use(basicAuth({ users: { ann: 'pw' } }))
    class Guarded {
      beginRequest({ headers }) {
        if (headers.user === 'banned') return status(409)
      }
      @Socket('/in')
      enter(@Connection() socket: Connection, @Inject(Seat) _seat: Seat, @User() user: string) {
        log.push('entered')
        socket.send(user)
        void socket.closed.then(({ code, reason }) => log.push(`${code} ${reason}`))
      }
    }
    const { app, origin } = await start(t, { controllers: [Guarded] })
    const [url, auth] = [`${origin}/in`, 'ann:pw']
    t.equal(await statusOf(t, url), 401)
    t.equal(await statusOf(t, url, { auth, headers: { user: 'banned' } }), 409)
    t.equal(await statusOf(t, url, { auth }), 402)
    const keyless = `GET /in HTTP/1.1\r\nHost: a\r\nConnection: upgrade\r\nUpgrade: websocket\r\nUser: a\r\nAuthorization: Basic ${btoa(auth)}\r\n\r\n`
    t.match(await rawRequest(origin, keyless), /^HTTP\/1.1 400/)
    await until(() => log.length === 2)
    t.same(log.splice(0), ['disposed', 'disposed'])

    const client = await connect(t, url, { auth, headers: { user: 'Ann' } })
    t.equal(await client.next(), 'Ann')
    client.socket.ping()
    await once(client.socket, 'pong')
    t.same(log, ['entered'], 'open after the method has returned')
    client.socket.close(4001, 'bye')
    await until(() => log.length === 3)
    t.same(log.splice(0), ['entered', '4001 bye', 'disposed'])

    const injected = await app.injectWS('/in', {
      headers: { user: 'a', authorization: `Basic ${btoa(auth)}` },
    })
    t.same(log, ['entered'])
    injected.terminate()
  },
)

t.test('what a handler throws or returns', async (t) => {
  const { lines, logger } = collectLogs('error')
  const table = [
    [() => Promise.reject(new Error('secret')), 1011, 'Internal Server Error'],
    [() => Promise.reject(new HttpError(403, 'é'.repeat(100))), 4403, 'é'.repeat(61)],
    [() => null, 4404, 'Not Found'],
    [() => new Error('No good'), 4400, 'No good'],
    [() => status(403), 1011, 'Internal Server Error'],
    [(socket) => socket.close(4000, 'done'), 4000, 'done'],
  ] as const
  const { origin } = await start(
    t,
    {},
    (app) => table.forEach(([handler], index) => app.socket(`/${index}`, handler)),
    { logger },
  )
  for (const [index, [, ...expected]] of table.entries())
    t.same(await (await connect(t, `${origin}/${index}`)).closed, expected)
  t.match(lines, [{ err: { message: 'secret' } }, { err: { code: 'IRIS_RESULT_MISPLACED' } }])
})

t.test('back-pressure both ways', async (t) => {
  const big = 'x'.repeat(65_536)
  const sockets: Connection[] = []
  const { app, origin } = await start(t, { realtime: { maxBuffered: '1mb' } }, (app) =>
    app.socket('/', (socket) => void sockets.push(socket)),
  )
  const writer = await connect(t, origin)
  for (let n = 0; n < 100; n++) writer.socket.send(`${n} ${big}`)
  writer.socket.close()
  await until(() => [...app.websocketServer.clients][0].isPaused)
  const seen = []
  for await (const message of sockets[0]) if (seen.push(parseInt(message as string)) === 3) break
  for await (const message of sockets[0]) seen.push(parseInt(message as string))
  t.same(seen, [...Array(100).keys()], 'nothing is lost')

  const reader = await connect(t, origin)
  for (let n = 0; n < 200; n++) {
    sockets[1].send(big)
    await sockets[1].drained()
  }
  t.notOk(sockets[1].signal.aborted, 'a sender that waits keeps its client')
  reader.socket.pause()
  for (let n = 0; n < 1000; n++) sockets[1].send(big)
  t.equal((await sockets[1].closed).code, 1006)
})

t.test('a client that answers no ping is dropped', async (t) => {
  const { origin } = await start(t, { ...rooms, realtime: { heartbeat: 20 } })
  const { closed } = await connect(t, `${origin}/rooms/1`, { autoPong: false })
  t.equal((await closed)[0], 1006)
})

t.test('mistakes stop the start', async (t) => {
  await refusesToStart(t, RoomController, 'IRIS_PLUGIN_ORDER', 'RoomController.chat', 'realtime: true')
  @Controller()
  class Ordinary {
    Get(@Connection() _socket: Connection) {}
  }
  await refusesToStart(t, Ordinary, 'IRIS_ARGUMENT', 'Ordinary.Get', '@Socket')
  const route = (options) => () => start(t, {}, (app) => app.socket('/', options, () => undefined))
  await refuses(t, route({ receives: { text: Type.String() } }), 'IRIS_SCHEMA', "'receives' of socket('/')")
  await refuses(t, route({ sends: Type.Ref('Nowhere') }), 'IRIS_SCHEMA', 'Nowhere')
  await refuses(t, route({ maxSize: 0 }), 'IRIS_OPTION_INVALID', 'maxSize')
  await refuses(
    t,
    () => start(t, { realtime: { origins: ['https://a.example/path'] } }),
    'IRIS_OPTION_INVALID',
  )
  await refuses(t, () => Socket('/', { size: 1 } as never), 'IRIS_OPTION_UNKNOWN')
  await refuses(t, () => Connection(Say as never), 'IRIS_OPTION_UNKNOWN', 'receives')
})

t.test('a guard refuses a socket or an event stream as it does any request', async (t) => {
  const verdicts = { no: false, result: status(401), uncalled: () => undefined, yes: true }
  const guard = async ({ query }) => verdicts[query.verdict]
  const entered = []
  const enter = ({ query }) => [String(entered.push(query.verdict))]
  const Entry = createArgument(enter)
  @Controller('/class')
  @Use(guard)
  class Guarded {
    @Socket('/socket')
    socket(@Entry() _entry: string[]) {}
    GetEvents(@Entry() entry: string[]) {
      return events(entry)
    }
  }
  const { origin } = await start(t, { controllers: [Guarded] }, (app) =>
    app.group('/group', { use: guard }, (group) => {
      group.socket('/socket', (_socket, request) => enter(request))
      group.get('/official', { websocket: true }, (_socket, request) => enter(request))
      group.get('/events', (request, reply) => reply.events(enter(request)))
    }),
  )
  for (const path of [
    '/class/socket',
    '/class/events',
    '/group/socket',
    '/group/official',
    '/group/events',
  ]) {
    const isStream = path.endsWith('events')
    const statuses = []
    for (const verdict of Object.keys(verdicts)) {
      const url = `${origin}${path}?verdict=${verdict}`
      statuses.push(isStream ? (await open(t, url)).statusCode : await statusOf(t, url))
    }
    t.same([statuses, entered.splice(0)], [[403, 401, 500, isStream ? 200 : 101], ['yes']], path)
  }
})
