import { Type, type Static, type TSchema } from '@sinclair/typebox'
import Fastify, { type FastifyRequest } from 'fastify'
import iris, {
  Args,
  Body,
  Controller,
  Delete,
  Get,
  HttpError,
  Injectable,
  Param,
  Patch,
  Post,
  Put,
  Query,
  REQUEST,
  Returns,
  Session,
  Upload,
  Use,
  type Hook,
  type IrisOptions,
} from 'fastify-iris'
import { ROUTES } from './code-host.js'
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
import { RESOURCES } from './invoices.js'
import {
  CachedController,
  CsrfController,
  IdempotentController,
  PluginController,
  SocketController,
} from './iris-plugins.js'
import { InvoiceController, RefusalController, resource } from './iris-service.js'
import { connectRedis } from './redis.js'
import { Found, MovieList, NewMovieSchema, Search, zodMovie } from './schemas.js'
import { forEachShape, IRIS, SHAPES, type ShapeName } from './shapes.js'

Injectable()(MovieStore)

@Controller('/movies', { by: '{id:int min(1)}' })
class MovieController {
  constructor(private readonly movies: MovieStore) {}

  @Returns(MovieList)
  Get() {
    return this.movies.all()
  }

  GetBy(id: number) {
    return this.movies.find(id)
  }

  Post(@Body(NewMovieSchema) movie: NewMovie) {
    return this.movies.create(movie)
  }
}

@Injectable({ scope: 'request', inject: [REQUEST] })
class Caller {
  constructor(private readonly request: FastifyRequest) {}

  name() {
    return this.request.headers['x-user']
  }
}

@Controller('/mine', { by: '{id:int min(1)}' })
class MineController {
  constructor(
    private readonly movies: MovieStore,
    private readonly caller: Caller,
  ) {}

  GetBy(id: number) {
    return { user: this.caller.name(), movie: this.movies.find(id) }
  }
}

@Controller('/search')
class SearchController {
  constructor(private readonly movies: MovieStore) {}

  @Returns(Found)
  async Get(@Query(Search) query: Static<typeof Search>) {
    return { q: query.q, page: query.page, movies: await this.movies.search(query) }
  }
}

function echo(name: ShapeName) {
  const Schema: TSchema = SHAPES[name](IRIS)
  @Controller('/echo')
  class Echo {
    @Returns(Schema)
    Post(@Body(Schema) document: unknown) {
      return document
    }
  }
  return Echo
}

/** A controller for each prefix. A table cannot be written with `@`, so the decorators are called. */
function codeHost() {
  const verbs = { GET: Get, POST: Post, PUT: Put, PATCH: Patch, DELETE: Delete }
  return [...new Set(ROUTES.map(({ prefix }) => prefix))].map((prefix) => {
    class Resource {}
    ROUTES.forEach(({ method, path, names, prefix: own }, route) => {
      if (own !== prefix) return
      const [member, descriptor] = [`route${route}`, { value: (...values: string[]) => ({ route, values }) }]
      Object.defineProperty(Resource.prototype, member, descriptor)
      const verb = verbs[method as keyof typeof verbs](path.slice(prefix.length))
      for (const decorator of [verb, Args(...names.map((name) => Param(name)))] as MethodDecorator[])
        decorator(Resource.prototype, member, descriptor)
    })
    return Controller(prefix)(Resource)
  })
}

const Poster = Type.Object({ name: Type.String(), year: Type.Integer(), poster: Upload() })

@Controller('/posters')
class PosterController {
  async Post(@Body(Poster) { name, year, poster }: Static<typeof Poster>) {
    return { name, year, size: (await poster.bytes()).length }
  }
}

const guard: Hook = (request, _reply, done) =>
  done(request.headers['x-key'] === API_KEY ? undefined : new HttpError(401))

@Controller()
class AccountController {
  constructor(private readonly movies: MovieStore) {}

  PostLogin(@Session() session: Session) {
    session.set('user', 'ann')
    return true
  }

  GetMe(@Session() session: Session) {
    const user = session.get('user')
    return user === undefined ? new HttpError(401) : { user }
  }

  @Use(guard)
  PostMovies(@Session() session: Session, @Body(NewMovieSchema) movie: NewMovie) {
    return { user: session.get('user'), movie: this.movies.create(movie) }
  }
}

const serve = (options: () => IrisOptions | Promise<IrisOptions>) => async (port: number) => {
  const app = Fastify()
  await app.register(iris, { hosts: { banner: false }, ...(await options()) })
  await app.run(`${HOST}:${port}`)
}

/** Each library loads only in its own app, so that it weighs on no other row. */
const posting = (load: () => Promise<Parameters<typeof Body>[0]>) => async (port: number) => {
  const schema = await load()
  @Controller('/movies')
  class Posting {
    constructor(private readonly movies: MovieStore) {}

    Post(@Body(schema) movie: unknown) {
      return this.movies.create(movie as NewMovie)
    }
  }
  await serve(() => ({ controllers: [Posting] }))(port)
}

const edge = {
  cors: { allowOrigins: [ORIGIN] },
  rewrite: { redirectMatch: REDIRECTS.map(({ from, to }) => `301 ${from} ${to}`) },
}
const resources = (count: number) => ({
  controllers: Array.from({ length: count }, (_, index) => resource(index)),
})

export default {
  movies: serve(() => ({ controllers: [MovieController, MineController] })),
  search: serve(() => ({ controllers: [SearchController] })),
  ...forEachShape((name) => serve(() => ({ controllers: [echo(name)] }))),
  'code-host': serve(() => ({ controllers: codeHost() })),
  session: serve(async () => ({
    shared: { redis: await connectRedis() },
    sessions: { secret: SECRET },
    controllers: [AccountController],
  })),
  formats: serve(() => ({ controllers: [MovieController, PosterController] })),
  zod: posting(zodMovie),
  xml: serve(() => ({ controllers: [MovieController] })),
  invoices: serve(() => ({ controllers: [InvoiceController] })),
  compress: serve(() => ({ compress: true, controllers: [InvoiceController] })),
  refusals: serve(() => ({ controllers: [RefusalController] })),
  resources: serve(() => resources(RESOURCES)),
  'resources-1000': serve(() => resources(1000)),
  plugins: serve(() => ({ controllers: [PluginController] })),
  cache: serve(() => ({ cache: true, controllers: [CachedController] })),
  idempotent: serve(() => ({ controllers: [IdempotentController] })),
  csrf: serve(() => ({ csrf: true, controllers: [CsrfController] })),
  sockets: serve(() => ({ realtime: true, controllers: [SocketController] })),
  cached: serve(() => ({ files: { prefix: '/static', root: PUBLIC, cache: true } })),
  uncached: serve(() => ({ files: { prefix: '/static', root: PUBLIC, cache: false } })),
  stack: serve(() => ({ ...edge, sessions: { secret: SECRET }, controllers: [AccountController] })),
} satisfies Apps
