import type { Movie, MovieEdit, NewMovie } from '../models/movie.js'

/** Where films are kept. It is an abstract class, not an interface, so that it can name a dependency. */
export abstract class MovieRepository {
  abstract all(): Promise<Movie[]>
  abstract find(id: number): Promise<Movie | undefined>
  abstract insert(movie: NewMovie): Promise<Movie>
  abstract update(id: number, edit: MovieEdit): Promise<Movie | undefined>
  abstract delete(id: number): Promise<boolean>
}
