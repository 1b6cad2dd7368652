import { Type } from '@sinclair/typebox'
import iris, { Events, events, Get, HttpError, Post, Req, Returns, TopicGap } from 'fastify-iris'
import { once } from 'node:events'
import t from 'tap'
import * as z from 'zod'
import { assertValid } from '../../plugins/openapi/support.js'
import { appWith, refuses, until } from '../../support/app.js'
import { controllerOf, served } from './support.js'

const at = new Date(5)
const declared = Events({
  paid: Type.Object({ at: Type.Date() }),
  message: z.string(),
  ping: Type.Undefined(),
})

async function all(feed) {
  const items = []
  for await (const item of feed) items.push(item)
  return items
}

const feedOf = async (t, items) => {
  const { api } = await served(t, { feed: [Get('/'), declared, () => events(items)] })
  return all((await api.get('/')).data)
}

t.test('each event is filtered by its schema, and a complete feed ends', async (t) => {
  const items = [
    { event: 'paid', id: 1, data: { at, secret: 1 } },
    'a\r\nb',
    { id: 2 },
    { event: 'ping' },
    new TopicGap('overflow'),
  ]
  t.strictSame(await feedOf(t, items), [
    { event: 'paid', data: { at }, id: '1' },
    { event: 'message', data: 'a\r\nb', id: '1' },
    { event: 'ping', data: undefined, id: '2' },
    { event: 'gap', data: { reason: 'overflow' }, id: '2' },
  ])
})

t.test('an event that is not as declared ends the feed with an error', async (t) => {
  for (const item of [
    { event: 'other', data: 1 },
    { event: 'constructor' },
    { event: 'paid' },
    { event: 'paid', data: '{"secret":1}' },
    { data: 1 },
  ])
    t.strictSame(
      (await feedOf(t, [item, 'later'])).map(({ event, data }) => [event, data.status]),
      [['error', 500]],
      JSON.stringify(item),
    )
})

/** A feed whose connection is cut once the client has its first item. `later` answers the further requests. */
async function cutFeed(t, first, later, Verb = Get) {
  const seen = []
  let socket
  const feed = (request) => {
    if (socket !== undefined) return later(seen)
    socket = request.raw.socket
    return events(
      async function* ({ signal }) {
        yield first
        await once(signal, 'abort')
      },
      { retry: 1 },
    )
  }
  const { api } = await served(t, { feed: [Verb('/'), declared, [Req()], feed] })
  const items = []
  for await (const { event, data } of (await api[Verb === Get ? 'get' : 'post']('/')).data) {
    items.push([event, data.status ?? data])
    socket.destroy()
  }
  return items
}

t.test('a feed resumes after a drop', async (t) => {
  const resumed = () => events(({ lastEventId }) => [`after ${lastEventId}`])
  t.strictSame(await cutFeed(t, { id: 'é7', data: 'a' }, resumed), [
    ['message', 'a'],
    ['message', 'after é7'],
  ])
  t.strictSame(
    await cutFeed(t, 'a', resumed),
    [
      ['message', 'a'],
      ['gap', { reason: 'interrupted' }],
      ['message', 'after undefined'],
    ],
    'with no id, it reports a gap',
  )
  const busyAtFirst = (seen) => (seen.push(1) < 3 ? new HttpError(503) : resumed())
  t.strictSame(await cutFeed(t, { id: 1, data: 'a' }, busyAtFirst), [
    ['message', 'a'],
    ['message', 'after 1'],
  ])
  t.strictSame(await cutFeed(t, 'a', () => new HttpError(401)), [
    ['message', 'a'],
    ['error', 401],
  ])
  await t.rejects(
    cutFeed(t, 'a', () => t.fail('repeated'), Post),
    /cut off/,
    'a POST is not repeated',
  )
})

t.test('a feed resumes after a shutdown', async (t) => {
  const producer = async function* ({ lastEventId, signal }) {
    yield { id: 1, data: `after ${lastEventId}` }
    if (lastEventId === undefined) await once(signal, 'abort')
  }
  const routes = { feed: [Get('/'), declared, () => events(producer, { retry: 1 })] }
  const servers = [await served(t, routes), await served(t, routes)]
  const origins = servers.map(({ baseUrl }) => baseUrl)
  const api = servers[0].createClient({ fetch: (path, init) => fetch(origins.shift() + path, init) })
  const texts = []
  for await (const { data } of (await api.get('/')).data)
    if (texts.push(data) === 1) await servers[0].app.close()
  t.strictSame(texts, ['after undefined', 'after 1'])
})

t.test('a signal or a break ends the feed, and its producer', async (t) => {
  let ended = 0
  const producer = async function* ({ signal }) {
    signal.addEventListener('abort', () => ended++)
    yield* ['a', 'b']
    await once(signal, 'abort')
  }
  const { api } = await served(t, { feed: [Get('/'), declared, () => events(producer)] })
  const controller = new AbortController()
  const texts = []
  for await (const { data } of (await api.get('/', { signal: controller.signal })).data) {
    texts.push(data)
    controller.abort()
  }
  for await (const { data } of (await api.get('/')).data) if (texts.push(data)) break
  await until(() => ended === 2)
  t.strictSame(texts, ['a', 'a'])
})

t.test('plain routes, and feeds that declare nothing', async (t) => {
  const { api } = await served(
    t,
    { bare: [Get('/bare'), () => events([{ event: 'n', data: 'a\nb' }])] },
    { realtime: true },
    (app) =>
      app.get('/plain', { schema: { events: { n: Type.BigInt() } } }, (_, reply) =>
        reply.events([{ event: 'n', data: 2n ** 64n }]),
      ),
  )
  t.strictSame(await all((await api.get('/bare')).data), [{ event: 'n', data: 'a\nb', id: undefined }])
  t.strictSame(await all((await api.get('/plain')).data), [{ event: 'n', data: 2n ** 64n, id: undefined }])
})

t.test('OpenAPI shows an event stream', async (t) => {
  const { app } = await served(t, { feed: [Get('/'), declared, () => events([])] }, { openapi: true })
  await assertValid(t, app.swagger())
  const { content } = app.swagger().paths['/'].get.responses[200]
  t.strictSame(Object.keys(content), ['text/event-stream'])
  t.hasStrict(content['text/event-stream']['x-events'], {
    paid: { properties: { at: { format: 'date-time' } } },
  })
})

t.test('mistakes stop the start', async (t) => {
  const start =
    (...decorators) =>
    async () =>
      (
        await appWith(t, iris, { controllers: [controllerOf({ feed: [Get('/'), ...decorators, () => {}] })] })
      ).ready()
  await refuses(t, start(Events({ gap: Type.String() })), 'IRIS_EVENT', /Subject.feed.*'gap'/)
  await refuses(t, start(Events({ 'a\nb': Type.String() })), 'IRIS_EVENT', 'line break')
  await refuses(t, start(Events({})), 'IRIS_EVENT', 'for each name')
  await refuses(t, start(Events(Type.String())), 'IRIS_EVENT', 'for each name')
  await refuses(t, start(declared, Returns(Type.String())), 'IRIS_EVENT', '@Returns')
  await t.rejects(start(Events({ a: Type.Ref('Missing') })), /event 'a'.*Missing/)
})
