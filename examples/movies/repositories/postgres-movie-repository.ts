import { HttpError, Injectable } from 'fastify-iris'
import { DatabaseError, Pool, type PoolClient } from 'pg'
import { migrate, SqlMovieRepository, type Query, type Value } from './sql-movie-repository.js'

/** The steps to format 1, 2 and so on. The format is the highest number in `movies_format`. */
const STEPS = [
  [
    `CREATE TABLE movies (
      id SERIAL PRIMARY KEY, name TEXT NOT NULL, year INTEGER NOT NULL, genre TEXT NOT NULL,
      poster_version TEXT, poster_type TEXT, poster BYTEA
    )`,
  ],
]

function queryOn(client: Pool | PoolClient): Query {
  return async <Row>(sql: string, values?: Value[]) => (await client.query(sql, values)).rows as Row[]
}

/** The SQLSTATE classes of a broken connection, exhausted resources and a shutdown, and a database closed to connections. */
const OUTAGE = /^(?:08|53|57|55000)/

/** What is no `DatabaseError` did not come from the server: the connection failed or timed out. */
function explainOutage(cause: unknown): never {
  if (cause instanceof DatabaseError && !OUTAGE.test(cause.code ?? '')) throw cause
  throw new HttpError(503, 'The database is unavailable', { cause, headers: { 'retry-after': 1 } })
}

@Injectable()
export class PostgresMovieRepository extends SqlMovieRepository {
  protected readonly query: Query

  constructor(private readonly pool: Pool) {
    super()
    const query = queryOn(pool)
    this.query = <Row>(sql: string, values?: Value[]) => query<Row>(sql, values).catch(explainOutage)
  }

  async onInit(): Promise<void> {
    const client = await this.pool.connect()
    const query = queryOn(client)
    try {
      await query('BEGIN')
      // Instances that start together take turns, so only one seeds.
      await query("SELECT pg_advisory_xact_lock(hashtext('movies_format'))")
      await query('CREATE TABLE IF NOT EXISTS movies_format (format INTEGER PRIMARY KEY)')
      const [row] = await query<{ format: number | null }>('SELECT max(format) AS format FROM movies_format')
      await migrate(query, row?.format ?? 0, STEPS)
      await query('INSERT INTO movies_format VALUES ($1) ON CONFLICT DO NOTHING', [STEPS.length])
      await query('COMMIT')
    } finally {
      // Closing the connection rolls back whatever was not committed.
      client.release(true)
    }
  }
}
