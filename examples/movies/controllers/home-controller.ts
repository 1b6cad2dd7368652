import { Type, type Static } from '@sinclair/typebox'
import type { FastifyRequest } from 'fastify'
import {
  Body,
  Controller,
  events,
  HttpError,
  Query,
  redirect,
  Route,
  Session,
  Use,
  view,
  type Result,
} from 'fastify-iris'
import { MovieEdit, versionOf } from '../models/movie.js'
import { MovieService } from '../services/movie-service.js'
import { signedIn } from './admin.js'

/** A form cannot send `If-Match`, so the version that it was filled from is a field. */
const EditForm = Type.Object({ ...MovieEdit.properties, version: Type.Optional(Type.String()) })

const CHANGED = 'This film was changed elsewhere, so nothing was saved. Check the form, and save again.'

@Controller('/', { by: '{id:int min(1)}' })
@Route({ schema: { hide: true } })
export class HomeController {
  constructor(private readonly movies: MovieService) {}

  Get(
    @Session() session: Session,
    @Query('film', Type.Optional(Type.Integer())) id?: number,
  ): Promise<Result> {
    return this.#page(session, id)
  }

  /** The list alone, for public/live.js. It leaves the session alone, so it takes no notice meant for a page. */
  async GetFilms(): Promise<Result> {
    return view('partials/films', { movies: await this.movies.all() }, { layout: false })
  }

  GetChanges(): Result {
    return events(({ signal }) => this.movies.changes(signal))
  }

  @Use(signedIn)
  async PostEditBy(
    id: number,
    @Body(EditForm) { version, ...edit }: Static<typeof EditForm>,
    @Session() session: Session,
  ): Promise<Result | null> {
    const movie = await this.movies.update(id, edit, (present) => {
      if (version !== undefined && version !== present) throw new HttpError(412, CHANGED)
    })
    if (movie === undefined) return null
    session.flash('notice', `Saved ${movie.name}.`)
    return redirect(`/?film=${id}`, 303)
  }

  /** Without public/edit.js, a refused edit gets the form again, with the reason. */
  async handleError(error: Error, request: FastifyRequest): Promise<Result | undefined> {
    const isRefusedEdit =
      request.method === 'POST' &&
      error instanceof HttpError &&
      [400, 412, 413, 415].includes(error.statusCode)
    if (!isRefusedEdit || request.accepts('json', 'html') !== 'html') return undefined
    const [issue] = (error.problem?.errors ?? []) as { message: string }[]
    return this.#page(await request.session, (request.params as { id: number }).id, (issue ?? error).message)
  }

  async #page(session: Session, id?: number, problem?: string): Promise<Result> {
    const movies = await this.movies.all()
    const user = session.get('user')
    const chosen = movies.find((movie) => movie.id === id) ?? (user === undefined ? undefined : movies[0])
    const notices = session.takeFlash('notice')
    const version = chosen && versionOf(chosen)
    return view('home', { title: 'Now showing', movies, chosen, version, problem, user, notices })
  }
}
