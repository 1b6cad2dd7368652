import { Inject, Injectable, token } from 'fastify-iris'
import sqlite from 'node-sqlite3-wasm'
import { mkdirSync } from 'node:fs'
import { dirname } from 'node:path'
import type { Movie, MovieEdit, NewMovie } from '../models/movie.js'
import { MovieRepository } from './movie-repository.js'
import { SEED } from './seed.js'

export const DATABASE_FILE = token<string>('DATABASE_FILE')

/** Kept in SQLite's `user_version`, which is 0 in a new file. */
const FORMAT = 1

@Injectable()
export class SqliteMovieRepository extends MovieRepository {
  readonly #db: sqlite.Database

  constructor(@Inject(DATABASE_FILE) file: string) {
    super()
    mkdirSync(dirname(file), { recursive: true })
    this.#db = new sqlite.Database(file)
  }

  async onInit(): Promise<void> {
    const format = Number(this.#db.get('PRAGMA user_version')?.user_version)
    if (format > FORMAT)
      throw new Error(`The database has format ${format}, and this version reads up to ${FORMAT}.`)
    if (format === FORMAT) return
    this.#db.exec(`BEGIN;
      CREATE TABLE movies (
        id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, year INTEGER NOT NULL, genre TEXT NOT NULL
      )`)
    for (const movie of SEED) await this.insert(movie)
    this.#db.exec(`PRAGMA user_version = ${FORMAT}; COMMIT`)
  }

  onDispose(): void {
    this.#db.close()
  }

  async all(): Promise<Movie[]> {
    return this.#query('SELECT * FROM movies ORDER BY id')
  }

  async find(id: number): Promise<Movie | undefined> {
    return this.#query('SELECT * FROM movies WHERE id = ?', id)[0]
  }

  async insert({ name, year, genre }: NewMovie): Promise<Movie> {
    return this.#query(
      'INSERT INTO movies (name, year, genre) VALUES (?, ?, ?) RETURNING *',
      name,
      year,
      genre,
    )[0]!
  }

  async update(id: number, { name, year, genre }: MovieEdit): Promise<Movie | undefined> {
    const sql = `UPDATE movies SET name = coalesce(?, name), year = coalesce(?, year), genre = coalesce(?, genre)
      WHERE id = ? RETURNING *`
    return this.#query(sql, name ?? null, year ?? null, genre ?? null, id)[0]
  }

  async delete(id: number): Promise<boolean> {
    return this.#query('DELETE FROM movies WHERE id = ? RETURNING *', id).length > 0
  }

  #query(sql: string, ...values: sqlite.JSValue[]): Movie[] {
    return this.#db.all(sql, values) as Movie[]
  }
}
