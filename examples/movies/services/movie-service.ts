import {
  HttpError,
  Inject,
  Injectable,
  TOPICS,
  type ServerEvent,
  type Topics,
  type UploadedFile,
} from 'fastify-iris'
import { createHash } from 'node:crypto'
import { versionOf, type Movie, type MovieEdit, type NewMovie, type Poster } from '../models/movie.js'
import { MovieRepository } from '../repositories/movie-repository.js'

const TOPIC = 'movies'
const MAX_TRIES = 100

/** Throws if the film must not be changed at this version. */
type Check = (version: string) => void

@Injectable()
export class MovieService {
  constructor(
    private readonly repository: MovieRepository,
    @Inject(TOPICS) private readonly topics: Topics,
  ) {}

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
    const movie = await this.repository.insert(details, poster && (await posterOf(poster)))
    this.announce(movie.id)
    return movie
  }

  async update(id: number, { poster, ...details }: MovieEdit, check: Check): Promise<Movie | undefined> {
    const picture = poster && (await posterOf(poster))
    return this.change(id, check, (movie) => this.repository.update(movie, details, picture))
  }

  async remove(id: number, check: Check): Promise<boolean> {
    return (await this.change(id, check, (movie) => this.repository.delete(movie))) !== undefined
  }

  /** An event for each film that any instance adds, edits or removes from now on. */
  changes(signal: AbortSignal): AsyncIterable<ServerEvent> {
    return this.topics.subscribe<ServerEvent>(TOPIC, { signal })
  }

  /** Reads, checks and writes. If another write came in between, it begins again. */
  private async change<Outcome>(
    id: number,
    check: Check,
    write: (movie: Movie) => Promise<Outcome>,
  ): Promise<Outcome | undefined> {
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const movie = await this.repository.find(id)
      if (movie === undefined) return undefined
      check(versionOf(movie))
      const outcome = await write(movie)
      if (!outcome) continue
      this.announce(id)
      return outcome
    }
    throw new HttpError(409, 'Others keep changing this film. Try again.')
  }

  private announce(id: number): void {
    // The film is saved, so the request succeeds even if Redis is away. Subscribers get a gap when it is back.
    this.topics.publish(TOPIC, { event: 'change', data: { id } }).catch(() => undefined)
  }
}

async function posterOf(file: UploadedFile): Promise<Poster> {
  if (file.size === 0) throw new HttpError(400, 'The poster is an empty file.')
  const bytes = await file.bytes()
  return { type: file.type, bytes, version: createHash('sha256').update(bytes).digest('hex').slice(0, 16) }
}
