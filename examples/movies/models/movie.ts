import { Type, type Static, type TString } from '@sinclair/typebox'
import { Upload } from 'fastify-iris'

/** PostgreSQL cannot store a NUL. */
const text = (maxLength: number): TString => Type.String({ minLength: 1, maxLength, pattern: '^[^\\x00]*$' })

export const Details = Type.Object({
  name: text(200),
  year: Type.Integer({ minimum: 1888, maximum: 2200 }),
  genre: text(50),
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
    id: Type.Integer(),
    ...Details.properties,
    poster: Type.Optional(
      Type.String({ description: "The poster's path, which changes when the poster does" }),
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
