import { Injectable } from 'fastify-iris'
import type { Movie, MovieEdit, NewMovie } from '../models/movie.js'
import { MovieRepository } from '../repositories/movie-repository.js'

@Injectable()
export class MovieService {
  constructor(private readonly repository: MovieRepository) {}

  async all(genre?: string): Promise<Movie[]> {
    const movies = await this.repository.all()
    return genre === undefined
      ? movies
      : movies.filter((movie) => movie.genre.toLowerCase() === genre.toLowerCase())
  }

  find(id: number): Promise<Movie | undefined> {
    return this.repository.find(id)
  }

  create(movie: NewMovie): Promise<Movie> {
    return this.repository.insert(movie)
  }

  update(id: number, edit: MovieEdit): Promise<Movie | undefined> {
    return this.repository.update(id, edit)
  }

  remove(id: number): Promise<boolean> {
    return this.repository.delete(id)
  }
}
