// The quick check's kin for a query, a form or headers whose fields are flat and plainly spelled. It
// gives up on anything else, and on any mistake, and the full walk then decides.
import { isFields } from './dialect.js'
import { passes, type QuickCheck } from './quick-check.js'
import { shortDigits } from './text.js'

/** What the walk would make of the source, or `undefined`. `maxKeys` is the limit that the walk enforces. */
export function quickText(check: QuickCheck, source: unknown, maxKeys: number): object | undefined {
  const { kind, members, min, max, constraints } = check
  if (kind !== 'object' || (min ?? max ?? constraints) !== undefined || !isFields(source)) return undefined
  const value: Record<string, unknown> = {}
  let given = 0
  for (const field of members!) {
    const text = source[field.key]
    if (text === undefined && !field.isNeeded) continue
    const item = text === undefined ? field.fallback : converted(field, text)
    if (item === undefined || !passes(field, item)) return undefined
    if (text !== undefined) given++
    value[field.key] = item
  }
  return given <= maxKeys && given === Object.keys(source).length ? value : undefined
}

function converted({ kind }: QuickCheck, text: unknown): unknown {
  if (typeof text !== 'string') return undefined
  if (kind === 'string') return text
  if (kind === 'boolean') return text === 'true' ? true : text === 'false' ? false : undefined
  const number = kind === 'integer' || kind === 'number' ? shortDigits(text) : -1
  return number === -1 ? undefined : number
}
