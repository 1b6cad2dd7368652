import { Type, type Static, type TString } from '@sinclair/typebox'
import { Upload } from 'fastify-iris'

/** PostgreSQL cannot store a NUL. */
const text = (maxLength: number, example: string): TString =>
  Type.String({ minLength: 1, maxLength, pattern: '^[^\\x00]*$', examples: [example] })

export const Details = Type.Object({
  name: text(200, 'Vertigo'),
  year: Type.Integer({ minimum: 1888, maximum: 2200, examples: [1958] }),
  genre: text(50, 'Thriller'),
})
export type Details = Static<typeof Details>

/** No SVG, which can hold scripts. */
const poster = Upload({ maxSize: '10mb', types: ['image/gif', 'image/jpeg', 'image/png', 'image/webp'] })

export const NewMovie = Type.Object({ ...Details.properties, poster: Type.Optional(poster) })
export type NewMovie = Static<typeof NewMovie>

export const MovieEdit = Type.Partial(NewMovie)
export type MovieEdit = Static<typeof MovieEdit>

export const Movie = Type.Object(
  {
    id: Type.Integer({ examples: [6] }),
    ...Details.properties,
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

export interface Poster {
  type: string
  bytes: Uint8Array
  /** A digest of the bytes. */
  version: string
}
