import { Type } from '@sinclair/typebox'
import iris, { Any, Controller, html, json, Produces, Res, response, Returns, Route } from 'fastify-iris'
import { events } from 'fastify-iris/realtime'
import { TopicGap } from 'fastify-iris/topics'
import { Readable } from 'node:stream'
import t from 'tap'
import { appWith, bare, collectLogs } from '../../support/app.js'
import { call, serve } from '../../support/controllers.js'
import { connect, start } from '../../plugins/realtime/support.js'

const Row = Type.Object({ id: Type.Integer() })
const row = { id: 1, password: 'secret' }
const text = JSON.stringify(row)
const asJson = { 'content-type': 'application/json' }

/** An interceptor that notes what `statusOf` says. */
function noting(statuses: number[]) {
  return async (call, next) => {
    const result = await next()
    statuses.push(call.statusOf(result))
    return result
  }
}

t.test('a body that is already written cannot pass @Returns', async (t) => {
  let make
  @Controller()
  class Rows {
    @Returns(Row)
    Get(@Res() reply) {
      return make(reply)
    }
    @Returns(Row)
    @Produces('json', 'xml')
    GetFormats(@Res() reply) {
      return make(reply)
    }
  }
  const statuses: number[] = []
  const { lines, logger } = collectLogs('error')
  const app = await appWith(t, iris, { controllers: [Rows], around: [noting(statuses)] }, { logger })
  const refused = [
    () => text,
    (reply) => (reply.type('application/hal+json'), text),
    () => Response.json(row),
    () => Response.json(row, { status: 201 }),
    () => new Response(text),
    () => Buffer.from(text),
    () => Readable.from([text]),
    () => new Blob([text], { type: 'application/json' }),
    () => json(text),
    () => json(Buffer.from(text)),
    () => response({ body: text }),
    () => response({ type: 'json', body: text }),
    () => response({ type: 'csv', headers: asJson, body: Buffer.from(text) }),
  ]
  for (make of refused) {
    for (const url of ['/', '/formats']) {
      t.strictSame([(await app.inject(url)).statusCode, statuses.pop()], [500, 500], `${url} ${make}`)
      t.equal(lines.pop().err.code, 'IRIS_RESULT_SHAPE')
    }
  }
  const sent = [
    [() => html('<p>'), 200, '<p>'],
    [() => response({ type: 'csv', body: 'a,b' }), 200, 'a,b'],
    [(reply) => (reply.type('text/csv'), Readable.from(['a,b'])), 200, 'a,b'],
    [() => new Response('a,b', { headers: { 'content-type': 'text/csv' } }), 200, 'a,b'],
    [() => new Response(null, { status: 204 }), 204, ''],
    [() => Response.json({ reason: 'taken' }, { status: 409 }), 409, { reason: 'taken' }],
    [() => response({ status: 201, body: row }), 201, { id: 1 }],
    [() => json(row, { indent: 1 }), 200, { id: 1 }],
  ]
  for (const [each, status, body] of sent) {
    make = each
    t.strictSame([...(await call(app, '/')), statuses.pop()], [status, body, status], String(make))
  }
})

t.test('a method that promises a body and gives none is a 404', async (t) => {
  @Controller()
  class Rows {
    @Any('/row')
    @Returns(Row)
    row() {}
    @Any('/created')
    @Returns(Row, { status: 201 })
    created() {}
    @Any('/either')
    @Returns(Row, { status: 201 })
    @Returns(Type.Void(), { status: 204 })
    either() {}
    @Any('/accepted')
    @Returns(Type.Void(), { status: 202 })
    accepted() {}
    @Any('/set')
    @Returns(Row)
    set(@Res() reply) {
      reply.code(304)
    }
    @Any('/done')
    @Returns(Row)
    done() {
      return true
    }
  }
  const statuses: number[] = []
  const expected = { row: 404, created: 404, either: 204, accepted: 202, set: 304, done: 204 }
  for (const around of [undefined, [noting(statuses)]]) {
    const app = await serve(t, Rows, { around })
    for (const method of ['PATCH', 'PUT', 'POST', 'DELETE']) {
      for (const [path, status] of Object.entries(expected)) {
        t.equal((await call(app, `${method} /${path}`))[0], status, `${method} /${path}`)
        if (around) t.equal(statuses.pop(), status)
      }
    }
  }
})

t.test('statusOf makes no text, and what changes after it is sent', async (t) => {
  @Controller()
  class Rows {
    @Returns(Row)
    Get() {
      return { ...row }
    }
    GetBare() {
      return { id: 1 }
    }
  }
  const stringify = t.capture(JSON, 'stringify', JSON.stringify)
  const around = async (call, next) => {
    const result = await next()
    // The first use of a schema generates its code.
    call.statusOf(result)
    stringify()
    t.strictSame([call.statusOf(result), stringify().length], [200, 0])
    return Object.assign(result, { id: 2 })
  }
  const app = await serve(t, Rows, { around: [around] })
  for (const url of ['/', '/bare']) t.strictSame(await call(app, url), [200, { id: 2 }])
})

t.test(
  "a plain JSON Schema keeps its filter and its writeOnly, and a controller's keeps its days",
  async (t) => {
    const { TZ = 'UTC' } = process.env
    t.teardown(() => void (process.env.TZ = TZ))
    process.env.TZ = 'America/New_York'
    const properties = { id: { type: 'integer' }, password: { type: 'string', writeOnly: true } }
    const user = { type: 'object', properties, required: ['id', 'password'] }
    const giving = (schema) => ({ schema: { response: { 200: schema } } })
    @Controller('/own')
    class Own {
      @Route(giving({ type: 'array', items: { type: 'string', format: 'date' } }))
      GetDays() {
        return [new Date('2020-02-29'), new Date(2020, 1, 29)]
      }
      @Route(giving({ type: 'object', properties: { any: {} } }))
      GetBig() {
        return { any: 1n, password: 'secret' }
      }
    }
    const app = await bare(t)
      .addSchema({ $id: 'user', ...user })
      .register(iris, { controllers: [Own] })
    app.get('/inline', giving(user), () => row)
    app.get('/shared', giving({ type: 'array', items: { $ref: 'user#' } }), () => [row, { id: 2 }])
    app.get('/formats/:id', giving(user), (_request, reply) => reply.yaml(row))
    app.get('/coerced', giving({ $ref: 'user#/properties/id' }), (_request, reply) => reply.send(Object('7')))
    t.strictSame(await call(app, '/inline'), [200, { id: 1 }])
    t.strictSame(await call(app, '/shared'), [200, [{ id: 1 }, { id: 2 }]])
    t.strictSame(await call(app, '/formats/1'), [200, 'id: 1\n'])
    t.strictSame(await call(app, '/coerced'), [200, 7], 'any other schema stays with Fastify')
    t.strictSame(await call(app, '/own/days'), [200, ['2020-02-29', '2020-02-29']])
    t.notMatch((await app.inject('/own/big')).body, 'secret')
  },
)

t.test("a feed's schema filters the app's events, and lets a gap pass", async (t) => {
  let items
  @Controller()
  class Feed {
    @Returns(Row)
    Get() {
      return events(items)
    }
    @Returns(
      Type.Transform(Type.String())
        .Decode(String)
        .Encode((card) => card.slice(-4)),
    )
    GetCards() {
      return events(['12345678'])
    }
  }
  const gap = new TopicGap('overflow')
  const { app, origin } = await start(t, { controllers: [Feed] }, (app) => {
    app.socket('/socket', { sends: Row }, () => [gap, row].values())
  })
  const eventsOf = async (url) => (await app.inject(url)).body.split('\n\n').slice(1, -1)
  items = [gap, { ...gap, id: 1 }, { data: row }, '[DONE]']
  t.strictSame(await eventsOf('/'), [
    'event: gap\ndata: {"reason":"overflow"}',
    'event: gap\nid: 1\ndata: {"reason":"overflow"}',
    'data: {"id":1}',
    'data: [DONE]',
  ])
  for (const item of [text, { data: ` [${text}]` }, { event: 'gap', data: { reason: 'secret' } }]) {
    items = [item]
    t.match(await eventsOf('/'), { length: 1, 0: /^event: error\n.*"status":500}$/ })
  }
  t.strictSame(await eventsOf('/cards'), ['data: 5678'])
  const { next } = await connect(t, `${origin}/socket`)
  t.strictSame([await next(), await next()], [JSON.stringify(gap), '{"id":1}'])
})

t.test('a union with text or bytes still filters its rows', async (t) => {
  let make
  @Controller()
  class Rows {
    @Returns(Type.Union([Row, Type.String(), Type.Uint8Array()]))
    Get() {
      return make()
    }
  }
  const app = await serve(t, Rows)
  for (make of [() => Response.json(row), () => json(Buffer.from(text))])
    t.equal((await call(app, '/'))[0], 500)
  make = () => Buffer.from('bytes')
  t.strictSame(await call(app, '/'), [200, 'bytes'])
})
