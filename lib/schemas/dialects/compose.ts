// Makes the schemas that bind a part of a request out of those of a method's arguments.
import type { Issue } from '../../core/http-error.js'
import { ASSERTIONS, mapValues, pick, unmarkedKeywordsOf } from '../keywords.js'
import type { Keywords, Library } from '../shape.js'
import { isFields } from '../values.js'
import { pointerTo, ValidationFailure, whenSettled } from '../walk/context.js'
import { kKind, kOptional, marksOf, respell, withMarks, type LibraryOf } from './marks.js'
import { dereferenced } from './standard.js'
import type { OwnSchema } from './types.js'

/** An `onRoute` hook may build on the schema with TypeBox, which needs its kind. Reading it does not load TypeBox. */
function ofKind(kind: string, keywords: Keywords, library?: LibraryOf): OwnSchema {
  return withMarks({ [kKind]: kind, ...keywords }, { dialect: 'json-schema', library })
}

const OPTIONAL_TEXT = ofKind('String', { type: 'string', [kOptional]: 'Optional' })

export const optionalText = (): OwnSchema => OPTIONAL_TEXT

const CONVERTS_ONLY: LibraryOf = () => ({ compile: () => (value) => value })

/** The keywords as they were written. A library may put them behind a `$ref`. */
export function writtenKeywordsOf(schema: OwnSchema): Keywords {
  return marksOf(schema).library === undefined ? (schema as object as Keywords) : dereferenced(schema)
}

/**
 * The fields of an object schema, or `undefined` for any other schema. A library validates its object as a
 * whole, by `outerStepsOf`, so the fields of such a schema only convert.
 */
export function propertiesOf(schema: OwnSchema): Record<string, OwnSchema> | undefined {
  const isValidated = marksOf(schema).library !== undefined
  const { properties, required = [], definitions, $defs } = writtenKeywordsOf(schema)
  if (properties === undefined) return undefined
  return mapValues(properties as Record<string, OwnSchema>, (field, key) => {
    if (!isValidated) return respell(field) as OwnSchema
    const isOptional = !(required as string[]).includes(key)
    return withMarks({ definitions, $defs, ...field }, { library: CONVERTS_ONLY, isOptional })
  })
}

/** The schema for an argument that names its field, which it gets even if that is `readOnly`. */
export function askedByName(schema: OwnSchema): OwnSchema {
  return withMarks(schema, { isAskedByName: true })
}

/** The schema for what is left to do once an object's fields are bound: a library's validation, or the object's own rules. */
export function outerStepsOf(schema: OwnSchema): OwnSchema | undefined {
  const { rules, transform, library } = marksOf(schema)
  if (library !== undefined) return schema
  const unsettled = [
    ...Object.keys(schema).filter(isRuleOfWhole),
    ...unmarkedKeywordsOf(schema as object as Keywords),
  ]
  if (unsettled.length === 0)
    return (rules ?? transform) === undefined ? undefined : withMarks({}, { rules, transform })
  const keywords = pick(schema as object as Keywords, [...unsettled, 'errorMessage', '$defs', 'definitions'])
  return withMarks({ type: 'object', ...keywords, additionalProperties: true }, { rules, transform })
}

function isRuleOfWhole(keyword: string): boolean {
  return ASSERTIONS.has(keyword) && !['properties', 'required', 'additionalProperties'].includes(keyword)
}

/**
 * The object of single fields, which must all have a validator of their own or all lack one. With `mayBeAbsent`,
 * the object may be, if no field is required.
 */
export function objectOfFields(properties: Record<string, OwnSchema>, mayBeAbsent: boolean): OwnSchema {
  const marks = Object.entries(mapValues(properties, marksOf))
  const required = marks.flatMap(([key, { isOptional }]) => (isOptional ? [] : key))
  const absence = required.length > 0 ? { required } : mayBeAbsent && { default: {} }
  const isValidated = marks.some(([, { library }]) => library !== undefined)
  const libraryOf: LibraryOf = (shared) =>
    fieldsLibrary(marks.map(([key, { library }]) => [key, library!(shared)]))
  return ofKind('Object', { type: 'object', ...absence, properties }, isValidated ? libraryOf : undefined)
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
  return ofKind('Intersect', {
    ...(schemas.every(({ type }) => type === 'object') && { type: 'object' }),
    allOf: schemas.map((schema) => withMarks(schema, { transform: undefined })),
  })
}
