// What a controller has beside its methods runs, or the app refuses it.
import { Type } from '@sinclair/typebox'
import { Controller, Get, HttpError, Injectable, Returns, Route, status, Use } from 'fastify-iris'
import mvc from 'fastify-iris/mvc'
import t from 'tap'
import { bare } from '../../support/app.js'
import { call, refusesToStart, serve } from '../../support/controllers.js'

const refuse = () => false

t.test('an optional member that is no method stops the start', async (t) => {
  for (const member of ['beginRequest', 'endRequest', 'handleError']) {
    @Controller()
    class Field {
      [member] = refuse
      Get() {}
    }
    await refusesToStart(t, Field, 'IRIS_CONTROLLER', `'${member}' is a property`)
    @Controller()
    class Static {
      static [member]() {}
      Get() {}
    }
    await refusesToStart(t, Static, 'IRIS_CONTROLLER', `'${member}' is static`)
  }
})

t.test('under request scope, such a field fails every request', async (t) => {
  for (const member of ['beginRequest', 'beforeActivation']) {
    @Controller('', { scope: 'request' })
    class Field {
      [member] = refuse
      Get() {
        return 'secret'
      }
    }
    const app = await serve(t, Field)
    t.strictSame([(await call(app, '/'))[0], (await call(app, '/'))[0]], [500, 500])
  }
})

t.test('a provider cannot bring a subclass whose guards would not apply', async (t) => {
  @Controller()
  class Base {
    Get() {}
  }
  @Injectable()
  class Guarded extends Base {
    @Use(refuse) override Get() {}
  }
  const options = { controllers: [Base], providers: [{ provide: Base, useClass: Guarded }] }
  await refusesToStart(t, options, 'IRIS_CONTROLLER', 'List Guarded')
})

t.test('an error status that is set and not sent refuses the request', async (t) => {
  let runs = 0
  @Controller('/guard')
  @Use(async (_request, reply) => void reply.code(401))
  class ByGuard {
    Delete() {
      runs++
    }
  }
  @Controller('/begin')
  class ByBegin {
    beginRequest(_request, reply) {
      reply.code(401)
    }
    Delete() {
      runs++
    }
  }
  const app = await serve(t, [ByGuard, ByBegin])
  for (const url of ['/guard', '/begin']) t.match(await call(app, `DELETE ${url}`), [401, { status: 401 }])
  t.equal(runs, 0)
})

t.test('an error or a result from endRequest is the answer', async (t) => {
  for (const [verdict, expected] of [
    [new HttpError(409), 409],
    [status(403), 403],
    [{ rows: 1 }, 200],
  ] as const) {
    @Controller()
    class Ending {
      endRequest() {
        return verdict
      }
      Post() {
        return 'saved'
      }
    }
    t.equal((await call(await serve(t, Ending), 'POST /'))[0], expected)
  }
})

t.test("the status of @Returns does not reach the app's error handler", async (t) => {
  @Controller()
  class Failing {
    @Returns(Type.Object({}), { status: 201 })
    Post() {
      throw new Error('no')
    }
  }
  const app = bare(t)
  app.setErrorHandler((_error, _request, reply) =>
    reply.code(reply.statusCode === 200 ? 500 : reply.statusCode).send({}),
  )
  await app.register(mvc, { controllers: [Failing] })
  t.equal((await call(app, 'POST /'))[0], 500)
})

t.test("a getter may have a route's name, and a params schema types only its own keys", async (t) => {
  @Controller()
  class Models {
    get Post() {
      return 'model'
    }
    Get() {
      return this.Post
    }
  }
  t.strictSame(await call(await serve(t, Models), '/'), [200, 'model'])
  for (const params of [Type.Object({ org: Type.String() }), Type.Object({ id: Type.String() })]) {
    @Controller()
    class Partly {
      @Get('/:org/:id') @Route({ schema: { params } }) find(_org: string, _id: number) {}
    }
    await refusesToStart(
      t,
      Partly,
      'IRIS_ARGUMENT',
      "argument 2 is a Number, but the path gives 'id' as string",
    )
  }
})
