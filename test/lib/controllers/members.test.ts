import { Type } from '@sinclair/typebox'
import { Body, Controller, HttpError, problem, Query, redirect, Route, status, Use } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import t from 'tap'
import { appWith } from '../../support/app.js'
import { call, refusesToStart, routesOf, serve } from '../../support/controllers.js'

t.test('guards run before the body is read, and every way of refusing stops the request', async (t) => {
  const refusals = {
    throws: () => {
      throw new HttpError(401)
    },
    rejects: async () => {
      throw new HttpError(401)
    },
    callback: (_request, _reply, done) => done(new HttpError(401)),
    replies: (_request, reply) => void reply.code(401).send('no'),
    repliesLater: async (_request, reply) => void (await null, reply.code(401).send('no')),
    returnsReply: async (_request, reply) => reply.code(401).send('no'),
    returnsStatus: async () => status(401),
    returnsError: () => new HttpError(401),
  }
  let reached = 0
  const controllers = Object.entries({ ...refusals, passes: () => {} }).map(([name, guard]) => {
    @Controller(name)
    @Use(guard)
    class Guarded {
      Post(@Body(Type.Object({})) _body) {
        return ++reached
      }
    }
    return Guarded
  })
  const app = await appWith(t, mvc, { controllers })
  app.addHook('onSend', (_request, _reply, payload, done) => void setTimeout(() => done(null, payload), 5))
  for (const name of Object.keys(refusals)) {
    t.equal((await call(app, `POST /${name}`, { body: {} }))[0], 401, name)
    t.equal(
      (await call(app, `POST /${name}`, { body: '{', headers: { 'content-type': 'application/json' } }))[0],
      401,
    )
  }
  t.strictSame(await call(app, 'POST /passes', { body: {} }), [200, 1])
})

t.test('@Route on a class and a method', async (t) => {
  const order = []
  @Controller()
  @Route({ config: { a: 1, b: 1 }, bodyLimit: 10, preHandler: async () => void order.push('class') })
  class Options {
    @Route({
      name: 'post',
      config: { b: 2 },
      preHandler: async (request) => void order.push(request.routeOptions.config),
    })
    Post() {}
  }
  const app = await serve(t, Options)
  t.equal((await call(app, 'POST /', { body: {} }))[0], 204)
  t.match(order, ['class', { a: 1, b: 2 }])
  t.equal((await call(app, 'POST /', { body: { long: 'enough' } }))[0], 413)
  t.match(app.listRoutes(), [{ name: 'post', controller: 'Options.Post' }])
})

t.test('beforeActivation and afterActivation', async (t) => {
  let told
  @Controller('/c')
  class Activated {
    async beforeActivation({ app, handle, use }) {
      await null
      handle(['get', 'POST'], '/{n:int}/twice', 'GetDouble', { name: 'double' })
      use((request) => request.query.key === 'k')
      app.onErrorCode(404, () => 'nothing in c')
    }
    afterActivation({ routes }) {
      told = routes
    }
    GetDouble(n) {
      return n * 2
    }
    Get() {
      return null
    }
  }
  const app = await serve(t, Activated)
  t.strictSame(routesOf(app), ['GET /c/{n:int}/twice', 'POST /c/{n:int}/twice', 'GET /c'])
  t.strictSame(told, [
    { methods: ['GET', 'POST'], path: '/c/{n:int}/twice', member: 'GetDouble' },
    { methods: ['GET'], path: '/c', member: 'Get' },
  ])
  t.strictSame(await call(app, 'POST /c/4/twice?key=k'), [200, 8])
  t.equal((await call(app, '/c/4/twice'))[0], 403)
  t.strictSame(await call(app, '/c?key=k'), [404, 'nothing in c'])
  t.strictSame(await call(app, '/c/missing'), [404, 'nothing in c'])
  t.match(await call(app, '/elsewhere'), [404, { status: 404 }])
})

t.test('a controller of request scope is activated through static members', async (t) => {
  @Controller('/c', { scope: 'request' })
  class Static {
    static beforeActivation({ handle }) {
      handle('GET', '/', 'count')
    }
    n = 0
    count() {
      return ++this.n
    }
  }
  const app = await serve(t, Static)
  t.strictSame(
    [await call(app, '/c'), await call(app, '/c')],
    [
      [200, 1],
      [200, 1],
    ],
  )

  @Controller('/c', { scope: 'request' })
  class Instance {
    beforeActivation() {}
  }
  await refusesToStart(t, Instance, 'IRIS_CONTROLLER', /Instance.*beforeActivation.*static/)
})

for (const wrap of [(value) => value, (value) => Promise.resolve(value)]) {
  t.test('beginRequest and endRequest', async (t) => {
    const order = []
    @Controller()
    class Wrapped {
      beginRequest(request, reply) {
        order.push('begin')
        if (request.query.do === 'reply') reply.code(402).send()
        return wrap(request.query.do === 'leave' ? redirect('/login') : undefined)
      }
      endRequest(_request, reply) {
        order.push('end')
        reply.header('x-end', 'yes')
        return wrap('ignored')
      }
      Get(@Query('do') what) {
        order.push('method')
        if (what === 'throw') throw new HttpError(409)
        return wrap(what === 'reject' ? Promise.reject(new HttpError(410)) : 'done')
      }
    }
    const app = await serve(t, Wrapped)
    const all = ['begin', 'method', 'end']
    for (const [what, code, steps] of [
      ['ok', 200, all],
      ['throw', 409, all],
      ['reject', 410, all],
      ['leave', 302, ['begin']],
      ['reply', 402, ['begin']],
    ]) {
      const { statusCode, headers } = await app.inject(`/?do=${what}`)
      t.strictSame(
        [statusCode, order.splice(0), headers['x-end']],
        [code, steps, steps === all ? 'yes' : undefined],
        what,
      )
    }
  })
}

t.test('handleError', async (t) => {
  class Conflict extends Error {}
  const seen = []
  @Controller('/', { scope: 'request' })
  @Use((request) => (request.query.do === 'guard' ? new HttpError(401) : undefined))
  class Handled {
    trace = 'fresh'
    async handleError(error, request) {
      seen.push(request.query.do)
      if (error instanceof Conflict) return problem({ status: 409, detail: this.trace })
      if (error.message === 'again') throw new Error('secret')
      return error.statusCode === 400 ? { invalid: error.errors[0].pointer } : undefined
    }
    Get(@Query('do') what, @Query('n', Type.Optional(Type.Integer())) _n) {
      this.trace = 'same instance'
      if (what === 'throw') throw new Conflict()
      if (what === 'return') return new Conflict()
      if (what === 'null') return null
      throw what === 'again' ? new Error('again') : new HttpError(418, 'Left alone')
    }
  }
  const app = await serve(t, Handled)
  for (const what of ['throw', 'return'])
    t.match(await call(app, `/?do=${what}`), [409, { detail: 'same instance' }])
  t.strictSame(await call(app, '/?do=bind&n=x'), [400, { invalid: '/n' }])
  t.match(await call(app, '/?do=pass'), [418, { detail: 'Left alone' }])
  t.strictSame(await call(app, '/?do=again'), [
    500,
    { type: 'about:blank', title: 'Internal Server Error', status: 500 },
  ])
  t.equal((await call(app, '/?do=null'))[0], 404)
  t.equal((await call(app, '/?do=guard'))[0], 401)
  t.strictSame(seen, ['throw', 'return', 'bind', 'pass', 'again'])
})
