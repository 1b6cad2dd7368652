import { Injectable } from 'fastify-iris'
import { Pool, type PoolClient } from 'pg'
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

@Injectable()
export class PostgresMovieRepository extends SqlMovieRepository {
  protected readonly query: Query

  constructor(private readonly pool: Pool) {
    super()
    this.query = queryOn(pool)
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
