import { Type } from '@sinclair/typebox'
import iris, {
  Around,
  Connection,
  Controller,
  dispatch,
  events,
  Get,
  Refine,
  Res,
  response,
  Socket,
  view,
} from 'fastify-iris'
import { AsyncLocalStorage } from 'node:async_hooks'
import { randomBytes } from 'node:crypto'
import { once } from 'node:events'
import { get } from 'node:http'
import { Readable } from 'node:stream'
import { setImmediate as nextTurn } from 'node:timers/promises'
import t from 'tap'
import { WebSocket } from 'ws'
import { appWith, listen, until } from '../../support/app.js'
import { call } from '../../support/controllers.js'

const tenants = new AsyncLocalStorage<string>()
const tenant = () => tenants.getStore()
const inTenant = ({ request }, next) => tenants.run(request.query.tenant, next)

/** Larger than a socket takes at once, so that each chunk waits for 'drain'. */
const CHUNK = randomBytes(128 * 1024).toString('hex')

t.test('the code that runs while a result is sent sees the store', async (t) => {
  @Controller()
  @Around((_call, next) => next(), inTenant)
  class Lazy {
    GetJson() {
      return { tenant: { toJSON: tenant } }
    }
    GetOwn() {
      return { [dispatch]: (_request, reply) => nextTurn().then(() => void reply.send({ tenant: tenant() })) }
    }
    GetView() {
      return view('page', { tenant })
    }
    @Around(() => ({ tenant: { toJSON: tenant } }))
    GetReplaced() {}
  }
  const app = await appWith(t, iris, { controllers: [Lazy], views: { root: { page: '<%= it.tenant() %>' } } })
  app.get('/plain', () => String(tenant()))
  for (const name of ['ann', 'bob']) {
    for (const path of ['json', 'own', 'replaced'])
      t.strictSame(await call(app, `/${path}?tenant=${name}`), [200, { tenant: name }], path)
    t.strictSame(await call(app, `/view?tenant=${name}`), [200, name])
  }
  const origin = await listen(app)
  await (await fetch(`${origin}/view?tenant=ann`)).text()
  t.equal(
    await (await fetch(`${origin}/plain`)).text(),
    'undefined',
    'the next request of the connection has none',
  )
})

t.test('a stream or a producer of events keeps it, for a slow client and for one that leaves', async (t) => {
  let seen: Record<string, unknown[]>
  async function* chunks(name, count) {
    try {
      for (let index = 0; index < count; index++) {
        seen[name].push(tenant())
        yield CHUNK
      }
    } finally {
      seen[name].push(tenant(), 'ended')
    }
  }
  const web = (items) =>
    new ReadableStream({
      async pull(controller) {
        const { done, value } = await items.next()
        if (done) controller.close()
        else controller.enqueue(Buffer.from(value))
      },
      cancel: () => items.return(),
    })
  const bytes = (items) => Readable.from(items, { objectMode: false })
  const kinds = {
    objects: (items) => Readable.from(items),
    bytes,
    web,
    fetched: (items) => new Response(web(items)),
    compressed: (items) => response({ type: 'text/plain', body: bytes(items) }),
    events: (items) => events(items),
    producer: (items) => events(() => (tenant() === undefined ? [] : items)),
    replied: (items, reply) => reply.send(bytes(items)),
  }
  @Controller()
  @Around(inTenant)
  class Streams {
    @Get('/{kind}/{count:int}')
    stream(kind: string, count: number, @Res() reply) {
      return kinds[kind](chunks(tenant(), count), reply)
    }
  }
  const origin = await listen(await appWith(t, iris, { controllers: [Streams], compress: true }))

  for (const kind of Object.keys(kinds)) {
    seen = { stays: [], leaves: [] }
    const headers = kind === 'compressed' ? { 'accept-encoding': 'gzip' } : {}
    const open = (name, count) =>
      new Promise((resolve) => get(`${origin}/${kind}/${count}?tenant=${name}`, { headers }, resolve))
    const [stays, leaves] = await Promise.all([open('stays', 24), open('leaves', 1e6)])
    await once(stays.resume(), 'end')
    leaves.destroy()
    await until(() => Object.values(seen).every((list) => list.includes('ended')))
    for (const [name, list] of Object.entries(seen))
      t.strictSame([...new Set(list)], [name, 'ended'], `${kind}: ${name}`)
  }
})

t.test("a listener on a producer's signal sees it", async (t) => {
  const seen = []
  @Controller()
  @Around(inTenant)
  class Feed {
    Get() {
      return events(async function* ({ signal }) {
        signal.addEventListener('abort', () => seen.push(tenant()))
        yield 'first'
        await once(signal, 'abort')
      })
    }
  }
  const origin = await listen(await appWith(t, iris, { controllers: [Feed] }))
  const [feed] = await once(get(`${origin}/?tenant=ann`), 'response')
  feed.destroy()
  await until(() => seen.length > 0)
  t.strictSame(seen, ['ann'])
})

t.test("a socket's method, its returned generator and the rules of its messages see it", async (t) => {
  const seen = {}
  const Say = Refine(Type.String(), () => void (seen.rule = tenant()))
  @Controller()
  @Around(inTenant)
  class Chat {
    @Socket('/')
    async *chat(@Connection({ receives: Say }) socket) {
      seen.start = tenant()
      socket.signal.addEventListener('abort', () => (seen.abort = tenant()))
      for await (const message of socket) yield message + (seen.message = tenant())
    }
  }
  const app = await appWith(t, iris, { controllers: [Chat], realtime: true })
  const client = new WebSocket(`${(await listen(app)).replace('http', 'ws')}/?tenant=ann`)
  await once(client, 'open')
  client.send('"hi"')
  await once(client, 'message')
  client.close()
  await until(() => 'abort' in seen)
  t.strictSame(seen, { start: 'ann', rule: 'ann', message: 'ann', abort: 'ann' })
})

t.test('endRequest and the error handlers see it', async (t) => {
  const seen = []
  @Controller()
  @Around(inTenant)
  class Failing {
    endRequest() {
      seen.push(['endRequest', tenant()])
    }
    handleError() {
      seen.push(['handleError', tenant()])
    }
    async GetThrown() {
      throw new Error('thrown')
    }
    GetUnsendable() {
      return { value: NaN }
    }
    GetLater() {
      return { [dispatch]: () => Promise.reject(new Error('later')) }
    }
  }
  const app = await appWith(t, iris, { controllers: [Failing] })
  app.onErrorCode(500, () => `${tenant()} failed`)
  for (const name of ['thrown', 'unsendable', 'later']) {
    t.strictSame(await call(app, `/${name}?tenant=${name}`), [500, `${name} failed`])
    t.strictSame(Object.fromEntries(seen.splice(0)), { endRequest: name, handleError: name })
  }
})
