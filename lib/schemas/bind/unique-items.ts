// `uniqueItems` in linear time. Ajv's own keyword compares each object with every other.
import type { Ajv, SchemaValidateFunction } from 'ajv'
import { isFields, toPlain } from '../values.js'

/**
 * The indexes of two equal items, if there are any. An item that a transform has made into some class's
 * instance cannot be compared, so its `sources` entry is.
 */
export function duplicatesIn(items: readonly unknown[], sources?: unknown): [number, number] | undefined {
  const areScalars = items.every((item) => typeof item === 'string' || typeof item === 'number')
  if (areScalars && new Set(items).size === items.length) return undefined
  const given: readonly unknown[] = Array.isArray(sources) && sources.length === items.length ? sources : []
  const seen = new Map<string, number>()
  for (const [index, item] of items.entries()) {
    const key = keyOf(item) ?? `?${keyOf(toPlain(given[index] ?? index)) ?? index}`
    if (seen.has(key)) return [seen.get(key)!, index]
    seen.set(key, index)
  }
  return undefined
}

/** A plugin for Ajv. */
export function linearUniqueItems<Instance extends Pick<Ajv, 'removeKeyword' | 'addKeyword'>>(
  ajv: Instance,
): Instance {
  const keyword = 'uniqueItems'
  const validate: SchemaValidateFunction = (isAsked: boolean, items: unknown[], parent) => {
    const found = isAsked ? duplicatesIn(items) : undefined
    if (found === undefined) return true
    // Ajv names the later item first where the items have a scalar type.
    const types = [(parent?.items as { type?: string } | undefined)?.type ?? 'object'].flat()
    const [j, i] = types.includes('object') || types.includes('array') ? found : found.toReversed()
    const message = `must NOT have duplicate items (items ## ${j} and ${i} are identical)`
    validate.errors = [{ keyword, params: { i, j }, message }]
    return false
  }
  ajv.removeKeyword(keyword)
  ajv.addKeyword({ keyword, type: 'array', schemaType: 'boolean', $data: true, validate })
  return ajv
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
