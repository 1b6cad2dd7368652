import type { Details, Movie, Poster } from '../models/movie.js'

/** Where films are kept. It is an abstract class, not an interface, so that it can name a dependency. */
export abstract class MovieRepository {
  abstract all(): Promise<Movie[]>
  abstract find(id: number): Promise<Movie | undefined>
  abstract findPoster(id: number): Promise<Poster | undefined>
  abstract insert(details: Details, poster?: Poster): Promise<Movie>
  /** `update` and `delete` miss a film that has changed since it was read. */
  abstract update(movie: Movie, edit: Partial<Details>, poster?: Poster): Promise<Movie | undefined>
  abstract delete(movie: Movie): Promise<boolean>
}
