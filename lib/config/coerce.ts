import { exactInteger } from '../core/json.js'
import { DEFAULT_LIMITS } from '../schemas/limits.js'
import { alternatives, declaredKey, defaultOf, itemsOf, membersOf, type Shape } from '../schemas/shape.js'
import { DECIMAL } from '../schemas/text.js'
import { isFields, Scalar, TypedScalar } from '../schemas/values.js'
import type { Fault, Path } from './faults.js'
import { bracketed, listOf, Text } from './text-values.js'

const BOOLEANS = new Map([
  ...['true', 'yes', 'on', '1'].map((word) => [word, true] as const),
  ...['false', 'no', 'off', '0'].map((word) => [word, false] as const),
])

/** What `"C:\new"` becomes: a Windows path with a control character in it. */
const ESCAPED_PATH = /^[c-h]:(\\.*)?[\p{Cc}\p{Zl}\p{Zp}]\S/iu

const LOOKS_OCTAL = /^0+[1-7][0-7]+$/

const has = (shapes: readonly Shape[], ...kinds: Shape['kind'][]): boolean =>
  shapes.some(({ kind, schema }) =>
    kinds.includes(kind === 'literal' ? (typeof schema.const as Shape['kind']) : kind),
  )

/**
 * Readies a tree for the binder: converts its `Text` by the schema, lets a missing section have its
 * defaults, and notes the keys that the binder would drop, since a misspelt one must not go unseen.
 */
export function coerce(value: unknown, candidates: readonly Shape[], path: Path, faults: Fault[]): unknown {
  const shapes = candidates.flatMap(alternatives)
  if (path.length > DEFAULT_LIMITS.depth) {
    throw new RangeError(`it nests deeper than ${DEFAULT_LIMITS.depth} levels`)
  }
  const written = value instanceof Text ? value.text : value
  if (typeof written === 'string' && ESCAPED_PATH.test(written))
    faults.push({
      path,
      message: 'In double quotes, a backslash starts an escape. Double each one, or write the path with /',
    })
  if (value instanceof Text) {
    if (candidates.some(({ isUntyped }) => isUntyped)) return value.text
    if (has(shapes, 'string', 'any')) return fromText(value.text, shapes)
    const text = value.text.trim()
    if (has(shapes, 'object') && text.startsWith('{'))
      return coerce(bracketed(text, path, faults), shapes, path, faults)
    if (!has(shapes, 'array', 'tuple')) return fromText(value.text, shapes)
    return coerce(listOf(value, path, faults), shapes, path, faults)
  }
  if (
    value instanceof TypedScalar &&
    LOOKS_OCTAL.test(value.text) &&
    has(shapes, 'number', 'integer', 'bigint')
  )
    faults.push({
      path,
      message:
        'YAML 1.1 reads this number as octal, and 1.2 as decimal. Remove its leading zero, or start it with 0o',
    })
  if (Array.isArray(value)) {
    return value.map((item, index) =>
      coerce(
        item,
        shapes.flatMap((shape) => (shape.kind === 'any' ? shape : itemsOf(shape, index))),
        [...path, String(index)],
        faults,
      ),
    )
  }
  if (!isFields(value)) return value
  const keys = Object.keys(value)
  const isNumbered = keys.length > 0 && keys.every((key, index) => key === String(index))
  if (isNumbered && has(shapes, 'array', 'tuple')) return coerce(Object.values(value), shapes, path, faults)
  return coerceObject(value, shapes, path, faults)
}

function coerceObject(value: Record<string, unknown>, shapes: Shape[], path: Path, faults: Fault[]): unknown {
  const objects = shapes.filter((shape) => shape.kind === 'object')
  const fields = objects.flatMap((shape) => shape.fields)
  const entries = new Map<string, unknown>()
  for (const [key, item] of Object.entries(value)) {
    const members = memberShapes(shapes, key)
    if (members.length === 0 && objects.length > 0) {
      const known = [...new Set(fields.map((field) => field.key))].join(', ')
      faults.push({
        path: [...path, key],
        message: `Unknown key${known && `. The keys are: ${known}`}`,
      })
    } else if (item !== null || has(members.flatMap(alternatives), 'null', 'any')) {
      const coerced = coerce(item, members, [...path, key], faults)
      // Under its own key, a field that the file has by an alias is overridden by its variable, which comes later.
      if (coerced !== undefined)
        entries.set(objects.length === 1 ? declaredKey(objects[0]!, key) : key, coerced)
    }
  }
  for (const { key, shape, required } of objects.length === 1 ? fields : []) {
    const isSection =
      required && defaultOf(shape) === undefined && alternatives(shape).every(({ kind }) => kind === 'object')
    if (isSection && !entries.has(key)) entries.set(key, coerce({}, [shape], [...path, key], faults))
  }
  return Object.fromEntries(entries)
}

export function memberShapes(shapes: readonly Shape[], key: string): Shape[] {
  return shapes.flatMap((shape): Shape[] => {
    if (shape.kind === 'object') return membersOf(shape, declaredKey(shape, key)).slice(0, 1)
    return shape.kind === 'any' || shape.kind === 'custom' ? [shape] : []
  })
}

/** A blank is absent, unless a string is wanted. */
function fromText(text: string, shapes: readonly Shape[]): unknown {
  const word = text.trim().toLowerCase()
  if (word === '' && !has(shapes, 'string', 'any')) return undefined
  if (has(shapes, 'number', 'integer', 'bigint') && DECIMAL.test(word)) {
    return new Scalar(
      text,
      /^[+-]?\d+$/.test(word) ? exactInteger(word, DEFAULT_LIMITS.digits) : Number(word),
    )
  }
  if (has(shapes, 'boolean') && BOOLEANS.has(word)) return new Scalar(text, BOOLEANS.get(word))
  return word === 'null' && has(shapes, 'null') ? null : text
}
