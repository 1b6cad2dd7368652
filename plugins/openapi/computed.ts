import type { Keywords } from '../../lib/schemas/shape.js'

/**
 * The JSON Schema that `Type.Omit` and its like stand for, where TypeBox put them off because they
 * were given a reference. `source` is the schema behind that.
 */
export function computeSchema(target: string, source: Keywords, named: Keywords): Keywords {
  const { $id, $defs, default: fallback, examples, ...own } = source
  const isValue = target === 'KeyOf' || target === 'Index'
  const list = ['anyOf', 'allOf'].find((keyword) => Array.isArray(source[keyword]))
  if (list !== undefined) {
    const parts = (source[list] as unknown[]).map((part) => ({ target, parameters: [part, named] }))
    return isValue ? { anyOf: parts } : { ...own, [list]: parts }
  }

  const keys = keysIn(named)
  const fields = Object.entries(source.properties ?? {})
  const required = (source.required ?? []) as string[]
  const isKept = (key: string): boolean => keys.includes(key) !== (target === 'Omit')
  const kept = fields.filter(([key]) => isKept(key))
  switch (target) {
    case 'Partial':
      return { ...own, required: undefined }
    case 'Required':
      return { ...own, required: fields.map(([key]) => key) }
    case 'Pick':
    case 'Omit':
      return { ...own, properties: Object.fromEntries(kept), required: required.filter(isKept) }
    case 'KeyOf':
      return { type: 'string', enum: fields.map(([key]) => key) }
    case 'Index':
      return kept.length === 0 ? { not: {} } : { anyOf: kept.map(([, field]) => field as unknown) }
    default:
      return own
  }
}

function keysIn({ anyOf, const: key }: Keywords): string[] {
  return Array.isArray(anyOf) ? (anyOf as Keywords[]).flatMap(keysIn) : [String(key)]
}
