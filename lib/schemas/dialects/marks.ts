// The one form of all dialects: JSON Schema, with marks for what that cannot say. TypeBox is JSON Schema already.
import type * as TypeBox from '@sinclair/typebox'
import { isRecord, isThenable, memoized } from '../../core/helpers.js'
import type { Keywords, Library, Refinement, Traits, Verdict } from '../shape.js'
import type { SharedSchemas } from './references.js'
import type { OwnSchema, SchemaOf } from './types.js'

export type LibraryOf = (shared: SharedSchemas) => Library

type MarkedTrait =
  'transform' | 'rules' | 'upload' | 'name' | 'isUntyped' | 'takesFirstBranch' | 'isAskedByName'

export interface Marks extends Pick<Traits, MarkedTrait> {
  /** `typebox` is 0.34, with all that is written inside it or left to Fastify. */
  dialect: 'typebox' | 'typebox1' | 'standard' | 'json-schema'
  isOptional: boolean
  /** Whether `#` means this schema to the references inside it, even after it has been put in another. So does `library`. */
  isDocument?: boolean
  /** Gives the validator that stands in for our own binder. */
  library?: LibraryOf
  /** Why the schema cannot filter a response. */
  cannotWrite?: string
}

export const kMarks = Symbol('marks')

// TypeBox 0.34 registers its symbols globally, so a schema can be read without loading it.
export const kKind = Symbol.for('TypeBox.Kind')
export const kOptional = Symbol.for('TypeBox.Optional')
export const kReadonly = Symbol.for('TypeBox.Readonly')
export const kTransform = Symbol.for('TypeBox.Transform')

/** The key of a schema's `Refine` rules. It is not a symbol, which a copy of the schema could lose. */
export const kRules = 'irisRules'
export const kUpload = Symbol.for('fastify-iris.upload')

/** TypeBox 1 keeps its marks in these members, which are not enumerable. */
interface TypeBox1 extends Keywords {
  '~kind'?: string
  '~optional'?: true
  '~codec'?: Traits['transform']
  '~refine'?: { check: (value: unknown) => unknown; error?: (value: unknown) => string }[]
}

const TYPEBOX_1 = ['~kind', '~unsafe', '~optional', '~readonly', '~immutable', '~codec', '~refine']

export function isTypeBox1(schema: unknown): schema is TypeBox1 {
  return isRecord(schema) && TYPEBOX_1.some((member) => member in schema)
}

/** Whether a schema is of TypeBox 0.34, or adopted. On a route, any other is left to Fastify. */
export function isSchema(schema: unknown): schema is OwnSchema {
  return isRecord(schema) && (kKind in schema || kMarks in schema)
}

/** Makes a schema of plain JSON Schema, as `Type.Unsafe` does. */
export function fromJsonSchema<Value>(keywords: object): SchemaOf<Value> {
  return { [kKind]: 'Unsafe', ...keywords } as unknown as SchemaOf<Value>
}

/** The marks of one schema, without those of the schemas inside it. */
export function marksOf(written: object): Marks {
  const schema = respell(written) as Keywords
  const codec = schema[kTransform] as TypeBox.TransformOptions | undefined
  return {
    dialect: 'typebox',
    isOptional: kOptional in schema,
    transform: codec && {
      decode: (value): unknown => codec.Decode(value),
      encode: (value): unknown => codec.Encode(value),
    },
    rules: schema[kRules] as Marks['rules'],
    upload: schema[kUpload] as Marks['upload'],
    ...(schema[kMarks] as Partial<Marks> | undefined),
  }
}

/** Adds marks to a schema, in place. A copy that was made of it before keeps its own. */
export function mark<Schema extends object>(schema: Schema, ...marks: Partial<Marks>[]): Schema {
  return Object.assign(schema, {
    [kMarks]: Object.assign({}, (schema as Keywords)[kMarks], ...marks) as Marks,
  })
}

/** An adopted copy of a schema, with further marks. */
export function withMarks(schema: object, marks: Partial<Marks>): OwnSchema {
  return mark({ ...schema }, marks) as OwnSchema
}

/** Whether one schema has more than its JSON Schema keywords say. */
export function holdsCode(schema: Keywords): boolean {
  const { rules, transform, upload } = marksOf(schema)
  return (rules ?? transform ?? upload) !== undefined
}

/** One schema of TypeBox 1 as JSON Schema with marks, which a copy keeps. Anything else stays as it is. */
export function respell<Schema>(schema: Schema): Schema | Keywords {
  return isTypeBox1(schema) ? fromTypeBox1(schema) : schema
}

const fromTypeBox1 = memoized((schema: TypeBox1): Keywords => {
  const { '~kind': kind, '~optional': isOptional, '~codec': transform, '~refine': refinements } = schema
  const { action: target, parameters, options, pattern, const: value } = schema
  const json: Record<string, unknown> =
    kind === 'Deferred' ? { ...schema, ...(options as object), target, parameters } : { ...schema }
  for (const key of [...TYPEBOX_1, ...(kind === 'Deferred' ? ['type', 'action', 'options'] : [])])
    delete json[key]
  if (typeof value === 'bigint') Object.assign(json, { const: undefined, minimum: value, maximum: value })
  if (pattern instanceof RegExp) Object.assign(json, { pattern: pattern.source, flags: pattern.flags })
  const rules = refinements && [...refinements.map(toRule), ...((schema[kRules] ?? []) as Refinement[])]
  return mark(json, {
    dialect: 'typebox1',
    ...(isOptional && { isOptional }),
    ...(transform && { transform }),
    ...(rules && { rules }),
  })
})

function toRule({ check, error }: NonNullable<TypeBox1['~refine']>[number]): Refinement {
  const rule = (value: unknown): Verdict => {
    const verdict = check(value)
    // The binder refuses a promise, which would otherwise count as true.
    return isThenable(verdict) ? (verdict as never) : Boolean(verdict) || (error?.(value) ?? false)
  }
  return Object.assign(rule, { precedesTransform: true, seesEncoded: true })
}
