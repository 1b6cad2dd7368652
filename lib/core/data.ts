import { afterToJson, contentsOf, isInstance, isOrdinary, kindOf } from './built-ins.js'
import { IrisError } from './errors.js'
import { stringifyJson } from './json.js'

/** From this depth on, a value is searched for among those around it. */
const SUSPECT_DEPTH = 100

/**
 * A value as plain data, so that every format says the same: `toJSON` applied, a `Map` or a `Set` opened, and
 * members that are `undefined` left out. Bytes and `bigint` stay; `leaf` may change them. It throws for a value
 * that has no such form.
 */
export function toData(root: unknown, leaf: (value: unknown) => unknown = (same) => same): unknown {
  const keys: (string | number)[] = []
  const around: unknown[] = []

  function visit(given: unknown): unknown {
    if (isScalar(given)) return leaf(given)
    let value = given instanceof Uint8Array ? given : afterToJson(given, String(keys.at(-1) ?? ''))
    if (isBuiltIn(value)) value = contentsOf(value)
    if (value === undefined || value === null) return null
    if (isScalar(value) || value instanceof Uint8Array) return leaf(value)
    if (typeof value !== 'object' || isBuiltIn(value)) {
      // A `toJSON` may give a date.
      if (value !== given && value instanceof Date) return visit(value)
      const pointer = keys.map((key) => `/${key}`).join('')
      throw unsendableAt(pointer, notData(value))
    }
    if (around.length > SUSPECT_DEPTH && around.includes(given)) throw unsendable('it contains itself')
    around.push(given)
    const data = Array.isArray(value) ? itemsOf(value) : fieldsOf(value)
    around.pop()
    return data
  }

  function itemsOf(list: unknown[]): unknown[] {
    const items = []
    for (let index = 0; index < list.length; index++) items.push(member(list[index], index))
    return items
  }

  function fieldsOf(object: Record<string, unknown>): object {
    let fields: Record<string, unknown> = {}
    for (const key of Object.keys(object)) {
      const item = object[key]
      if (item === undefined || isMethodOf(object, item)) continue
      // An assignment to `__proto__` would set the prototype.
      if (key === '__proto__') fields = { ...fields, [key]: member(item, key) }
      else fields[key] = member(item, key)
    }
    return fields
  }

  function member(value: unknown, key: string | number): unknown {
    keys.push(key)
    const data = visit(value)
    keys.pop()
    return data
  }

  return visit(root)
}

export function unsendable(reason: string): IrisError {
  return new IrisError('IRIS_RESULT_FORMAT', `The result cannot be sent: ${reason}.`)
}

export function unsendableAt(pointer: string, found: string): IrisError {
  return unsendable(`${pointer === '' ? 'it' : `'${pointer}'`} is ${found}`)
}

export function notData(value: unknown): string {
  return `${kindOf(value)}. It has no form as data, so send plain data in its place`
}

export function isBuiltIn(value: unknown): value is object {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !isOrdinary(value)
}

function isScalar(value: unknown): boolean {
  return (
    typeof value === 'string' ||
    Number.isFinite(value) ||
    typeof value === 'boolean' ||
    typeof value === 'bigint'
  )
}

/** A function on an instance of a class is a method. On a literal, it is most likely a call that was forgotten. */
function isMethodOf(object: object, member: unknown): boolean {
  return typeof member === 'function' && isInstance(object)
}

/** The loss that `stringifyJson` makes good. `jsonLossIn` gives it only if there is no other. */
export const BIGINT = 'a bigint'

/**
 * Names what `JSON.stringify` would lose of a value, or refuse, such as "a Map". With `isStrict`, it also names what
 * would not read back as it is, such as a date. It runs for every JSON result, so it copies nothing.
 */
export function jsonLossIn(value: unknown, isStrict = false, depth = 0): string | undefined {
  if (value === undefined) return isStrict ? 'undefined' : undefined
  if (typeof value === 'bigint') return BIGINT
  if (typeof value !== 'object') return isScalar(value) ? undefined : kindOf(value)
  if (value === null) return undefined
  if (depth >= SUSPECT_DEPTH) return `a cycle, or more than ${SUSPECT_DEPTH} levels`
  if (isStrict) {
    if (!Array.isArray(value) && isInstance(value)) return kindOf(value)
  } else if (typeof (value as { toJSON?: unknown }).toJSON === 'function') {
    if (value instanceof Date) return Number.isNaN(value.getTime()) ? kindOf(value) : undefined
    if (value instanceof Uint8Array) return undefined
    const plain = afterToJson(value)
    if (plain !== value) return jsonLossIn(plain, isStrict, depth + 1)
  }
  return Array.isArray(value) ? lossInItems(value, isStrict, depth) : lossInFields(value, isStrict, depth)
}

function lossInItems(list: unknown[], isStrict: boolean, depth: number): string | undefined {
  let loss: string | undefined
  for (let index = 0; index < list.length; index++) {
    const item = list[index]
    if (typeof item === 'string' || Number.isFinite(item)) continue
    loss = jsonLossIn(item, isStrict, depth + 1) ?? loss
    if (loss !== undefined && loss !== BIGINT) break
  }
  return loss
}

function lossInFields(object: object, isStrict: boolean, depth: number): string | undefined {
  let loss: string | undefined
  let isEmpty = true
  for (const key in object) {
    const item = (object as Record<string, unknown>)[key]
    isEmpty = false
    if (typeof item === 'string' || Number.isFinite(item) || typeof item === 'boolean') continue
    if (item === undefined || isMethodOf(object, item)) continue
    loss = jsonLossIn(item, isStrict, depth + 1) ?? loss
    if (loss !== undefined && loss !== BIGINT) return loss
  }
  const isLiteral = !isEmpty && object.constructor === Object && !(Symbol.asyncIterator in object)
  return isLiteral || isOrdinary(object) ? loss : kindOf(object)
}

/** The value itself if `stringifyJson` keeps all of it, and otherwise `toData` of it. */
export function toJsonData(value: unknown): unknown {
  if ((jsonLossIn(value) ?? BIGINT) === BIGINT) return value
  return toData(value, (leaf) => (leaf instanceof Uint8Array && !Buffer.isBuffer(leaf) ? [...leaf] : leaf))
}

/** The JSON text of all that a value holds. */
export function stringifyData(value: unknown): string {
  return stringifyJson(toJsonData(value)) ?? 'null'
}
