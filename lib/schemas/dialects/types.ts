// The types of schemas and of their values. Only TypeBox 0.34 is imported: the others are told by their structure.
import type * as TypeBox from '@sinclair/typebox'

/** A schema of TypeBox 0.34, or the JSON Schema with marks that `adopt` has made of another dialect's. */
export type OwnSchema = TypeBox.TSchema
export type SchemaOf<Value> = TypeBox.TUnsafe<Value>

/**
 * `Infer` for TypeBox 0.34 alone. Functions have an overload with it, since in code that is generic over
 * a `TObject` the compiler cannot work `Infer` out.
 */
export type InferOwn<Schema extends OwnSchema> = TypeBox.StaticDecode<Schema>

interface StandardSchema {
  readonly '~standard': { readonly version: 1; readonly vendor: string; readonly validate: unknown }
}

type Marked<Key extends string> = Key extends string ? Readonly<Record<Key, unknown>> : never

export type TypeBox1Schema = Marked<'~kind' | '~unsafe'>

type JsonSchema = Marked<'type' | 'properties' | '$ref' | 'enum' | 'const' | 'anyOf' | 'oneOf' | 'allOf'>

/** A schema of TypeBox 0.34 or 1, a Standard Schema, or plain JSON Schema. */
export type AnySchema = OwnSchema | TypeBox1Schema | StandardSchema | JsonSchema
export type ObjectSchema = StandardSchema | Marked<'properties'>
export type OptionalSchema = TypeBox.TOptional<OwnSchema> | { '~optional': true }

/** The type of a schema's bound value. */
export type Infer<Schema> = Schema extends OwnSchema
  ? TypeBox.StaticDecode<Schema>
  : Schema extends { readonly '~standard': { readonly types?: infer Types } }
    ? NonNullable<Types> extends { readonly output: infer Output }
      ? Output
      : unknown
    : ValueOf<Schema, Schema>

/** The type of a result. Of all dialects, only a JSON Schema's type shows `writeOnly`. */
export type InferResult<Schema> = Schema extends OwnSchema | TypeBox1Schema | StandardSchema
  ? Infer<Schema>
  : ValueOf<Schema, Schema & ForResult>

interface ForResult {
  '~result': true
}

/** For TypeBox 1 and JSON Schema. `Root` is the schema that references start from. */
type ValueOf<Schema, Root> = Schema extends { '~codec': Conversions<infer Decoded, infer Other> }
  ? Decoded & Other
  : Schema extends { '~unsafe': infer Value }
    ? Value
    : Schema extends OwnSchema
      ? TypeBox.StaticDecode<Schema>
      : Schema extends { $ref: infer Reference }
        ? Referred<Reference, Schema extends { $defs: object } ? Schema : Root>
        : ByKeywords<Schema, Root> | (Schema extends { nullable: true } ? null : never)

/** TypeBox 1 declares the decoded type as the result of `encode`, and `unknown` as that of `decode`. */
interface Conversions<Decoded, Other> {
  encode: (value: never) => Decoded
  decode: (value: never) => Other
}

type Referred<Reference, Root> = Reference extends '#'
  ? ValueOf<Root, Root>
  : Root extends { $defs: infer Named } | { definitions: infer Named }
    ? (Reference extends `#/${string}/${infer Name}` ? Name : Reference) extends infer Name extends
        keyof Named
      ? ValueOf<Named[Name], Root>
      : unknown
    : unknown

type ByKeywords<Schema, Root> = Schema extends { const: infer Value } | { enum: readonly (infer Value)[] }
  ? Value
  : Schema extends { properties: infer Fields }
    ? ObjectOf<Fields, Exclude<RequiredKeys<Schema, Fields>, UnsentKeys<Fields, Root>>, Root>
    : Schema extends { anyOf: readonly (infer Branch)[] } | { oneOf: readonly (infer Branch)[] }
      ? ValueOf<Branch, Root>
      : Schema extends { allOf: infer Parts }
        ? AllOf<Parts, Root>
        : Schema extends { type: infer Name }
          ? ByType<Name extends readonly (infer Each)[] ? Each : Name, Schema, Root>
          : Schema extends { '~kind': 'Never' }
            ? never
            : unknown

interface Scalars {
  string: string
  number: number
  integer: number
  bigint: bigint
  boolean: boolean
  null: null
  undefined: undefined
  void: undefined
}

type ByType<Name, Schema, Root> = Name extends keyof Scalars
  ? Scalars[Name]
  : Name extends 'array'
    ? Schema extends { prefixItems: infer Items } | { items: infer Items extends object; prefixItems?: never }
      ? Items extends readonly unknown[]
        ? { -readonly [Index in keyof Items]: ValueOf<Items[Index], Root> }
        : ValueOf<Items, Root>[]
      : unknown[]
    : Name extends 'object'
      ? Schema extends
          { patternProperties: Record<string, infer Value> } | { additionalProperties: infer Value }
        ? Record<string, ValueOf<Value, Root>>
        : Record<string, unknown>
      : unknown

type AllOf<Parts, Root> = Parts extends readonly [infer First, ...infer Rest]
  ? ValueOf<First, Root> & AllOf<Rest, Root>
  : unknown

type KeysWith<Fields, Mark> = { [Key in keyof Fields]: Fields[Key] extends Mark ? Key : never }[keyof Fields]

type RequiredKeys<Schema, Fields> = Schema extends { '~kind': string }
  ? Exclude<keyof Fields, KeysWith<Fields, { '~optional': true }>>
  : | KeysWith<Fields, { default: unknown }>
    | (Schema extends { required: readonly (infer Key)[] } ? Key : never)

type UnsentKeys<Fields, Root> = Root extends ForResult ? KeysWith<Fields, { writeOnly: true }> : never

type ObjectOf<Fields, Needed, Root> = {
  -readonly [Key in keyof Fields & Needed]: ValueOf<Fields[Key], Root>
} & { -readonly [Key in Exclude<keyof Fields, Needed>]?: ValueOf<Fields[Key], Root> }
