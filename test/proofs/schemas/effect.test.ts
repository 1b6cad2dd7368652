// What only Effect has: classes, options of the parser, and types whose JSON form is a codec's.
import { Schema as S } from 'effect'
import { Args, Body, Controller, Query, Returns } from 'fastify-iris'
import t from 'tap'
import { call, serve } from '../../support/controllers.js'
import { TIME } from './constructs.js'

const standard = (schema, options?) => S.toStandardJSONSchemaV1(S.toStandardSchemaV1(schema, options))

async function echo(t, schema, payload) {
  @Controller('/')
  class Echo {
    @Args(Body(schema))
    @Returns(schema)
    Post(given) {
      return given
    }
  }
  return call(await serve(t, Echo), 'POST /', { payload })
}

t.test('a value comes back as it was sent', async (t) => {
  class Visit extends S.Class('Visit')({ at: S.Date }) {}
  for (const [schema, payload] of [
    [Visit, { at: TIME }],
    [S.Struct({ note: S.OptionFromNullOr(S.String) }), { note: null }],
    [S.Struct({ counts: S.ReadonlyMap(S.String, S.Int) }), { counts: [['a', 1]] }],
    [
      S.Struct({ firstName: S.String }).pipe(S.encodeKeys({ firstName: 'first_name' })),
      { first_name: 'Ann' },
    ],
  ])
    t.strictSame(await echo(t, standard(schema), payload), [200, payload])
})

t.test("the app's options for the parser hold", async (t) => {
  const strict = standard(S.Struct({ at: S.Date }), { parseOptions: { onExcessProperty: 'error' } })
  t.match(await echo(t, strict, { at: TIME, other: 1 }), [400, { errors: [{ pointer: '/other' }] }])
  t.match(await echo(t, strict, { at: 'soon' }), [400, { errors: [{ pointer: '/at' }] }])
})

t.test('an optional argument may be left out', async (t) => {
  @Controller('/')
  class Search {
    @Args(Query('since', standard(S.UndefinedOr(S.Date))))
    Get(since) {
      return { year: since?.getUTCFullYear() }
    }
  }
  const app = await serve(t, Search)
  t.strictSame(await call(app, '/'), [200, {}])
  t.strictSame(await call(app, `/?since=${TIME}`), [200, { year: 2020 }])
})
