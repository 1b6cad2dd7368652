import { Injectable, type UploadedFile } from 'fastify-iris'
import { createHash } from 'node:crypto'
import type { Movie, MovieEdit, NewMovie, Poster } from '../models/movie.js'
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

  findPoster(id: number): Promise<Poster | undefined> {
    return this.repository.findPoster(id)
  }

  async create({ poster, ...details }: NewMovie): Promise<Movie> {
    return this.repository.insert(details, poster && (await posterOf(poster)))
  }

  async update(id: number, { poster, ...details }: MovieEdit): Promise<Movie | undefined> {
    return this.repository.update(id, details, poster && (await posterOf(poster)))
  }

  remove(id: number): Promise<boolean> {
    return this.repository.delete(id)
  }
}

async function posterOf(file: UploadedFile): Promise<Poster> {
  const bytes = await file.bytes()
  return { type: file.type, bytes, version: createHash('sha256').update(bytes).digest('hex').slice(0, 16) }
}
