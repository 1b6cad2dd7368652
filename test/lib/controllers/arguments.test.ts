import { Type } from '@sinclair/typebox'
import {
  Args,
  Body,
  Controller,
  Cookie,
  createArgument,
  Get,
  Header,
  HttpError,
  Inject,
  Input,
  Param,
  Params,
  Query,
  Refine,
  Req,
  Res,
  Returns,
  token,
  Use,
} from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import t from 'tap'
import { appWith, collectLogs } from '../../support/app.js'
import { call, serve } from '../../support/controllers.js'

const Movie = Type.Object({ name: Type.String(), year: Type.Integer() })
const json = { 'content-type': 'application/json' }

t.test('Body', async (t) => {
  @Controller('/m', { by: '{id:int}' })
  class Movies {
    Post(@Body(Movie) movie) {
      return movie
    }
    Patch(@Body(Type.Optional(Movie)) movie) {
      return { given: movie !== undefined }
    }
    DeleteBy(id: number) {
      return { deleted: id }
    }
  }
  const app = await serve(t, Movies)
  t.strictSame(await call(app, 'POST /m', { body: { name: 'a', year: 1, x: 2 } }), [
    200,
    { name: 'a', year: 1 },
  ])
  for (const year of [null, '1958']) {
    t.match(await call(app, 'POST /m', { body: { name: 'a', year } }), [
      400,
      { errors: [{ in: 'body', pointer: '/year' }] },
    ])
  }
  t.equal((await call(app, 'POST /m', { body: '{"name":', headers: json }))[0], 400)
  t.equal((await call(app, 'POST /m'))[0], 400)
  t.strictSame(await call(app, 'PATCH /m'), [200, { given: false }])
  t.strictSame(await call(app, 'DELETE /m/1', { headers: json }), [200, { deleted: 1 }])
})

t.test('Query, Header, Cookie and Params, whole and by name', async (t) => {
  const Paging = Type.Object({
    page: Type.Integer({ default: 1 }),
    tags: Type.Optional(Type.Array(Type.String())),
  })
  @Controller()
  class Search {
    Get(
      @Query(Paging) paging,
      @Query('q') q,
      @Query('max', Type.Optional(Type.Number())) max,
      @Query('constructor') odd,
    ) {
      return { paging, q, max, odd: typeof odd }
    }
    GetHeaders(
      @Header('X-Count', Type.Integer()) count,
      @Header(Type.Object({ 'User-Agent': Type.String() })) all,
      @Req() request,
    ) {
      return { count, all, host: request.headers.host }
    }
    GetCookies(@Cookie('n', Type.Integer()) n, @Cookie('theme') theme) {
      return { n, theme }
    }
    @Get('/p/:a/{b:int}')
    params(@Params(Type.Object({ a: Type.Boolean(), b: Type.Integer({ maximum: 5 }) })) params) {
      return params
    }
  }
  const app = await serve(t, Search)
  t.strictSame(await call(app, '/?q=x&tags=a&max=1.5&other=1'), [
    200,
    { paging: { page: 1, tags: ['a'] }, q: 'x', max: 1.5, odd: 'undefined' },
  ])
  t.match(await call(app, '/?page=1.5'), [400, { errors: [{ in: 'query', pointer: '/page' }] }])
  t.strictSame(await call(app, '/headers', { headers: { 'x-count': '3', 'user-agent': 'tap' } }), [
    200,
    { count: 3, all: { 'User-Agent': 'tap' }, host: 'localhost:80' },
  ])
  t.match(await call(app, '/headers'), [400, { errors: [{ in: 'header', keyword: 'required' }] }])
  t.strictSame(await call(app, '/cookies', { headers: { cookie: 'n=2; theme=dark' } }), [
    200,
    { n: 2, theme: 'dark' },
  ])
  t.match(await call(app, '/cookies'), [400, { errors: [{ in: 'cookie', pointer: '/n' }] }])
  t.strictSame(await call(app, '/p/true/4'), [200, { a: true, b: 4 }])
  t.match(await call(app, '/p/true/6'), [400, { errors: [{ in: 'path', pointer: '/b' }] }])
})

t.test('Input gathers fields from every part', async (t) => {
  const Everything = Refine(
    Type.Object({
      id: Type.Integer({ in: 'path' }),
      limit: Type.Integer({ in: 'query', default: 10 }),
      tenant: Type.String({ in: 'header', name: 'X-Tenant' }),
      theme: Type.Optional(Type.String({ in: 'cookie' })),
      note: Type.Optional(Type.String({ in: 'body' })),
    }),
    ({ id, limit }) => (limit < id ? { limit: 'Too small' } : undefined),
  )
  @Controller('/i', { by: '{id:int}' })
  class Inputs {
    PostBy(@Input(Everything) input) {
      return input
    }
  }
  const app = await serve(t, Inputs)
  const headers = { 'x-tenant': 'acme' }
  t.strictSame(
    await call(app, 'POST /i/1?limit=2', {
      headers: { ...headers, cookie: 'theme=a' },
      body: { note: 'n', id: 9 },
    }),
    [200, { id: 1, limit: 2, tenant: 'acme', theme: 'a', note: 'n' }],
  )
  t.strictSame(await call(app, 'POST /i/1', { headers }), [200, { id: 1, limit: 10, tenant: 'acme' }])
  t.match(await call(app, 'POST /i/11', { headers }), [
    400,
    { errors: [{ in: 'query', pointer: '/limit', message: 'Too small' }] },
  ])
  t.match(await call(app, 'POST /i/1'), [400, { errors: [{ in: 'header' }] }])
})

t.test('sources of your own', async (t) => {
  const reached = []
  const Field = createArgument((request, _reply, name) => request.headers[name])
  const User = createArgument(async (request, reply) => {
    if (request.query.who === 'stranger') throw new HttpError(401)
    if (request.query.who === 'guest') reply.redirect('/login')
    return request.query.who
  })
  @Controller()
  class Own {
    Get(@User() user, @Field('host') host) {
      reached.push(user)
      return [user, host]
    }
  }
  const app = await serve(t, Own)
  t.strictSame(await call(app, '/?who=ann'), [200, ['ann', 'localhost:80']])
  t.equal((await call(app, '/?who=stranger'))[0], 401)
  t.equal((await call(app, '/?who=guest'))[0], 302)
  t.strictSame(reached, ['ann'])
})

t.test('the three spellings mean the same', async (t) => {
  const GREETING = token('greeting')
  const guard = (request) => request.headers.key === 'k' || null
  const Out = Type.Object({ id: Type.Integer(), movie: Movie, greeting: Type.String() })

  @Controller('/a', { by: '{id:int}' })
  class Decorated {
    @Use(guard)
    @Returns(Out)
    PutBy(id: number, @Body(Movie) movie, @Inject(GREETING) greeting) {
      return { id, movie, greeting, secret: 1 }
    }
  }
  @Controller('/b', { by: '{id:int}' })
  class Listed {
    @Use(guard)
    @Returns(Out)
    @Args(Body(Movie), Inject(GREETING))
    PutBy(id: number, movie, greeting = 'default') {
      return { id, movie, greeting, secret: 1 }
    }
  }
  class Plain {
    PutBy(id, movie, greeting) {
      return { id, movie, greeting, secret: 1 }
    }
  }
  const args = { PutBy: [Param('{id:int}'), Body(Movie), Inject(GREETING)] }
  t.equal(Controller('/c', { args, methods: { PutBy: [Use(guard), Returns(Out)] } })(Plain), Plain)

  const app = await serve(t, [Decorated, Listed, Plain], {
    providers: [{ provide: GREETING, useValue: 'hi' }],
  })
  const body = { name: 'a', year: 1 }
  for (const prefix of ['a', 'b', 'c']) {
    t.strictSame(await call(app, `PUT /${prefix}/4`, { body, headers: { key: 'k' } }), [
      200,
      { id: 4, movie: body, greeting: 'hi' },
    ])
    t.equal((await call(app, `PUT /${prefix}/4`, { body }))[0], 403)
  }
})

t.test('Res', async (t) => {
  @Controller()
  class Replies {
    GetSync(@Res() reply) {
      reply.code(202).send('sync')
    }
    async GetAsync(@Res() reply) {
      await null
      reply.send('async')
    }
    GetLater(@Res() reply) {
      setImmediate(() => reply.send('later'))
      return reply
    }
    async GetAsyncLater(@Res() reply) {
      setImmediate(() => reply.send('async later'))
      return reply
    }
    GetHeader(@Res() reply) {
      reply.code(201).header('x-a', 'b')
      return { made: true }
    }
    GetNothing(@Res() _reply) {}
    GetFailing(@Res() reply) {
      reply.send('sent')
      throw new Error('after')
    }
  }
  const { lines, logger } = collectLogs('warn')
  const app = await appWith(t, mvc, { controllers: [Replies] }, { logger })
  // It holds each payload for a while, as compression does.
  app.addHook('onSend', (_request, _reply, payload, done) => void setImmediate(() => done(null, payload)))
  t.strictSame(await call(app, '/sync'), [202, 'sync'])
  t.strictSame(await call(app, '/async'), [200, 'async'])
  t.strictSame(await call(app, '/later'), [200, 'later'])
  t.strictSame(await call(app, '/async/later'), [200, 'async later'])
  t.strictSame(await call(app, '/header'), [201, { made: true }])
  t.equal((await call(app, '/nothing'))[0], 404)
  t.strictSame(lines, [])
  t.strictSame(await call(app, '/failing'), [200, 'sent'])
  t.match(lines, [{ err: { message: 'after' } }])
})

t.test('routes whose fields look alike keep their own rules', async (t) => {
  const doubled = Type.Transform(Type.Integer())
    .Decode((n) => n * 2)
    .Encode(Number)
  const schemas = [
    Type.Integer(),
    Type.Integer(),
    Type.Optional(Type.Integer()),
    Type.Integer({ maximum: 1 }),
    doubled,
    Refine(Type.Integer(), () => false),
  ]
  const controllers = schemas.map((schema, index) =>
    Controller(`/${index}`, { args: { Get: [Query('n', schema)] } })(
      class {
        Get(n) {
          return [n]
        }
      },
    ),
  )
  const app = await serve(t, controllers)
  const answers = (query) =>
    Promise.all(schemas.map(async (_, index) => (await call(app, `/${index}${query}`))[1]))
  t.match(await answers('?n=2'), [[2], [2], [2], { status: 400 }, [4], { status: 400 }])
  t.match(await answers(''), [{ status: 400 }, { status: 400 }, [null]])
})
