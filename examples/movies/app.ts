import Fastify, { type FastifyInstance } from 'fastify'
import iris, { serverOptions, type Provider } from 'fastify-iris'
import { config } from './config.js'
import { HelloController } from './controllers/hello-controller.js'
import { MovieController } from './controllers/movie-controller.js'
import { MovieRepository } from './repositories/movie-repository.js'
import { DATABASE_FILE, SqliteMovieRepository } from './repositories/sqlite-movie-repository.js'

/** `overrides` replace the providers of the same key. */
export default async function buildApp(overrides: readonly Provider[] = []): Promise<FastifyInstance> {
  const app = Fastify(serverOptions({ logger: { level: 'warn' } }))
  await app.register(iris, {
    controllers: [MovieController, HelloController],
    providers: [
      { provide: DATABASE_FILE, useValue: config.databaseFile },
      { provide: MovieRepository, useClass: SqliteMovieRepository },
      ...overrides,
    ],
    hosts: { banner: true },
  })
  return app
}
