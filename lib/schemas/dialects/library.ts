// What a Standard Schema and plain JSON Schema have in common: a document that describes, and a validator of their own.
import type { Document, Form } from '../../compat/schema-libraries.js'
import { isRecord } from '../../core/helpers.js'
import { schemasIn } from '../keywords.js'
import type { Keywords, Library } from '../shape.js'
import type { SharedSchemas } from './references.js'
import { kDocument, kForeign, kKind } from './typebox.js'
import { typeOfEnum } from './typebox1.js'
import type { OwnSchema } from './types.js'

export type { Document, Form }

/** On an adopted schema: gives the `Library` that validates in place of our own binder. */
export const kLibrary = Symbol('library')
/** Marks a list of `items` that means what JSON Schema says, where TypeBox means a list of just that length. */
export const kOpenTuple = Symbol('open tuple')
/** Marks a schema that a `Library` validates. Its shape need only say what to convert and what to write. */
export const kValidatedByLibrary = Symbol('validated by library')
/** The name of a schema's component in OpenAPI, where it has no `$id`. */
export const kName = Symbol('name')

export type LibraryOf = (shared: SharedSchemas) => Library

export function withLibrary(document: Keywords, library: LibraryOf): OwnSchema {
  return { [kKind]: 'Unsafe', ...document, [kDocument]: true, [kLibrary]: library } as unknown as OwnSchema
}

const MEMBER_KEYWORDS = ['properties', 'patternProperties', 'additionalProperties', 'items']

/** Rewrites a document, in place, in the spellings that the schema reader takes as JSON Schema means them. */
export function normalize(document: Document): Document {
  for (const schema of schemasIn(document) as Document[]) {
    const { type, prefixItems, items, not, anyOf, oneOf, allOf = [] } = schema
    schema[kForeign] = true
    schema[kValidatedByLibrary] = true
    if (prefixItems !== undefined) {
      Object.assign(schema, { items: prefixItems }, items !== undefined && { additionalItems: items })
      delete schema.prefixItems
    }
    if (Array.isArray(schema.items)) schema[kOpenTuple] = true
    if (type === undefined && Array.isArray(schema.enum)) Object.assign(schema, typeOfEnum(schema.enum))
    if (isRecord(not) && Object.keys(not).length === 0) schema[kKind] = 'Never'
    // A record whose keys have a pattern declares no other key, so a response must have none.
    const { pattern } = Object(schema.propertyNames) as Keywords
    if (
      typeof pattern === 'string' &&
      isRecord(schema.additionalProperties) &&
      !(schema.properties ?? schema.patternProperties)
    ) {
      schema.patternProperties = { [pattern]: schema.additionalProperties }
      delete schema.additionalProperties
    }
    if (schema.properties !== undefined && schema.additionalProperties === undefined)
      addConditionalFields(schema)
    // As a part of an intersection, a union adds its branches' fields to those of the object, or of the list's items.
    const hasMembers = type === 'object' || MEMBER_KEYWORDS.some((keyword) => schema[keyword] !== undefined)
    if (hasMembers && (anyOf ?? oneOf) !== undefined) {
      schema.allOf = [...(allOf as unknown[]), anyOf === undefined ? { oneOf } : { anyOf }]
      delete schema[anyOf === undefined ? 'oneOf' : 'anyOf']
    }
  }
  return document
}

/** Declares, as optional, the fields that only `then`, `else` or a dependency declares, so that a response keeps them. */
function addConditionalFields(object: Document): void {
  const conditional = [object, ...((object.allOf ?? []) as Document[])].flatMap((part) => [
    part.then,
    part.else,
    ...Object.values({ ...(part.dependentSchemas as Document), ...(part.dependencies as Document) }),
  ])
  const choices = new Map<string, unknown[]>()
  for (const { properties = {} } of conditional.filter(isRecord))
    for (const [key, field] of Object.entries(properties as Document))
      choices.set(key, [...(choices.get(key) ?? []), field])
  const declared = object.properties as Document
  for (const [key, anyOf] of choices) declared[key] ??= anyOf.length === 1 ? anyOf[0] : normalize({ anyOf })
}
