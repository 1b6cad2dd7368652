// A rule that the app wrote is enforced, or the start stops.
import { Type } from '@sinclair/typebox'
import { Around, Body, Controller, Input, json, Query, Res, response, Returns, Route } from 'fastify-iris'
import binding from 'fastify-iris/binding'
import t from 'tap'
import Type1 from 'typebox'
import { z } from 'zod'
import { appWith } from '../../support/app.js'
import { call, refusesToStart, serve } from '../../support/controllers.js'

/** A controller whose `Post` gives its one argument back. */
function echoing(source, ...decorators) {
  class C {
    Post(value) {
      return { value }
    }
  }
  return Controller('', { args: { Post: [source] }, methods: { Post: decorators } })(C)
}

t.test('a keyword that could refuse nothing stops the start', async (t) => {
  for (const [type, keywords, message] of [
    ['string', { enum: { User: 'user' } }, "'enum' must be a list"],
    ['string', { minimum: 8 }, "'minimum' is a rule for numbers"],
    ['string', { maxItems: 1 }, "'maxItems' is a rule for lists"],
    ['integer', { minLength: 4 }, "'minLength' is a rule for text"],
    ['array', { maxLength: 1 }, "use 'minItems' or 'maxItems'"],
    ['array', { format: 'email' }, 'put it on the items'],
    ['object', { minItems: 1 }, "'minItems' is a rule for lists"],
    [['integer', 'null'], { pattern: '^1' }, "'pattern' is a rule for text"],
    ['array', { uniqueItems: 'true' }, "'uniqueItems' must be true or false"],
    ['string', { readOnly: 'true' }, "'readOnly' must be true or false"],
    ['string', { then: { minLength: 1 } }, "need an 'if'"],
    ['string', { required: true }, 'Type.Optional'],
    ['string', { not: { const: { $data: '1/a' } } }, "'$data' under 'const'"],
    ['string', { minlength: 1 }, "Did you mean 'minLength'?"],
  ] as const) {
    const field = { type, ...keywords }
    const ofTypeBox = Type.Object({ a: Type.Unsafe(field) })
    for (const schema of [
      ofTypeBox,
      Type1.Object({ a: Type1.Unsafe(field) }),
      { type: 'object', properties: { a: field } },
    ])
      await refusesToStart(t, echoing(Body(schema)), 'IRIS_SCHEMA', message)
  }
  await refusesToStart(t, echoing(Body(Type.Date({ format: 'dat' }))), 'IRIS_SCHEMA', "'date' or 'date-time'")
})

t.test('a list of types may have the rules of each', async (t) => {
  const app = await serve(
    t,
    echoing(Query('a', Type.Unsafe({ type: ['integer', 'string'], minimum: 1, minLength: 2 }))),
  )
  t.strictSame(await call(app, 'POST /?a=7'), [200, { value: 7 }])
  t.equal((await call(app, 'POST /?a=x'))[0], 400)
})

t.test("a format of the app's holds for a number", async (t) => {
  const app = await appWith(t, binding, { formats: { even: (text) => Number(text) % 2 === 0 } })
  app.post('/', { schema: { body: Type.Object({ n: Type.Integer({ format: 'even' }) }) } }, () => 'ran')
  t.equal((await call(app, 'POST /', { payload: { n: 2 } }))[0], 200)
  t.equal((await call(app, 'POST /', { payload: { n: 3 } }))[0], 400)
})

t.test('plain JSON Schema holds for cookies', async (t) => {
  const app = await appWith(t, binding)
  const cookies = { type: 'object', required: ['sid'], properties: { sid: { type: 'string', minLength: 3 } } }
  app.get('/', { schema: { cookies } }, () => 'ran')
  t.equal((await call(app, '/'))[0], 400)
  t.equal((await call(app, '/', { cookies: { sid: 'a' } }))[0], 400)
  t.equal((await call(app, '/', { cookies: { sid: 'abc' } }))[0], 200)
})

t.test("the rules of an Input's object hold", async (t) => {
  for (const { Object: Fields, Optional, Integer } of [Type, Type1]) {
    const fields = { id: Optional(Integer({ in: 'query' })), code: Optional(Integer({ in: 'header' })) }
    for (const rules of [{ anyOf: [{ required: ['id'] }, { required: ['code'] }] }, { minProperties: 1 }]) {
      const app = await serve(t, echoing(Input(Fields(fields, rules))))
      t.equal((await call(app, 'POST /'))[0], 400)
      t.strictSame(await call(app, 'POST /?id=1', { headers: { code: '2' } }), [
        200,
        { value: { id: 1, code: 2 } },
      ])
    }
    await refusesToStart(
      t,
      echoing(Input(Fields(fields, { minProps: 1 }))),
      'IRIS_SCHEMA',
      "'minProps' is unknown",
    )
  }
})

t.test("a method's @Route does not replace a schema of its class", async (t) => {
  const needing = (name) => Route({ schema: { headers: Type.Object({ [name]: Type.String() }) } })
  await refusesToStart(
    t,
    needing('a')(echoing(Query('q'), needing('b'))),
    'IRIS_CONTROLLER',
    "'schema.headers', and the later would drop 'a'",
  )
  await refusesToStart(
    t,
    echoing(Query('q'), needing('a'), needing('b')),
    'IRIS_CONTROLLER',
    'the fields of both',
  )
  const both = Route({
    schema: {
      headers: Type.Intersect([Type.Object({ a: Type.String() }), Type.Object({ b: Type.String() })]),
    },
  })
  const app = await serve(t, needing('a')(echoing(Query('q'), both)))
  t.equal((await call(app, 'POST /', { headers: { a: '1', b: '2' } }))[0], 200)
  t.equal((await call(app, 'POST /', { headers: { b: '2' } }))[0], 400)
})

t.test('two decorators in one place do not compete for a key of config', async (t) => {
  const roles = (...names) => Route({ config: { roles: names } })
  for (const controller of [
    echoing(Query('q'), roles('admin'), roles('user')),
    roles('admin')(roles('user')(echoing(Query('q')))),
  ])
    await refusesToStart(t, controller, 'IRIS_CONTROLLER', "'config.roles'. Keep one")
  const shows = Around(({ request }) => request.routeOptions.config.roles)
  const app = await serve(t, roles('user')(echoing(Query('q'), roles('admin'), roles('admin'), shows)))
  t.strictSame(await call(app, 'POST /?q=a'), [200, ['admin']], "a method's replaces its class's")
})

t.test('a misspelt writeOnly stops the start', async (t) => {
  for (const mark of [{ writeonly: true }, { write_only: true }, { writeOnly: 'true' }]) {
    for (const schema of [
      Type.Object({ value: Type.String(mark) }),
      z.object({ value: z.string().meta(mark) }),
    ])
      await refusesToStart(t, echoing(Query('q'), Returns(schema)), 'IRIS_SCHEMA', 'Write writeOnly: true')
  }
})

t.test('the status of @Returns is not that of a redirect', async (t) => {
  @Controller()
  class Created {
    @Returns(Type.Object({}), { status: 201 })
    Post(@Res() reply) {
      return reply.redirect('/login')
    }
  }
  t.equal((await call(await serve(t, Created), 'POST /'))[0], 302)
})

t.test('a result that cannot be sent fails inside its interceptors', async (t) => {
  const headers = { 'content-disposition': 'attachment; filename="отчёт.csv"' }
  for (const make of [
    () => response({ type: 'csv', body: 'a', headers }),
    () => json({}, { headers }),
    () => response({ type: 'xml', body: { a: 1 } }),
    () => response({ type: 'csv', body: [[1]] }),
  ]) {
    let hasCommitted = false
    @Controller()
    class Report {
      @Around(async (_call, next) => {
        const result = await next()
        hasCommitted = true
        return result
      })
      Get() {
        return make()
      }
    }
    t.strictSame([(await call(await serve(t, Report), '/'))[0], hasCommitted], [500, false])
  }
})
