import type { Details, Movie, Poster } from '../models/movie.js'
import { MovieRepository } from './movie-repository.js'
import { SEED } from './seed.js'

export type Value = string | number | Uint8Array | null

export type Query = <Row>(sql: string, values?: Value[]) => Promise<Row[]>

type MovieRow = Details & { id: number; poster_version: string | null }

const COLUMNS = 'id, name, year, genre, poster_version'

const INSERT = `INSERT INTO movies (name, year, genre, poster_version, poster_type, poster)
  VALUES ($1, $2, $3, $4, $5, $6) RETURNING ${COLUMNS}`

const UPDATE = `UPDATE movies SET name = coalesce($1, name), year = coalesce($2, year), genre = coalesce($3, genre),
  poster_version = coalesce($4, poster_version), poster_type = coalesce($5, poster_type), poster = coalesce($6, poster)
  WHERE id = $7 AND name = $8 AND year = $9 AND genre = $10 AND coalesce(poster_version, '') = $11 RETURNING ${COLUMNS}`
const DELETE = `DELETE FROM movies
  WHERE id = $1 AND name = $2 AND year = $3 AND genre = $4 AND coalesce(poster_version, '') = $5 RETURNING id`
// The cast keeps an id too large for PostgreSQL's INTEGER a plain miss.
const BY_ID = 'FROM movies WHERE id = CAST($1 AS BIGINT)'

/** The SQL that SQLite and PostgreSQL share. Posters are in the database, so that every instance has them. */
export abstract class SqlMovieRepository extends MovieRepository {
  protected abstract readonly query: Query

  async all(): Promise<Movie[]> {
    return this.#movies(`SELECT ${COLUMNS} FROM movies ORDER BY id`, [])
  }

  async find(id: number): Promise<Movie | undefined> {
    return (await this.#movies(`SELECT ${COLUMNS} ${BY_ID}`, [id]))[0]
  }

  async findPoster(id: number): Promise<Poster | undefined> {
    const sql = `SELECT poster_type AS type, poster AS bytes, poster_version AS version ${BY_ID} AND poster_type IS NOT NULL`
    return (await this.query<Poster>(sql, [id]))[0]
  }

  async insert(details: Details, poster?: Poster): Promise<Movie> {
    return (await this.#movies(INSERT, valuesOf(details, poster)))[0]!
  }

  async update(movie: Movie, edit: Partial<Details>, poster?: Poster): Promise<Movie | undefined> {
    return (await this.#movies(UPDATE, [...valuesOf(edit, poster), ...valuesRead(movie)]))[0]
  }

  async delete(movie: Movie): Promise<boolean> {
    return (await this.query(DELETE, valuesRead(movie))).length > 0
  }

  async #movies(sql: string, values: Value[]): Promise<Movie[]> {
    const rows = await this.query<MovieRow>(sql, values)
    return rows.map(({ poster_version: version, ...movie }) =>
      version === null ? movie : { ...movie, poster: `/movies/${movie.id}/poster?v=${version}` },
    )
  }
}

function valuesOf({ name, year, genre }: Partial<Details>, poster?: Poster): Value[] {
  return [name, year, genre, poster?.version, poster?.type, poster?.bytes].map((value) => value ?? null)
}

function valuesRead({ id, name, year, genre, poster }: Movie): Value[] {
  return [id, name, year, genre, poster?.split('?v=')[1] ?? '']
}

/** Runs the steps that a database of this format lacks. Format 0 is a new one, which gets the seed too. */
export async function migrate(
  query: Query,
  format: number,
  steps: readonly (readonly string[])[],
): Promise<void> {
  if (format > steps.length)
    throw new Error(`The database has format ${format}, and this version reads up to ${steps.length}.`)
  for (const sql of steps.slice(format).flat()) await query(sql)
  if (format === 0) for (const movie of SEED) await query(INSERT, valuesOf(movie))
}
