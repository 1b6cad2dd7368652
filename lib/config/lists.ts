// Lists and objects that are written as one text.
import { IrisError } from '../core/errors.js'
import { parseData } from './data-file.js'
import { Text } from './source.js'

const UNCLEAR = 'It is unclear where the items of this list end. Write it as JSON: ["a", "b"]'
const NOT_JSON =
  'It starts as JSON, and is not valid JSON. Quote each text, double each backslash, and keep it on one line with no comment'

const IPV6 = /^\[[\da-f]*:[\da-f]*:/i
/** Starts that only a list in brackets has. A pattern such as `[a-z]+` has none of them. */
const OPENS_LIST = /^\[\s*("[^'\]]|"'\w|'[^"\]]|\{\s*["'}]|\[\s*["'\d]|\]?$)/
const BARE_LIST = /^\[([^[\]]*,[^[\]]*|\s*(-?\d+(\.\d+)?|true|false)\s*)\]$/
const BARE_ITEM = /^\[(\w+|[^,]*\w[./]\w[^,]*)\]$/
/** A quote or a bracket that a comma has cut off from its end. */
const CUT_ITEM = /^("[^"]*|'[^']*|\[[^\]]*|\{[^}]*|\([^)]*)$/

/** The items of `a, b`, `"a", "b"` or `["a", "b"]`, or else the text with its ambiguity. */
export function listOf({ text, items }: Text): unknown {
  const written = text.trim()
  const parts = written === '' ? [] : written.split(',').map((part) => part.trim())
  if (items === undefined && !IPV6.test(written)) {
    if (OPENS_LIST.test(written) || BARE_LIST.test(written)) return bracketed(written)
    if (BARE_ITEM.test(written)) return new Text(text, UNCLEAR)
  }
  if (items === undefined && parts.some((part) => CUT_ITEM.test(part))) return new Text(text, UNCLEAR)
  return (items ?? parts).map((item) => new Text(item))
}

/** Reads a list or an object on one line as YAML, which takes JSON, `['a']` and `[a, b]` alike. */
export function bracketed(text: string): unknown {
  // With no anchor, there can be no alias to make a short line a huge value.
  const hasAnchor = /[[{,:\s]&[^\s&]/.test(text.replace(/"(?:\\.|[^"\\])*"|'[^']*'/g, '""'))
  try {
    if (!hasAnchor && /[\]}]$/.test(text)) return parseData(text, 'yaml', '').value
  } catch (error) {
    if (!(error instanceof IrisError)) throw error
  }
  return new Text(text, NOT_JSON)
}
