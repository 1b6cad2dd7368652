import { isFields, toPlain } from './dialect.js'

/**
 * Whether no two items are equal. An item that a transform has made into some class's instance
 * cannot be compared, so its `sources` entry is. It takes linear time.
 */
export function areUnique(items: readonly unknown[], sources: unknown): boolean {
  const given: readonly unknown[] = Array.isArray(sources) && sources.length === items.length ? sources : []
  const keys = items.map((item, index) => keyOf(item) ?? `?${keyOf(toPlain(given[index] ?? index)) ?? index}`)
  return new Set(keys).size === keys.length
}

function keyOf(value: unknown): string | undefined {
  if (typeof value === 'string') return JSON.stringify(value)
  if (value instanceof Date) return `D${value.getTime()}`
  if (value instanceof Uint8Array) return `B${Buffer.from(value).toString('base64')}`
  if (Object(value) !== value) return String(value)
  if (!Array.isArray(value) && !isFields(value)) return undefined
  const members = Array.isArray(value)
    ? value
    : Object.keys(value)
        .sort()
        .flatMap((key) => [key, value[key]])
  const keys = members.map(keyOf)
  return keys.includes(undefined) ? undefined : `${Array.isArray(value) ? '[' : '{'}${keys.join()})`
}
