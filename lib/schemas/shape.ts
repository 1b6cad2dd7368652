import { memoized, once } from '../core/helpers.js'
import type { Subschemas } from './keywords.js'

/** The JSON Schema keywords of one schema. */
export type Keywords = Readonly<Record<string | symbol, unknown>>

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
  /** Whether only `required` names it, and `properties` does not. */
  isImplied?: boolean
  /** Kept by `spellingsOf`. */
  spellings?: readonly string[]
}

/** What becomes of a key that an object does not declare. */
export type Rest = Shape | 'drop' | 'refuse'

export interface Transform {
  decode: (value: unknown) => unknown
  encode: (value: unknown) => unknown
}

export type FormatTest = (text: string) => boolean

/** The validator that a schema brings with it. The shape then only converts, and writes. */
export interface Library {
  /** The function gives the value, a `ValidationFailure` or a `PendingValidation`. */
  compile: (
    findFormat: (name: string) => FormatTest,
    maxErrors: number,
  ) => (value: unknown, mayWait: boolean) => unknown
  /** Set if it never reports more than one fault. */
  stopsAtFirstFault?: boolean
  /** Set if the shape says nothing of the schema. It is the reason, with the remedy. */
  lacksJsonSchema?: string
}

/** What a shape of any kind may have. */
export interface Traits {
  /** Holds the bounds of the shape's own kind, its default and its annotations. */
  schema: Keywords
  /** Plain JSON Schemas that the bound value must also pass: the rules that the shape's kind does not express. */
  assertions?: readonly Keywords[]
  transform?: Transform
  rules?: readonly Refinement[]
  /** Whether the whole value may be absent. For a field, see `Field.required`. */
  isOptional?: boolean
  /** Only on the outermost shape. */
  library?: Library
  /** Under a `library`: the value is not to be converted. */
  isUntyped?: boolean
  /** For the kind `string`: the regular expression that it must match. */
  pattern?: { source: string; flags: string }
  /** For the kind `string`: whether its length is in code points, and not in UTF-16 units. */
  isUnicode?: boolean
  /** For the kind `upload`. */
  upload?: UploadRules
  /** For the kind `custom`: gives a message for a value that it refuses. */
  check?: (value: unknown) => string | undefined
  /** For documents: the schema's `$id`, or the reference that led to it. */
  name?: string
  /** For documents: the schemas inside as they were written, with no intersection merged. */
  subschemas?: Subschemas<Shape>
  /** For the kind `union`: a response has the first branch that fits, and not the one that loses least. */
  takesFirstBranch?: boolean
  /** Whether an argument asks for this field by its name, and so gets it even if it is `readOnly`. */
  isAskedByName?: boolean
  /** Why no value can be bound or written by this shape. `readSchema` throws it, so only a document meets one. */
  fault?: string
}

/**
 * A schema reduced to the few forms that readers and writers have to know. Intersections of objects
 * are merged, and references resolved.
 */
export type Shape = Traits &
  (
    | { kind: LeafKind }
    | { kind: 'array'; item: Shape }
    /** With `open`, the list may end early, or go on with items of `rest`. */
    | { kind: 'tuple'; items: Shape[]; open?: { rest: Shape } }
    /** With `isBare`, it keeps other keys only because it declares none, as `{ type: 'object' }` does. */
    | { kind: 'object'; fields: Field[]; patterns: [RegExp, Shape][]; rest: Rest; isBare?: boolean }
    /** With `isTypeList`, it is one schema with several types, and each branch has that schema's keywords. */
    | { kind: 'union'; branches: Shape[]; isTypeList?: boolean }
    /** An intersection that cannot be merged: the first part gives the value, and the others must accept it. */
    | { kind: 'all'; parts: Shape[] }
    /** Another shape, found late so that it may contain this one. */
    | { kind: 'link'; target: () => Shape }
  )

export type ShapeOf<Kind extends Shape['kind']> = Shape & { kind: Kind }

/** A shape that stands for another, with no keywords of its own. */
export function linkTo(target: () => Shape): Shape {
  return { kind: 'link', schema: {}, target: once(target) }
}

/** The kinds that promise no body, so that a method under such a schema may return nothing. */
export const EMPTY_KINDS: readonly string[] = ['undefined', 'null', 'never', 'any']

/** The schemas `true` and `false`. */
export const ANY: Shape = { kind: 'any', schema: {} }
export const NEVER: Shape = { kind: 'never', schema: ANY.schema }

/** The shapes that an object gives to the value under a key. The first makes the value, and the others must accept it. */
export function membersOf({ fields, patterns, rest }: ShapeOf<'object'>, key: string): Shape[] {
  const field = fields.find((each) => each.key === key)
  if (field !== undefined) return [field.shape]
  const matching = patterns.flatMap(([pattern, shape]) => (pattern.test(key) ? [shape] : []))
  return matching.length > 0 || typeof rest === 'string' ? matching : [rest]
}

/** The shape that a list gives to the item at an index, if it gives any. */
export function itemsOf(shape: Shape, index: number): Shape[] {
  if (shape.kind === 'array') return [shape.item]
  const item = shape.kind === 'tuple' ? (shape.items[index] ?? shape.open?.rest) : undefined
  return item === undefined ? [] : [item]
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

export const CONTAINERS: readonly Shape['kind'][] = ['object', 'array', 'tuple']

/** Whether it is a union of several objects or lists, which may each have to read one value. */
export function choosesContainer(shape: Shape): boolean {
  return (
    shape.kind === 'union' && alternatives(shape).filter(({ kind }) => CONTAINERS.includes(kind)).length > 1
  )
}

export function childrenOf(shape: Shape): Shape[] {
  switch (shape.kind) {
    case 'array':
      return [shape.item]
    case 'tuple':
      return shape.open === undefined ? shape.items : [...shape.items, shape.open.rest]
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
export function descendants(root: Shape, children = childrenOf): Set<Shape> {
  const found = new Set([root])
  const add = (child: Shape): unknown => found.add(child)
  found.forEach((shape) => children(shape).forEach(add))
  return found
}

/** The shape, and those that judge the same value or its items. */
function withItems(root: Shape): Shape[] {
  const itemsIn = (shape: Shape): Shape[] => (shape.kind === 'object' ? [] : childrenOf(shape))
  return itemsIn(root).length === 0 ? [root] : [...descendants(root, itemsIn)]
}

/** Whether a value here is never sent. A list of such values is not sent either. */
export function isWriteOnly(root: Shape): boolean {
  return withItems(root).some(({ schema }) => schema.writeOnly === true)
}

/** Whether a field of this shape is never taken from a request. A list of such values is not taken either. */
export const isReadOnly = memoized((root: Shape): boolean => {
  const shapes = withItems(root)
  const isAsked = shapes.some(({ isAskedByName, schema }) => isAskedByName || schema.in === 'path')
  return !isAsked && shapes.some(({ schema }) => schema.readOnly === true)
})

/** Whether it depends on an object's value which of its keys are left for `unevaluatedProperties`. */
export function hasConditionalFields({ kind, schema }: Shape): boolean {
  if (kind !== 'object' || schema.unevaluatedProperties === undefined || 'additionalProperties' in schema)
    return false
  return (schema.if ?? schema.dependentSchemas ?? schema.anyOf ?? schema.oneOf) !== undefined
}

/** The value for an absent field, if the schema has one. */
export function defaultOf(shape: Shape): (() => unknown) | undefined {
  const given = shape.schema.default
  if (given === undefined) return shape.kind === 'link' ? defaultOf(shape.target()) : undefined
  return typeof given === 'function' ? (given as () => unknown) : () => given
}

/** Whether an empty string is a value for this shape. For any other, text sources mean it as absent. */
export function takesBlank(shape: Shape): boolean {
  return alternatives(shape).some(
    ({ kind, schema }) => kind === 'string' || kind === 'any' || schema.const === '',
  )
}

/** The other keys that a field of this shape may come under. */
export function aliasesOf(shape: Shape): string[] {
  const alias = shape.schema.alias ?? alternatives(shape).find(({ schema }) => schema.alias)?.schema.alias
  return alias === undefined ? [] : ([alias].flat() as string[])
}

/** The key of the field that a key or alias stands for. Any other key is itself. */
export function declaredKey({ fields }: ShapeOf<'object'>, spelling: string): string {
  return fields.find((field) => spellingsOf(field).includes(spelling))?.key ?? spelling
}

/** A field's key, and then its aliases. */
export function spellingsOf(field: Field): readonly string[] {
  return (field.spellings ??= [field.key, ...aliasesOf(field.shape)])
}

/** Nanoseconds in each unit of `Type.Date({ unix })`. */
export const UNIX_UNITS: Readonly<Record<string, bigint>> = { s: 1_000_000_000n, ms: 1_000_000n, ns: 1n }

const EXPECTED: Partial<Record<LeafKind, string>> = {
  bigint: 'integer',
  bytes: 'bytes, or base64 text',
  date: 'a date such as 2020-02-29 or 2020-02-29T12:00:00Z',
  never: 'no value',
  undefined: 'no value',
  upload: 'file',
}

export function describeLeaf({ kind, schema }: Shape): string {
  if (kind === 'literal') return JSON.stringify(schema.const)
  if (kind === 'date' && schema.unix !== undefined)
    return `a Unix time in ${schema.unix as string}, or an RFC 3339 date`
  return EXPECTED[kind as LeafKind] ?? kind
}

/** Nothing or `true` for a good value; else a message, or a message for each field at fault. */
export type Verdict = undefined | void | boolean | string | Readonly<Record<string, string | undefined>>

export interface Refinement {
  (value: unknown): Verdict
  /** A transform that is put on the schema later must not change what this rule sees. */
  precedesTransform: boolean
  /** Whether it takes the value before any transform, those of the fields and items included. */
  seesEncoded?: boolean
}

export interface UploadRules {
  maxSize: number | undefined
  types: readonly string[] | undefined
}
