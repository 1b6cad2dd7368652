import { Type, type Static } from '@sinclair/typebox'

export const NewMovie = Type.Object({
  name: Type.String({ minLength: 1, maxLength: 200 }),
  year: Type.Integer({ minimum: 1888, maximum: 2200 }),
  genre: Type.String({ minLength: 1, maxLength: 50 }),
})
export type NewMovie = Static<typeof NewMovie>

export const MovieEdit = Type.Partial(NewMovie)
export type MovieEdit = Static<typeof MovieEdit>

export const Movie = Type.Object({ id: Type.Integer(), ...NewMovie.properties }, { $id: 'Movie' })
export type Movie = Static<typeof Movie>
