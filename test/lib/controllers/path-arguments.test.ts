import { Type } from '@sinclair/typebox'
import { Args, Body, Controller, Get, Input, Param, Params, Query, Req, Route } from 'fastify-iris'
import t from 'tap'
import { z } from 'zod'
import { call, refusesToStart, routesOf, serve } from '../../support/controllers.js'

const Id = Type.Object({ id: Type.Integer({ in: 'path' }) })
const Row = Type.Object({ id: Type.Integer() })
const ZodRow = z.object({ id: z.int() })
const by = '{id:int}'
const TENANT = '/{tenant:int}'

/** A controller of one method, as from a compiler that emits no types. */
function untyped(methods, args = undefined, prefix = '', options = {}) {
  class C {}
  Object.assign(C.prototype, methods)
  const [member] = Object.keys(methods)
  return Controller(prefix, { by, ...(args && { args: { [member]: args } }), ...options })(C)
}

const answerOf = async (t, type, request, options = {}) =>
  (await call(await serve(t, type), request, options))[1]

t.test('a method that takes some path parameters by position takes all, or the start stops', async (t) => {
  @Controller(TENANT, { by })
  class Emitted {
    @Route({})
    DeleteBy(_id: number) {}
  }
  @Controller(TENANT, { by })
  class WithBody {
    PutBy(_id: number, @Body(Row) _body) {}
  }
  @Controller(TENANT, { by })
  class WithDefault {
    @Route({})
    DeleteBy(_id = 0) {}
  }
  @Controller(TENANT)
  class Written {
    @Get('/{id:int}')
    find(_id: number) {}
  }
  const Tenant = Type.Object({ tenant: Type.Integer() })
  for (const type of [
    Emitted,
    WithBody,
    WithDefault,
    Written,
    untyped({ DeleteBy(_id) {} }, undefined, TENANT),
    untyped({ PutBy(_id, _body) {} }, [Body(Row)], TENANT),
    untyped({ GetBy(_id, _params) {} }, [Params(Tenant)], TENANT),
    untyped({ GetByInvoicesBy(_id) {} }, undefined, '', { by: ['{tenant:int}', by] }),
  ])
    await refusesToStart(t, type, 'IRIS_ARGUMENT', "would get 'tenant', and none gets 'id'", "@Param('id')")
})

t.test("with no metadata, an argument with a default does not get the prefix's parameter", async (t) => {
  const Sort = Query('sort', Type.Optional(Type.String()))
  for (const type of [
    untyped({ DeleteBy(_id = 0) {} }, undefined, TENANT),
    untyped({ GetBy(_id = 0, _sort = '') {} }, [Sort], TENANT),
  ])
    await refusesToStart(t, type, 'IRIS_ARGUMENT', /cannot be counted.*Param\('tenant'\), Param\('id'\)/)

  const named = untyped({ GetBy: (id = 0) => ({ id }) }, [Param('id')], TENANT)
  t.strictSame(await call(await serve(t, named), '/1/2'), [200, { id: 2 }])
  const list = untyped({ Get: () => [] }, undefined, TENANT)
  t.strictSame(await call(await serve(t, list), '/1'), [200, []])
})

t.test('with no metadata, a method that shows no argument for its parameters starts', async (t) => {
  const TEAM = '/{org:int}/{team:int}'
  function withRequest(method, prefix) {
    const type = untyped(method, undefined, prefix)
    Req()(type.prototype, Object.keys(method)[0], 0)
    return type
  }
  for (const [type, request, expected] of [
    [untyped({ Get: () => [] }, undefined, TEAM), '/1/2', []],
    [untyped({ Get: (org = 0, team = 0) => [org, team] }, undefined, TEAM), '/1/2', [1, 2]],
    [untyped({ Post: (body) => body }, [Body(Row)], TENANT), 'POST /1', { id: 7 }],
    [withRequest({ Get: ({ params }) => params }, '/:org/:team'), '/1/2', { org: '1', team: '2' }],
    [withRequest({ DeleteBy: ({ params }, id = 0) => [params.id, id] }, TENANT), 'DELETE /1/2', [2, 0]],
  ])
    t.same(await answerOf(t, type, request, { payload: { id: 7 } }), expected, request)
})

t.test('a method may take all of them, none, or those that it names', async (t) => {
  @Controller(TENANT, { by })
  class Invoices {
    GetBy(tenant: number, id: number) {
      return { tenant, id }
    }
    DeleteBy(@Param('id') id: number) {
      return { id }
    }
    PatchBy(id: number, @Param('tenant') tenant: number) {
      return { tenant, id }
    }
    @Route({})
    async PostBy() {
      return {}
    }
  }
  const app = await serve(t, Invoices)
  t.strictSame(await call(app, '/1/2'), [200, { tenant: 1, id: 2 }])
  t.strictSame(await call(app, 'DELETE /1/2'), [200, { id: 2 }])
  t.strictSame(await call(app, 'PATCH /1/2'), [200, { tenant: 1, id: 2 }])
  t.strictSame(await call(app, 'POST /1/2'), [200, {}])

  const inModule = { modules: [{ prefix: TENANT, controllers: [untyped({ DeleteBy: (id) => ({ id }) })] }] }
  t.strictSame(await call(await serve(t, [], inModule), 'DELETE /1/2'), [200, { id: 2 }])
})

t.test('a parameter that Input or Params reads needs no argument of its own, and may have one', async (t) => {
  const Renamed = Type.Object({ key: Type.Integer({ in: 'path', name: 'id' }) })
  const Zod = z.object({ id: z.int().meta({ in: 'path' }) })
  @Controller('', { by })
  class Emitted {
    @Args(Input(Id), Query('q'))
    GetBy(input, q) {
      return [input, q]
    }
    @Args(Input(Id), Query('q'))
    GetOwnBy(id, input, q = 'none') {
      return [id, input, q]
    }
    @Get('/at/{id:int}')
    @Args(Input(Id), Query('q'))
    at(input, q = 'none') {
      return [input, q]
    }
  }
  const plain = (GetBy, args, prefix = '') => untyped({ GetBy }, args, prefix)
  const id = { id: 7 }
  for (const [type, url, expected] of [
    [plain((input) => [input], [Input(Id)]), '/7', [id]],
    [plain((input) => [input], [Input(Renamed)]), '/7', [{ key: 7 }]],
    [plain((input) => [input], [Input(Zod)]), '/7', [id]],
    [plain((input) => [input], [Params(Id)]), '/7', [id]],
    [plain((input) => [input], [Params(Zod)]), '/7', [id]],
    [plain((input, n) => [input, n], [Params(Zod), Query('n', z.int())]), '/7?n=1', [id, 1]],
    [plain((input, query) => [input, query], [Params(Zod), Query(ZodRow)]), '/7?id=7', [id, id]],
    [plain((own, input) => [own, input], [Input(Id)]), '/7', [7, id]],
    [plain((input, { url }) => [input, url], [Input(Id), Req()]), '/7', [id, '/7']],
    [plain((q, input) => [q, input], [Query('q'), Input(Id)]), '/7?q=a', ['a', id]],
    [plain((input, q = 'none') => [input, q], [Input(Id), Query('q')]), '/7', [id, 'none']],
    [plain((user, input) => [user, input], [Input(Id)], '/{user}'), '/ann/7', ['ann', id]],
    [plain((input) => [input], [Input(Id)], '/{user}'), '/ann/7', [id]],
    [plain((own, q = 'none') => [own, q], [Param('id'), Query('q')]), '/7', [7, 'none']],
    [Emitted, '/7?q=a', [id, 'a']],
    [Emitted, '/own/7', [7, id, 'none']],
    [Emitted, '/at/7', [id, 'none']],
  ])
    t.strictSame(await answerOf(t, type, url), expected, `${type.prototype.GetBy} ${url}`)

  const put = untyped({ PutBy: (params, body) => [params, body] }, [Params(Zod), Body(ZodRow)])
  t.strictSame(await answerOf(t, put, 'PUT /7', { payload: { id: 1 } }), [id, { id: 1 }])
})

t.test('a list that can be read in two ways stops the start, and names its fix', async (t) => {
  const q = Query('q')
  for (const [type, fix] of [
    [untyped({ GetBy(_input, _q) {} }, [Input(Id), q]), "Param('id')"],
    [untyped({ GetBy(_q) {} }, [q]), "Param('id')"],
    [untyped({ GetBy(_id, _q) {} }, [q], TENANT), "Param('tenant'), Param('id')"],
    [untyped({ Get(_q) {} }, [Query('q', z.string().optional())], TENANT), "Param('tenant')"],
  ])
    await refusesToStart(t, type, 'IRIS_ARGUMENT', 'cannot be counted', `its sources: ${fix}.`)
  await refusesToStart(
    t,
    untyped({ PutBy(_body) {} }, [Body(z.object({}))]),
    'IRIS_ARGUMENT',
    'Take every parameter',
  )

  const named = untyped(
    { GetBy: (tenant, id, q = 'none') => [tenant, id, q] },
    [Param('tenant'), Param('id'), q],
    TENANT,
  )
  t.strictSame(await answerOf(t, named, '/1/2'), [1, 2, 'none'])
  t.strictSame(await answerOf(t, untyped({ Get: (q = 'none') => [q] }, [q], TENANT), '/1'), ['none'])
})

t.test('a wrapped method with no emitted types names its parameters, if it has several', async (t) => {
  const wrapped = (method) => ({
    DeleteBy: [
      async function (...args) {
        return method(...args)
      },
    ][0],
  })
  t.strictSame(await answerOf(t, untyped(wrapped((id) => [id])), 'DELETE /2'), [2])
  const methods = wrapped((...args) => args)
  for (const args of [undefined, [Req()]])
    await refusesToStart(t, untyped(methods, args, TENANT), 'IRIS_ARGUMENT', "Param('tenant'), Param('id')")
  t.strictSame(
    await answerOf(t, untyped(methods, [Param('tenant'), Param('id')], TENANT), 'DELETE /1/2'),
    [1, 2],
  )
})

t.test("an argument for ':id' stops the start where nothing can check its type", async (t) => {
  function finder(path, isNamed, ...decorators) {
    class C {
      find(id) {
        return [id]
      }
    }
    if (isNamed) Param('id')(C.prototype, 'find', 0)
    return Controller('', { methods: { find: [Get(path), ...decorators] } })(C)
  }
  @Controller()
  class Emitted {
    @Get('/:id') find(@Param('id') id: string) {
      return [id]
    }
  }
  t.strictSame(await answerOf(t, Emitted, '/7'), ['7'])
  t.strictSame(await answerOf(t, untyped({ Get: () => [] }, undefined, '/:id'), '/7'), [])
  const beside = (args, prefix) => untyped({ Get: (first, _params) => [first] }, args, prefix)
  t.strictSame(await answerOf(t, beside([Param('id'), Params(Id)], '/:id'), '/7'), [7])
  await refusesToStart(t, beside([Param('n'), Params(Id)], '/:n/:id'), 'IRIS_ARGUMENT', "':n'")
  for (const isNamed of [true, false]) {
    t.strictSame(await answerOf(t, finder('/{id:int}', isNamed), '/7'), [7])
    t.strictSame(await answerOf(t, finder('/:id', isNamed, Route({ schema: { params: Id } })), '/7'), [7])
    await refusesToStart(t, finder('/:id', isNamed), 'IRIS_ARGUMENT', /C.find: .*':id'.*'\{id:int\}'/)
  }
})

t.test('with no metadata, the default of an optional parameter does not hide that it is text', async (t) => {
  const paged = (...decorators) =>
    untyped({ list: (page = 1) => page + 1 }, undefined, '', {
      methods: { list: [Get('/:page?'), ...decorators] },
    })
  const required = untyped({ find: (id = 0) => id + 1 }, undefined, '', { methods: { find: [Get('/:id')] } })
  await refusesToStart(t, required, 'IRIS_ARGUMENT', "':id' as text")
  await refusesToStart(t, paged(), 'IRIS_ARGUMENT', "':page' as text", 'params schema')
  const params = Type.Object({ page: Type.Optional(Type.Integer()) })
  const app = await serve(t, paged(Route({ schema: { params } })))
  t.strictSame(await call(app, '/7'), [200, 8])
  t.strictSame(await call(app, '/'), [200, 2])
})

t.test('with metadata, a default on a decorated argument does not hide it', async (t) => {
  @Controller('', { by: ['{year:int}', '{month:int}'] })
  class Archive {
    GetBy(year: number, month: number, @Query('q') q: string = 'none') {
      return [year, month, q]
    }
  }
  t.strictSame(await answerOf(t, Archive, '/2020/2'), [2020, 2, 'none'])
})

t.test("with no metadata, a listed field that has its schema's default starts", async (t) => {
  const page = Query('page', Type.Integer({ default: 1 }))
  t.strictSame(await answerOf(t, untyped({ Get: (page) => [page] }, [page], TENANT), '/7'), [1])
  const named = untyped({ GetBy: (id, page) => [id, page] }, [Param('id'), page], TENANT)
  t.strictSame(await answerOf(t, named, '/7/8'), [8, 1])
})

t.test('with no metadata, a wrapped method starts if its schema names every parameter', async (t) => {
  function wrapper(...args) {
    return args
  }
  const type = untyped({ GetBy: wrapper }, undefined, TENANT)
  Params(Type.Object({ tenant: Type.Integer(), id: Type.Integer() }))(type.prototype, 'GetBy', 0)
  t.strictSame(await answerOf(t, type, '/1/2'), [{ tenant: 1, id: 2 }])
})

t.test('text that would go to an argument of another type stops the start', async (t) => {
  @Controller()
  class Union {
    @Get('/:id?') find(_id: number | string) {}
  }
  await refusesToStart(t, Union, 'IRIS_ARGUMENT', "':id' as text", 'id?: string')
  @Controller()
  class Optional {
    @Get('/:id?') find(id?: string) {
      return [id]
    }
    @Get('/any/:id') findAny(id: unknown) {
      return [id]
    }
  }
  t.strictSame(await answerOf(t, Optional, '/7'), ['7'])
  t.strictSame(await answerOf(t, Optional, '/any/7'), ['7'])

  @Controller()
  class Decorated {
    Get(@Query('q') _q: string, @Query('n') _n: number) {}
  }
  @Controller('', { by })
  class Listed {
    @Args(Query('n')) GetBy(_id: number, _n: number) {}
  }
  for (const type of [Decorated, Listed])
    await refusesToStart(t, type, 'IRIS_ARGUMENT', "argument 2 is of type Number, but 'n' has no schema")
})

t.test('an argument that names an entry of `by` has its place in the path', async (t) => {
  const list = { by: ['{user:int}', by] }
  @Controller('', list)
  class Posts {
    GetByPostsBy(@Param('id') id: number) {
      return { id }
    }
    PutByPostsBy(@Param('id') id: number, user: number) {
      return { user, id }
    }
    GetByFilesByWildcard(@Param('path') path: string) {
      return { path }
    }
  }
  const app = await serve(t, Posts)
  t.strictSame(await call(app, '/1/posts/2'), [200, { id: 2 }])
  t.strictSame(await call(app, 'PUT /1/posts/2'), [200, { user: 1, id: 2 }])
  t.strictSame(await call(app, '/1/files/a/b'), [200, { path: 'a/b' }])

  @Controller('', list)
  class Swapped {
    DeleteByPostsBy(@Param('id') _id: number, @Param('user') _user: number) {}
  }
  const listed = untyped({ DeleteBy(_id, _user) {} }, [Param('id'), Param('user')], '', list)
  for (const type of [Swapped, listed]) await refusesToStart(t, type, 'IRIS_ARGUMENT', "'id' before 'user'")
})

t.test('a named argument keeps the type and the rules of `by`, unless its own type differs', async (t) => {
  @Controller('', { by: ['{name:file}', '{id:int min(1)}'] })
  class Named {
    GetBy(@Param('name') _name: string) {}
    PutBy(@Param('id') _id: number) {}
    PostBy(@Param('id') _id: string) {}
  }
  t.strictSame(routesOf(await serve(t, Named)), [
    'GET /{name:file}',
    'PUT /{id:int min(1)}',
    'POST /{id:string}',
  ])
})

t.test('a list whose Param might be meant for another argument stops the start', async (t) => {
  const crossed = untyped({ DeleteBy(_tenant, _id) {} }, [Param('tenant')])
  const modules = [{ prefix: TENANT, controllers: [crossed] }]
  await refusesToStart(t, { modules }, 'IRIS_ARGUMENT', "argument 1 would get 'id'", 'a Param for each')
  const inOrder = untyped({ DeleteBy: (tenant, id) => [tenant, id] }, [Param('id')], TENANT)
  t.strictSame(await answerOf(t, inOrder, 'DELETE /1/2'), [1, 2])

  @Controller(TENANT)
  class Short {
    @Args(Param('tenant'), Body(Row)) Post(_row: object) {}
  }
  await refusesToStart(t, Short, 'IRIS_ARGUMENT', 'it lists 2 sources')
})

t.test('an argument that has lost or never had its source gets no path parameter', async (t) => {
  class Base {
    Post(@Body(Row) _row: object) {}
  }
  @Controller('/{tenant}')
  class Override extends Base {
    override Post(_row: object, @Req() _request?: object) {}
  }
  await refusesToStart(t, Override, 'IRIS_ARGUMENT', 'argument 1 has a source in Base')

  class NewRow {}
  @Controller('/{tenant}')
  class Forgotten {
    @Get() find(_row: NewRow) {}
  }
  await refusesToStart(t, Forgotten, 'IRIS_ARGUMENT', 'argument 1 is a NewRow', 'Body(schema)')
})

t.test("with metadata, a params schema gives ':id' its type", async (t) => {
  @Controller()
  class Typed {
    @Get('/:id')
    @Route({ schema: { params: Row } })
    find(id: number) {
      return [id + 1]
    }
  }
  t.strictSame(await answerOf(t, Typed, '/7'), [8])
})

t.test("a field's `in` and `name` stop the start where no Input reads them", async (t) => {
  const Renamed = Type.Object({ key: Type.String({ in: 'query', name: 'api-key' }) })
  for (const source of [Body(Id), Query(Renamed), Body(z.object({ id: z.int().meta({ in: 'header' }) }))])
    await refusesToStart(t, untyped({ Post(_value) {} }, [source]), 'IRIS_SCHEMA', 'Use Input(schema)')
})

t.test('a route that a decorator has turned into a getter stops the start', async (t) => {
  const bound = (_prototype, _name, { value }) => ({
    get() {
      return value.bind(this)
    },
  })
  @Controller()
  class Explicit {
    @bound @Get('/all') list() {}
  }
  @Controller()
  class Named {
    @bound GetAll() {}
  }
  for (const type of [Explicit, Named]) await refusesToStart(t, type, 'IRIS_CONTROLLER', 'it is a getter')
})
