import fastifyCompress from '@fastify/compress'
import fastifyCors from '@fastify/cors'
import fastifyWebsocket from '@fastify/websocket'
import { Type } from '@sinclair/typebox'
import type { FastifyInstance } from 'fastify'
import iris, { Controller, Route } from 'fastify-iris'
import cache from 'fastify-iris/cache'
import compress from 'fastify-iris/compress'
import cors from 'fastify-iris/cors'
import csrf from 'fastify-iris/csrf'
import problems from 'fastify-iris/problems'
import t, { type Test } from 'tap'
import { appWith, bare, refuses } from '../support/app.js'
import { read, sourceFiles } from '../support/docs.js'

const ok = () => 'ok'

const stops = (t: Test, app: FastifyInstance, ...patterns) =>
  refuses(t, () => app.ready(), 'IRIS_OPTION_UNREAD', ...patterns)

/** Route options with one value at a path such as `config.csrf`. */
const optionAt = (path: string, value: unknown) =>
  path.split('.').reduceRight((inner, key) => ({ [key]: inner }), value) as never

t.test('an option whose plugin is absent stops the start, with the route and the fix', async (t) => {
  @Controller('/movies')
  class MovieController {
    @Route({ cache: 60 })
    Get() {}
  }
  await stops(
    t,
    await appWith(t, iris, { controllers: [MovieController] }),
    "GET /movies: nothing reads the option 'cache', since the 'cache' " +
      'plugin is absent. Register it above the route, or give iris { cache: true }.',
  )
})

t.test('every option that a plugin declares is checked', async (t) => {
  const prefixes = { RouteShorthandOptions: '', FastifyContextConfig: 'config.', FastifySchema: 'schema.' }
  const source = sourceFiles('plugins').map(read).join('\n')
  const paths = new Set(['websocket', 'config.protobuf.body', 'config.protobuf.response'])
  for (const [name, prefix] of Object.entries(prefixes))
    for (const [, body] of source.matchAll(RegExp(`^  interface ${name}\\b.*\\{\\n([^]*?)^  \\}`, 'gm')))
      for (const [, key] of body.matchAll(/^ {4}(\w+)\?:/gm)) paths.add(prefix + key)
  t.ok(paths.has('config.csrf'))
  paths.delete('config.protobuf')
  for (const path of paths) {
    const app = await appWith(t, problems)
    await stops(t, app.post('/', optionAt(path, {}), ok), `'${path}'`)
  }
})

t.test('a plugin that comes too late, or is in another scope, stops the start', async (t) => {
  const late = await appWith(t, problems)
  await late.get('/early', { config: { compress: true } }, ok).register(compress)
  await stops(t, late, /^GET \/early: .*'config.compress'.* loads after the route/)

  const app = await appWith(t, problems)
  await app.register(async (scope) => {
    await scope.register(cache)
    scope.get('/in', { cache: 1 }, ok)
  })
  await stops(t, app.get('/out', { cache: 1 }, ok), /^GET \/out: .*'cache'.* another scope/)
})

t.test('an option in the wrong place stops the start', async (t) => {
  const table = [
    ['config.cache', 60, 'cache'],
    ['config.cors', false, 'cors'],
    ['compress', true, 'config.compress'],
    ['csrf', false, 'config.csrf'],
    ['rawBody', true, 'config.rawBody'],
    ['produces', ['xml'], 'config.produces'],
  ] as const
  for (const [path, value, right] of table) {
    const app = await appWith(t, iris, { cache: true, cors: true, csrf: true, compress: true })
    await stops(t, app.get('/', optionAt(path, value), ok), `Write it as '${right}'.`)
  }
})

t.test('an option of iris or of a group is refused on a route', async (t) => {
  for (const isolate of [false, true]) {
    for (const key of ['use', 'around', 'basicAuth']) {
      for (const value of [() => false, undefined]) {
        const app = await appWith(t, iris, { isolate })
        await stops(t, app.get('/', optionAt(key, value), ok), `'${key}'`)
      }
    }
  }
  const app = await appWith(t, iris, { realtime: true })
  app.socket('/', optionAt('use', ok), ok)
  await stops(t, app, "'onRequest'")
})

t.test('a route that is declared before any plugin has loaded is checked too', async (t) => {
  for (const [options, problem] of [
    [{ use: () => false }, "nothing reads the option 'use'"],
    [{ config: { csrf: true } }, "the 'csrf' plugin is absent"],
    [{ cache: 30 }, "with 'await'"],
    [{ cors: false }, "with 'await'"],
  ]) {
    const app = bare(t)
    void app.register(iris, { cache: true, cors: true })
    await stops(t, app.get('/', options, ok), problem)
  }

  const app = bare(t)
  app.get('/outside', { use: 'mine', name: 'mine' }, ok)
  app.register(async (scope) => {
    void scope.register(iris, { csrf: true })
    scope.post('/inside', { cache: false, config: { csrf: true } }, ok)
  })
  await t.resolves(app.ready())
})

t.test('options that are read, or that ask for nothing, let the app start', async (t) => {
  const app = await appWith(t, iris, { compress: true })
  app.get('/off', { cache: false, compress: false, config: { csrf: false } }, ok)
  app.get('/own', { config: { name: 'mine', cache: new Map() } } as never, ok)
  app.get('/read', { name: 'a', schema: { cookies: Type.Object({}) }, config: { produces: ['xml'] } }, ok)
  await app.register(async (scope) => void (await scope.register(cors)), { prefix: '/api' })
  app.get('/cors', { cors: {} }, ok)
  await app.register(async (scope) => {
    await scope.register(cache)
    scope.post('/before-csrf', { config: { csrf: 'origin' } }, ok)
  })
  await app.register(csrf)
  await t.resolves(app.ready())
})

t.test("another plugin's key of the same name is that plugin's", async (t) => {
  const app = await appWith(t, iris)
  await app.register(fastifyCompress).register(fastifyWebsocket)
  app.get('/socket', { websocket: true }, ok)
  app.get('/', { compress: { threshold: 1 }, config: { cors: { origin: '*' } } } as never, ok)
  await app.register(fastifyCors)
  app.get('/mistaken', { cors: false }, ok)
  await stops(t, app, "GET /mistaken: nothing reads the option 'cors'. @fastify/cors reads 'config.cors'.")
})
