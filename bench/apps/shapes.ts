// The schemas of the bodies that are posted and returned. `documents.ts` has the bodies.
import { Type, type TSchema } from '@sinclair/typebox'

/** The parts of a schema that each side writes in its own usual way. */
export interface Spelling {
  nullable: (schema: TSchema) => TSchema
  date: () => TSchema
  /** A union of objects that differ in their field `type`. */
  tagged: (...branches: TSchema[]) => TSchema
}

export const IRIS: Spelling = {
  nullable: (schema) => Type.Union([schema, Type.Null()]),
  date: () => Type.Date(),
  tagged: (...branches) => Type.Union(branches),
}

/** A list of types is quicker in Fastify than a union, in which its Ajv would also turn `null` into `''`. */
export const FASTIFY_RESPONSE: Spelling = {
  ...IRIS,
  nullable: (schema) => Type.Unsafe({ ...schema, type: [schema.type, 'null'] }),
  date: () => Type.String({ format: 'date-time' }),
}

/** With `discriminator`, Ajv goes straight to the branch. Fastify's serializer does not know that keyword. */
export const FASTIFY_BODY: Spelling = {
  ...FASTIFY_RESPONSE,
  tagged: (...oneOf) => Type.Unsafe({ type: 'object', discriminator: { propertyName: 'type' }, oneOf }),
}

const Name = Type.String({ minLength: 1, maxLength: 200 })
const Count = Type.Integer({ minimum: 0 })
const Address = Type.Object({
  street: Name,
  city: Name,
  zip: Type.String({ pattern: '^[0-9]{5}$' }),
  position: Type.Object({ lat: Type.Number(), lng: Type.Number() }),
})

export const SHAPES = {
  order: ({ nullable }) =>
    Type.Object({
      id: Type.String({ format: 'uuid' }),
      email: Type.String({ format: 'email' }),
      currency: Type.String({ minLength: 3, maxLength: 3, default: 'EUR' }),
      lines: Type.Array(
        Type.Object({
          sku: Name,
          quantity: Type.Integer({ minimum: 1 }),
          price: Type.Number({ minimum: 0 }),
          note: nullable(Type.String()),
          tags: Type.Array(Type.String()),
        }),
        { maxItems: 1000 },
      ),
    }),

  nested: () =>
    Type.Object({
      name: Name,
      departments: Type.Array(
        Type.Object({
          name: Name,
          office: Address,
          staff: Type.Array(
            Type.Object({
              id: Count,
              name: Type.Object({ given: Name, family: Name }),
              home: Type.Optional(Address),
              settings: Type.Object({ alerts: Type.Object({ mail: Type.Boolean(), push: Type.Boolean() }) }),
            }),
          ),
        }),
      ),
    }),

  unions: ({ tagged }) =>
    Type.Object({
      events: Type.Array(
        tagged(
          Type.Object({ type: Type.Literal('view'), page: Name, seconds: Count }),
          Type.Object({ type: Type.Literal('click'), target: Name, x: Count, y: Count }),
          Type.Object({ type: Type.Literal('search'), words: Type.Array(Name) }),
          Type.Object({ type: Type.Literal('purchase'), sku: Name, price: Type.Number({ minimum: 0 }) }),
        ),
      ),
    }),

  dates: ({ date }) =>
    Type.Object({ bookings: Type.Array(Type.Object({ room: Count, from: date(), until: date() })) }),

  unicode: () =>
    Type.Object({
      comments: Type.Array(
        Type.Object({ id: Count, author: Name, text: Type.String({ minLength: 1, maxLength: 2000 }) }),
      ),
    }),

  'unknown-keys': () =>
    Type.Object({ products: Type.Array(Type.Object({ id: Count, title: Name, price: Type.Number() })) }),

  optional: () =>
    Type.Object({
      contacts: Type.Array(
        Type.Object({
          id: Count,
          name: Name,
          company: Type.Optional(Name),
          phone: Type.Optional(Name),
          age: Type.Optional(Count),
          starred: Type.Optional(Type.Boolean()),
          note: Type.Optional(Type.String()),
        }),
      ),
    }),

  'string-formats': ({ nullable }) =>
    Type.Object({
      accounts: Type.Array(
        Type.Object({
          id: Type.String({ format: 'uuid' }),
          email: Type.String({ format: 'email' }),
          confirmed: nullable(Type.String({ format: 'date-time' })),
        }),
      ),
    }),
} satisfies Record<string, (spelling: Spelling) => TSchema>

export type ShapeName = keyof typeof SHAPES

/** An app for each shape, under the shape's name. */
export function forEachShape<App>(build: (name: ShapeName) => App): Record<string, App> {
  return Object.fromEntries(Object.keys(SHAPES).map((name) => [name, build(name as ShapeName)]))
}
