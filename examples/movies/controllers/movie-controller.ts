import { Type } from '@sinclair/typebox'
import type { FastifyRequest } from 'fastify'
import {
  Body,
  checkPreconditions,
  Controller,
  json,
  Query,
  Req,
  response,
  Returns,
  Route,
  Use,
  type Result,
} from 'fastify-iris'
import { Movie, MovieEdit, NewMovie, versionOf } from '../models/movie.js'
import { MovieService } from '../services/movie-service.js'
import { admin } from './admin.js'

/** The API. curl has no CSRF token, but browsers resend basic credentials, so other sites' pages are refused. */
@Controller('/movies', { by: '{id:int min(1)}' })
@Route({ config: { csrf: 'origin' } })
export class MovieController {
  constructor(private readonly movies: MovieService) {}

  @Returns(Type.Array(Movie))
  Get(@Query('genre') genre?: string): Promise<Movie[]> {
    return this.movies.all(genre)
  }

  @Returns(Movie)
  async GetBy(id: number): Promise<Result | null> {
    return withVersion(await this.movies.find(id))
  }

  @Route({ schema: { summary: "A film's poster" } })
  async GetByPoster(id: number, @Query('v') version?: string): Promise<Result | undefined> {
    const poster = await this.movies.findPoster(id)
    if (poster === undefined) return undefined
    const headers = {
      // Nothing has checked that the bytes are an image, so a browser must never take them for a page.
      'x-content-type-options': 'nosniff',
      'content-security-policy': 'sandbox',
      'cache-control': version === poster.version ? 'max-age=31536000, immutable' : 'no-cache',
    }
    return response({ type: poster.type, headers, body: poster.bytes })
  }

  @Use(admin)
  @Returns(Movie, { status: 201 })
  async Post(@Body(NewMovie) movie: NewMovie): Promise<Result> {
    const created = await this.movies.create(movie)
    return json(created, { etag: versionOf(created), headers: { location: `/movies/${created.id}` } })
  }

  @Use(admin)
  @Returns(Movie)
  async PutBy(
    id: number,
    @Body(MovieEdit) edit: MovieEdit,
    @Req() request: FastifyRequest,
  ): Promise<Result | null> {
    return withVersion(await this.movies.update(id, edit, (etag) => checkPreconditions(request, { etag })))
  }

  @Use(admin)
  DeleteBy(id: number, @Req() request: FastifyRequest): Promise<boolean> {
    return this.movies.remove(id, (etag) => checkPreconditions(request, { etag }))
  }
}

function withVersion(movie: Movie | undefined): Result | null {
  return movie === undefined ? null : json(movie, { etag: versionOf(movie) })
}
