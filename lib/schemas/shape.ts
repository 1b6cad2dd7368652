import type { TSchema } from '@sinclair/typebox'
import { Kind } from './typebox.js'

/** A schema's keywords, whether TypeBox built it or it is plain JSON Schema inside one that TypeBox did. */
export type Keywords = Readonly<Record<string | symbol, unknown>>

export function keywordsOf(schema: TSchema): Keywords {
  return schema as object as Keywords
}

export type LeafKind =
  | 'any'
  | 'never'
  | 'null'
  | 'undefined'
  | 'boolean'
  | 'number'
  | 'integer'
  | 'bigint'
  | 'string'
  | 'date'
  | 'bytes'
  | 'literal'
  | 'upload'
  | 'custom'

export interface Field {
  key: string
  shape: Shape
  required: boolean
}

/** What becomes of a key that an object does not declare. */
export type Rest = Shape | 'drop' | 'refuse'

/**
 * A schema reduced to the few forms that readers and writers have to know. Intersections of objects
 * are merged, and references resolved.
 */
export type Shape = { schema: Keywords } & (
  | { kind: LeafKind }
  | { kind: 'array'; item: Shape }
  | { kind: 'tuple'; items: Shape[] }
  | { kind: 'object'; fields: Field[]; patterns: [RegExp, Shape][]; rest: Rest }
  | { kind: 'union'; branches: Shape[] }
  /** An intersection that cannot be merged: the first part gives the value, and the others must accept it. */
  | { kind: 'all'; parts: Shape[] }
  /** Another shape, found late so that it may contain this one. */
  | { kind: 'link'; target: () => Shape }
)

export type ShapeOf<Kind extends Shape['kind']> = Shape & { kind: Kind }

export function isTypeBox(schema: unknown): schema is TSchema {
  return typeof schema === 'object' && schema !== null && Kind in schema
}

/** The shape behind any links. */
export function unlinked(shape: Shape): Shape {
  return shape.kind === 'link' ? unlinked(shape.target()) : shape
}

/** What a value can be at this place: the shape itself, or each branch of a union at any depth. */
export function alternatives(shape: Shape): Shape[] {
  const target = unlinked(shape)
  if (target.kind === 'all') return alternatives(target.parts[0]!)
  return target.kind === 'union' ? target.branches.flatMap(alternatives) : [target]
}

function childrenOf(shape: Shape): Shape[] {
  switch (shape.kind) {
    case 'array':
      return [shape.item]
    case 'tuple':
      return shape.items
    case 'union':
      return shape.branches
    case 'all':
      return shape.parts
    case 'link':
      return [shape.target()]
    case 'object':
      return [
        ...shape.fields.map((field) => field.shape),
        ...shape.patterns.map(([, value]) => value),
        ...(typeof shape.rest === 'string' ? [] : [shape.rest]),
      ]
    default:
      return []
  }
}

/** The shape and all inside it, each once. */
export function descendants(root: Shape): Set<Shape> {
  const found = new Set([root])
  const add = (child: Shape): unknown => found.add(child)
  found.forEach((shape) => childrenOf(shape).forEach(add))
  return found
}

/** The value for an absent field, if the schema has one. */
export function defaultOf(shape: Shape): (() => unknown) | undefined {
  const given = shape.schema.default
  if (given === undefined) return shape.kind === 'link' ? defaultOf(shape.target()) : undefined
  return typeof given === 'function' ? (given as () => unknown) : () => given
}

export function once<Value>(make: () => Value): () => Value {
  let made: { value: Value } | undefined
  return () => (made ??= { value: make() }).value
}

/** Whether an empty string is a value for this shape. For any other, text sources mean it as absent. */
export function takesBlank(shape: Shape): boolean {
  return alternatives(shape).some(
    ({ kind, schema }) => kind === 'string' || kind === 'any' || schema.const === '',
  )
}
