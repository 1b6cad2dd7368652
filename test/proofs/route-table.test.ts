// The table of routes repeats the router's work. For random routes, settings and URLs, the two must agree.
import fc from 'fast-check'
import Fastify from 'fastify'
import cors from 'fastify-iris/cors'
import routing from 'fastify-iris/routing'
import { channel } from 'node:diagnostics_channel'
import t from 'tap'

const PATHS = [
  ...['/', '/a', '/a/', '/A/b', '/é', '/a::b', '/@a', '/:x', '/:x/b', '/a/:y?', '/a/*', '/b*', '/*'],
  ...['/:n(^\\d+)', '/b/:x.Txt', '/v:x-:y', '/{n:int}', '/{n:int}/b', '/{flag:bool}', '/b/{rest:path}'],
  ...['/a/{n:int min(5) else 400}', '/{day:date}'],
]
const SEGMENTS = [
  'a',
  'A',
  '%61',
  'b',
  '',
  '7',
  '3',
  'true',
  '%C3%89',
  '%C3%A9',
  'a:b',
  '@a',
  'x.Txt',
  'v1-2',
  'a;b',
]

const cases = fc.record({
  routerOptions: fc.record({
    caseSensitive: fc.boolean(),
    ignoreTrailingSlash: fc.boolean(),
    ignoreDuplicateSlashes: fc.boolean(),
    useSemicolonDelimiter: fc.boolean(),
  }),
  routes: fc.array(
    fc.record({
      prefix: fc.constantFrom('', '', '/a', '/:tenant'),
      url: fc.constantFrom(...PATHS),
      method: fc.constantFrom('GET', 'PUT'),
      host: fc.constantFrom(undefined, undefined, 'localhost:80', 'other'),
    }),
    { minLength: 4, maxLength: 10 },
  ),
  urls: fc.array(
    fc
      .array(fc.constantFrom(...SEGMENTS), { minLength: 1, maxLength: 3 })
      .map((parts) => `/${parts.join('/')}`),
    { minLength: 20, maxLength: 20 },
  ),
})

/** An app that is older than the import of the package, and so than its table. */
function unheardApp(options) {
  const initialization = channel('fastify.initialization')
  Object.defineProperty(initialization, 'hasSubscribers', { value: false, configurable: true })
  const app = Fastify(options)
  Reflect.deleteProperty(initialization, 'hasSubscribers')
  return app
}

/** Each route exposes a header named after itself. With a route that the table has missed, every 404 asks the router. */
async function start({ routerOptions, routes }, hasEarlierRoute: boolean) {
  const app = (hasEarlierRoute ? unheardApp : Fastify)({ routerOptions })
  if (hasEarlierRoute) app.patch('/an/earlier/route/apart', () => '')
  await app.register(routing, { cleanPath: true, fixCase: true })
  await app.register(cors, { allowOrigins: [] })
  for (const [index, { prefix, url, method, host }] of routes.entries()) {
    const options = { cors: { exposeHeaders: `route-${index}` }, constraints: host ? { host } : {} }
    app.group(prefix, (group) => void group.route({ ...options, method, url, handler: () => '' }))
  }
  return app.ready()
}

t.test(
  'a preflight finds the route that the request enters, and a missing path gets one answer',
  async (t) => {
    let found = 0
    const differences: string[] = []
    for (const sample of fc.sample(cases, { seed: 27, numRuns: Number(process.env.RUNS ?? 20) })) {
      const app = await start(sample, false).catch((error) => {
        if (!/DUPLICATE/.test(error.code)) throw error
      })
      if (app === undefined) continue
      const other = await start(sample, true)
      for (const path of sample.urls) {
        for (const method of ['GET', 'HEAD', 'PUT']) {
          // A URL that starts with two slashes would be read as a host.
          const request = { method, url: `http://localhost${path}`, headers: { origin: 'https://a.test' } }
          const asking = { ...request.headers, 'access-control-request-method': method }
          const answers = [
            await app.inject(request),
            await app.inject({ ...request, method: 'OPTIONS', headers: asking }),
            await other.inject(request),
          ]
          const [entered, promised] = answers.map(({ headers }) => headers['access-control-expose-headers'])
          const [quick, , slow] = answers.map(({ statusCode, headers }) =>
            [statusCode, headers.allow, headers.location].join(),
          )
          if (entered !== undefined) found++
          if (entered !== promised || quick !== slow)
            differences.push(
              `${method} ${path}: ${entered} ${promised}, ${quick} ${slow} in ${JSON.stringify({ ...sample, urls: [] })}`,
            )
        }
      }
    }
    t.strictSame(differences.slice(0, 3), [])
    t.ok(found > 100, 'many requests have a route')
  },
)

t.test('a route that is older than the import of the package is found too', async (t) => {
  const app = unheardApp({}).get('/a/:id', () => '')
  await app.register(routing)
  t.equal((await app.inject('/a/1/')).headers.location, '/a/1')
  t.equal((await app.inject({ method: 'PUT', url: '/a/1' })).headers.allow, 'GET, HEAD, OPTIONS')
})

t.test('a route that came before every plugin of ours is in the table', async (t) => {
  const app = Fastify()
    .get('/Old/:id', () => '')
    .get('/x{y}', () => '')
  await app.register(routing, { fixCase: true })
  t.equal((await app.inject('/old/1')).headers.location, '/Old/1')
})
