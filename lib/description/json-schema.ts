// Writes a shape as JSON Schema 2020-12, for the value as it goes over the wire.
import { isRecord } from '../core/helpers.js'
import { JSON_TYPES, mapSubschemas, mapValues, type Subschemas } from '../schemas/keywords.js'
import { Outline } from '../schemas/outline.js'
import {
  alternatives,
  ANY,
  isReadOnly,
  isWriteOnly,
  membersOf,
  NEVER,
  UNIX_UNITS,
  type Keywords,
  type Shape,
  type ShapeOf,
} from '../schemas/shape.js'
import { kValueKind, type Json, type Usage } from './model.js'
import { allowsUndefined, isAlways, mayBeAbsent, uploadOf } from './shapes.js'

/** Writes a shape inside another: in place, or as a reference to a component. */
type WriteNested = (shape: Shape, usage: Usage) => Json

/** The keywords that hold values of the schema's own type. */
const VALUES = ['const', 'enum', 'default', 'example', 'examples']

/** The keywords that hold no schema and that a client can use. Any other is left out, unless it starts with `x-`. */
const PUBLISHED = new Set([
  ...['type', 'format', 'pattern', 'minLength', 'maxLength', 'contentEncoding', 'contentMediaType'],
  ...['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum', 'multipleOf'],
  ...['minItems', 'maxItems', 'uniqueItems', 'minContains', 'maxContains'],
  ...['minProperties', 'maxProperties', 'dependentRequired', 'discriminator', 'xml', 'externalDocs'],
  ...['title', 'description', 'deprecated', 'readOnly', 'writeOnly', '$comment'],
  ...VALUES,
])

/** The pattern of a record whose keys are free. */
const ANY_KEY = ['^(.*)$', '^.*$']

export function toJsonSchema(shape: Shape, usage: Usage, writeNested: WriteNested): Json {
  // A PATCH replaces a list whole, so its items get their defaults.
  const isReplaced = usage.purpose === 'patch' && (shape.kind === 'array' || shape.kind === 'tuple')
  const write = (each: Shape): Json =>
    writeNested(each, isReplaced ? { ...usage, purpose: 'request' } : usage)
  if (shape.kind === 'union' && shape.isTypeList) return typeList(shape, write)
  const subschemas = subschemasOf(shape)
  const { $ref, allOf, anyOf, oneOf, properties = {} } = subschemas
  const own = keywordsOf(shape)
  if (shape.kind === 'link' && (allOf ? hasClosedPart(allOf) : ($ref ?? anyOf ?? oneOf) === undefined))
    return { ...toJsonSchema(shape.target(), usage, writeNested), ...own }

  const listed = requiredKeysOf(shape)
  const required = listed.filter(
    (key) => !Object.hasOwn(properties, key) || !mayLack(properties[key]!, usage),
  )
  if (required.length > 0) own.required = required
  if (usage.withoutFiles && subschemas.properties)
    subschemas.properties = Object.fromEntries(
      Object.entries(properties).filter(([, each]) => !uploadOf(each)),
    )
  const nested = mapSubschemas(subschemas, (each, key) => {
    if (key === undefined && (each === ANY || each === NEVER)) return each === ANY
    const written = write(each)
    if (usage.purpose === 'patch' && typeof key === 'string' && !listed.includes(key)) delete written.default
    return written
  })
  return withEnum(Object.assign($ref?.kind === 'link' ? write($ref.target()) : {}, own, nested))
}

/** Whether a field may be missing from the wire, although its object lists it as required. */
function mayLack(field: Shape, { purpose, isComponent, withoutFiles }: Usage): boolean {
  if (withoutFiles && uploadOf(field)) return true
  if (purpose !== 'response') return mayBeAbsent(field) || isReadOnly(field)
  return isWriteOnly(field) || (isComponent ? mayBeAbsent(field) : allowsUndefined(field))
}

/** The schemas inside as they were written. An object and a union may have been computed, and so give their own. */
function subschemasOf(shape: Shape): Subschemas<Shape> {
  const inside = { ...shape.subschemas }
  if (inside.prefixItems?.length === 0) delete inside.prefixItems
  if (shape.kind === 'all') inside.allOf = shape.parts
  if (shape.kind === 'union') {
    const branches = shape.branches.filter((branch) => !isAlways(branch, 'undefined'))
    inside[inside.oneOf && !inside.anyOf ? 'oneOf' : 'anyOf'] = branches.length > 0 ? branches : [NEVER]
  }
  if (shape.kind === 'object') {
    const { schema, fields, patterns, rest } = shape
    const declared = fields.flatMap(({ key, shape, isImplied }) => (isImplied ? [] : [[key, shape] as const]))
    if (schema.properties !== undefined) inside.properties = Object.fromEntries(declared)
    if (schema.additionalProperties !== undefined)
      inside.additionalProperties = typeof rest === 'string' ? NEVER : rest
    delete inside.patternProperties
    if (patterns.length === 1 && ANY_KEY.includes(patterns[0]![0].source))
      inside.additionalProperties = patterns[0]![1]
    else if (patterns.length > 0)
      inside.patternProperties = Object.fromEntries(patterns.map(([{ source }, each]) => [source, each]))
  }
  return inside
}

/** Whether a part of an intersection refuses a field of another. A library takes the fields of all, and so does a response. */
function hasClosedPart(parts: readonly Shape[]): boolean {
  const objects = parts.map((part) => alternatives(part).filter((each) => each.kind === 'object'))
  return objects.some((own) => {
    const keys = objects
      .flatMap((other) => (other === own ? [] : other))
      .flatMap(({ fields }) => fields.map(({ key }) => key))
    const closed = own.filter(
      ({ schema }) => schema.additionalProperties === false || 'propertyNames' in schema,
    )
    return closed.some((object) => keys.some((key) => membersOf(object, key).length === 0))
  })
}

function requiredKeysOf(shape: Shape): string[] {
  if (shape.kind === 'object') return shape.fields.filter(({ required }) => required).map(({ key }) => key)
  return Array.isArray(shape.schema.required) ? (shape.schema.required as string[]) : []
}

/** Joins the branches again that `nullable`, or a list of types, was split into. */
function typeList(shape: ShapeOf<'union'>, write: (branch: Shape) => Json): Json {
  const branches = shape.branches.filter(({ kind }) => kind !== 'undefined')
  const written = branches.map(write)
  const [main, ...others] = written.filter(({ type }) => type !== 'null')
  // The keywords for a date or a big integer must not hold for the other types, nor a constant for null.
  const isMixed = others.length > 0 && branches.some(({ schema }) => !JSON_TYPES.includes(schema.type))
  if (isMixed || main?.type === undefined || 'const' in main)
    return { anyOf: written, description: main?.description, ...keywordsOf(shape) }
  // `nullable` allows null whatever `enum` says.
  if (branches[0]!.schema.nullable === true && Array.isArray(main.enum))
    main.enum = [...new Set([...(main.enum as unknown[]), null])]
  return { ...main, type: [...new Set(written.map(({ type }) => type))], ...keywordsOf(shape) }
}

/** The keywords that hold no schema. */
function keywordsOf(shape: Shape): Json {
  const { kind, schema } = shape
  const wire = (value: unknown): unknown => wireValue(value, () => Outline.of(shape))
  const result: Json = {}
  const wireType = wireTypeOf(shape)
  for (const key of [...Object.keys(schema), ...Object.keys(wireType)]) {
    const value = key in wireType ? wireType[key] : schema[key]
    if (value === undefined || typeof value === 'function' || !(PUBLISHED.has(key) || key.startsWith('x-')))
      continue
    if (key !== 'enum' && key !== 'examples')
      result[key] = VALUES.includes(key) ? wire(value) : withoutBigInt(value)
    else if (Array.isArray(value)) result[key] = value.map(wire)
  }
  // Draft 7's spelling of `dependentRequired`.
  const dependent = Object.entries(schema.dependencies ?? {}).filter(([, each]) => Array.isArray(each))
  if (dependent.length > 0) result.dependentRequired = Object.fromEntries(dependent)
  if (kind === 'never' || kind === 'undefined') result.not = {}
  if (['date', 'bigint', 'bytes', 'upload'].includes(kind))
    Object.assign(result, { [kValueKind]: schema.unix ?? kind })
  return result
}

/** The keywords that stand for a kind which JSON lacks. */
function wireTypeOf(shape: Shape): Json {
  const { format, unix, description } = shape.schema as Record<string, string | undefined>
  switch (shape.kind) {
    case 'date':
      return unix === undefined
        ? { type: 'string', format: format ?? 'date-time' }
        : { type: 'integer', format: 'int64', description: description ?? `Unix time in ${unix}` }
    case 'bigint':
      return { type: 'integer', format: format ?? 'int64' }
    case 'bytes':
      return { type: 'string', contentEncoding: 'base64' }
    case 'string': {
      const { source, flags = '' } = shape.pattern ?? {}
      // JSON Schema has no flags, and without them the pattern would refuse good values.
      return { type: 'string', pattern: /[ims]/.test(flags) ? undefined : source }
    }
    case 'upload': {
      const { maxSize, types } = shape.upload!
      const notes = [
        description,
        types && `Type: ${types.map((type) => `\`${type}\``).join(' or ')}.`,
        maxSize && `At most ${maxSize} bytes.`,
      ]
      return { description: notes.filter(Boolean).join(' ') || undefined }
    }
    case 'never':
    case 'undefined':
      return { type: undefined }
    default:
      return {}
  }
}

/** A default or an example as a client would write it. */
function wireValue(value: unknown, outline: () => Outline): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64')
  if (value instanceof Date)
    return wireDate(value, outline().shapes.find(({ kind }) => kind === 'date')?.schema)
  if (Array.isArray(value)) return value.map((each, index) => wireValue(each, () => outline().item(index)))
  if (isRecord(value)) return mapValues(value, (each, key) => wireValue(each, () => outline().field(key)))
  return withoutBigInt(value)
}

function wireDate(date: Date, { unix, format }: Keywords = {}): number | string {
  const unit = UNIX_UNITS[unix as string]
  if (unit !== undefined) return Number((BigInt(date.getTime()) * UNIX_UNITS.ms!) / unit)
  return date.toISOString().slice(0, format === 'date' ? 10 : undefined)
}

/** Turns a union of constants into an `enum`, for which tools show a list to choose from. */
function withEnum(schema: Json): Json {
  if (schema.anyOf === undefined) return schema
  const { anyOf, ...rest } = schema as Json & { anyOf: Json[] }
  const type = anyOf[0]?.type
  const isConstant = (each: Json): boolean =>
    each.type === type && Object.keys(each).sort().join() === 'const,type'
  return type !== undefined && anyOf.every(isConstant)
    ? { ...rest, type, enum: anyOf.map((each) => each.const) }
    : schema
}

function withoutBigInt(value: unknown): unknown {
  return typeof value === 'bigint' ? Number(value) : value
}
