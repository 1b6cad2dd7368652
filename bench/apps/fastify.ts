// By hand, with synchronous handlers and callback hooks, which are Fastify's fastest forms.
// An app loads only the plugins that it uses, so that the others weigh on no row.
import type { SessionStore } from '@fastify/session'
import { Type, type Static } from '@sinclair/typebox'
import Fastify, {
  type FastifyInstance,
  type FastifyRequest,
  type FastifyServerOptions,
  type onRequestHookHandler,
} from 'fastify'
import { contentType } from 'mime-types'
import { readdirSync, readFileSync, statSync } from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { PARAMETER, ROUTES } from './code-host.js'
import {
  API_KEY,
  HOST,
  MovieStore,
  ORIGIN,
  PUBLIC,
  REDIRECTS,
  SECRET,
  type Apps,
  type NewMovie,
} from './domain.js'
import { cache, csrf, idempotent, plugins, sockets } from './fastify-plugins.js'
import { invoices, refusals, resources } from './fastify-service.js'
import { connectRedis } from './redis.js'
import { Found, MovieList, NewMovieSchema, Search, zodMovie } from './schemas.js'
import { FASTIFY_BODY, FASTIFY_RESPONSE, forEachShape, SHAPES, type ShapeName } from './shapes.js'

const store = new MovieStore()
const params = Type.Object({ id: Type.Integer({ minimum: 1 }) })
type ById = { Params: { id: number } }

class Caller {
  constructor(private readonly request: FastifyRequest) {}

  name() {
    return this.request.headers['x-user']
  }
}

function movies(app: FastifyInstance) {
  app.get('/movies', { schema: { response: { 200: MovieList } } }, () => store.all())
  app.get<ById>(
    '/movies/:id',
    { schema: { params } },
    (request, reply) => store.find(request.params.id) ?? reply.callNotFound(),
  )
  app.post<{ Body: NewMovie }>('/movies', { schema: { body: NewMovieSchema } }, (request) =>
    store.create(request.body),
  )
  app.get<ById>('/mine/:id', { schema: { params } }, (request) => ({
    user: new Caller(request).name(),
    movie: store.find(request.params.id),
  }))
}

function search(app: FastifyInstance) {
  app.get<{ Querystring: Static<typeof Search> }>(
    '/search',
    { schema: { querystring: Search, response: { 200: Found } } },
    async ({ query }) => ({ q: query.q, page: query.page, movies: await store.search(query) }),
  )
}

/** Ajv leaves a date as text, so the handler makes the `Date` that the other side's method is given. */
function withDates({ body }: FastifyRequest) {
  const { bookings } = body as { bookings: Record<'from' | 'until', string | Date>[] }
  for (const booking of bookings) {
    booking.from = new Date(booking.from)
    booking.until = new Date(booking.until)
  }
  return body
}

function echo(app: FastifyInstance, name: ShapeName) {
  const schema = { body: SHAPES[name](FASTIFY_BODY), response: { 200: SHAPES[name](FASTIFY_RESPONSE) } }
  app.post('/echo', { schema }, name === 'dates' ? withDates : (request) => request.body)
}

function codeHost(app: FastifyInstance) {
  ROUTES.forEach(({ method, path, names }, route) => {
    app.route<{ Params: Record<string, string> }>({
      method,
      url: path.replace(PARAMETER, ':$1'),
      handler: ({ params }) => ({ route, values: names.map((name) => params[name]) }),
    })
  })
}

/** Fastify has no plugin that keeps files in memory. This is the least that does, with the headers for revalidation. */
function cachedFiles(app: FastifyInstance) {
  const files = new Map(
    readdirSync(PUBLIC).map((name) => {
      const { size, mtime } = statSync(join(PUBLIC, name))
      const headers = {
        'content-type': contentType(name) || 'application/octet-stream',
        'cache-control': 'public, max-age=0',
        'last-modified': mtime.toUTCString(),
        etag: `W/"${size}-${mtime.getTime()}"`,
      }
      return [name, { headers, bytes: readFileSync(join(PUBLIC, name)) }]
    }),
  )
  app.get<{ Params: { '*': string } }>('/static/*', (request, reply) => {
    const file = files.get(request.params['*'])
    if (file === undefined) reply.callNotFound()
    else if (request.headers['if-none-match'] === file.headers.etag) reply.code(304).send()
    else reply.headers(file.headers).send(file.bytes)
  })
}

const sessionOf = (request: FastifyRequest) => request.session as unknown as { user?: string }

/** A session that is only read is not written back, which is the plugin's quickest setting. */
async function sessions(app: FastifyInstance, sessionStore?: SessionStore) {
  await app.register(import('@fastify/cookie'))
  await app.register(import('@fastify/session'), {
    secret: SECRET,
    store: sessionStore,
    saveUninitialized: false,
    rolling: false,
    cookie: { secure: false },
  })
  app.post('/login', (request, reply) => {
    sessionOf(request).user = 'ann'
    reply.code(204).send()
  })
}

async function redisSessions(app: FastifyInstance) {
  const { RedisStore } = await import('connect-redis')
  await sessions(app, new RedisStore({ client: await connectRedis() }))
  app.get('/me', (request, reply) => {
    const { user } = sessionOf(request)
    if (user === undefined) reply.code(401).send()
    else reply.send({ user })
  })
}

async function formats(app: FastifyInstance) {
  const [{ decode }, { load }] = await Promise.all([import('@msgpack/msgpack'), import('js-yaml')])
  const parser =
    (parse: (bytes: Buffer) => unknown) =>
    (_request: unknown, bytes: Buffer, done: (error: Error | null, body?: unknown) => void) => {
      try {
        done(null, parse(bytes))
      } catch (error) {
        done(Object.assign(error as Error, { statusCode: 400 }))
      }
    }
  app.addContentTypeParser(
    'application/yaml',
    { parseAs: 'buffer' },
    parser((bytes) => load(bytes.toString())),
  )
  app.addContentTypeParser('application/msgpack', { parseAs: 'buffer' }, parser(decode))
  await app.register(import('@fastify/formbody'))
  await app.register(import('@fastify/multipart'), { attachFieldsToBody: 'keyValues' })
  movies(app)

  const body = Type.Object({ name: Type.String(), year: Type.Integer(), poster: Type.Unknown() })
  app.post<{ Body: NewMovie & { poster: Buffer } }>(
    '/posters',
    { schema: { body } },
    ({ body: { name, year, poster } }) => ({
      name,
      year,
      size: poster.length,
    }),
  )
}

/** That parser keeps the root element. */
async function xml(app: FastifyInstance) {
  await app.register(createRequire(import.meta.url)('fastify-xml-body-parser'), { validate: true })
  const body = Type.Object({ movie: NewMovieSchema })
  app.post<{ Body: { movie: NewMovie } }>('/movies', { schema: { body } }, (request) =>
    store.create(request.body.movie),
  )
}

async function stack(app: FastifyInstance) {
  const rules = REDIRECTS.map(({ from, to }) => ({ from: new RegExp(`^${from}$`), to }))
  app.addHook('onRequest', ({ url }, reply, done) => {
    const rule = rules.find(({ from }) => from.test(url))
    if (rule === undefined) done()
    else reply.redirect(url.replace(rule.from, rule.to), 301)
  })
  await app.register(import('@fastify/cors'), { origin: [ORIGIN] })
  await sessions(app)
  const onRequest: onRequestHookHandler = (request, reply, done) => {
    if (request.headers['x-key'] === API_KEY) done()
    else reply.code(401).send()
  }
  app.post<{ Body: NewMovie }>('/movies', { onRequest, schema: { body: NewMovieSchema } }, (request) => ({
    user: sessionOf(request).user,
    movie: store.create(request.body),
  }))
}

const serve =
  (build: (app: FastifyInstance) => unknown, options?: FastifyServerOptions) => async (port: number) => {
    const app = Fastify(options)
    await build(app)
    await app.listen({ port, host: HOST })
  }

export default {
  movies: serve(movies),
  search: serve(search),
  ...forEachShape((name) =>
    serve((app) => echo(app, name), { ajv: { customOptions: { discriminator: true } } }),
  ),
  'code-host': serve(codeHost),
  session: serve(redisSessions),
  formats: serve(formats),
  zod: serve(async (app) => {
    app.setValidatorCompiler((await import('fastify-type-provider-zod')).validatorCompiler)
    app.post<{ Body: NewMovie }>('/movies', { schema: { body: await zodMovie() } }, (request) =>
      store.create(request.body),
    )
  }),
  xml: serve(xml),
  invoices: serve(invoices),
  compress: serve(async (app) => {
    await app.register(import('@fastify/compress'))
    invoices(app)
  }),
  refusals: serve(refusals),
  resources: serve(resources),
  plugins: serve(plugins),
  cache: serve(cache),
  idempotent: serve(idempotent),
  csrf: serve(csrf),
  sockets: serve(sockets),
  cached: serve(cachedFiles),
  uncached: serve((app) => app.register(import('@fastify/static'), { root: PUBLIC, prefix: '/static' })),
  stack: serve(stack),
} satisfies Apps
