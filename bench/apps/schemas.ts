import { Type, type TObject } from '@sinclair/typebox'

export const NewMovieSchema = Type.Object({
  name: Type.String({ minLength: 1, maxLength: 200 }),
  year: Type.Integer({ minimum: 1888 }),
  genre: Type.String(),
  tags: Type.Array(Type.String(), { maxItems: 10 }),
})

export async function zodMovie() {
  const { z } = await import('zod')
  return z.object({
    name: z.string().min(1).max(200),
    year: z.int().min(1888),
    genre: z.string(),
    tags: z.array(z.string()).max(10),
  })
}

export const MovieList = Type.Array(
  Type.Object({
    id: Type.Integer(),
    name: Type.String(),
    year: Type.Integer(),
    genre: Type.String(),
    rating: Type.Number(),
  }),
)

export const Search = Type.Object({
  q: Type.String({ minLength: 1, maxLength: 100 }),
  genre: Type.Optional(Type.String()),
  page: Type.Integer({ minimum: 1, default: 1 }),
  limit: Type.Integer({ minimum: 1, maximum: 50, default: 5 }),
})

export const Found = Type.Object({ q: Type.String(), page: Type.Integer(), movies: MovieList })

/** A schema that no other route has, so that nothing can be shared or cached. */
export function distinctSchema(index: number): TObject {
  return Type.Object({
    ...NewMovieSchema.properties,
    [`extra${index}`]: Type.Optional(Type.Integer({ maximum: index })),
  })
}

export const Count = Type.Object({ count: Type.Integer({ minimum: 1 }) })

export const Say = Type.Object({ text: Type.String() })
