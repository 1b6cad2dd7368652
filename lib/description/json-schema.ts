// Writes a shape as JSON Schema 2020-12, for the value as it goes over the wire.
import { isRecord } from '../core/helpers.js'
import { JSON_TYPES } from '../schemas/keywords.js'
import { Outline } from '../schemas/outline.js'
import {
  alternatives,
  isReadOnly,
  isWriteOnly,
  membersOf,
  UNIX_UNITS,
  type Keywords,
  type Shape,
  type ShapeOf,
  type Subschemas,
} from '../schemas/shape.js'
import { kKind, type Json, type Usage } from './model.js'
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
  const { single, lists, maps } = subschemasOf(shape)
  const { $ref, ...others } = single
  const own = { ...withoutUndefined({ ...keywordsOf(shape), ...wireTypeOf(shape) }), ...kindOf(shape) }
  const isBare = ($ref ?? lists.allOf ?? lists.anyOf) === undefined
  if (shape.kind === 'link' && (isBare || hasClosedPart(lists.allOf ?? [])))
    return { ...toJsonSchema(shape.target(), usage, writeNested), ...own }

  const { properties = {} } = maps
  const isSent = (field: Shape): boolean => !usage.withoutFiles || uploadOf(field) === undefined
  const listed = requiredKeysOf(shape)
  const required = listed.filter(
    (key) =>
      !Object.hasOwn(properties, key) || (isSent(properties[key]!) && !mayLack(properties[key]!, usage)),
  )
  const writeField = (field: Shape, key: string): Json => {
    const written = write(field)
    if (usage.purpose === 'patch' && !listed.includes(key)) delete written.default
    return written
  }
  return withEnum({
    ...(typeof $ref === 'object' && write($ref)),
    ...own,
    ...(required.length > 0 && { required }),
    ...mapValues(maps, (map) =>
      Object.fromEntries(
        Object.entries(map).flatMap(([key, each]) => (isSent(each) ? [[key, writeField(each, key)]] : [])),
      ),
    ),
    ...mapValues(lists, (list) => list.map(write)),
    ...mapValues(others, (each) => (typeof each === 'boolean' ? each : write(each))),
  })
}

/** Whether a field may be missing from the wire, although its object lists it as required. */
function mayLack(field: Shape, { purpose, isComponent }: Usage): boolean {
  if (purpose !== 'response') return mayBeAbsent(field) || isReadOnly(field)
  return isWriteOnly(field) || (isComponent ? mayBeAbsent(field) : allowsUndefined(field))
}

/** The shape's own members, and under every other keyword the schemas as they were written. */
function subschemasOf(shape: Shape): Subschemas {
  const { schema } = shape
  const written = shape.subschemas?.()
  const [single, lists, maps] = [{ ...written?.single }, { ...written?.lists }, { ...written?.maps }]
  if (lists.prefixItems?.length === 0) delete lists.prefixItems
  if (shape.kind === 'object') {
    const { fields, patterns, rest } = shape
    const declared = fields.filter(({ isImplied }) => !isImplied)
    if (schema.properties !== undefined)
      maps.properties = Object.fromEntries(declared.map((field) => [field.key, field.shape]))
    if (schema.additionalProperties !== undefined)
      single.additionalProperties =
        typeof rest === 'string' ? false : schema.additionalProperties === true || rest
    if (patterns.length === 1 && ANY_KEY.includes(patterns[0]![0].source)) {
      single.additionalProperties = patterns[0]![1]
      delete maps.patternProperties
    } else if (patterns.length > 0) {
      maps.patternProperties = Object.fromEntries(patterns.map(([{ source }, each]) => [source, each]))
    }
  } else if (shape.kind === 'all') {
    lists.allOf = shape.parts
  } else if (shape.kind === 'union') {
    const branches = shape.branches.filter((branch) => !isAlways(branch, 'undefined'))
    const keyword = schema.anyOf === undefined && schema.oneOf !== undefined ? 'oneOf' : 'anyOf'
    lists[keyword] = branches.length > 0 ? branches : [{ kind: 'never', schema: {} }]
  }
  return { single, lists, maps }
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
  const { branches } = shape
  const main = branches.find(({ kind }) => kind !== 'null') ?? branches[0]
  // The keywords for a date or a big integer must not hold for the other types.
  const others = branches.filter((each) => each !== main && each.kind !== 'null')
  if (others.length > 0 && branches.some(({ schema }) => !JSON_TYPES.includes(schema.type)))
    return { anyOf: branches.filter(({ kind }) => kind !== 'undefined').map(write), ...keywordsOf(shape) }
  const written = main === undefined ? {} : write(main)
  if (written.type === undefined || 'const' in written) {
    const { description, ...rest } = written
    return { anyOf: [rest, { type: 'null' }], description, ...keywordsOf(shape) }
  }
  const types = branches.map((branch) => (branch === main ? written.type : branch.schema.type))
  // `nullable` allows null whatever `enum` says.
  if (main?.schema.nullable === true && Array.isArray(written.enum))
    written.enum = [...new Set([...(written.enum as unknown[]), null])]
  return { ...written, type: [...new Set(types)], ...keywordsOf(shape) }
}

function keywordsOf(shape: Shape): Json {
  const result: Json = {}
  for (const [key, value] of Object.entries(shape.schema)) {
    if (!PUBLISHED.has(key) && !key.startsWith('x-')) continue
    if (value === undefined || typeof value === 'function') continue
    const outline = (): Outline => Outline.of(shape)
    if (key !== 'enum' && key !== 'examples')
      result[key] = VALUES.includes(key) ? wireValue(value, outline()) : withoutBigInt(value)
    else if (Array.isArray(value)) result[key] = value.map((each) => wireValue(each, outline()))
  }
  // Draft 7's spelling of `dependentRequired`.
  const dependent = Object.entries(shape.schema.dependencies ?? {}).filter(([, each]) => Array.isArray(each))
  if (dependent.length > 0) result.dependentRequired = Object.fromEntries(dependent)
  return result
}

function kindOf({ kind, schema }: Shape): Json {
  if (kind === 'date') return { [kKind]: schema.unix ?? kind }
  return kind === 'bigint' || kind === 'bytes' || kind === 'upload' ? { [kKind]: kind } : {}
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
      return { type: undefined, not: {} }
    default:
      return {}
  }
}

/** A default or an example as a client would write it. */
function wireValue(value: unknown, outline: Outline): unknown {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64')
  if (value instanceof Date)
    return wireDate(value, outline.shapes.find(({ kind }) => kind === 'date')?.schema)
  if (Array.isArray(value)) return value.map((each, index) => wireValue(each, outline.item(index)))
  if (isRecord(value)) return mapValues(value, (each, key) => wireValue(each, outline.field(key)))
  return withoutBigInt(value)
}

function wireDate(date: Date, { unix, format }: Keywords = {}): number | string {
  const unit = UNIX_UNITS[unix as string]
  if (unit !== undefined) return Number((BigInt(date.getTime()) * UNIX_UNITS.ms!) / unit)
  return date.toISOString().slice(0, format === 'date' ? 10 : undefined)
}

/** Turns a union of constants into an `enum`, for which tools show a list to choose from. */
function withEnum(schema: Json): Json {
  const { anyOf, ...rest } = schema as Json & { anyOf?: Json[] }
  const type = anyOf?.[0]?.type
  const isConstant = (each: Json): boolean =>
    each.type === type && Object.keys(each).sort().join() === 'const,type'
  return type !== undefined && anyOf!.every(isConstant)
    ? { ...rest, type, enum: anyOf!.map((each) => each.const) }
    : schema
}

function withoutBigInt(value: unknown): unknown {
  return typeof value === 'bigint' ? Number(value) : value
}

function withoutUndefined(object: Json): Json {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined))
}

function mapValues<Value>(
  object: Record<string, Value>,
  convert: (value: Value, key: string) => unknown,
): Json {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, convert(value, key)]))
}
