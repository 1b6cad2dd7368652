import { Type } from '@sinclair/typebox'
import iris, { Args, Body, Controller, Get, Parts, Route, status, Use } from 'fastify-iris'
import { Readable } from 'node:stream'
import t from 'tap'
import { bare } from '../../support/app.js'
import { call, refusesToStart, serve } from '../../support/controllers.js'

const HOOKS = ['onRequest', 'preParsing', 'preValidation', 'preHandler']

/** The status of a POST to a method with this decorator, and whether the method ran. */
async function outcomeWith(t, decorator) {
  let hasRun = false
  class Guarded {
    Post() {
      hasRun = true
      return {}
    }
  }
  const app = await serve(t, Controller('/', { methods: { Post: [decorator] } })(Guarded))
  const [code] = await call(app, 'POST /', { payload: {} })
  return [code, hasRun]
}

t.test('every hook before the method refuses by what it returns', async (t) => {
  const refusals = [
    ...[false, null, 0, 0n, '', NaN, []].map((negative) => [() => negative, 403]),
    [() => status(401), 401],
    [() => new Error('no'), 400],
    [() => new Response('no', { status: 402 }), 402],
    [() => async () => {}, 500],
    [() => [async () => {}], 500],
  ]
  for (const [verdict, code] of refusals) {
    const withDone = (_request, _reply, _done, _afterPayload) => Promise.resolve(verdict())
    for (const hook of [verdict, async () => verdict(), withDone]) {
      t.strictSame(await outcomeWith(t, Use(hook)), [code, false], `Use ${hook}`)
      for (const name of HOOKS)
        t.strictSame(await outcomeWith(t, Route({ [name]: [hook] })), [code, false], `${name} ${verdict}`)
    }
  }
})

t.test("a route hook that does not refuse keeps Fastify's ways", async (t) => {
  const later = (...args) => setImmediate(args.at(-1))
  const laterRefusing = (...args) =>
    void setImmediate(args.at(-1), Object.assign(new Error(), { statusCode: 418 }))
  for (const name of HOOKS) {
    for (const hook of [
      async () => 'ann',
      async () => ['admin'],
      async () => true,
      () => true,
      async () => {},
      later,
    ])
      t.strictSame(await outcomeWith(t, Route({ [name]: hook })), [200, true], `${name} ${hook}`)
    t.strictSame(await outcomeWith(t, Route({ [name]: laterRefusing })), [418, false])
  }

  @Controller('/')
  class Replaced {
    @Route({ preParsing: async () => Readable.from([Buffer.from('{"a":2}')]) })
    Post(@Body(Type.Any()) body) {
      return body
    }
  }
  t.strictSame(await call(await serve(t, Replaced), 'POST /', { payload: { a: 1 } }), [200, { a: 2 }])
})

t.test('a guard in a place that takes none stops the start', async (t) => {
  class Pages {
    Get() {
      return 'page'
    }
  }
  for (const guard of [
    (request) => request.user?.isAdmin,
    (_request, _reply) => false,
    async (_request, _reply) => {},
  ])
    t.throws(() => Controller('/', { methods: { Get: [guard] } })(Pages), {
      code: 'IRIS_CONTROLLER',
      message: /Use\(guard\)/,
    })
  t.throws(() => Route({ use: () => false }), { code: 'IRIS_DECORATOR' })
  t.throws(() => Get('/', { onRequest: () => false }), { code: 'IRIS_DECORATOR' })
  const app = await bare(t).register(iris)
  t.throws(() => app.mount('/a', async () => {}, { use: () => false }), { code: 'IRIS_MOUNT' })

  const Refusing = (_prototype, _name, descriptor) => void (descriptor.value = () => status(401))
  t.equal((await call(await serve(t, Controller('/', { methods: { Get: [Refusing] } })(Pages)), '/'))[0], 401)
})

t.test('a guard sees a later decorator in the scopes that are made for our routes', async (t) => {
  const signedIn = (request) => request.user !== null
  @Controller('/activated')
  @Use(signedIn)
  class Activated {
    beforeActivation() {}
    Get() {
      return {}
    }
  }
  @Controller('/streamed')
  @Use(signedIn)
  class Streamed {
    Post(@Parts() _parts) {
      return {}
    }
  }
  const app = bare(t)
  await app.register(iris, { controllers: [Activated, Streamed], openapi: { guard: signedIn } })
  app.decorateRequest('user', null)
  for (const request of ['/activated', 'POST /streamed', '/docs/json', '/docs/'])
    t.equal((await call(app, request))[0], 403, request)
})

t.test('a method that a decorator wraps keeps its route, or stops the start', async (t) => {
  function Timed(_prototype, _name, descriptor) {
    const method = descriptor.value
    descriptor.value = function (...args) {
      return method.apply(this, args)
    }
    return descriptor
  }
  function Logged(_prototype, _name, descriptor) {
    const method = descriptor.value
    descriptor.value = function (first, ...rest) {
      return method.call(this, first, ...rest)
    }
  }
  const by = ['{year:int}', '{month:int}']
  @Controller('/', { by })
  class Archive {
    @Timed
    GetBy(year: number, month: number) {
      return [year, month]
    }
    @Timed
    @Args(Body(Type.Any()))
    PutBy(year: number, month: number, body) {
      return [year, month, body]
    }
    @Logged
    DeleteBy(year: number, month: number) {
      return [year, month]
    }
    @Timed
    GetYearBy(year: number) {
      return [year]
    }
  }
  const app = await serve(t, Archive)
  t.strictSame(await call(app, '/2020/2'), [200, [2020, 2]])
  t.strictSame(await call(app, 'PUT /2020/2', { payload: {} }), [200, [2020, 2, {}]])
  t.strictSame(await call(app, 'DELETE /2020/2'), [200, [2020, 2]])
  t.strictSame(await call(app, '/year/2020'), [200, [2020]])

  class Untyped {
    GetBy(year, month) {
      return [year, month]
    }
  }
  class Overriding extends Untyped {
    GetBy(...args) {
      return super.GetBy(...args)
    }
  }
  t.strictSame(await call(await serve(t, Controller('/', { by })(Overriding)), '/2020/2'), [200, [2020, 2]])
  const { prototype } = Untyped
  Object.defineProperty(prototype, 'GetBy', Timed(prototype, 'GetBy', { value: prototype.GetBy }))
  await refusesToStart(t, Controller('/', { by })(Untyped), 'IRIS_ARGUMENT', 'Untyped.GetBy', '(...args)')
})
