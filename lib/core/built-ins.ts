import { Stream } from 'node:stream'
import types from 'node:util/types'

// JavaScript's own kinds of value keep their contents where `Object.keys` does not look, so `JSON.stringify`
// writes most of them as `{}` or `null`. This file tells which have a form as data, and names the others.

function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice('[object '.length, -1)
}

/** Whether a class made the object. The parsers of queries and forms make objects that inherit from an empty one. */
export function isInstance(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null
  return prototype !== null && prototype !== Object.prototype && Object.getPrototypeOf(prototype) !== null
}

/** Whether an object's own fields are its data, as with a literal or an instance of the app's class. */
export function isOrdinary(value: object): boolean {
  if (value instanceof Stream || value instanceof Error) return false
  const hasNoTag = Object.prototype.toString.call(value) === '[object Object]'
  if (hasNoTag && !(Symbol.iterator in value) && !(Symbol.asyncIterator in value))
    return !isInstance(value) || hasFields(value)
  // The app's classes may have a tag or an iterator too, but then they also have fields.
  return !ArrayBuffer.isView(value) && !HAS_SLOTS.some((test) => test(value)) && hasFields(value)
}

/** An instance with no field keeps its state where JSON cannot see it, as in `#private` members. */
function hasFields(value: object): boolean {
  for (const key in value) {
    if (Object.hasOwn(value, key) && typeof value[key as keyof object] !== 'function') return true
  }
  return false
}

const HAS_SLOTS = [
  types.isMap,
  types.isSet,
  types.isDate,
  types.isRegExp,
  types.isPromise,
  types.isNativeError,
  types.isBoxedPrimitive,
]

/** The value's `toJSON`, if it has one. An invalid date stays, since its `toJSON` would hide it as `null`. */
export function afterToJson(value: unknown, key = ''): unknown {
  if (typeof value !== 'object' || value === null) return value
  const { toJSON } = value as { toJSON?: unknown }
  if (typeof toJSON !== 'function' || (types.isDate(value) && Number.isNaN(value.getTime()))) return value
  return toJSON.call(value, key)
}

/** A view of the bytes of a buffer, or of any view of one. */
export function bytesOf(value: ArrayBufferLike | ArrayBufferView): Uint8Array {
  return ArrayBuffer.isView(value)
    ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
    : new Uint8Array(value)
}

/**
 * The object, list, bytes or scalar that a built-in value holds; one that has no such form is returned as it
 * is. Nothing is consumed, so an iterator is among the latter: it may never end, and can be read only once.
 */
export function contentsOf(value: object): unknown {
  if (types.isMap(value)) return fieldsOfMap(value) ?? value
  if (types.isSet(value)) return [...value]
  if (types.isUint8Array(value)) return value
  if (types.isTypedArray(value)) return [...value]
  if (types.isAnyArrayBuffer(value) || types.isDataView(value)) return bytesOf(value)
  if (types.isBoxedPrimitive(value)) return value.valueOf()
  if (types.isRegExp(value)) return String(value)
  if (MULTIMAPS.includes(tagOf(value))) return fieldsOfPairs(value as Iterable<[string, unknown]>)
  return value
}

const MULTIMAPS = ['Headers', 'URLSearchParams', 'FormData']
const KEY_TYPES = ['string', 'number', 'bigint', 'boolean']

function fieldsOfMap(map: Map<unknown, unknown>): object | undefined {
  if (![...map.keys()].every((key) => KEY_TYPES.includes(typeof key))) return undefined
  const fields = Object.fromEntries(map) as object
  return Object.keys(fields).length === map.size ? fields : undefined
}

/** A name that repeats gets a list. */
function fieldsOfPairs(pairs: Iterable<[string, unknown]>): object {
  const lists = new Map<string, unknown[]>()
  for (const [name, item] of pairs) (lists.get(name) ?? lists.set(name, []).get(name)!).push(item)
  return Object.fromEntries([...lists].map(([name, list]) => [name, list.length === 1 ? list[0] : list]))
}

/** A value's kind, for a message: "a Map", "NaN", "an invalid Date". It never shows the contents. */
export function kindOf(value: unknown): string {
  if (typeof value === 'number' && !Number.isFinite(value)) return String(value)
  if (typeof value !== 'object' || value === null) return `a ${typeof value}`
  if (types.isDate(value) && Number.isNaN(value.getTime())) return 'an invalid Date'
  if (value instanceof Stream) return 'a stream'
  const tag = tagOf(value)
  if (tag === 'Object' && Symbol.asyncIterator in value) return 'an async iterable'
  if (tag === 'Object' && Symbol.iterator in value) return 'an iterable'
  if (tag === 'Object' && isInstance(value)) return `an instance of ${value.constructor?.name || 'a class'}`
  return `${/^[AEIO]/.test(tag) ? 'an' : 'a'} ${tag}`
}
