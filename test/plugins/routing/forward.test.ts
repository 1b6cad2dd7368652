import formbody from '@fastify/formbody'
import multipart from '@fastify/multipart'
import iris, { Controller, Res } from 'fastify-iris'
import { once } from 'node:events'
import { connect as connectHttp2 } from 'node:http2'
import { connect } from 'node:net'
import { text as readAll } from 'node:stream/consumers'
import t from 'tap'
import { appWith, collectLogs, listen, rawRequest, until } from '../../support/app.js'
import { answer, answers, routed, says } from './support.js'

const to = (url, options?) => (_request, reply) => reply.forward(url, options)
const early = (url) => ({ onRequest: (_request, reply, _done) => void reply.forward(url) })

t.test("the target's guards and every hook run, and headers are kept", async (t) => {
  class Old {
    Get(reply) {
      return reply.forward('/new/7?é=a b')
    }
  }
  const app = await appWith(t, iris, { controllers: [Controller('/c', { args: { Get: [Res()] } })(Old)] })
  const seen: string[] = []
  app.addHook('onRequest', async ({ url }) => void seen.push(url))
  app.group('/new', { use: ({ headers }) => headers['x-no'] === undefined }, (group) => {
    group.get('/{n:int}', ({ method, params, query, originalUrl }, reply) =>
      reply.header('set-cookie', 'b=2').send([method, params.n, query['é'], originalUrl].join()),
    )
  })
  app.post('/old', async (_request, reply) =>
    reply.code(201).header('set-cookie', 'a=1').forward('/new/1', { method: 'get' }),
  )
  app.onErrorCode(404, (_error, _request, reply) => reply.forward('/new/404'))

  const response = await app.inject({ method: 'POST', url: '/old', body: { a: 1 } })
  t.has(response, { statusCode: 200, body: 'GET,1,,/old', headers: { 'set-cookie': ['a=1', 'b=2'] } })
  t.strictSame(seen, ['/old', '/new/1'])
  await answers(t, app, { '/c': 'GET,7,a b,/c', '/nope': 'GET,404,,/nope' })
  t.equal(await answer(app, '/c', { headers: { 'x-no': '1' } }), 403)
})

t.test('the body goes along, read or not, over several forwards', async (t) => {
  const text = 'é'.repeat(200_000)
  const form = new FormData()
  form.set('text', text)
  const bodies = [
    [JSON.stringify({ text }), { 'content-type': 'application/json' }],
    [new URLSearchParams({ text: text.slice(0, 9) + 'a'.repeat(199_991) })],
    [text],
  ]
  const bare = await routed(t)
  await bare.register(formbody)
  for (const [app, list] of [
    [bare, bodies],
    [await appWith(t, iris), [...bodies, [form]]],
  ]) {
    app
      .post('/late', to('/early'))
      .post('/early', early('/again'), says('no'))
      .post('/again', to('/end', { method: 'PUT' }))
    app.put('/end', ({ body }) => String((body?.text ?? body)?.length))
    const origin = await listen(app)
    for (const path of ['/late', '/early']) {
      for (const [body, headers] of list) {
        t.equal(await (await fetch(origin + path, { method: 'POST', body, headers })).text(), '200000', path)
      }
      t.equal(await (await fetch(origin + path, { method: 'POST' })).text(), 'undefined')
    }
  }
})

t.test('a body that the target leaves unread does not hold up the connection', async (t) => {
  const app = await routed(t)
  app.addContentTypeParser('application/x-peek', (_request, body, done) => {
    body.once('data', () => (body.destroy(), done(null)))
  })
  app.post(
    '/:to',
    { onRequest: ({ params }, reply, _done) => void reply.forward(`/to/${params.to}`) },
    says(''),
  )
  app.post('/to/refused', { onRequest: async (_request, reply) => reply.code(403).send() }, says(''))
  app.post('/to/peek', says('peeked')).get('/next', says('next'))
  const origin = await listen(app)
  for (const [path, status] of [
    ['/refused', 403],
    ['/peek', 200],
  ]) {
    const head = `POST ${path} HTTP/1.1\r\nHost: a\r\nContent-Type: application/x-peek\r\nContent-Length: 900000\r\n\r\n`
    const next = 'GET /next HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n'
    t.match(
      await rawRequest(origin, head + 'a'.repeat(900_000) + next),
      new RegExp(`^HTTP/1.1 ${status}[^]*next$`),
    )
  }
})

t.test('the target learns that the client has gone', async (t) => {
  const app = await routed(t)
  const events: string[] = []
  app.get('/a', to('/b')).post('/a', early('/b'), says(''))
  app.route({
    method: ['GET', 'POST'],
    url: '/b',
    onRequest: async ({ method }) => void events.push(`${method} began`),
    onRequestAbort: async ({ method }) => void events.push(`${method} aborted`),
    handler: () => new Promise(() => undefined),
  })
  const { port } = new URL(await listen(app))
  for (const [method, rest] of [
    ['GET', '\r\n'],
    ['POST', 'Content-Type: text/plain\r\nContent-Length: 9\r\n\r\nabc'],
  ]) {
    const socket = connect(Number(port), '127.0.0.1')
    await once(socket, 'connect')
    socket.write(`${method} /a HTTP/1.1\r\nHost: a\r\n${rest}`)
    await until(() => events.includes(`${method} began`))
    socket.destroy()
    await until(() => events.includes(`${method} aborted`))
  }
  t.equal(events.length, 4)
})

t.test('loops end, and mistakes are logged', async (t) => {
  const { lines, logger } = collectLogs('error')
  const app = await routed(t, { maxForwards: 3 }, { logger })
  await app.register(multipart)
  app.get('/{n:int}', ({ params: { n } }, reply) => (n === 0 ? 'end' : reply.forward(`/${n - 1}`)))
  app
    .get('/away', to('https://example.com/'))
    .get('/slashes', to('//example.com'))
    .get('/head', to('/0', { method: 'HEAD' }))
  app.post('/read', async (request, reply) => (await (await request.file()).toBuffer(), reply.forward('/0')))
  await answers(t, app, { '/3': 'end', '/4': 508 })

  lines.length = 0
  await answers(t, app, { '/away': 500, '/slashes': 500, '/head': 500 })
  const body = new FormData()
  body.set('a', new Blob(['1']))
  t.equal(await answer(app, 'POST /read', { body }), 500)
  t.strictSame(
    lines.map(({ err }) => err.code),
    Array(4).fill('IRIS_FORWARD'),
  )
})

t.test('over HTTP/2, on a subdomain', async (t) => {
  const app = await routed(t, {}, { http2: true })
  app.group('', { subdomain: 'api' }, (api) => {
    api.post('/late', to('/early')).post('/early', early('/7'), says('no'))
    api.post('/{n:int}', ({ subdomain, params, body }) => [subdomain, params.n, body].join())
  })
  const session = connectHttp2(await listen(app))
  for (const path of ['/late', '/early']) {
    const headers = {
      ':method': 'POST',
      ':path': path,
      ':authority': 'api.a.test',
      'content-type': 'text/plain',
    }
    t.equal(await readAll(session.request(headers).end('hi')), 'api,7,hi')
  }
  session.close()
})
