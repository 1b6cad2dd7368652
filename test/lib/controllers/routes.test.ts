import { BY, BY_WILDCARD, routeOfName } from '#build/lib/controllers/method-names.js'
import { Type } from '@sinclair/typebox'
import fc from 'fast-check'
import { Any, Body, Controller, Get, Head, Param, Post, Query, Route, Use } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import t from 'tap'
import { bare } from '../../support/app.js'
import { call, refusesToStart, routesOf, serve } from '../../support/controllers.js'

function withMethods(names, options = {}) {
  class Named {}
  for (const name of names) Named.prototype[name] = () => name
  return Controller('/c', options)(Named)
}

t.test('a name spells its route', async (t) => {
  const table = {
    Get: 'GET /c',
    PostLogin: 'POST /c/login',
    GetAdminLogin: 'GET /c/admin/login',
    GetBy: 'GET /c/{a:int}',
    PutById: 'PUT /c/{a:int}',
    PatchByIDPosts: 'PATCH /c/{a:int}/posts',
    DeleteSomethingByElseThisBy: 'DELETE /c/something/{a:int}/else/this/{b}',
    GetPairByBy: 'GET /c/pair/{a:int}/{b}',
    GetFilesByWildcard: 'GET /c/files/{path:path}',
    GetUserID: 'GET /c/user/id',
    GetUserIDs: 'GET /c/user/ids',
    GetHTMLPage: 'GET /c/html/page',
    GetHTML5Page: 'GET /c/html5/page',
    GetV2: 'GET /c/v2',
    GetAPIBy: 'GET /c/api/{a:int}',
    GetBytes: 'GET /c/bytes',
    GetÜber: 'GET /c/über',
    'GetRobots.txt': 'GET /c/robots.txt',
    OptionsX: 'OPTIONS /c/x',
    TraceX: 'TRACE /c/x',
    ConnectX: 'CONNECT /c/x',
    HeadX: 'HEAD /c/x',
  }
  const helpers = ['getUser', 'HeaderInfo', 'Getter', 'Posts', 'Allow', 'Get2fa', 'Get_x', 'GETUser', 'find']
  const app = await serve(t, withMethods([...Object.keys(table), ...helpers], { by: ['{a:int}', '{b}'] }))
  t.strictSame(routesOf(app).sort(), Object.values(table).sort())
  t.strictSame(await call(app, '/c/%C3%BCber'), [200, 'GetÜber'])
  t.strictSame(await call(app, '/c/files/a/b.txt'), [200, 'GetFilesByWildcard'])
})

t.test('any name made of words gives those words', async (t) => {
  const word = fc.oneof(
    fc.stringMatching(/^[A-Z][a-z]{2,6}[0-9]?$/),
    fc.constantFrom('By', 'ByWildcard', 'ById'),
  )
  const marks = { By: BY, ById: BY, ByWildcard: BY_WILDCARD }
  const holds = fc.property(fc.constantFrom('Get', 'Put', 'Delete'), fc.array(word), (verb, words) => {
    const { methods, segments } = routeOfName(verb + words.join(''))
    const expected = words.map((each) => marks[each] ?? each.toLowerCase())
    return (
      methods[0] === verb.toUpperCase() &&
      segments.length === expected.length &&
      segments.every((each, index) => each === expected[index]) &&
      routeOfName(`${verb}s${words.join('')}`) === undefined
    )
  })
  t.doesNotThrow(() => fc.assert(holds, { seed: 1, numRuns: 500 }))
})

t.test('Any and All answer nine methods', async (t) => {
  @Controller()
  class Everything {
    AnyOne() {
      return 'one'
    }
    @Any('/two')
    two() {
      return 'two'
    }
    AllThree() {
      return 'three'
    }
  }
  const app = await serve(t, Everything)
  t.equal(routesOf(app).length, 27)
  t.strictSame(await call(app, 'PATCH /one'), [200, 'one'])
  t.strictSame(await call(app, 'TRACE /two'), [200, 'two'])
})

t.test('a By is typed by @Param, then by metadata, then by `by`', async (t) => {
  @Controller('/c', { by: '{id:int min(1)}' })
  class Typed {
    GetBy(id: number) {
      return [id]
    }
    GetSlugBy(@Param('{slug:alphabetical}') slug: Param<string>) {
      return [slug]
    }
    GetFlagBy(@Param('on') on: boolean, @Param('big') big: bigint, @Param('day') day: Date) {
      return [on, String(big), day]
    }
    GetMixedBy(@Query('q') q: string | undefined, id: number) {
      return [q, id]
    }
    GetDefaultBy(id = 5) {
      return [id]
    }
    GetTreeByWildcard(@Param('rest') rest: string) {
      return [rest]
    }
  }
  const app = await serve(t, Typed)
  t.strictSame(await call(app, '/c/7'), [200, [7]])
  for (const url of ['/c/0', '/c/abc', '/c/slug/a1']) t.equal((await call(app, url))[0], 404, url)
  t.equal((await call(app, '/c/'))[0], 404)
  t.strictSame(await call(app, '/c/slug/abc'), [200, ['abc']])
  t.strictSame(await call(app, '/c/flag/true/9007199254740993/2020/02/29'), [
    200,
    [true, '9007199254740993', '2020-02-29T00:00:00.000Z'],
  ])
  t.strictSame(await call(app, '/c/mixed/3?q=x'), [200, ['x', 3]])
  t.strictSame(await call(app, '/c/default/3'), [200, [3]])
  t.strictSame(await call(app, '/c/tree/a/b'), [200, ['a/b']])
})

t.test('explicit routes', async (t) => {
  @Controller('pages/')
  class Pages {
    @Get('/{slug}/raw')
    @Post('{slug}')
    raw(slug: string) {
      return slug
    }
    @Get('/')
    GetIndex() {
      return 'index'
    }
    @Get('/{a:int}/:b/swap')
    swap(@Param('b') b: string, a: number) {
      return [a, b]
    }
    @Head()
    @Route({ name: 'head' })
    head() {
      return true
    }
  }
  const app = await serve(t, Pages)
  t.strictSame(routesOf(app).sort(), [
    'GET /pages',
    'GET /pages/{a:int}/:b/swap',
    'GET /pages/{slug}/raw',
    'HEAD /pages',
    'POST /pages/{slug}',
  ])
  t.strictSame(await call(app, 'POST /pages/x'), [200, 'x'])
  t.strictSame(await call(app, '/pages/1/z/swap'), [200, [1, 'z']])
  t.equal((await call(app, 'HEAD /pages'))[0], 204)
  t.equal(app.urlFor('head'), '/pages')
})

t.test("a controller's prefix gives arguments, and a group's gives them by name only", async (t) => {
  @Controller('/users/{user:int}/posts', { by: '{id:int}' })
  class Posts {
    GetBy(user: number, id: number, @Param('tenant') tenant: string) {
      return { tenant, user, id }
    }
  }
  const app = bare(t)
  await app.register(mvc, {})
  app.group('/{tenant}', (group) => group.register(mvc, { controllers: [Posts], prefix: '/v1/' }))
  t.strictSame(await call(app, '/acme/v1/users/1/posts/2'), [200, { tenant: 'acme', user: 1, id: 2 }])
})

t.test('inherited methods keep their bindings and guards, overridden ones too', async (t) => {
  const seen = []
  const note = (name) => async () => void seen.push(name)
  @Controller('/base', { by: '{id:int}' })
  @Use(note('base class'))
  class Base {
    @Use(note('base method'))
    PutBy(id: number, @Body(Type.Object({ n: Type.Integer() })) body) {
      return { from: 'base', id, body }
    }
    Get() {
      return 'list'
    }
  }
  @Controller('/derived')
  @Use(note('derived class'))
  class Derived extends Base {
    @Use(note('first'))
    @Use(note('second'), note('third'))
    override PutBy(id: number, body) {
      return { from: 'derived', id, body }
    }
  }
  const app = await serve(t, [Base, Derived])
  t.strictSame(await call(app, 'PUT /derived/1', { body: { n: 2, x: 1 } }), [
    200,
    { from: 'derived', id: 1, body: { n: 2 } },
  ])
  t.strictSame(seen.splice(0), ['base class', 'derived class', 'base method', 'first', 'second', 'third'])
  t.strictSame(await call(app, '/derived'), [200, 'list'])
  seen.length = 0
  await call(app, 'PUT /base/1', { body: { n: 2 } })
  t.strictSame(seen, ['base class', 'base method'])
})

t.test('two methods that claim one route stop the start', async (t) => {
  @Controller('/c', { by: '{id:int}' })
  class First {
    GetBy() {}
  }
  @Controller('/c')
  class Second {
    @Get('/{other:int}')
    find() {}
  }
  await refusesToStart(
    t,
    { controllers: [First, Second] },
    'IRIS_ROUTE_DUPLICATE',
    'First.GetBy and Second.find',
  )
  await refusesToStart(
    t,
    withMethods(['GetUserID', 'GetUserId']),
    'IRIS_ROUTE_DUPLICATE',
    /GetUserID and .*GetUserId/,
  )
  await refusesToStart(t, withMethods(['Post', 'Any']), 'IRIS_ROUTE_DUPLICATE', /Named.Post and Named.Any/)
})
