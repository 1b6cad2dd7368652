// The reasons why a schema cannot be used: it would be read as one with fewer rules than its author wrote.
import { isRecord } from '../../core/helpers.js'
import { ASSERTIONS, schemasIn } from '../keywords.js'
import { UNIX_UNITS, type Keywords, type Shape } from '../shape.js'
import { kKind, kOptional, kReadonly, kTransform, marksOf, type Marks } from './marks.js'
import { BUILT_IN_KINDS } from './typebox.js'

const OF_ANOTHER_LIBRARY =
  'it holds a schema of another library, such as Zod or Valibot, whose rules would not be applied. ' +
  'Write the whole schema with one library'

/** Throws for what is no JSON Schema at all. */
export function refuseUnreadable(schema: unknown): asserts schema is Keywords {
  if (Object(schema) === schema && isOfAnotherLibrary(schema as Keywords)) throw new Error(OF_ANOTHER_LIBRARY)
  if (typeof schema === 'function')
    throw new Error('it holds a function where a schema belongs. Call it, as in Type.String()')
  // TypeBox always gives an array its items, so none there is a schema that had not loaded yet.
  const missing = isRecord(schema) && schema.type === 'array' && 'items' in schema ? schema.items : schema
  if (!isRecord(schema) || missing === undefined)
    throw new Error(`it holds ${String(missing)} where a schema belongs. Is an import circular?`)
}

/** `Type.Unsafe` copies a schema's own members: `def` for Zod 4, `$_root` for Joi, `$` for ArkType, and functions for the others. */
function isOfAnotherLibrary(schema: Keywords): boolean {
  if ('~standard' in schema && Object.getPrototypeOf(schema) !== Object.prototype) return true
  let functions = 0
  for (const key of Object.keys(schema)) {
    if (key === '~standard' || key === '$_root' || key === '$') return true
    if (key === 'def' && (schema.def as Keywords | undefined)?.type !== undefined) return true
    if (key !== 'default' && typeof schema[key] === 'function') functions++
  }
  return functions > 1
}

/** Throws for any fault that shows in one schema as it is written. */
export function refuseFaulty(schema: unknown): void {
  refuseUnreadable(schema)
  const fault = faultOfWritten(schema)
  if (fault !== undefined) throw new Error(fault)
}

const UNSUPPORTED = ['$dynamicRef', '$recursiveRef', '$async']

/** The fault that shows in one schema as it is written. */
export function faultOfWritten(schema: Keywords): string | undefined {
  const keyword = UNSUPPORTED.find((each) => each in schema)
  if (keyword !== undefined) return `'${keyword}' is not supported`
  for (const key in schema) {
    if (
      (key === 'const' || ASSERTIONS.has(key)) &&
      typeof (schema[key] as Keywords | undefined)?.$data === 'string'
    )
      return `'$data' under '${key}' is not supported. Compare the fields in a Refine`
    // A response's schema may hold any annotation, so nothing else would notice that the field is sent.
    if (/^write[-_]?only$/i.test(key) && (key !== 'writeOnly' || typeof (schema[key] ?? false) !== 'boolean'))
      return `its '${key}' would not keep the field from a response. Write writeOnly: true`
  }
  if (kKind in schema) return undefined
  // TypeBox 0.34 has copied a schema that is not its own, and so lost the hidden members of TypeBox 1.
  if ([kOptional, kReadonly, kTransform].some((key) => key in schema)) return OF_ANOTHER_LIBRARY
  const field = strayFieldOf(schema)
  return (
    field && `the field '${field}' stands in a plain object, which takes any value. Wrap it in Type.Object()`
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

/** With one of these, a schema of a kind that is not registered is plain JSON Schema, as it is to Fastify. */
const TYPING = ['type', 'enum', 'const', '$ref', 'anyOf', 'oneOf', 'allOf']

/** The fault that shows once a schema's kind is known. */
export function faultOf(shape: Shape, { dialect }: Marks): string | undefined {
  const { kind, schema, assertions } = shape
  if (kind === 'never') return undefined
  const { type, unix, properties, required, unevaluatedItems, [kKind]: named = 'Unsafe' } = schema
  if (kind !== 'custom' && !BUILT_IN_KINDS.has(named) && !TYPING.some((key) => key in schema))
    return `the kind '${named as string}' is not in TypeRegistry, so it would take any value. Register it`
  if (kind === 'any' && type !== undefined)
    return `a value of type ${JSON.stringify(type)} cannot be sent over HTTP`
  if (kind === 'date' && unix !== undefined && !Object.hasOwn(UNIX_UNITS, unix as string))
    return "a date's 'unix' must be 's', 'ms' or 'ns'"
  if (
    Object.hasOwn(properties ?? {}, '__proto__') ||
    (Array.isArray(required) && required.includes('__proto__'))
  )
    return "a field cannot be named '__proto__'"
  if (unevaluatedItems !== undefined && kind !== 'array' && kind !== 'tuple')
    return "'unevaluatedItems' is supported only beside { type: 'array' }"
  // Ajv passes any item that a failed condition has left.
  if (unevaluatedItems !== undefined && (schema.if ?? schema.anyOf ?? schema.oneOf) !== undefined)
    return "'unevaluatedItems' is not supported beside 'if', 'anyOf' or 'oneOf'"
  if (assertions?.some((each) => holdsIdleRule(each, shape)))
    return "a Refine stands inside a keyword such as 'not', 'if' or 'contains', where it cannot run"
  return kind === 'custom' || dialect === 'standard' ? undefined : misplacedBoundOf(shape)
}

/** Ajv runs no `Refine`. The branches of a union are bound too, and so their rules run. */
function holdsIdleRule(assertion: Keywords, { kind, subschemas = {} }: Shape): boolean {
  const keyword = subschemas.anyOf ? 'anyOf' : 'oneOf'
  const isBound =
    kind === 'union' || (kind === 'link' && subschemas[keyword]?.some((each) => each.kind !== 'any'))
  const unbound = isBound ? { ...assertion, [keyword]: undefined } : assertion
  return schemasIn(unbound).some((each) => marksOf(each).rules !== undefined)
}

const BOUND =
  /^(?:(?:exclusive|format\w*)?m(?:in|ax)imum|multipleOf|m(?:in|ax)(?:Length|Items|ByteLength))(?:Timestamp)?$/i

const OWN_BOUNDS = [
  { kind: 'date', name: 'Type.Date', ending: 'Timestamp', example: 'minimumTimestamp' },
  { kind: 'bytes', name: 'Type.Uint8Array', ending: 'ByteLength', example: 'minByteLength' },
]

/** JSON Schema has no rule for a date or for bytes, and TypeBox's rules for these hold for nothing else. */
function misplacedBoundOf({ kind, schema }: Shape): string | undefined {
  const ownerOf = (key: string): (typeof OWN_BOUNDS)[number] | undefined =>
    OWN_BOUNDS.find(({ ending }) => key.endsWith(ending))
  const own = OWN_BOUNDS.find((each) => each.kind === kind)
  const key = Object.keys(schema).find((each) => ownerOf(each) !== own && BOUND.test(each))
  if (key === undefined) return undefined
  if (own === undefined) return `'${key}' is a rule of ${ownerOf(key)!.name} alone`
  return `a ${own.name} takes bounds such as '${own.example}', not '${key}'`
}

export function refuseEmptyCycle(shape: Shape, trail: readonly Shape[] = []): void {
  if (trail.includes(shape)) throw new Error('it refers to itself with no object or list in between')
  const next = shape.kind === 'link' ? [shape.target()] : shape.kind === 'union' ? shape.branches : []
  for (const each of next) refuseEmptyCycle(each, [...trail, shape])
}
