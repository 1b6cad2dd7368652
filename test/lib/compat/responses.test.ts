import iris from 'fastify-iris'
import t from 'tap'
import { bare } from '../../support/app.js'

// Contract tests for the files of lib/compat that files, cache and compress use. Most run no code of
// ours, so a failure after an upgrade shows which assumption has gone.

t.test(
  "head-route: it follows its GET route, and has that route's onSend hooks and then one more",
  async (t) => {
    const app = bare(t)
    const seen: [string, unknown[]][] = []
    const payloads: unknown[] = []
    const own = async (_request, _reply, payload) => void payloads.push(payload)
    app.addHook('onRoute', (route) => {
      seen.push([`${route.method} ${route.url}`, [route.onSend ?? []].flat().map((hook) => hook === own)])
      route.onSend = [route.onSend ?? [], own].flat()
    })
    app.get('/a', { onSend: own }, () => 'body').get('/b', () => 'body')
    t.strictSame(seen, [
      ['GET /a', [true]],
      ['HEAD /a', [true, false]],
      ['GET /b', []],
      ['HEAD /b', [false]],
    ])
    await app.inject({ method: 'HEAD', url: '/a' })
    t.strictSame(payloads, ['body', null], 'which drops the body')
  },
)

t.test(
  'late-decorators: a scope misses later value decorators, and onReady can still decorate',
  async (t) => {
    const app = bare(t)
    const names: string[] = []
    const { decorateReply } = app
    app.decorateReply = function (name, ...rest) {
      names.push(name)
      return decorateReply.call(this, name, ...rest)
    }
    await app.register(async (scope) => {
      scope.decorateReply('inner', null)
      scope.get('/', (request, reply) => `${request.user} ${reply.last()}`)
    })
    app.decorateRequest('user', null)
    app.addHook('onReady', async () => void app.decorateReply('last', () => 'last'))
    t.equal((await app.inject('/')).body, 'undefined last')
    t.same(names, ['inner', 'last'], 'every scope decorates through the method of the root')
  },
)

t.test('head-route: a generated HEAD route shares the cache of its GET, and is not listed', async (t) => {
  const app = await bare(t).register(iris, { cache: true, compress: true })
  let runs = 0
  const count = () => String(++runs)
  const onSend = async () => undefined
  app.get('/a/{id:int}', { cache: 600, onSend }, count)
  app.group('/group', (group) => void group.get('/', { cache: 600 }, count))
  app.get('/own', { exposeHeadRoute: false }, count).head('/own', { onSend }, count)
  app.head('/first', { onSend }, count).get('/first', count)
  for (const url of ['/a/1', '/group', '/group/']) {
    await app.inject(url)
    t.match((await app.inject({ url, method: 'HEAD' })).headers, { age: '0', 'content-length': '1' }, url)
  }
  t.equal(runs, 3)
  t.strictSame(
    app.listRoutes().flatMap(({ method, template }) => (method === 'HEAD' ? [template] : [])),
    ['/own', '/first'],
  )
})

t.test("reply-send: what a handler returns or throws goes through the reply's own send", async (t) => {
  const [value, error] = [Symbol('value'), new Error('failed')]
  const fail = () => {
    throw error
  }
  const seen: unknown[] = []
  const app = bare(t).addHook('onRequest', async (_request, reply) => {
    reply.send = (payload) => (seen.push(payload), reply.raw.end(), reply)
  })
  const handlers = [() => value, async () => value, fail, async () => fail()]
  for (const [index, handler] of handlers.entries()) app.get(`/${index}`, handler)
  for (const index of handlers.keys()) await app.inject(`/${index}`)
  t.strictSame(seen, [value, value, error, error])
})
