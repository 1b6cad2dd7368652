import { hasCatchAllParser } from '#build/lib/compat/bodies.js'
import { setMember } from '#build/lib/compat/index-keys.js'
import multipart from '@fastify/multipart'
import t from 'tap'
import { FORM, part, parts, post } from '../../plugins/binding/support.js'
import { bare } from '../../support/app.js'

// What the reading of bodies relies on, and Fastify, @fastify/multipart and V8 do not document.

t.test("a parser may replace Fastify's own, and not a user's", (t) => {
  const app = bare(t)
  for (const type of ['application/json', 'text/plain']) {
    const add = () => app.addContentTypeParser(type, () => undefined)
    t.doesNotThrow(add)
    t.throws(add, { code: 'FST_ERR_CTP_ALREADY_PRESENT' })
  }
  t.end()
})

t.test('@fastify/multipart asks request.isMultipart() before it reads a body', async (t) => {
  const app = bare(t)
  await app.register(multipart, { attachFieldsToBody: true })
  await app.register(async (scope) => {
    let isMultipart = false
    scope.decorateRequest('isMultipart', () => isMultipart)
    scope.post('/', async (request) => {
      isMultipart = true
      return [request.body, (await request.parts().next()).value.value]
    })
  })
  t.strictSame((await post(app, '/', parts(part('a', 'b')), FORM)).json(), [null, 'b'])
})

t.test('an object with one integer key stays small', (t) => {
  const before = process.memoryUsage().heapUsed
  const objects = Array.from({ length: 20_000 }, () => ({}))
  for (const object of objects) setMember(object, '1000', 1)
  // By plain assignment these take 240 MB.
  t.ok(process.memoryUsage().heapUsed - before < 60e6)
  t.strictSame(objects[0], { 1000: 1 })
  t.end()
})

t.test("a pattern comes before '*', which only addContentTypeParser shows", async (t) => {
  const app = bare(t)
  const original = app.addContentTypeParser
  app.addContentTypeParser(/^a\//, async () => 'pattern')
  for (const prefix of ['/kept', '/removed']) {
    const plugin = async (scope) => {
      t.equal(scope.addContentTypeParser, original)
      scope.addContentTypeParser('*', async () => 'any').post('/', ({ body }) => body)
      t.notOk(scope.hasContentTypeParser('*'))
      if (prefix === '/removed') scope.addHook('onReady', async () => scope.removeContentTypeParser(/^a\//))
    }
    app.register(plugin, { prefix })
  }
  const post = (url: string) =>
    app.inject({ url, method: 'POST', headers: { 'content-type': 'a/b' }, payload: '1' })
  t.strictSame([(await post('/kept')).body, (await post('/removed')).body], ['pattern', 'any'])
})

t.test("the parser for '*' is kept under empty text", async (t) => {
  const app = bare(t)
  app.addContentTypeParser(/^a\//, async () => 'pattern')
  t.notOk(hasCatchAllParser(app))
  app.addContentTypeParser('*', async () => 'any')
  t.ok(hasCatchAllParser(app))
})
