// Says which kind of shape one schema is, given the shapes of the schemas inside it.
import { isRecord, once } from '../../core/helpers.js'
import { JSON_TYPES, type Subschemas } from '../keywords.js'
import { alternatives, ANY, NEVER, type Keywords, type LeafKind, type Rest, type Shape } from '../shape.js'
import { keyPattern, needsUnicode } from '../text.js'
import { compute, isComputed } from './computed.js'
import { bothLater, intersect, withUnevaluated } from './intersect.js'
import type { Marks } from './marks.js'
import { customCheckOf } from './typebox.js'

type Inside = Subschemas<Shape>

const LEAVES = new Map<unknown, LeafKind>([
  ['null', 'null'],
  ['undefined', 'undefined'],
  ['void', 'undefined'],
  ['boolean', 'boolean'],
  ['number', 'number'],
  ['integer', 'integer'],
  ['bigint', 'bigint'],
  ['string', 'string'],
  ['RegExp', 'string'],
  ['Date', 'date'],
  ['Uint8Array', 'bytes'],
])

/** The schema has one type at most. */
export function readKind(schema: Keywords, inside: Inside, marks: Marks): Shape {
  const { type = typeByMembers(inside), not, const: value } = schema
  if (marks.upload !== undefined) return { kind: 'upload', schema, upload: marks.upload }
  if (isRecord(not) && Object.keys(not).length === 0) return { kind: 'never', schema }
  const check = marks.dialect === 'typebox' ? customCheckOf(schema) : undefined
  if (check !== undefined) return { kind: 'custom', schema, check }
  if (isComputed(schema))
    return { kind: 'link', schema, target: once(() => compute(schema.target, inside.parameters!)) }

  const branches = inside.anyOf ?? inside.oneOf
  const hasMembers = type === 'object' || (type === 'array' && typeByMembers(inside) === type)
  if (inside.$ref ?? inside.allOf ?? (hasMembers && unionPartOf(inside, marks)))
    return { kind: 'link', schema, target: once(() => intersection(schema, inside, marks)) }
  if (branches !== undefined && !hasMembers)
    return withUnevaluated({ kind: 'union', schema, branches }, restOf(inside.unevaluatedProperties))
  if (typeof value === 'object' && value !== null)
    return readKind({ ...schema, const: undefined, enum: [value] }, inside, marks)
  if (value !== undefined) return { kind: 'literal', schema }
  return LEAVES.get(type) === 'string' ? stringShape(schema, marks) : typedShape(type, schema, inside, marks)
}

/** JSON Schema needs no `type` to say what an object or a list holds, and a response must still be filtered. */
function typeByMembers(inside: Inside): 'object' | 'array' | undefined {
  const { properties, patternProperties, additionalProperties: rest, items, prefixItems } = inside
  if (properties ?? patternProperties ?? (rest && rest !== ANY && rest !== NEVER)) return 'object'
  return (items ?? prefixItems) && 'array'
}

/** A union adds its branches' fields to the members beside it. One that only has rules, such as `required`, is left to Ajv. */
function unionPartOf({ anyOf, oneOf }: Inside, { takesFirstBranch }: Marks): Shape | undefined {
  const branches = anyOf ?? oneOf ?? []
  if (branches.every(({ kind }) => kind === 'any')) return undefined
  return { kind: 'union', schema: {}, branches, takesFirstBranch }
}

/** What a reference, an `allOf`, a union and the schema's own type and members all allow. The link holds its other keywords. */
function intersection(schema: Keywords, inside: Inside, marks: Marks): Shape {
  const { $ref, allOf = [], unevaluatedProperties, ...members } = inside
  const parts = [$ref, ...allOf, unionPartOf(inside, marks)].filter((part) => part !== undefined)
  const { type = typeByMembers(members), required } = schema
  const hasMembers = typeByMembers(members) !== undefined || required !== undefined
  // TypeBox says `type: 'object'` of every intersection of objects, which alone adds nothing to them.
  const isImplied = type === 'object' && !hasMembers && parts.some(takesOnlyObjects)
  if (JSON_TYPES.includes(type) && !isImplied) {
    const own = { ...typedShape(type, schema, members, marks), schema: { type } }
    // Of parts that cannot be merged the first gives the value, and a type alone would filter nothing.
    if (hasMembers) parts.unshift(own)
    else parts.push(own)
  }
  return intersect(parts, restOf(unevaluatedProperties))
}

function typedShape(type: unknown, schema: Keywords, inside: Inside, marks: Marks): Shape {
  if (type === 'object') return objectShape(schema, inside)
  return type === 'array' ? listShape(schema, inside, marks) : { kind: LEAVES.get(type) ?? 'any', schema }
}

function takesOnlyObjects(part: Shape): boolean {
  return alternatives(part).every(({ kind }) => kind === 'object' || kind === 'custom')
}

/** TypeBox 0.34 counts UTF-16 units and sets no flag. The other dialects follow JSON Schema. */
function stringShape(schema: Keywords, { dialect }: Marks): Shape {
  const { type, source, pattern, flags } = schema as Record<string, string | undefined>
  const given = type === 'RegExp' ? source : pattern
  const isUnicode = dialect !== 'typebox'
  if (given === undefined) return { kind: 'string', schema, isUnicode }
  const usualFlags = isUnicode || needsUnicode(given) ? 'u' : ''
  return { kind: 'string', schema, isUnicode, pattern: { source: given, flags: flags ?? usualFlags } }
}

/** In TypeBox, a list under `items` is a whole tuple, unless `additionalItems` or a lower `minItems` opens it. */
function listShape(schema: Keywords, inside: Inside, { dialect }: Marks): Shape {
  const isWhole = dialect === 'typebox' && Array.isArray(schema.items) && !schema.additionalItems
  const { minItems, maxItems = Infinity } = schema as Record<string, number | undefined>
  const { prefixItems: items = maxItems === 0 ? [] : undefined } = inside
  const rest = inside.items ?? inside.unevaluatedItems ?? (isWhole ? NEVER : ANY)
  if (items === undefined) return { kind: 'array', schema, item: rest }
  const needsAll = (minItems ?? (isWhole ? items.length : 0)) >= items.length
  const isFixed = needsAll && (rest === NEVER || maxItems <= items.length)
  return { kind: 'tuple', schema, items, open: isFixed ? undefined : { rest } }
}

function objectShape(schema: Keywords, inside: Inside): Shape {
  const {
    properties = {},
    patternProperties = {},
    additionalProperties = inside.unevaluatedProperties,
  } = inside
  const required = (schema.required ?? []) as string[]
  const patterns = Object.entries(patternProperties).map(([key, value]): [RegExp, Shape] => [
    keyPattern(key),
    value,
  ])
  // A bare `{ type: 'object' }` means any object, and dropping its keys would leave nothing.
  const isBare = (inside.properties ?? inside.patternProperties ?? additionalProperties) === undefined
  const rest = isBare ? ANY : restOf(additionalProperties)
  const fields = [...new Set([...Object.keys(properties), ...required])].map((key) => {
    const isImplied = !Object.hasOwn(properties, key)
    const parts = patterns.flatMap(([pattern, shape]) => (pattern.test(key) ? [shape] : []))
    if (!isImplied) parts.unshift(properties[key]!)
    const shape = parts.length > 0 ? parts.reduce(bothLater) : typeof rest === 'string' ? ANY : rest
    return { key, shape, required: required.includes(key), isImplied }
  })
  return { kind: 'object', schema, fields, patterns, rest, isBare }
}

function restOf(shape: Shape | undefined): Rest {
  return shape === undefined ? 'drop' : shape === NEVER ? 'refuse' : shape
}
