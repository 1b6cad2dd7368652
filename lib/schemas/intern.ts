import type { TSchema } from '@sinclair/typebox'
import { Kind, OptionalKind } from './typebox.js'

const known = new Map<string, TSchema>()

/**
 * The first schema that was the same as this one. Many routes ask for the same page number or header,
 * and are quicker with one binder between them.
 */
export function intern(schema: TSchema): TSchema {
  const key = keyOf(schema)
  if (key === undefined) return schema
  if (!known.has(key)) known.set(key, schema)
  return known.get(key)!
}

/** `undefined` for what holds code, or anything else that text cannot tell apart. */
function keyOf(value: unknown): string | undefined {
  if (value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value)) {
    return JSON.stringify(value)
  }
  if (
    !Array.isArray(value) &&
    (typeof value !== 'object' || Object.getPrototypeOf(value) !== Object.prototype)
  )
    return undefined
  const parts: string[] = []
  for (const key of Reflect.ownKeys(value)) {
    const part = keyOf(Reflect.get(value, key))
    if (part === undefined || (typeof key === 'symbol' && key !== Kind && key !== OptionalKind))
      return undefined
    parts.push(`${typeof key === 'symbol' ? key.description : JSON.stringify(key)}:${part}`)
  }
  return `${Array.isArray(value) ? '[' : '{'}${parts.join()}}`
}
