// A schema with a validator of its own is read only to convert and to filter. Its document is rewritten here, so
// that it declares as fields just the keys that the validator keeps.
import type { Document } from '../../compat/schema-libraries.js'
import { escapeRegExp, isRecord } from '../../core/helpers.js'
import { schemasIn } from '../keywords.js'
import { mark, type Marks } from './marks.js'
import { resolveReference } from './references.js'

/** Rewrites and marks a document, in place. */
export function normalize(document: Document, dialect: Marks['dialect']): Document {
  for (const schema of schemasIn(document) as Document[]) {
    mark(schema, { dialect })
    if (schema.propertyNames !== undefined) declareKeys(schema, document)
    if (schema.properties !== undefined && schema.additionalProperties === undefined)
      addConditionalFields(schema)
  }
  return document
}

/** A record whose keys are listed, or have a pattern, declares no other key, so a response must have none. */
function declareKeys(record: Document, document: Document): void {
  const { propertyNames, properties, patternProperties, additionalProperties: value = !properties } = record
  if (patternProperties !== undefined || value === false) return
  const listed = listedKeys(propertyNames, document)?.filter((key) => !Object.hasOwn(properties ?? {}, key))
  const pattern =
    listed === undefined
      ? !properties && (propertyNames as Document).pattern
      : `^(?:${listed.map(escapeRegExp).join('|')})$`
  if (typeof pattern !== 'string') return
  record.patternProperties = { [pattern]: value }
  delete record.additionalProperties
}

/** The keys that a schema under `propertyNames` allows, if it lists them all. */
function listedKeys(
  names: unknown,
  document: Document,
  trail: readonly unknown[] = [],
): string[] | undefined {
  if (!isRecord(names) || trail.includes(names)) return undefined
  const { $ref, const: only, enum: listed = only === undefined ? undefined : [only] } = names
  if (Array.isArray(listed)) return listed.map(String)
  const branches =
    typeof $ref === 'string' && $ref.startsWith('#')
      ? [resolveReference($ref, [document], () => undefined).target]
      : ((names.anyOf ?? names.oneOf ?? names.allOf) as unknown[] | undefined)
  const lists = branches?.map((branch) => listedKeys(branch, document, [...trail, names]))
  return lists?.every((list) => list !== undefined) ? lists.flat() : undefined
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
  for (const [key, anyOf] of choices) declared[key] ??= anyOf.length === 1 ? anyOf[0] : { anyOf }
}
