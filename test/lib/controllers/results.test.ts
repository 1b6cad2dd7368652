import { Type } from '@sinclair/typebox'
import iris, {
  Any,
  Controller,
  dispatch,
  html,
  HttpError,
  json,
  Param,
  problem,
  Query,
  redirect,
  Res,
  response,
  Returns,
  status,
} from 'fastify-iris'
import { createHook } from 'node:async_hooks'
import { Readable } from 'node:stream'
import t from 'tap'
import { appWith } from '../../support/app.js'
import { call, serve } from '../../support/controllers.js'

const fail = (error) => () => {
  throw error
}
const JSON_TYPE = 'application/json; charset=utf-8'
const PROBLEM = 'application/problem+json; charset=utf-8'
const BYTES = 'application/octet-stream'
const HIDDEN = '{"type":"about:blank","title":"Internal Server Error","status":500}'

const table = {
  object: [() => ({ a: 1 }), 200, JSON_TYPE, '{"a":1}'],
  list: [() => [1], 200, JSON_TYPE, '[1]'],
  number: [() => 400, 200, JSON_TYPE, '400'],
  zero: [() => 0, 200, JSON_TYPE, '0'],
  bigint: [() => ({ n: 2n ** 64n, list: [-1n] }), 200, JSON_TYPE, '{"n":18446744073709551616,"list":[-1]}'],
  bareBigint: [() => 9007199254740993n, 200, JSON_TYPE, '9007199254740993'],
  instance: [
    () =>
      new (class {
        a = 1
      })(),
    200,
    JSON_TYPE,
    '{"a":1}',
  ],
  posing: [() => ({ dispatch: 1, then: 2, pipe: 3, status: 500 }), 200, JSON_TYPE, /^{"dispatch"/],
  text: [() => '<b>', 200, 'text/plain; charset=utf-8', '<b>'],
  empty: [() => '', 200, 'text/plain; charset=utf-8', ''],
  bytes: [() => new Uint8Array([104, 105]), 200, BYTES, 'hi'],
  stream: [() => Readable.from(['a', 'b']), 200, BYTES, 'ab'],
  null: [() => null, 404, PROBLEM, /Not Found/],
  false: [() => false, 404, PROBLEM, /Not Found/],
  true: [() => true, 204, undefined, ''],
  undefined: [() => undefined, 404, PROBLEM, /Not Found/],
  error: [() => new Error('No good'), 400, PROBLEM, /"detail":"No good"/],
  errorWithStatus: [() => Object.assign(new Error('Taken'), { statusCode: 409 }), 409, PROBLEM, /Taken/],
  status: [() => status(202), 202, undefined, ''],
  errorStatus: [() => status(400), 400, PROBLEM, /Bad Request/],
  json: [() => json('a"', { status: 201 }), 201, JSON_TYPE, '"a\\""'],
  jsonNull: [() => json(null), 200, JSON_TYPE, 'null'],
  html: [() => html('<p>'), 200, 'text/html; charset=utf-8', '<p>'],
  problem: [() => problem({ status: 402, credit: 0 }), 402, PROBLEM, /"credit":0/],
  response: [() => response({ status: 203, type: 'text/csv', body: 'a,b' }), 203, 'text/csv', 'a,b'],
  typedData: [() => response({ type: 'text/plain', body: [1n] }), 200, 'text/plain', '[1]'],
  own: [
    () => ({ [dispatch]: (_request, reply) => reply.code(207).send('own') }),
    207,
    'text/plain; charset=utf-8',
    'own',
  ],
  ownFailing: [() => ({ [dispatch]: async () => fail(new Error('secret'))() }), 500, PROBLEM, HIDDEN],
  thrownHttp: [fail(new HttpError(503, 'Later')), 503, PROBLEM, /Later/],
  thrown4xx: [fail(Object.assign(new Error('Gone'), { statusCode: 410 })), 410, PROBLEM, /Gone/],
  thrown: [fail(new Error('secret')), 500, PROBLEM, HIDDEN],
  thrownText: [fail('secret'), 500, PROBLEM, HIDDEN],
  thrownNothing: [fail(undefined), 500, PROBLEM, HIDDEN],
  function: [() => () => 1, 500, PROBLEM, HIDDEN],
  circular: [() => ((value) => (value.self = value))({}), 500, PROBLEM, HIDDEN],
  misplaced: [() => ({ nested: status(200) }), 500, PROBLEM, HIDDEN],
}

t.test('each kind of result, at once and from a promise', async (t) => {
  @Controller()
  class Results {
    @Any('/now/{kind}')
    now(kind: string) {
      return table[kind][0]()
    }
    @Any('/later/{kind}')
    async later(kind: string) {
      return table[kind][0]()
    }
    GetRedirect() {
      return redirect('/é\r\nx: y', 303)
    }
  }
  const app = await serve(t, Results)
  for (const [kind, [, code, type, body]] of Object.entries(table)) {
    for (const when of ['now', 'later']) {
      const answer = await app.inject(`/${when}/${kind}`)
      t.strictSame([answer.statusCode, answer.headers['content-type']], [code, type], `${when} ${kind}`)
      if (body instanceof RegExp) t.match(answer.body, body)
      else t.equal(answer.body, body)
    }
  }
  t.equal((await call(app, 'HEAD /now/undefined'))[0], 404)
  t.equal((await call(app, 'POST /now/undefined'))[0], 204)
  t.match(await app.inject('/redirect'), { statusCode: 303, headers: { location: '/%C3%A9%0D%0Ax:%20y' } })
})

t.test('@Returns', async (t) => {
  const User = Type.Object({ id: Type.BigInt(), joined: Type.Optional(Type.Date()) })
  const user = { id: 2n ** 63n, joined: new Date(0), password: 'secret' }
  @Controller()
  class Users {
    @Returns(Type.Array(User))
    Get() {
      return [user]
    }
    @Returns(User, { status: 201 })
    @Returns(Type.Object({ reason: Type.String() }), { status: 409 })
    PostBy(@Param('{how}') how: string) {
      const ways = { plain: user, none: null, other: json(user, { status: 202 }), wrong: { id: 'x' } }
      return how === 'taken' ? json({ reason: 'taken', password: 'secret' }, { status: 409 }) : ways[how]
    }
    @Returns(Type.Union([Type.Boolean(), Type.String(), Type.Null()]))
    GetScalar(@Query('value') value) {
      return JSON.parse(value)
    }
  }
  const app = await serve(t, Users)
  const expected = '{"id":9223372036854775808,"joined":"1970-01-01T00:00:00.000Z"}'
  t.equal((await app.inject('/')).body, `[${expected}]`)
  for (const [how, code] of [
    ['plain', 201],
    ['other', 202],
  ]) {
    const { statusCode, body } = await app.inject({ method: 'POST', url: `/${how}` })
    t.strictSame([statusCode, body], [code, expected])
  }
  t.strictSame(await call(app, 'POST /taken'), [409, { reason: 'taken' }])
  t.equal((await call(app, 'POST /none'))[0], 404)
  t.equal((await call(app, 'POST /wrong'))[0], 500)
  for (const value of [false, true, null, 'a'])
    t.strictSame(await call(app, `/scalar?value=${JSON.stringify(value)}`), [200, value])
})

t.test('a synchronous method creates no promise', async (t) => {
  let made = 0
  const hook = createHook({ init: (_id, type) => void (type === 'PROMISE' && made++) })
  @Controller('/single', { by: '{id:int}' })
  class Single {
    GetBy(id: number, @Query('q') q) {
      return { id, q }
    }
  }
  @Controller('/each', { scope: 'request' })
  class Each extends Single {
    beginRequest() {}
    endRequest() {}
  }
  const app = await appWith(t, iris, { controllers: [Single, Each] })
  app.addHook('onRequest', (_request, _reply, done) => {
    hook.enable()
    done()
    hook.disable()
  })
  app.get('/async', async () => 'counted')
  for (const url of ['/single/1?q=a', '/each/1?q=a'])
    t.strictSame(await call(app, url), [200, { id: 1, q: 'a' }])
  t.equal(made, 0)
  await call(app, '/async')
  t.ok(made > 0, 'the counter sees an async handler')
})

t.test("a reply's own serializer is left in charge", async (t) => {
  @Controller()
  class Own {
    Get(@Res() reply) {
      reply.serializer(({ a }) => `a is ${a}`)
      return { a: 1 }
    }
  }
  const app = await appWith(t, iris, { controllers: [Own] })
  app.get('/{n:int64}', (request, reply) => reply.serializer(({ n }) => `n is ${n}`).send(request.params))
  t.equal((await app.inject('/')).body, 'a is 1')
  t.equal((await app.inject('/7')).body, 'n is 7')
})
