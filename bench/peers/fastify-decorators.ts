// It has no request scope for services, so it sits that workload out.
import 'reflect-metadata'
import Fastify, { type FastifyReply, type FastifyRequest } from 'fastify'
import { bootstrap, Controller, GET, POST, Service } from 'fastify-decorators'
import { HOST, MovieStore, type Apps, type NewMovie } from '../apps/domain.js'
import { NewMovieSchema } from '../apps/schemas.js'

@Service()
class MovieService extends MovieStore {}

const params = { type: 'object', properties: { id: { type: 'integer', minimum: 1 } } }

@Controller('/movies')
class MovieController {
  constructor(private readonly movies: MovieService) {}

  @GET('/:id', { schema: { params } })
  find(request: FastifyRequest<{ Params: { id: number } }>, reply: FastifyReply) {
    return this.movies.find(request.params.id) ?? reply.callNotFound()
  }

  @POST('/', { schema: { body: NewMovieSchema } })
  create(request: FastifyRequest<{ Body: NewMovie }>) {
    return this.movies.create(request.body)
  }
}

export default {
  async movies(port) {
    const app = Fastify()
    await app.register(bootstrap, { controllers: [MovieController] })
    await app.listen({ port, host: HOST })
  },
} satisfies Apps
