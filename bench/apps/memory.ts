// For the checks of memory and of growth: the controller layer's every way of holding on to something.
import { Type, type Static } from '@sinclair/typebox'
import Fastify from 'fastify'
import iris, { Body, Controller, Inject, Injectable, Upload } from 'fastify-iris'
import { setTimeout } from 'node:timers/promises'
import { HOST, ORIGIN, PUBLIC, type Apps } from './domain.js'
import { NewMovieSchema } from './schemas.js'

@Injectable({ scope: 'request' })
class Work {
  readonly ballast = Array(100).fill(0)
  onDispose() {}
}

const Film = Type.Object({ ...NewMovieSchema.properties, tags: Type.Array(Type.String()) })
const Poster = Type.Object({ year: Type.Integer(), poster: Upload({ maxSize: '2gb' }) })

@Controller('/', { by: '{id:int min(1)}' })
class Mixed {
  GetMoviesBy(id: number, @Inject(Work) _work: Work) {
    if (id === 13) throw new Error('Unlucky')
    return id > 100 ? undefined : { id }
  }

  async GetSlow(@Inject(Work) _work: Work) {
    return setTimeout(5, 'late')
  }

  PostMovies(@Body(Film) { tags }: Static<typeof Film>) {
    return tags.length
  }

  PostPosters(@Body(Poster) { poster }: Static<typeof Poster>) {
    return poster.size
  }
}

export default {
  async mixed(port) {
    const app = Fastify()
    await app.register(iris, {
      controllers: [Mixed],
      cors: { allowOrigins: [ORIGIN] },
      files: { prefix: '/static', root: PUBLIC, cache: true },
    })
    await app.listen({ port, host: HOST })
  },
} satisfies Apps
