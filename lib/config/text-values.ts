import { IrisError } from '../core/errors.js'
import { parseData } from './data-file.js'
import type { Fault, Path } from './faults.js'

/** A value in a source that has only text. */
export class Text {
  constructor(
    readonly text: string,
    /** What it is as a list, if it was written as `"a", "b"`. */
    readonly items?: readonly string[],
  ) {}
}

const IPV6 = /^\[[\da-f]*:[\da-f]*:/i
/** Starts that only a list in brackets has. A pattern such as `[a-z]+` has none of them. */
const OPENS_LIST = /^\[\s*("[^'\]]|'[^"\]]|\{\s*["']|\[\s*["'\d]|\]?$)/
const BARE_LIST = /^\[([^[\]]*,[^[\]]*|\s*(-?\d+(\.\d+)?|true|false)\s*)\]$/

/** The items of `a, b`, `"a", "b"` or `["a", "b"]`. Gives `undefined` after noting a fault. */
export function listOf({ text, items }: Text, path: Path, faults: Fault[]): unknown {
  if (items !== undefined) return items.map((item) => new Text(item))
  const written = text.trim()
  if (written === '') return []
  if (!IPV6.test(written) && (OPENS_LIST.test(written) || BARE_LIST.test(written)))
    return bracketed(written, path, faults)
  const parts = written.split(',').map((part) => part.trim())
  const isCut = parts.some((part) => /^("[^"]*|'[^']*|\[[^\]]*|\{[^}]*|\([^)]*)$/.test(part))
  if (isCut || (!IPV6.test(written) && /^\[(\w+|.*\w[./]\w.*)\]$/.test(written) && parts.length === 1)) {
    faults.push({
      path,
      message: 'It is unclear where the items of this list end. Write it as JSON: ["a", "b"]',
    })
    return undefined
  }
  return parts.map((part) => new Text(part))
}

/** Reads a list or an object on one line as YAML, which takes JSON, `['a']` and `[a, b]` alike. */
export function bracketed(text: string, path: Path, faults: Fault[]): unknown {
  try {
    // With no anchor, there can be no alias to make a short line a huge value.
    const hasAnchor = /[[{,:\s]&[^\s&]/.test(text.replace(/"(?:\\.|[^"\\])*"|'[^']*'/g, '""'))
    if (!hasAnchor) {
      const { value } = parseData(text, 'yaml', '')
      if (/[\]}]$/.test(text)) return value
    }
  } catch (error) {
    if (!(error instanceof IrisError)) throw error
  }
  faults.push({
    path,
    message:
      'It starts as JSON, and is not valid JSON. Quote each text, double each backslash, and keep it on one line with no comment',
  })
  return undefined
}
