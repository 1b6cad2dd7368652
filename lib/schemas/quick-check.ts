import type { TSchema } from '@sinclair/typebox'
import type { TypeCheck } from '@sinclair/typebox/compiler'
import { boundsOf, hasOtherConstraints } from './constraints.js'
import type { Formats } from './formats.js'
import { rulesOf } from './refine.js'
import { defaultOf, type Shape } from './shape.js'
import { compileStrictly, TransformKind, typeBox } from './typebox.js'

/**
 * Compiles a test for JSON that needs nothing done to it: valid, with no key to drop, no default to
 * add and nothing to decode. Most bodies are like that. The test may refuse a good value, which then
 * takes the full walk, but never passes one that the walk would change or refuse.
 */
export function quickCheck(shape: Shape, formats: Formats): TypeCheck<TSchema> {
  return compileStrictly(exact(shape, formats))
}

function exact(shape: Shape, formats: Formats): TSchema {
  const { Type } = typeBox()
  const { schema } = shape
  if (TransformKind in schema || rulesOf(schema).length > 0 || hasOtherConstraints(shape, formats))
    return Type.Never()
  const bounds = boundsOf(shape)
  switch (shape.kind) {
    case 'any':
      return Type.Unknown()
    case 'null':
      return Type.Null()
    case 'boolean':
      return Type.Boolean()
    case 'literal':
      return isPlain(schema.const) ? Type.Literal(schema.const as string) : Type.Never()
    case 'number':
      return bounds!
    case 'integer': {
      const { minimum = -Infinity, maximum = Infinity } = bounds as { minimum?: number; maximum?: number }
      const safe = Number.MAX_SAFE_INTEGER
      return { ...bounds!, minimum: Math.max(minimum, -safe), maximum: Math.min(maximum, safe) }
    }
    case 'string':
      if (schema.format !== undefined && !isPlain(schema.format)) return Type.Never()
      return { ...bounds!, pattern: schema.pattern, format: schema.format }
    case 'array':
      return { ...bounds!, items: exact(shape.item, formats) }
    case 'union':
      // Where a branch changes its value, which branch comes first matters.
      return shape.branches.every((branch) => isInertLeaf(branch, formats))
        ? Type.Union(shape.branches.map((branch) => exact(branch, formats)))
        : nullOnly(shape.branches)
    case 'object': {
      if (!shape.fields.every(({ key }) => isPlain(key))) return Type.Never()
      const fields = shape.fields.map(({ key, shape: field, required }): [string, TSchema] => {
        const value = key in Object.prototype ? Type.Never() : exact(field, formats)
        return [key, required || defaultOf(field) !== undefined ? value : Type.Optional(value)]
      })
      const { minProperties, maxProperties } = bounds as { minProperties?: number; maxProperties?: number }
      return Type.Object(Object.fromEntries(fields), {
        minProperties,
        maxProperties,
        additionalProperties: false,
      })
    }
    default:
      return Type.Never()
  }
}

/** TypeBox writes keys and literals into its code with little escaping. */
function isPlain(value: unknown): boolean {
  return typeof value === 'string'
    ? !/['\\\p{C}\p{Zl}\p{Zp}]/u.test(value) && value !== ''
    : typeof value !== 'object'
}

function isInertLeaf(shape: Shape, formats: Formats): boolean {
  const isLeaf = ['null', 'boolean', 'literal', 'number', 'integer', 'string'].includes(shape.kind)
  return isLeaf && exact(shape, formats).not === undefined
}

function nullOnly(branches: readonly Shape[]): TSchema {
  const { Type } = typeBox()
  const isInert = branches.every(({ schema }) => !(TransformKind in schema) && rulesOf(schema).length === 0)
  return isInert && branches.some(({ kind }) => kind === 'null') ? Type.Null() : Type.Never()
}
