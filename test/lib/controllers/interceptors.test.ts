import { Type } from '@sinclair/typebox'
import iris, {
  Around,
  combine,
  Connection,
  Controller,
  Get,
  html,
  HttpError,
  Injectable,
  json,
  problem,
  Produces,
  redirect,
  REQUEST,
  response,
  Returns,
  Route,
  Socket,
  status,
  token,
  Use,
} from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import { AsyncLocalStorage } from 'node:async_hooks'
import t from 'tap'
import { z } from 'zod'
import { bare, until } from '../../support/app.js'
import { call, refusesToStart, routesOf, serve } from '../../support/controllers.js'

const Movie = Type.Object({ id: Type.Integer() })

function posting(method, ...decorators) {
  class Movies {
    Post() {
      return method()
    }
  }
  return Controller('/', { methods: { Post: decorators } })(Movies)
}

const tag = (name: string) =>
  Object.defineProperty(async (_call, next) => `${name}(${await next()})`, 'name', { value: name })

t.test('interceptors nest from the app to the method, and are listed so', async (t) => {
  @Controller('/', { by: '{id:int}' })
  @Around(tag('class'))
  class Movies {
    @Around(tag('a'))
    @combine(Around(tag('b'), tag('c')), Around(tag('d')))
    GetBy(id: number) {
      return id
    }
  }
  const app = bare(t)
  const around = tag('app')
  await app.register(iris, {
    prefix: '/v1',
    around,
    modules: [{ prefix: '/m/', around: [tag('module')], controllers: [Movies] }],
  })
  app.group('/later', async (group) => group.register(mvc, { around, controllers: [posting(() => 'x')] }))
  t.same(await call(app, '/v1/m/7'), [200, 'app(module(class(a(b(c(d(7)))))))'])
  t.same(await call(app, 'POST /later'), [200, 'app(x)'])
  t.same(app.listRoutes()[0].interceptors, ['app', 'module', 'class', 'a', 'b', 'c', 'd'])
})

t.test('a class of request scope sees the call, and may change, repeat or skip it', async (t) => {
  const store = new AsyncLocalStorage()
  let disposed = 0
  @Injectable({ scope: 'request', inject: [REQUEST] })
  class Twice {
    constructor(private readonly request) {}
    async around({ request, controller, method, args }, next) {
      t.same([request === this.request, controller instanceof Movies, method], [true, true, 'GetBy'])
      if (args[0] === 0) return status(410)
      const first = await store.run('one', next)
      args[0]++
      return [first, await store.run('two', next)]
    }
    onDispose() {
      disposed++
    }
  }
  @Controller('/', { by: '{id:int}' })
  class Movies {
    @Around(Twice, (_call, next) => next())
    async GetBy(id: number) {
      await null
      return `${store.getStore()} ${id}`
    }
  }
  const app = await serve(t, Movies)
  t.same(await call(app, '/1'), [200, ['one 1', 'two 2']])
  t.equal((await call(app, '/0'))[0], 410)
  await until(() => disposed === 2)
})

t.test('statusOf gives the status that is then sent', async (t) => {
  const circular = { id: 1 }
  circular.self = circular
  const results = [
    ...[{ id: 1 }, { id: 'x' }, {}, [], 5, 5n, 'text', null, false, true, undefined, circular, () => 1],
    ...[Buffer.from('a'), new Error('no'), new HttpError(409), status(202), status(422), redirect('/')],
    ...[
      json({ id: 1 }),
      json({}),
      json(null),
      json('a'),
      json({}, { status: 409 }),
      json({}, { status: 202 }),
    ],
    ...[html('a', { status: 404 }), problem({ status: 418 }), problem({}), response({ status: 503 })],
    ...[response({ body: {} }), response({ body: null }), response({ body: status(410) })],
    new Response(null, { status: 402 }),
  ]
  const setups = [
    [],
    [Returns(Movie, { status: 201 }), Returns(Movie, { status: 409 })],
    [Returns(Type.Union([Movie, Type.Null(), Type.Literal('a'), Type.Boolean()]))],
    [Returns(z.object({ id: z.number() }))],
    [Returns(Movie), Produces('yaml', 'json')],
    [
      Route({
        schema: {
          response: { 200: { type: 'object', required: ['id'], properties: { id: { type: 'integer' } } } },
        },
      }),
    ],
  ]
  for (const [position, decorators] of setups.entries()) {
    let result, told
    const ask = async ({ statusOf }, next) => {
      const value = await next()
      told = statusOf(value)
      return value
    }
    const app = await serve(
      t,
      posting(() => result, Around(ask), ...decorators),
    )
    for (const index of results.keys()) {
      result = results[index]
      const { statusCode } = await app.inject({ method: 'POST', url: '/' })
      t.equal(told, statusCode, `setup ${position}, result ${index}`)
    }
  }
})

t.test('an interceptor that throws after next() gives 500, whatever the method set', async (t) => {
  const commit = async ({ reply }, next) => {
    await next()
    t.equal(reply.raw.headersSent, false)
    throw new Error('The commit failed')
  }
  for (const code of [201, 422]) {
    const set = ({ reply }, next) => (reply.code(code), next())
    const app = await serve(
      t,
      posting(() => ({ id: 1 }), Around(commit, set)),
    )
    t.match(await call(app, 'POST /'), [500, { status: 500, id: undefined }])
  }
})

t.test('an envelope goes through @Returns, and interceptors on both sides of it judge rightly', async (t) => {
  const told: number[] = []
  const ask = async ({ statusOf }, next) => {
    const value = await next()
    told.push(statusOf(value))
    return value
  }
  const envelope = async (_call, next) => ({ data: await next() })
  const Wrapped = Type.Object({ data: Movie })
  let result: object = { id: 1, secret: 2 }
  const app = await serve(
    t,
    posting(() => result, Around(ask, envelope, ask), Returns(Wrapped, { from: Movie })),
  )
  t.same(await call(app, 'POST /'), [200, { data: { id: 1 } }])
  t.same(told.splice(0), [200, 200])
  result = {}
  t.equal((await call(app, 'POST /'))[0], 500)
  t.same(told.splice(0), [500])

  const undeclared = await serve(
    t,
    posting(() => ({ id: 1 }), Around(envelope, ask), Returns(Wrapped)),
  )
  t.same([(await call(undeclared, 'POST /'))[0], told], [500, [500]], 'what was rolled back is no success')
})

t.test('services outlive an interceptor that answers before the method ends', async (t) => {
  const events = []
  let finish
  @Controller('/', { scope: 'request' })
  class Slow {
    @Around((_call, next) => Promise.race([next(), status(504)]))
    async Get() {
      await new Promise((resolve) => (finish = resolve))
      events.push('ended')
    }
    onDispose() {
      events.push('disposed')
    }
  }
  t.equal((await call(await serve(t, Slow), '/'))[0], 504)
  finish()
  await until(() => events.length === 2)
  t.same(events, ['ended', 'disposed'])
})

t.test('endRequest is told the result or the error', async (t) => {
  const outcomes = []
  const error = new HttpError(409)
  @Controller('/')
  class Movies {
    @Around(tag('a'))
    Get() {
      return 1
    }
    Post() {
      throw error
    }
    Put() {
      return Promise.reject(undefined)
    }
    endRequest(_request, _reply, outcome) {
      outcomes.push(outcome)
    }
  }
  const app = await serve(t, Movies)
  for (const method of ['GET', 'POST', 'PUT']) await call(app, `${method} /`)
  t.strictSame(outcomes.slice(0, 2), [{ result: 'a(1)' }, { error }])
  t.type(outcomes[2].error, Error)
})

t.test(
  'on a socket, guard classes and interceptors come before the upgrade, and next() ends as the method does',
  async (t) => {
    const store = new AsyncLocalStorage()
    const endings = []
    @Injectable()
    class Known {
      allow({ query }) {
        return query.end !== undefined
      }
    }
    async function watch({ request, statusOf }, next) {
      if (request.query.end === 'early') return status(429)
      try {
        endings.push(statusOf(await store.run('inside', next)))
      } catch (error) {
        endings.push(error.message)
        throw error
      }
    }
    class Chat {
      async chat(socket) {
        for await (const end of socket) {
          endings.push(store.getStore())
          if (end === 'refuse') throw new HttpError(409, 'refused')
          if (end === 'fail') throw new Error('failed')
          return end === 'null' ? null : undefined
        }
      }
    }
    Controller('/', {
      args: { chat: [Connection()] },
      methods: { chat: [combine(Socket(), Use(Known), Around(watch))] },
    })(Chat)
    const logs = []
    const app = bare(t, { logger: { level: 'error', stream: { write: (line) => logs.push(line) } } })
    await app.register(iris, { realtime: true, controllers: [Chat] })
    await app.ready()
    await t.rejects(app.injectWS('/'), /403/)
    await t.rejects(app.injectWS('/?end=early'), /429/)
    for (const [end, expected] of [
      ['well', 101],
      ['null', 404],
      ['refuse', 'refused'],
      ['fail', 'failed'],
    ]) {
      const socket = await app.injectWS('/?end=late')
      socket.send(end)
      await until(() => endings.length === 2)
      t.same(endings.splice(0), ['inside', expected])
      socket.terminate()
    }
    await until(() => logs.length > 0)
    t.match([logs.length, logs[0]], [1, /failed/])
  },
)

t.test('combine serves a class, and keeps what a decorator replaces', async (t) => {
  const doubled = (_prototype, _name, { value }) => ({ value: () => value() * 2 })
  class Sums {
    sum() {
      return 2
    }
  }
  const made = combine(
    Controller('/sums', { methods: { sum: [combine(Get('/two'), doubled)] } }),
    Around(tag('a')),
  )(Sums)
  t.equal(made, Sums)
  t.same(await call(await serve(t, Sums), '/sums/two'), [200, 'a(4)'])
})

t.test("a module's providers serve the whole app", async (t) => {
  const NAME = token('NAME')
  @Controller('/name', { inject: [NAME] })
  class Names {
    constructor(private readonly name) {}
    Get() {
      return this.name
    }
  }
  const named = (useValue) => ({ providers: [{ provide: NAME, useValue }] })
  const app = await serve(t, [], { modules: [{ controllers: [Names] }, named('a')] })
  t.same([routesOf(app), await call(app, '/name')], [['GET /name'], [200, 'a']])
  const modules = [named('a'), named('b')]
  t.same(await call(await serve(t, Names, { modules, ...named('own') }), '/name'), [200, 'own'])
  await refusesToStart(t, { modules }, 'IRIS_PROVIDER', 'modules[0] and modules[1]', 'NAME')
})

t.test('mistakes stop the start', async (t) => {
  @Injectable()
  class Idle {}
  class Unmarked {
    around() {}
  }
  @Controller('/')
  class Stray {
    Get() {}
    @Around(tag('a'))
    save() {}
  }
  const none = () => undefined
  await refusesToStart(
    t,
    posting(none, Around(Idle)),
    'IRIS_INTERCEPTOR',
    'Movies.Post: the interceptor Idle',
  )
  await refusesToStart(t, posting(none, Around(Unmarked)), 'IRIS_INJECT_MISSING', 'Movies.Post -> Unmarked')
  await refusesToStart(t, posting(none, Returns(Movie, { from: Movie })), 'IRIS_INTERCEPTOR', "'from'")
  await refusesToStart(t, Stray, 'IRIS_CONTROLLER', 'Stray.save')
  await refusesToStart(t, { around: [undefined] }, 'IRIS_OPTION_INVALID', 'circular')
  await refusesToStart(t, { modules: [{ guards: [] }] }, 'IRIS_OPTION_UNKNOWN', 'modules[0]')
  await refusesToStart(t, { modules: [undefined] }, 'IRIS_OPTION_INVALID', 'modules[0]')
  await refusesToStart(
    t,
    { modules: [{ controllers: [Idle] }] },
    'IRIS_CONTROLLER',
    'modules[0].controllers[0]',
  )
  const unknown = Returns(Movie, { from: Type.Ref('Nowhere') })
  await refusesToStart(t, posting(none, Around(tag('a')), unknown), 'IRIS_SCHEMA', "'from' of @Returns")
  t.throws(() => Returns(Movie, { status: 404, from: Movie }), { code: 'IRIS_DECORATOR' })
  t.throws(() => Around(undefined), { code: 'IRIS_DECORATOR' })
})

t.test('a guard or interceptor with no name is listed as (unnamed)', async (t) => {
  @Controller('/')
  @Use(() => true)
  @Around((_call, next) => next())
  class Pages {
    Get() {}
  }
  const app = bare(t)
  await app.register(iris, { controllers: [Pages] })
  t.match(app.listRoutes(), [{ guards: ['(unnamed)'], interceptors: ['(unnamed)'] }])
})
