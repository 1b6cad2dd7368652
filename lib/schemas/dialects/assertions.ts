// Makes sure that no keyword is passed over: what a shape's kind does not enforce is left for Ajv.
import { ASSERTIONS, FORMAT_LIMITS, mapValues, pick } from '../keywords.js'
import { hasConditionalFields, type Keywords, type Shape } from '../shape.js'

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
  tuple: ['items', 'prefixItems', 'additionalItems', 'uniqueItems'],
  object: [...OBJECT, 'minProperties', 'maxProperties'],
  union: ['anyOf'],
  link: ['allOf'],
  never: [...ASSERTIONS],
}

/** The rules of a shape's keywords that its kind does not express, as plain JSON Schemas. */
export function assertionsOf(shape: Shape): Keywords[] | undefined {
  const { kind, schema } = shape
  const left = Object.keys(schema).filter((key) => ASSERTIONS.has(key) && !isHandled(shape, key))
  if (left.some((key) => FORMAT_LIMITS.includes(key))) left.push('format')
  if (schema.const !== undefined && (kind === 'link' || kind === 'union')) left.push('const')
  const isConditional = hasConditionalFields(shape)
  if (isConditional || (schema.unevaluatedProperties !== undefined && kind === 'any'))
    left.push('unevaluatedProperties')
  if (left.length === 0) return undefined
  // Ajv must know which keys the object's own members have evaluated.
  const evaluated = pick(schema, isConditional ? ['properties', 'patternProperties'] : [])
  return [{ ...pick(schema, left), ...mapValues(evaluated, (map) => mapValues(map as Keywords, () => true)) }]
}

function isHandled(shape: Shape, keyword: string): boolean {
  const { schema } = shape
  if (schema[keyword] === undefined || HANDLED[shape.kind]?.includes(keyword)) return true
  // A custom kind's own check reads its keywords, and may give them another meaning.
  if (shape.kind === 'custom')
    return !/^(?:not|oneOf|if|then|else|prefixItems|propertyNames|depend.*|.*[cC]ontains)$/.test(keyword)
  if (shape.kind === 'link')
    return OBJECT.includes(keyword) && (schema.properties ?? schema.patternProperties) !== undefined
  if (shape.kind !== 'tuple' || shape.open !== undefined) return false
  const { length } = shape.items
  return keyword === 'minItems'
    ? Number(schema.minItems) <= length
    : keyword === 'maxItems' && Number(schema.maxItems) >= length
}
