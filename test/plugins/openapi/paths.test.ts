import { Type } from '@sinclair/typebox'
import t from 'tap'
import { described, ok } from './support.js'

t.test('path templates', async (t) => {
  const table = {
    '{v}': { type: 'string' },
    '{v:uint8 min(3)}': { type: 'integer', minimum: 3, maximum: 255 },
    '{v:int64 range(-5, 5)}': { type: 'integer', format: 'int64', minimum: -5, maximum: 5 },
    '{v:uint eqor(1,2)}': { type: 'integer', minimum: 0, enum: [1, 2] },
    '{v:string range(2,4) prefix(a.) suffix(z)}': {
      type: 'string',
      minLength: 2,
      maxLength: 4,
      pattern: '^a\\.',
      allOf: [{ pattern: 'z$' }],
    },
    '{v:string regexp(a|b)}': { type: 'string', pattern: '^(?:a|b)$' },
    '{v:string regexp([[:alpha:]]+)}': { type: 'string' },
    '{v:uuid}': { type: 'string', format: 'uuid' },
    '{v:bool}': { type: 'boolean' },
    ':v(\\d+)': { type: 'string', pattern: '^(?:\\d+)$' },
  }
  const { app, paths } = await described(t, {}, (app) => {
    Object.keys(table).forEach((template, index) => app.get(`/${index}/${template}`, ok))
    app.macros.function('int', 'even', () => (value) => value % 2 === 0)
    app.get('/even/{v:int even() else 422}', ok)
    app.get('/on/{day:date}', ok)
    app.get('/a::b/:x-:y/:z?', ok)
    app.get('/rest/*', ok)
    const params = Type.Object({ a: Type.Integer({ minimum: 5, description: 'A' }), b: Type.Boolean() })
    app.get('/both/{a:int range(1,9)}/:b', { schema: { params } }, ok)
  })
  Object.entries(table).forEach(([template, schema], index) =>
    t.same(paths[`/${index}/{v}`].get.parameters[0].schema, schema, template),
  )
  t.match(paths['/even/{v}'].get, { parameters: [{ description: /even\(\)/ }], responses: { 422: {} } })
  t.same(Object.keys(paths).slice(-4, -1), ['/a:b/{x}-{y}', '/a:b/{x}-{y}/{z}', '/rest/{wildcard}'])
  t.same(
    paths['/both/{a}/{b}'].get.parameters.map(({ schema }) => schema),
    [{ type: 'integer', minimum: 5, maximum: 9 }, { type: 'boolean' }],
  )
  const { parameters } = paths['/on/{day_year}/{day_month}/{day_day}'].get
  const day = parameters.map(({ schema }) => schema.examples[0]).join('/')
  t.equal((await app.inject(`/on/${day}`)).statusCode, 200)
})
