import type { FastifyBaseLogger } from 'fastify'
import { token, type Provider, type SessionStore } from 'fastify-iris'
import { config } from './config.js'
import { MovieRepository } from './repositories/movie-repository.js'
import { DATABASE_FILE, SqliteMovieRepository } from './repositories/sqlite-movie-repository.js'

/** `null` keeps sessions in memory. */
export const SESSION_STORE = token<SessionStore | null>('SESSION_STORE')

/** The only place that knows where data is kept. Of two providers for one key, the last wins. */
export async function providersFor(log: FastifyBaseLogger): Promise<Provider[]> {
  const { databaseFile, databaseUrl, redisUrl } = config
  return [
    { provide: DATABASE_FILE, useValue: databaseFile },
    { provide: MovieRepository, useClass: SqliteMovieRepository },
    { provide: SESSION_STORE, useValue: null },
    ...(databaseUrl === undefined ? [] : await postgres(databaseUrl, log)),
    ...(redisUrl === undefined ? [] : await redis(redisUrl, log)),
  ]
}

async function postgres(connectionString: string, log: FastifyBaseLogger): Promise<Provider[]> {
  const { Pool } = await import('pg')
  const { PostgresMovieRepository } = await import('./repositories/postgres-movie-repository.js')
  const useFactory = (): unknown =>
    new Pool({ connectionString, connectionTimeoutMillis: 2000 })
      // With no listener, a connection that breaks while idle ends the process.
      .on('error', (error) => log.error(`PostgreSQL: ${error.message}`))
  return [
    { provide: Pool, useFactory, dispose: (pool: InstanceType<typeof Pool>) => pool.end() },
    { provide: MovieRepository, useClass: PostgresMovieRepository },
  ]
}

async function redis(url: string, log: FastifyBaseLogger): Promise<Provider[]> {
  const [{ createClient }, { RedisStore }] = await Promise.all([import('redis'), import('connect-redis')])
  // With an offline queue, a write that got a 503 would be made when Redis returns.
  const client = createClient({ url, disableOfflineQueue: true })
  client.on('error', (error: Error) => log.error(`Redis: ${error.message}`))
  const useFactory = async (): Promise<SessionStore> => new RedisStore({ client: await client.connect() })
  return [{ provide: SESSION_STORE, useFactory, dispose: () => client.destroy() }]
}
