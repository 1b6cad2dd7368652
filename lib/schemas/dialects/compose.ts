// Makes the schemas that bind a part of a request out of those of a method's arguments.
import type { Issue } from '../../core/http-error.js'
import { schemasIn } from '../keywords.js'
import { kAskedByName, type Keywords, type Library } from '../shape.js'
import { isFields, isJsonScalar } from '../values.js'
import { pointerTo, ValidationFailure, whenSettled } from '../walk/context.js'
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

/** The schema for an argument that names its field, which it gets even if that is `readOnly`. */
export function askedByName(schema: OwnSchema): OwnSchema {
  const mayBeReadOnly = schemasIn(schema).some(
    ({ readOnly, $ref }) => readOnly === true || $ref !== undefined,
  )
  return mayBeReadOnly ? { ...schema, [kAskedByName]: true } : schema
}

/** The schema for what is left to do once an object's fields are bound: a library's validation, or a transform and rules. */
export function outerStepsOf(schema: OwnSchema): OwnSchema | undefined {
  const { [kRules]: rules, [kTransform]: transform, [kLibrary]: library } = keywordsOf(schema)
  if (library !== undefined) return schema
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

/** The validator of an object whose fields each have their own. It leaves out any other key. */
function fieldsLibrary(fields: readonly (readonly [key: string, library: Library])[]): Library {
  return {
    lacksJsonSchema: fields.map(([, library]) => library.lacksJsonSchema).find(Boolean),
    compile(findFormat, maxErrors) {
      const validators = fields.map(([key, { compile }]) => ({
        key,
        validate: compile(findFormat, maxErrors),
      }))
      function join(outcomes: unknown[]): unknown {
        const object: Record<string, unknown> = {}
        const issues: Issue[] = []
        outcomes.forEach((outcome, index) => {
          const { key } = validators[index]!
          if (outcome instanceof ValidationFailure)
            issues.push(
              ...outcome.issues.map((each) => ({ ...each, pointer: pointerTo(key) + each.pointer })),
            )
          else if (outcome !== undefined) object[key] = outcome
        })
        return issues.length > 0 ? new ValidationFailure(issues.slice(0, maxErrors)) : object
      }
      return (source = {}, mayWait) => {
        if (!isFields(source))
          return new ValidationFailure([{ pointer: '', keyword: 'type', message: 'Expected object' }])
        const valueOf = (key: string): unknown => (Object.hasOwn(source, key) ? source[key] : undefined)
        return whenSettled(
          validators.map(({ key, validate }) => validate(valueOf(key), mayWait)),
          join,
        )
      }
    },
  }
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
  if (isJsonScalar(value)) return JSON.stringify(value)
  if (
    !Array.isArray(value) &&
    (typeof value !== 'object' || Object.getPrototypeOf(value) !== Object.prototype)
  )
    return undefined
  const parts: string[] = []
  for (const key of Reflect.ownKeys(value)) {
    const part = keyOf(Reflect.get(value, key))
    if (
      part === undefined ||
      (typeof key === 'symbol' && ![kKind, kOptional, kForeign, kAskedByName].includes(key))
    )
      return undefined
    parts.push(`${typeof key === 'symbol' ? key.description : JSON.stringify(key)}:${part}`)
  }
  return `${Array.isArray(value) ? '[' : '{'}${parts.join()}}`
}
