import { Type, type Static, type TString } from '@sinclair/typebox'
import { Upload } from 'fastify-iris'
import { createHash } from 'node:crypto'

/** More than spaces, and no NUL, which PostgreSQL cannot store. */
const text = (field: string, maxLength: number, example: string): TString =>
  Type.String({
    minLength: 1,
    maxLength,
    pattern: '^\\s*[^\\s\\x00][^\\x00]*$',
    examples: [example],
    errorMessage: `The ${field} needs 1 to ${maxLength} characters, and more than spaces.`,
  })

export const Details = Type.Object({
  name: text('name', 200, 'Vertigo'),
  year: Type.Integer({
    minimum: 1888,
    maximum: 2200,
    examples: [1958],
    errorMessage: 'The year must be from 1888 to 2200.',
  }),
  genre: text('genre', 50, 'Thriller'),
})
export type Details = Static<typeof Details>

/** No SVG, which can hold scripts. */
const poster = Upload({
  maxSize: '10mb',
  types: ['image/gif', 'image/jpeg', 'image/png', 'image/webp'],
  errorMessage: 'A poster must be a GIF, JPEG, PNG or WebP picture of at most 10 MB.',
})

export const NewMovie = Type.Object({ ...Details.properties, poster: Type.Optional(poster) })
export type NewMovie = Static<typeof NewMovie>

export const MovieEdit = Type.Partial(NewMovie)
export type MovieEdit = Static<typeof MovieEdit>

export const Movie = Type.Object(
  {
    id: Type.Integer({ examples: [6] }),
    ...Details.properties,
    // A stored film is sent whatever its text.
    name: Type.String({ examples: ['Vertigo'] }),
    genre: Type.String({ examples: ['Thriller'] }),
    poster: Type.Optional(
      Type.String({
        description: "The poster's path, which changes when the poster does",
        examples: ['/movies/6/poster?v=5d1c0b7e42a9f368'],
      }),
    ),
  },
  { $id: 'Movie' },
)
export type Movie = Static<typeof Movie>

/** A digest of all that an edit can change, so the database needs no column for it. */
export function versionOf({ name, year, genre, poster }: Movie): string {
  return createHash('sha256')
    .update(JSON.stringify([name, year, genre, poster]))
    .digest('hex')
    .slice(0, 16)
}

export interface Poster {
  type: string
  bytes: Uint8Array
  /** A digest of the bytes. */
  version: string
}
