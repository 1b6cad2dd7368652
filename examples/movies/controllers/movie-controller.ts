import { Type } from '@sinclair/typebox'
import { Body, Controller, json, Query, Returns, Use, type Result } from 'fastify-iris'
import { Movie, MovieEdit, NewMovie } from '../models/movie.js'
import { MovieService } from '../services/movie-service.js'
import { admin } from './admin.js'

@Controller('/movies', { by: '{id:int min(1)}' })
export class MovieController {
  constructor(private readonly movies: MovieService) {}

  @Returns(Type.Array(Movie))
  Get(@Query('genre') genre?: string): Promise<Movie[]> {
    return this.movies.all(genre)
  }

  @Returns(Movie)
  GetBy(id: number): Promise<Movie | undefined> {
    return this.movies.find(id)
  }

  @Use(admin)
  @Returns(Movie, { status: 201 })
  async Post(@Body(NewMovie) movie: NewMovie): Promise<Result> {
    const created = await this.movies.create(movie)
    return json(created, { headers: { location: `/movies/${created.id}` } })
  }

  @Use(admin)
  @Returns(Movie)
  async PutBy(id: number, @Body(MovieEdit) edit: MovieEdit): Promise<Movie | null> {
    return (await this.movies.update(id, edit)) ?? null
  }

  @Use(admin)
  DeleteBy(id: number): Promise<boolean> {
    return this.movies.remove(id)
  }
}
