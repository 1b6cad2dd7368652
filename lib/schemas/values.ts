import { setMember } from '../compat/index-keys.js'

/**
 * How a source's values are read.
 *
 * - `json` and `typed` (MessagePack, YAML): a value has its own type and is never coerced. `json`
 *   also promises that there is nothing but JSON's values and `bigint`.
 * - `text` (path, header, cookie, XML): the schema converts strings.
 * - `form` (query, form, multipart): as `text`, from a flat object whose keys nest as `a.b` or `a[b]`.
 */
export type ValueMode = 'json' | 'typed' | 'text' | 'form'

/**
 * A value whose source keeps its spelling, such as YAML's `01230`: it is `text` where a string is
 * wanted, and `value` anywhere else.
 */
export class Scalar {
  constructor(
    readonly text: string,
    readonly value: unknown,
  ) {}

  toJSON(): unknown {
    return this.value
  }
}

/** A `Scalar` whose source gave it its type, as YAML does. A union prefers a branch that keeps the type. */
export class TypedScalar extends Scalar {}

/** Tells an object that holds fields from a list, a date, bytes, an upload or a `Scalar`. */
export function isFields(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false
  // Fastify's query and params objects have an empty prototype of their own.
  const prototype = Object.getPrototypeOf(value) as object | null
  return prototype === null || Object.getPrototypeOf(prototype) === null
}

/** A copy with ordinary objects, and the value in place of each `Scalar`, which `see` is shown. */
export function toPlain(value: unknown, see?: (scalar: Scalar) => void): unknown {
  if (value instanceof Scalar) {
    see?.(value)
    return value.value
  }
  if (Array.isArray(value)) return value.map((item) => toPlain(item, see))
  if (!isFields(value)) return value
  // A spread keeps `__proto__` as an own key, so the assignments below cannot reach the prototype.
  const copy = Object.hasOwn(value, '__proto__') ? { ...value } : {}
  for (const key of Object.keys(value)) setMember(copy, key, toPlain(value[key], see))
  return copy
}

/** A copy of a default that shares nothing with it, but for the instances of an app's own classes. */
export function freshCopy(value: unknown, copies = new Map<unknown, unknown>()): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (copies.has(value)) return copies.get(value)
  const copy = (member: unknown): unknown => freshCopy(member, copies)
  if (value instanceof Date) return new Date(value)
  if (value instanceof Uint8Array) return Uint8Array.prototype.slice.call(value)
  if (value.constructor === Set) return new Set([...(value as Set<unknown>)].map(copy))
  if (value.constructor === Map)
    return new Map([...(value as Map<unknown, unknown>)].map(([key, each]) => [key, copy(each)]))
  if (!Array.isArray(value) && !isFields(value)) return value
  const made = (Array.isArray(value) ? [...(value as unknown[])] : { ...value }) as Record<string, unknown>
  copies.set(value, made)
  for (const key of Object.keys(made)) made[key] = copy(made[key])
  return made
}

export function isJsonScalar(value: unknown): value is string | number | boolean | null {
  return value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value)
}

export function isBlank(value: unknown): boolean {
  return typeof value === 'string' && value.trim() === ''
}
