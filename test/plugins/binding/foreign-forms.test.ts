import fastifyCors from '@fastify/cors'
import formbody from '@fastify/formbody'
import { Type } from '@sinclair/typebox'
import iris, { Body, Controller, Parts, Route } from 'fastify-iris'
import binding from 'fastify-iris/binding'
import t from 'tap'
import { appWith, bare } from '../../support/app.js'
import { binderOn, FORM, part, parts, post, URLENCODED } from './support.js'

const OTHER = 'https://other.example'
const foreign = { origin: OTHER, 'sec-fetch-site': 'cross-site', cookie: 'id=1' }
const Switch = Type.Object({ on: Type.Optional(Type.Boolean()) })

@Controller('/switch')
class Switches {
  Post(@Body(Switch) body) {
    return body
  }
  @Route({ config: { csrf: false } })
  PostReturn(@Body(Switch) body) {
    return body
  }
  PostStream(@Parts() _parts: Parts) {
    return 'streamed'
  }
}

async function start(t, options = {}) {
  const app = await appWith(t, iris, { controllers: [Switches], ...options })
  app.post('/plain', () => 'done')
  return app
}

const statusOf = async (app, url: string, headers: object, type = URLENCODED, body: unknown = 'on=true') =>
  (await post(app, url, body, type, headers)).statusCode

t.test("another origin's form with credentials is 403, in each encoding", async (t) => {
  const app = await start(t)
  const forms = [
    [URLENCODED, 'on=true'],
    [URLENCODED, ''],
    ['Application/X-WWW-Form-Urlencoded; charset=UTF-8', 'on=true'],
    [FORM, parts(part('on', 'true'))],
    ['text/plain', 'on=true'],
  ] as const
  for (const url of ['/switch', '/switch/stream', '/plain'])
    for (const [type, body] of forms)
      t.equal(await statusOf(app, url, foreign, type, body), 403, `${url} ${type}`)
  t.match((await post(app, '/plain', '', URLENCODED, foreign)).json().detail, /CORS.*csrf: false/)
  t.equal(await statusOf(app, '/switch', foreign, 'application/json', '{}'), 200, 'JSON needs a preflight')
  t.equal(await statusOf(app, '/missing', foreign), 404)
})

t.test('the sender is judged by Sec-Fetch-Site, and else by Origin', async (t) => {
  const app = await start(t)
  const senders = [
    [{ 'sec-fetch-site': 'same-site' }, 403],
    [{ origin: OTHER }, 403],
    [{ origin: 'http://localhost:81' }, 403],
    [{ origin: 'null' }, 403],
    [{ origin: 'null', 'sec-fetch-site': 'same-origin' }, 200],
    [{ origin: 'https://public.example', 'sec-fetch-site': 'same-origin' }, 200],
    [{ 'sec-fetch-site': 'none' }, 200],
    [{ origin: 'http://localhost' }, 200],
    [{}, 200],
  ] as const
  for (const [headers, status] of senders)
    t.equal(await statusOf(app, '/switch', { ...headers, cookie: 'id=1' }), status, JSON.stringify(headers))
})

t.test('only credentials that a browser adds by itself count', async (t) => {
  const app = await start(t)
  t.equal(await statusOf(app, '/switch', { origin: OTHER }), 200)
  t.equal(await statusOf(app, '/switch', { origin: OTHER, authorization: 'Bearer abc' }), 200)
  t.equal(await statusOf(app, '/switch', { origin: OTHER, authorization: 'Basic YTpi' }), 403)
})

t.test('a word on the route, or CORS with credentials, allows it', async (t) => {
  t.equal(await statusOf(await start(t), '/switch/return', foreign), 200)
  const under = async (cors) => statusOf(await start(t, { cors }), '/switch', foreign)
  t.equal(await under({ allowOrigins: [OTHER], allowCredentials: true }), 200)
  t.equal(await under({ allowOriginsFunc: async () => true, allowCredentials: true }), 200)
  t.equal(await under({ allowOrigins: ['https://third.example'], allowCredentials: true }), 403)
  t.equal(await under({ allowOrigins: [OTHER] }), 403)
  t.equal(await under(true), 403)

  const app = await appWith(t, fastifyCors, { origin: [OTHER], credentials: true })
  await app.register(binding)
  t.strictSame({ ...(await binderOn(app, Switch)('on=true', URLENCODED, foreign)) }, { on: true })
})

t.test('a form that is forwarded under another method is judged too', async (t) => {
  const app = await start(t)
  app.delete('/thing', () => 'deleted')
  app.post(
    '/thing',
    { onRequest: async (_request, reply) => reply.forward('/thing', { method: 'DELETE' }) },
    () => '',
  )
  t.equal(await statusOf(app, '/thing', foreign, URLENCODED, ''), 403)
  t.equal((await post(app, '/thing', '', URLENCODED, { cookie: 'id=1' })).body, 'deleted')
})

t.test("a mounted app judges its own routes, and isolate leaves the app's alone", async (t) => {
  const parent = await start(t)
  parent.mount('/inner', await start(t))
  t.equal(await statusOf(parent, '/inner/switch', foreign), 403)
  t.equal(await statusOf(parent, '/inner/switch/return', foreign), 200)

  for (const options of [
    { csrf: { exempt: () => true } },
    { cors: { allowOrigins: [OTHER], allowCredentials: true } },
  ]) {
    const outer = await start(t, options)
    outer.mount('/inner', await start(t))
    t.equal(await statusOf(outer, '/inner/switch', foreign), 200, Object.keys(options)[0])
  }

  const isolated = await start(t, { isolate: true })
  t.equal(await statusOf(isolated, '/switch', foreign), 403)
  t.equal(await statusOf(isolated, '/plain', foreign, 'text/plain'), 200)
})

t.test('the csrf plugin decides where it is registered', async (t) => {
  const app = await start(t, { csrf: { exempt: ({ url }) => url === '/plain' } })
  t.equal(await statusOf(app, '/plain', foreign), 200)
  t.equal(await statusOf(app, '/switch', foreign), 403)
})

t.test("it holds for an early route and the app's own parser, and not for a proxy", async (t) => {
  const app = bare(t)
  app.post('/early', () => 'done')
  await app.register(binding)
  await app.register(async (scope) => {
    await scope.register(formbody)
    scope.post('/own', () => 'done')
  })
  await app.register(async (scope) => {
    scope.addContentTypeParser('*', async () => undefined).post('/proxy', () => 'passed')
  })
  t.equal(await statusOf(app, '/early', foreign), 403)
  t.equal(await statusOf(app, '/own', foreign), 403)
  t.equal(await statusOf(app, '/proxy', foreign), 200)
})

t.test('a body that curl -d calls a form is refused, and the answer names Content-Type', async (t) => {
  const app = await appWith(t, binding)
  const [bound, unbound] = [binderOn(app, Switch), binderOn(app, undefined)]
  const list = binderOn(app, Type.Array(Type.Integer()))
  const json = binderOn(app, Switch, { config: { consumes: ['json'] } })
  const bodies = ['{"on":true}', ' {}', "'{on:true}'", '{"url":"/?a=b&on=1"}', '[1]', '["a=b"]', '"a"']
  for (const body of [...bodies, '<a on="true"/>', 'on: true'])
    for (const send of [bound, unbound, list, json])
      t.match(await send(body, URLENCODED), /^415 .*Content-Type/, body)

  t.same(await unbound('data={"a":1}&first name=Ann', URLENCODED), { data: '{"a":1}', 'first name': 'Ann' })
  t.same(await unbound('%7Ba%7D=1', URLENCODED), { '{a}': '1' })
  t.same(await unbound('a&b[]', URLENCODED), { a: '', 'b[]': '' })
})
