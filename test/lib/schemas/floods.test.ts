import iris, { Args, Body, Controller } from 'fastify-iris'
import t from 'tap'
import * as v from 'valibot'
import { z } from 'zod'
import { bare } from '../../support/app.js'
import { output } from '../../support/run.js'

function appFor(t, schema) {
  @Controller()
  class Counter {
    @Args(Body(schema))
    Post(list) {
      return list.length
    }
  }
  return bare(t).register(iris, { controllers: [Counter] })
}

const post = (app, body, url = '/') => app.inject({ method: 'POST', url, body })

t.test('a body that is all faults is refused within a small heap', async (t) => {
  const flags = ['--max-old-space-size=128', '--conditions=unbundled']
  const lines = (await output(process.execPath, [...flags, 'test/lib/schemas/fixtures/floods.js']))
    .trim()
    .split('\n')
  t.equal(lines.length, 16)
  for (const line of lines) t.match(line, /: 400 Invalid body: More than 10000 values are invalid$/)
})

t.test('a large body is still judged as a whole', async (t) => {
  const ones = Array(100_000).fill(1)
  const Whole = z
    .array(z.int().positive())
    .min(ones.length)
    .refine((list) => list[5000].toFixed() === '1')
  for (const schema of [Whole, v.array(v.pipe(v.number(), v.minValue(1)))]) {
    const app = appFor(t, schema)
    t.equal((await post(app, ones)).json(), ones.length)
    t.match((await post(app, ones.with(70_000, 0))).json().errors, [{ pointer: '/70000' }])
  }
  const repaired = appFor(t, z.array(z.coerce.number()))
  t.equal((await post(repaired, Array(20_000).fill('1'))).json(), 20_000)
})

t.test('a text that a transform splits into more faults than Zod can list is a 400', async (t) => {
  const ids = z
    .string()
    .transform((text) => text.split(','))
    .pipe(z.array(z.int()))
  for (const schema of [z.object({ ids }), z.object({ ids }).refine(async () => true)]) {
    const answer = await post(appFor(t, schema), { ids: ','.repeat(200_000) })
    t.match(answer.json(), { status: 400, detail: /More than 10000 values are invalid/ })
  }
  const endless = (text) => endless(text) + 1
  t.equal((await post(appFor(t, z.array(z.string().transform(endless))), ['a'])).statusCode, 500)
})

t.test('uniqueItems reads each object a fixed number of times', async (t) => {
  const schema = { type: 'array', uniqueItems: true }
  const rows = Array.from({ length: 2000 }, (_, id) => ({ id, tags: ['a'] }))
  let reads = 0
  const app = appFor(t, schema).addHook('preValidation', async (request) => {
    for (const row of request.body) Object.defineProperty(row, 'tags', { get: () => (reads++, ['a']) })
  })
  await app.after()
  app.post('/plain', { schema: { body: schema } }, (request) => request.body.length)
  for (const url of ['/', '/plain']) {
    reads = 0
    t.equal((await post(app, rows, url)).json(), rows.length)
    t.ok(reads > 0 && reads < rows.length * 10, `${url}: ${reads} reads`)
    const twice = await post(app, [...rows, { tags: ['a'], id: 7 }], url)
    t.match(twice.body, 'items ## 7 and 2000 are identical')
  }
})
