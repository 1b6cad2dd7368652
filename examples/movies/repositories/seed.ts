import type { Details } from '../models/movie.js'

/** The films of a new database. */
export const SEED: readonly Details[] = [
  { name: 'Casablanca', year: 1942, genre: 'Romance' },
  { name: 'Seven Samurai', year: 1954, genre: 'Action' },
  { name: 'Metropolis', year: 1927, genre: 'Science fiction' },
  { name: 'The Wizard of Oz', year: 1939, genre: 'Fantasy' },
  { name: 'North by Northwest', year: 1959, genre: 'Thriller' },
]
