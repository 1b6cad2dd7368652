// Makes sure that no keyword is passed over: what a shape's kind does not enforce is left for Ajv, or refused.
import { isRecord } from '../../core/helpers.js'
import { ASSERTIONS, FORMAT_LIMITS, pick, schemasIn } from '../keywords.js'
import { hasConditionalFields, type Keywords, type Shape } from '../shape.js'
import { kValidatedByLibrary } from './library.js'
import { kKind, kOptional, kReadonly, kRules, kTransform, kUpload } from './typebox.js'

const NUMERIC = ['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum', 'multipleOf', 'format']
const OBJECT = ['properties', 'patternProperties', 'additionalProperties', 'required']

/** The keywords that the binder enforces itself, or that only describe, for each kind. */
const HANDLED: Partial<Record<Shape['kind'], readonly string[]>> = {
  string: ['minLength', 'maxLength', 'pattern', 'format'],
  number: NUMERIC,
  integer: NUMERIC,
  bigint: NUMERIC,
  date: ['format'],
  bytes: ['format'],
  upload: ['format'],
  array: ['items', 'additionalItems', 'minItems', 'maxItems', 'uniqueItems'],
  tuple: ['items', 'additionalItems', 'uniqueItems'],
  object: [...OBJECT, 'minProperties', 'maxProperties'],
  union: ['anyOf'],
  link: ['allOf'],
}

/** The rules of a shape's keywords that its kind does not express, as plain JSON Schemas. */
export function assertionsOf(shape: Shape): Keywords[] | undefined {
  const { kind, schema } = shape
  if (kind === 'never') return undefined
  refuseMisplaced(shape)
  const left = Object.keys(schema).filter((key) => ASSERTIONS.has(key) && !isHandled(shape, key))
  if (left.some((key) => FORMAT_LIMITS.includes(key))) left.push('format')
  const { prefixItems, items = schema.unevaluatedItems, unevaluatedItems, unevaluatedProperties } = schema
  if (unevaluatedItems !== undefined && kind !== 'array' && kind !== 'tuple')
    throw new Error("'unevaluatedItems' is supported only beside { type: 'array' }")
  // Ajv passes any item that a failed condition has left.
  if (unevaluatedItems !== undefined && (schema.if ?? schema.anyOf ?? schema.oneOf) !== undefined)
    throw new Error("'unevaluatedItems' is not supported beside 'if', 'anyOf' or 'oneOf'")
  const isConditional = hasConditionalFields(shape)
  if (isConditional || (unevaluatedProperties !== undefined && kind === 'any'))
    left.push('unevaluatedProperties')
  if (schema.const !== undefined && (kind === 'link' || kind === 'union')) left.push('const')
  const asserted = left.length > 0 || prefixItems !== undefined ? [...left, 'prefixItems'] : []
  for (const each of schemasIn(pick(schema, asserted))) {
    refuseUnreadable(each)
    // The branches of a `oneOf` are bound too, and so their rules run.
    if ('~refine' in each && !(kind === 'union' && left.join() === 'oneOf'))
      throw new Error(
        "a Type.Refine stands inside a keyword such as 'not', 'if' or 'contains', where it cannot run",
      )
  }
  if (left.length === 0 && prefixItems === undefined) return undefined
  // Ajv knows `prefixItems` by its older spelling.
  return [
    {
      ...pick(schema, left),
      ...(isConditional && {
        properties: anyValues(schema.properties),
        patternProperties: anyValues(schema.patternProperties),
      }),
      ...(prefixItems !== undefined && { items: prefixItems, additionalItems: items }),
    },
  ]
}

const BOUND =
  /^(?:(?:exclusive|format\w*)?m(?:in|ax)imum|multipleOf|m(?:in|ax)(?:Length|Items|ByteLength))(?:Timestamp)?$/i

const OWN_BOUNDS = [
  { kind: 'date', name: 'Type.Date', ending: 'Timestamp', example: 'minimumTimestamp' },
  { kind: 'bytes', name: 'Type.Uint8Array', ending: 'ByteLength', example: 'minByteLength' },
]

/** JSON Schema has no rule for a date or for bytes, and TypeBox's rules for these hold for nothing else. */
function refuseMisplaced({ kind, schema }: Shape): void {
  if (kind === 'custom' || kValidatedByLibrary in schema) return
  for (const key of Object.keys(schema).filter((each) => BOUND.test(each))) {
    const owner = OWN_BOUNDS.find(({ ending }) => key.endsWith(ending))
    const own = OWN_BOUNDS.find((each) => each.kind === kind)
    if (owner === own) continue
    if (own === undefined) throw new Error(`'${key}' is a rule of ${owner!.name} alone`)
    throw new Error(`a ${own.name} takes bounds such as '${own.example}', not '${key}'`)
  }
}

function anyValues(schemas: unknown): Keywords {
  return Object.fromEntries(Object.keys(schemas ?? {}).map((key) => [key, true]))
}

function isHandled(shape: Shape, keyword: string): boolean {
  const { schema } = shape
  if (schema[keyword] === undefined || HANDLED[shape.kind]?.includes(keyword)) return true
  // A custom kind's own check reads its keywords, and may give them another meaning.
  if (shape.kind === 'custom')
    return !/^(?:not|oneOf|if|then|else|propertyNames|depend.*|.*[cC]ontains)$/.test(keyword)
  if (shape.kind === 'link')
    return OBJECT.includes(keyword) && (schema.properties ?? schema.patternProperties) !== undefined
  if (shape.kind !== 'tuple') return false
  if (shape.open !== undefined) return false
  const { length } = shape.items
  return keyword === 'minItems'
    ? Number(schema.minItems) <= length
    : keyword === 'maxItems' && Number(schema.maxItems) >= length
}

/** Whether one schema has more than its JSON Schema keywords say. */
export function holdsCode(schema: Keywords): boolean {
  return [kRules, kTransform, kUpload, '~refine', '~codec'].some((key) => key in schema)
}

const UNSUPPORTED = ['$dynamicRef', '$recursiveRef', '$async']

/** Throws for a schema that would be read as one with no rules. */
export function refuseUnreadable(schema: unknown): void {
  if (Object(schema) !== schema) return
  const keyword = UNSUPPORTED.find((each) => each in (schema as object))
  if (keyword !== undefined) throw new Error(`'${keyword}' is not supported`)
  // TypeBox 0.34 has copied a schema that is not its own, and so lost the hidden members of TypeBox 1.
  const isStripped =
    !(kKind in (schema as object)) &&
    [kOptional, kReadonly, kTransform].some((key) => key in (schema as object))
  if (isStripped || isOfAnotherLibrary(schema as Keywords)) {
    throw new Error(
      'it holds a schema of another library, such as Zod or Valibot, whose rules would not be applied. ' +
        'Write the whole schema with one library',
    )
  }
  const field = strayFieldOf(schema as Keywords)
  if (field !== undefined)
    throw new Error(
      `the field '${field}' stands in a plain object, which takes any value. Wrap it in Type.Object()`,
    )
}

const isTypeBox = (value: object): boolean => kKind in value || '~kind' in value

/** For `{ name: Type.String() }` where a schema belongs: a key that holds a schema, and is no keyword that takes one. */
function strayFieldOf(schema: Keywords): string | undefined {
  if (isTypeBox(schema) || typeof (schema.type ?? schema.$ref) === 'string' || Array.isArray(schema.type))
    return undefined
  const inside = schemasIn(schema)
  const isStray = (value: unknown): boolean =>
    isRecord(value) && !inside.includes(value) && (isTypeBox(value) || Object.values(value).some(isStray))
  return Object.keys(schema).find((key) => !key.startsWith('x-') && isStray(schema[key]))
}

/** `Type.Unsafe` copies a schema's own members: `def` for Zod 4, `$_root` for Joi, `$` for ArkType, and functions for the others. */
export function isOfAnotherLibrary(schema: Keywords): boolean {
  if ('~standard' in schema && Object.getPrototypeOf(schema) !== Object.prototype) return true
  const keys = Object.keys(schema)
  if (
    keys.includes('~standard') ||
    keys.includes('$_root') ||
    keys.includes('$') ||
    (schema.def as Keywords | undefined)?.type !== undefined
  )
    return true
  return keys.filter((key) => key !== 'default' && typeof schema[key] === 'function').length > 1
}
