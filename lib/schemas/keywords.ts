// What the keywords of JSON Schema are, and where they hold further schemas.
import { isRecord } from '../core/helpers.js'
import type { Keywords } from './shape.js'

const words = (text: string): string[] => text.trim().split(/\s+/)

/** The keywords of JSON Schema 2020-12 that apply further schemas to a value. `parameters` is TypeBox's. */
export type Subschemas<Each> = Partial<
  Record<'$ref' | 'items' | 'unevaluatedItems' | 'additionalProperties' | 'unevaluatedProperties', Each> &
    Record<'propertyNames' | 'contains' | 'contentSchema' | 'not' | 'if' | 'then' | 'else', Each> &
    Record<'prefixItems' | 'allOf' | 'anyOf' | 'oneOf' | 'parameters', Each[]> &
    Record<'properties' | 'patternProperties' | 'dependentSchemas', Record<string, Each>>
>

const APPLYING = new Set(
  words(`items prefixItems unevaluatedItems contains properties patternProperties additionalProperties
    unevaluatedProperties propertyNames dependentSchemas contentSchema allOf anyOf oneOf not if then else parameters`),
)
/** All keywords that hold schemas, those of draft 7 included. */
const NESTING = new Set([...APPLYING, ...words('additionalItems dependencies $defs definitions')])
/** Those whose value is an object of schemas. */
const NAMING = new Set(words('properties patternProperties dependentSchemas dependencies $defs definitions'))

export const FORMAT_LIMITS = words(
  'formatMinimum formatMaximum formatExclusiveMinimum formatExclusiveMaximum',
)

/** The keywords that can refuse a value, other than `type`, `const`, `enum` and references. */
export const ASSERTIONS = new Set([
  ...words(`minimum maximum exclusiveMinimum exclusiveMaximum multipleOf minLength maxLength pattern format
    items prefixItems additionalItems minItems maxItems uniqueItems contains minContains maxContains
    properties patternProperties additionalProperties required minProperties maxProperties propertyNames
    dependencies dependentRequired dependentSchemas allOf anyOf oneOf not if then else`),
  ...FORMAT_LIMITS,
])

const KNOWN = new Set([
  ...ASSERTIONS,
  ...NESTING,
  ...words(`type const enum nullable default title description examples example deprecated readOnly writeOnly
    contentEncoding contentMediaType discriminator xml externalDocs
    errorMessage irisRules alias explode unix env in name target source flags minByteLength maxByteLength multipleOfTimestamp
    minimumTimestamp maximumTimestamp exclusiveMinimumTimestamp exclusiveMaximumTimestamp`),
])

/** OpenAPI's values of `style`. With any other, the keyword is not ours. */
export const STYLES = words('form simple label matrix spaceDelimited pipeDelimited deepObject')

/** The keywords that neither JSON Schema, OpenAPI nor this library defines. The app's validator may know them. */
export function unknownKeywordsOf(schema: Keywords): string[] {
  return Object.keys(schema).filter(
    (key) =>
      !KNOWN.has(key) && key[0] !== '$' && !(key === 'style' && STYLES.includes(schema.style as string)),
  )
}

/** The error for an unknown keyword. It names the known ones that the keyword is the start of, in any letter case. */
export function unknownKeyword(keyword: string): Error {
  const meant = [...KNOWN].filter((each) => each.toLowerCase().startsWith(keyword.toLowerCase())).slice(0, 4)
  const hint = meant.length === 0 ? '' : `Did you mean ${meant.map((each) => `'${each}'`).join(' or ')}? `
  return new Error(`the keyword '${keyword}' is unknown. ${hint}If it only describes, name it 'x-${keyword}'`)
}

/** The unknown keywords that the prefix `x-` does not mark as annotations. */
export function unmarkedKeywordsOf(schema: Keywords): string[] {
  return unknownKeywordsOf(schema).filter((key) => !key.startsWith('x-'))
}

/** A schema, or each of a list, and all schemas that are written inside. References are not followed. */
export function schemasIn(schema: unknown, found: Keywords[] = []): Keywords[] {
  if (Array.isArray(schema)) for (const each of schema) schemasIn(each, found)
  // A schema of ArkType is a function.
  if (typeof schema === 'function') found.push(schema as unknown as Keywords)
  if (!isRecord(schema)) return found
  found.push(schema)
  for (const key in schema)
    if (NESTING.has(key)) schemasIn(NAMING.has(key) ? Object.values(schema[key] ?? {}) : schema[key], found)
  return found
}

/**
 * The keywords that hold schemas, with what `convert` makes of each. It is told a schema's name or index under its
 * keyword, if it has one.
 */
export function mapSubschemas<From, To>(
  schema: Subschemas<From>,
  convert: (each: From, key?: string | number) => To,
  keywords = APPLYING,
): Subschemas<To> {
  const result: Record<string, unknown> = {}
  for (const keyword in schema) {
    const value = keywords.has(keyword) ? (schema as Keywords)[keyword] : undefined
    if (value === undefined || value === null) continue
    if (NAMING.has(keyword)) result[keyword] = mapValues(value as Record<string, From>, convert)
    else result[keyword] = Array.isArray(value) ? value.map(convert) : convert(value as From)
  }
  return result
}

/** A copy of a schema, in which `change` has replaced it and each schema inside, the innermost first. */
export function mapSchemas(schema: Keywords, change: (schema: Keywords) => Keywords): Keywords {
  const map = (each: unknown): unknown => (isRecord(each) ? mapSchemas(each, change) : each)
  return change({ ...schema, ...mapSubschemas(schema, map, NESTING) })
}

export function mapValues<From, To>(
  object: Readonly<Record<string, From>>,
  convert: (value: From, key: string) => To,
): Record<string, To> {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, convert(value, key)]))
}

export function pick(schema: Keywords, keywords: readonly string[]): Keywords {
  return Object.fromEntries(
    keywords.flatMap((key) => (schema[key] === undefined ? [] : [[key, schema[key]]])),
  )
}

export const JSON_TYPES: readonly unknown[] = words('null boolean number integer string array object')

export function hasOnlyJsonTypes(schema: unknown): boolean {
  return schemasIn(schema).every(({ type = [] }) => [type].flat().every((each) => JSON_TYPES.includes(each)))
}
