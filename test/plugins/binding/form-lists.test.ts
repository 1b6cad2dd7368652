import { Type } from '@sinclair/typebox'
import binding from 'fastify-iris/binding'
import t from 'tap'
import { appWith } from '../../support/app.js'
import { binderOn } from './support.js'

const FORM = 'application/x-www-form-urlencoded'

t.test('a list in a form arrives as it was meant, or is refused', async (t) => {
  const app = await appWith(t, binding)
  const of = (field) => binderOn(app, Type.Object({ v: field }))
  const rows = of(Type.Array(Type.Object({ a: Type.Optional(Type.String()) }), { default: [] }))
  const prices = of(Type.Array(Type.Number()))
  const either = of(Type.Union([Type.Boolean(), Type.Array(Type.Integer())]))
  const flag = of(Type.Boolean())
  for (const [bind, body, expected, type = FORM] of [
    [rows, 'v[][a]=x&v[][a]=y', /^400 A key under 'v' is malformed.*v\[0]\[name]/],
    [rows, 'v[0]a=x', /^400 A key under 'v'/],
    [rows, 'v[0][a]=x&v[new_1][a]=y', /^400 .*index of each item/],
    [rows, 'v[0][a]=x&other[][a]=y', [{ a: 'x' }]],
    [prices, 'v=1,50', [1, 50]],
    [prices, 'v=1%2C50&v=2%2C75', /^400 .*\/v\/0: Expected number/],
    [prices, 'v[0]=1%2C50', /^400 .*\/v\/0: Expected number/],
    [prices, '<r><v><price>1,50</price></v></r>', /^400 .*\/v\/0: Expected number/, 'application/xml'],
    [either, 'v=5&v=1', [5, 1]],
    [either, 'v=0&v=1', [0, 1]],
    [either, 'v=false&v=true', true],
    [flag, 'v=&v=on', true],
  ] as const) {
    const found = await bind(body, type)
    if (expected instanceof RegExp) t.match(String(found), expected, body)
    else t.strictSame(found, { v: expected }, body)
  }
})
