import { Type, type Static } from '@sinclair/typebox'
import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify'
import iris, { Body, Controller, Req, Res, Returns, Route, Use } from 'fastify-iris'
import t, { type Test } from 'tap'
import { bare, refuses } from '../support/app.js'
import { OFFICIAL } from './official.js'
import { OURS } from './ours.js'
import { askerOf, multipart } from './subject.js'

const LATE = 'IRIS_PLUGIN_ORDER'
const Movie = Type.Object({ year: Type.Integer() })
const once = { rateLimit: { max: 1, timeWindow: '1h' } }

@Controller('/movies', { by: '{id:int}' })
class MovieController {
  @Returns(Movie)
  GetBy(id: number) {
    return { year: id }
  }

  Post(@Body(Movie) movie: Static<typeof Movie>) {
    return movie
  }

  @Route({ config: once })
  GetScarce() {
    return 'ok'
  }

  @Use((request: FastifyRequest) => request.jwtVerify().then(() => undefined))
  GetMine(@Req() request: FastifyRequest) {
    return request.user
  }

  GetCookie(@Req() request: FastifyRequest, @Res() reply: FastifyReply) {
    reply.setCookie('b', request.cookies.a!)
    return 'ok'
  }

  async PostFile(@Req() request: FastifyRequest) {
    return (await request.file())!.toBuffer()
  }

  GetFile(@Res() reply: FastifyReply) {
    return reply.sendFile('hello.eta')
  }
}

/** Registers official plugins by name, and `iris` where 'iris' stands. */
async function inOrder(t: Test, names: string[], options: object = { controllers: [MovieController] }) {
  const app = bare(t)
  for (const name of names) {
    if (name === 'iris') await app.register(iris, options)
    else await app.register(OFFICIAL[name]!.plugin, OFFICIAL[name]!.options ?? {})
  }
  return app
}

const started = async (app: Promise<FastifyInstance>) => void (await (await app).ready())

/** How each official plugin shows in a controller. */
const IN_CONTROLLERS: Record<string, (t: Test, app: FastifyInstance) => Promise<unknown>> = {
  helmet: async (t, app) => t.equal((await app.inject('/movies/1')).headers['x-frame-options'], 'SAMEORIGIN'),
  async 'rate-limit'(t, app) {
    t.equal((await app.inject('/movies/1')).headers['x-ratelimit-limit'], '1000')
    t.equal((await app.inject('/movies/scarce')).statusCode, 200)
    t.match((await app.inject('/movies/scarce')).json(), { status: 429, detail: /Rate limit/ })
  },
  async jwt(t, app) {
    const send = (token: string) => app.inject({ url: '/movies/mine', headers: { 'x-token': token } })
    t.match((await send(app.jwt.sign({ user: 'ann' }))).json(), { user: 'ann' })
    t.match((await send('wrong')).json(), { status: 401 })
  },
  async cors(t, app) {
    const headers = { origin: 'https://c.example', 'access-control-request-method': 'GET' }
    for (const method of ['OPTIONS', 'GET'] as const) {
      const response = await app.inject({ url: '/movies/1', method, headers })
      t.equal(response.headers['access-control-allow-origin'], 'https://c.example')
    }
  },
  async cookie(t, app) {
    t.match((await app.inject({ url: '/movies/cookie', cookies: { a: '1' } })).headers['set-cookie'], /^b=1/)
  },
  async formbody(t, app) {
    const headers = { 'content-type': 'application/x-www-form-urlencoded' }
    const response = await app.inject({ url: '/movies', method: 'POST', headers, payload: 'year=1958' })
    t.strictSame(response.json(), { year: 1958 })
  },
  async multipart(t, app) {
    t.equal((await app.inject({ url: '/movies/file', ...multipart('file', 'A', 'a.txt') })).body, 'A')
  },
  static: async (t, app) => t.match((await app.inject('/movies/file')).body, /^Hello/),
  async swagger(t, app) {
    await app.ready()
    const { paths } = app.swagger()
    const content = { 'application/json': { schema: { properties: { year: { type: 'integer' } } } } }
    t.match(paths!['/movies/{id}'], {
      get: { parameters: [{ name: 'id' }], responses: { 200: { content } } },
    })
    t.match(paths!['/movies'], { post: { requestBody: { content } } })
  },
}

for (const name of Object.keys(OFFICIAL)) {
  await t.test(`${name} before iris reaches controllers`, async (t) => {
    await IN_CONTROLLERS[name]!(t, await inOrder(t, [name, 'iris']))
  })

  await t.test(`${name} after iris reaches controllers, or stops the start`, async (t) => {
    const app = inOrder(t, ['iris', name])
    if (!['rate-limit', 'swagger', 'multipart'].includes(name))
      return void (await IN_CONTROLLERS[name]!(t, await app))
    await refuses(t, () => started(app), LATE, `@fastify/${name}`, /^MovieController\.\w+ /)
  })
}

t.test('every plugin of iris works below every official one that has no twin among them', async (t) => {
  const { 'basic-auth': _guard, mvc, ...others } = OURS
  const options = { ...mvc!.options }
  for (const [name, subject] of Object.entries(others)) options[name] = subject.options ?? true
  const names = Object.keys(OFFICIAL).filter((name) => name !== 'cors' && name !== 'swagger')
  const app = await inOrder(t, [...names, 'iris'], options)
  for (const { routes } of Object.values(others)) routes?.(app)
  await app.ready()
  for (const [name, { probe }] of Object.entries({ ...others, mvc: mvc! }))
    await t.resolves(probe(askerOf(app), app), name)
})

t.test('a late plugin', async (t) => {
  const late = (name: string, options: object, after = (_app: FastifyInstance): unknown => undefined) =>
    inOrder(t, ['iris'], options).then(async (app) => {
      after(app)
      await app.register(OFFICIAL[name]!.plugin, OFFICIAL[name]!.options ?? {})
      await app.ready()
    })
  const plain = (options: object) => (app: FastifyInstance) => app.get('/plain', options, () => 'ok')

  @Controller('/free')
  class FreeController {
    @Route({ config: { rateLimit: false }, schema: { hide: true } })
    Post(@Body(Movie) movie: Static<typeof Movie>) {
      return movie
    }
  }
  for (const name of ['rate-limit', 'swagger', 'helmet', 'multipart']) {
    await t.resolves(late(name, { controllers: [FreeController] }), `${name} may miss a method that opts out`)
    await t.resolves(late(name, {}, plain({})), `${name} may miss a plain route`)
  }
  await refuses(t, () => late('rate-limit', {}, plain({ config: once })), LATE, 'GET /plain')
  await refuses(t, () => late('helmet', {}, plain({ helmet: { frameguard: false } })), LATE, "'helmet'")

  const app = await inOrder(t, ['iris'])
  await app.register(async (scope) => void (await scope.register(OFFICIAL['rate-limit']!.plugin)))
  await t.resolves(app.ready(), 'in a scope of its own, it is not meant for the controllers')
})

t.test('cookies of @fastify/cookie outlast a forward and a mount', async (t) => {
  const app = await inOrder(t, ['cookie', 'iris'], {})
  const child = await inOrder(t, ['cookie'])
  app.addHook('onRequest', async (request, reply) => {
    if (request.url !== '/to') reply.setCookie('first', 'a b', { path: '/', httpOnly: true })
  })
  for (const each of [app, child]) each.get('/to', (_request, reply) => reply.setCookie('second', '2').send())
  app.get('/from', (_request, reply) => reply.forward('/to'))
  app.mount('/child', child)
  for (const url of ['/from', '/child/to']) {
    t.strictSame(
      (await app.inject(url)).headers['set-cookie'],
      ['first=a%20b; Path=/; HttpOnly; SameSite=Lax', 'second=2; SameSite=Lax'],
      url,
    )
  }
})

t.test("the cache keeps no page that holds one of helmet's nonces", async (t) => {
  const app = bare(t)
  await app.register(OFFICIAL.helmet!.plugin, { enableCSPNonces: true })
  await app.register(iris, { cache: true })
  app.get<{ Params: { kind: string } }>('/:kind', { cache: 600 }, ({ params }, reply) => {
    return `nonce-${reply.cspNonce[params.kind]}`
  })
  for (const url of ['/script', '/script', '/style', '/style']) {
    const { headers, body } = await app.inject(url)
    t.match(headers['content-security-policy'], body)
  }
  await app.inject('/none')
  t.ok('age' in (await app.inject('/none')).headers, 'any other page is kept')
})
