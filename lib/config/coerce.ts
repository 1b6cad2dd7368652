import { exactInteger } from '../core/json.js'
import { DEFAULT_LIMITS } from '../schemas/limits.js'
import { alternatives, declaredKey, defaultOf, itemsOf, membersOf, type Shape } from '../schemas/shape.js'
import { DECIMAL } from '../schemas/text.js'
import { isFields, Scalar, TypedScalar } from '../schemas/values.js'
import type { KeyPath } from './data-file.js'
import { bracketed, listOf } from './lists.js'
import { Text, type ConfigFile, type ConfigFault } from './source.js'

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
 * Readies a tree for the binder: converts its `Text` by the schema, and lets a missing section have its defaults. It
 * notes each value with two readings, and the keys that the binder would drop, since a misspelt one must not go unseen.
 */
export function coerce(tree: unknown, root: Shape, file: ConfigFile, faults: ConfigFault[]): unknown {
  function visit(value: unknown, candidates: readonly Shape[], path: KeyPath): unknown {
    if (path.length > DEFAULT_LIMITS.depth)
      throw new RangeError(`it nests deeper than ${DEFAULT_LIMITS.depth} levels`)
    const shapes = candidates.flatMap(alternatives)
    const message = file.ambiguityOf?.(value, path) ?? ambiguityOf(value, shapes)
    if (message !== undefined) return void faults.push({ path, message })
    const takesList = has(shapes, 'array', 'tuple')
    if (value instanceof Text) {
      const text = value.text.trim()
      if (candidates.some(({ isUntyped }) => isUntyped)) return value.text
      if (has(shapes, 'string', 'any')) return fromText(value.text, shapes)
      if (has(shapes, 'object') && text.startsWith('{')) return visit(bracketed(text), shapes, path)
      return takesList ? visit(listOf(value), shapes, path) : fromText(value.text, shapes)
    }
    if (Array.isArray(value))
      return value.map((item, index) => visit(item, itemShapes(shapes, index), [...path, String(index)]))
    if (!isFields(value)) return value
    const keys = Object.keys(value)
    const isNumbered = keys.length > 0 && keys.every((key, index) => key === String(index))
    return isNumbered && takesList
      ? visit(Object.values(value), shapes, path)
      : visitFields(value, shapes, path)
  }

  function visitFields(value: Record<string, unknown>, shapes: Shape[], path: KeyPath): unknown {
    const objects = shapes.filter((shape) => shape.kind === 'object')
    const only = objects.length === 1 ? objects[0] : undefined
    const entries = new Map<string, unknown>()
    for (const [key, item] of Object.entries(value)) {
      const members = memberShapes(shapes, key)
      if (members.length === 0 && objects.length > 0) {
        const known = [...new Set(objects.flatMap(({ fields }) => fields.map((field) => field.key)))].join(
          ', ',
        )
        faults.push({ path: [...path, key], message: `Unknown key${known && `. The keys are: ${known}`}` })
        continue
      }
      const coerced = visit(item, members, [...path, key])
      if (coerced === undefined || (item === null && !has(members.flatMap(alternatives), 'null', 'any')))
        continue
      // Under its own key, a field that the file has by an alias is overridden by its variable, which comes later.
      entries.set(only ? declaredKey(only, key) : key, coerced)
    }
    for (const { key, shape, required } of only?.fields ?? []) {
      const isSection =
        required && !defaultOf(shape) && alternatives(shape).every(({ kind }) => kind === 'object')
      if (isSection && !entries.has(key)) entries.set(key, visit({}, [shape], [...path, key]))
    }
    return Object.fromEntries(entries)
  }

  return visit(tree, [root], [])
}

/** The second readings that do not depend on the file's format. */
function ambiguityOf(value: unknown, shapes: readonly Shape[]): string | undefined {
  const text = value instanceof Text ? value.text : value
  if (typeof text === 'string' && ESCAPED_PATH.test(text))
    return 'In double quotes, a backslash starts an escape. Double each one, or write the path with /'
  if (
    value instanceof TypedScalar &&
    LOOKS_OCTAL.test(value.text) &&
    has(shapes, 'number', 'integer', 'bigint')
  )
    return 'YAML 1.1 reads this number as octal, and 1.2 as decimal. Remove its leading zero, or start it with 0o'
  return value instanceof Text ? value.ambiguity : undefined
}

function itemShapes(shapes: readonly Shape[], index: number): Shape[] {
  return shapes.flatMap((shape) => (shape.kind === 'any' ? shape : itemsOf(shape, index)))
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
  if (has(shapes, 'number', 'integer', 'bigint') && DECIMAL.test(word))
    return new Scalar(
      text,
      /^[+-]?\d+$/.test(word) ? exactInteger(word, DEFAULT_LIMITS.digits) : Number(word),
    )
  if (has(shapes, 'boolean') && BOOLEANS.has(word)) return new Scalar(text, BOOLEANS.get(word))
  return word === 'null' && has(shapes, 'null') ? null : text
}
