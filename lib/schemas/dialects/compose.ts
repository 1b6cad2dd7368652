// Makes the schemas that bind a part of a request out of those of a method's arguments.
import { fieldsLibrary } from '../bind/library.js'
import type { Keywords } from '../shape.js'
import { kLibrary, withLibrary, type LibraryOf } from './library.js'
import { dereferenced } from './standard.js'
import { fromJsonSchema, kForeign, kKind, kOptional, kRules, kTransform } from './typebox.js'
import { respell } from './typebox1.js'
import type { OwnSchema } from './types.js'

const keywordsOf = (schema: OwnSchema): Keywords => schema as object as Keywords

function ofKind(kind: string, keywords: Keywords): OwnSchema {
  return fromJsonSchema({ [kKind]: kind, [kForeign]: true, ...keywords })
}

export function optionalText(): OwnSchema {
  return ofKind('String', { type: 'string', [kOptional]: 'Optional' })
}

const CONVERTS_ONLY: LibraryOf = () => ({ compile: () => (value) => value })

/**
 * The fields of an object schema, or `undefined` for any other schema. A library validates its object as a
 * whole, by `outerStepsOf`, so the fields of such a schema only convert.
 */
export function propertiesOf(schema: OwnSchema): Record<string, OwnSchema> | undefined {
  const {
    properties,
    required = [],
    definitions,
    $defs,
  } = kLibrary in schema ? dereferenced(schema) : keywordsOf(schema)
  if (properties === undefined) return undefined
  const fields = Object.entries(properties as Record<string, Keywords>).map(([key, field]) => {
    if (!(kLibrary in schema)) return [key, respell(field)]
    const optional = !(required as string[]).includes(key) && { [kOptional]: 'Optional' }
    return [key, withLibrary({ definitions, $defs, ...field, ...optional }, CONVERTS_ONLY)]
  })
  return Object.fromEntries(fields) as Record<string, OwnSchema>
}

/** A schema that takes any value, and applies only another's transform and rules. `undefined` if it has neither. */
export function outerStepsOf(schema: OwnSchema): OwnSchema | undefined {
  const { [kRules]: rules, [kTransform]: transform, [kLibrary]: library } = keywordsOf(schema)
  if (library !== undefined) return withLibrary({}, library as LibraryOf)
  return (rules ?? transform) === undefined
    ? undefined
    : fromJsonSchema({ [kRules]: rules, [kTransform]: transform })
}

/**
 * The object of single fields, which must all have a validator of their own or all lack one. With `mayBeAbsent`,
 * the object may be, if no field is required.
 */
export function objectOfFields(properties: Record<string, OwnSchema>, mayBeAbsent: boolean): OwnSchema {
  const plain = objectOf(properties)
  const object = mayBeAbsent && plain.required === undefined ? { ...plain, default: {} } : plain
  if (!Object.values(properties).some((field) => kLibrary in field)) return object
  const libraryOf: LibraryOf = (shared) =>
    fieldsLibrary(
      Object.entries(properties).map(([key, field]) => [
        key,
        (keywordsOf(field)[kLibrary] as LibraryOf)(shared),
      ]),
    )
  return withLibrary(keywordsOf(object), libraryOf)
}

/** A schema that describes all that several schemas read of one part, for other plugins. It binds nothing. */
export function describeAll(schemas: readonly OwnSchema[]): OwnSchema {
  const allOf = schemas.map((schema) => ({ ...schema, [kTransform]: undefined }))
  return ofKind('Intersect', {
    ...(schemas.every(({ type }) => type === 'object') && { type: 'object' }),
    allOf,
  })
}

const objects = new Map<string, OwnSchema>()

/** An object of these fields. Equal objects are one schema, as many routes ask for the same page number or header. */
function objectOf(properties: Record<string, OwnSchema>): OwnSchema {
  const required = Object.keys(properties).filter((key) => !(kOptional in properties[key]!))
  const schema = ofKind('Object', { type: 'object', ...(required.length > 0 && { required }), properties })
  const key = keyOf(schema)
  if (key === undefined) return schema
  return objects.get(key) ?? objects.set(key, schema).get(key)!
}

/** A schema as text. `undefined` for one that holds code, or anything else that text cannot tell apart. */
function keyOf(value: unknown): string | undefined {
  if (value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value))
    return JSON.stringify(value)
  if (
    !Array.isArray(value) &&
    (typeof value !== 'object' || Object.getPrototypeOf(value) !== Object.prototype)
  )
    return undefined
  const parts: string[] = []
  for (const key of Reflect.ownKeys(value)) {
    const part = keyOf(Reflect.get(value, key))
    if (part === undefined || (typeof key === 'symbol' && ![kKind, kOptional, kForeign].includes(key)))
      return undefined
    parts.push(`${typeof key === 'symbol' ? key.description : JSON.stringify(key)}:${part}`)
  }
  return `${Array.isArray(value) ? '[' : '{'}${parts.join()}}`
}
