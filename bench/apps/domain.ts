// What every contender's handlers do, so that only the framework differs.
import { fileURLToPath } from 'node:url'

export interface NewMovie {
  name: string
  year: number
  genre: string
  tags: string[]
}

export const MOVIES = Array.from({ length: 100 }, (_, index) => ({
  id: index + 1,
  name: `The film numbered ${index + 1}`,
  year: 1920 + index,
  genre: 'Drama',
  rating: index / 10,
}))

export class MovieStore {
  all(): typeof MOVIES {
    return MOVIES
  }

  find(id: number): (typeof MOVIES)[number] | undefined {
    return MOVIES[id - 1]
  }

  search({ page, limit }: { page: number; limit: number }): Promise<typeof MOVIES> {
    return Promise.resolve(MOVIES.slice((page - 1) * limit, page * limit))
  }

  create({ name, year, genre, tags }: NewMovie): object {
    return { id: 101, name, year, genre, tags: tags.length }
  }
}

export const ORIGIN = 'https://app.example.com'
export const API_KEY = 'a key'
export const PASSWORD = 'a password'
export const SECRET = 'a secret of at least thirty-two characters'

/** Twenty redirects that no request of the benchmark matches. */
export const REDIRECTS = Array.from({ length: 20 }, (_, index) => ({
  from: `/old${index}/(.*)`,
  to: `/new${index}/$1`,
}))

/** The harness writes the static file here. */
export const PUBLIC = fileURLToPath(new URL('../public', import.meta.url))

/** A contender: for each kind of app, a function that listens on the loopback port. */
export type Apps = Record<string, (port: number) => Promise<unknown>>

export const HOST = '127.0.0.1'
