import { Inject, Injectable, token } from 'fastify-iris'
import Sqlite from 'libsql'
import { mkdirSync } from 'node:fs'
import { dirname } from 'node:path'
import type { Poster } from '../models/movie.js'
import { migrate, SqlMovieRepository, type Query, type Value } from './sql-movie-repository.js'

export const DATABASE_FILE = token<string>('DATABASE_FILE')

/** The steps to format 1, 2 and so on. The format is SQLite's `user_version`, which is 0 in a new file. */
const STEPS = [
  [
    `CREATE TABLE movies (
      id INTEGER PRIMARY KEY AUTOINCREMENT, name TEXT NOT NULL, year INTEGER NOT NULL, genre TEXT NOT NULL
    )`,
  ],
  ['poster_version TEXT', 'poster_type TEXT', 'poster BLOB'].map(
    (column) => `ALTER TABLE movies ADD ${column}`,
  ),
]

@Injectable()
export class SqliteMovieRepository extends SqlMovieRepository {
  readonly #db: Sqlite.Database

  protected readonly query: Query = async <Row>(sql: string, values: Value[] = []) =>
    this.#db.prepare(sql).all(values) as Row[]

  constructor(@Inject(DATABASE_FILE) file: string) {
    super()
    mkdirSync(dirname(file), { recursive: true })
    this.#db = new Sqlite(file)
    this.#db.exec('PRAGMA busy_timeout = 5000')
  }

  /** libsql gives a BLOB as an ArrayBuffer. */
  override async findPoster(id: number): Promise<Poster | undefined> {
    const poster = await super.findPoster(id)
    return poster && { ...poster, bytes: new Uint8Array(poster.bytes) }
  }

  async onInit(): Promise<void> {
    const [format] = this.#db.prepare('PRAGMA user_version').raw().get() as [number]
    if (format === STEPS.length) return
    this.#db.exec('BEGIN')
    try {
      await migrate(this.query, format, STEPS)
      this.#db.exec(`PRAGMA user_version = ${STEPS.length}; COMMIT`)
    } finally {
      if (this.#db.inTransaction) this.#db.exec('ROLLBACK')
    }
  }

  onDispose(): void {
    this.#db.close()
  }
}
