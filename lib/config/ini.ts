import { IrisError } from '../core/errors.js'
import type { Data } from './data-file.js'
import { placeholdersIn, SINGLE_QUOTES, unexpanded, type Fault, type Path } from './faults.js'
import { Text } from './text-values.js'

type Section = Record<string, unknown>

const SECTION = /^\[([^[\]]+)\]\s*(?:[;#].*)?$/
/** A line that is only a URL has lost its key. */
const ENTRY = /^([^=:[\]]+?)\s*(\[\])?\s*(?:=|:(?!\/\/))(.*)$/s
const QUOTED = /^(["'])(.*?)\1\s*(?:[;#].*)?$/s
const QUOTED_LIST = /^((["'])(?:(?!\2).)*\2(?:\s*,\s*\2(?:(?!\2).)*\2)+)\s*(?:[;#].*)?$/s

/** What other dialects take for a comment, a continued line, a reference, a quote or a second separator. */
const COMMENT = /(^|\s);|\s#|^#\S*\s+[a-z]|\s\/\/(\s|\w+$)|^[^\s;=]+;\s[^=;]*$/i
const OTHER_SYNTAX = /\s\\$|%\(\w+\)s|^[=>]\s|^[“‘„]/
const INNER_QUOTES = /^(["'])(\1\1|.*\\\1.*\1|[^"']*\1\s+\1)/

/**
 * Reads INI, with every value as `Text`. The `ini` package would drop what it cannot read, keep the last
 * of two equal keys, and end a password at its `#`.
 */
export function parseIni(text: string, name: string): Data & { faults: Fault[] } {
  const root = Object.create(null) as Section
  const lines = new Map<string, number>()
  const faults: Fault[] = []
  let prefix: string[] = []

  for (const [index, raw] of text.split('\n').entries()) {
    const refuse = (cause: string): never => {
      throw new IrisError('IRIS_FILE_SYNTAX', `${name}:${index + 1}: invalid INI: ${cause}.`)
    }
    const sectionAt = (path: string[]): Section =>
      path.reduce((parent, key, depth) => {
        const id = JSON.stringify(path.slice(0, depth + 1))
        if (!lines.has(id)) lines.set(id, index + 1)
        const child = (parent[key] ??= Object.create(null) as Section)
        if (child instanceof Text || Array.isArray(child)) refuse(`'${key}' is both a key and a section`)
        return child as Section
      }, root)

    const line = raw.trim()
    if (/^([;#]|$)/.test(line)) continue
    const header = SECTION.exec(line)?.[1]
    if (header !== undefined) {
      sectionAt((prefix = partsOf(header)))
      continue
    }
    const [, dotted = '', brackets, rest = ''] =
      ENTRY.exec(line) ??
      refuse("expected [section] or 'key = value', on one line. A comment starts with ; or #")
    const path = [...prefix, ...partsOf(dotted)]
    const [section, key] = [sectionAt(path.slice(0, -1)), path.at(-1)!]
    const value = valueOf(rest) ?? refuse('the value opens a quote that does not close at its end')
    const fault = ambiguityOf(path, rest.trim(), value)
    if (fault !== undefined) faults.push({ ...fault, place: `${name}:${index + 1}` })
    const known = section[key]
    if (known === undefined) {
      section[key] = brackets ? [value] : value
      lines.set(JSON.stringify(path), index + 1)
    } else if (brackets && Array.isArray(known)) known.push(value)
    else refuse(`'${key}' is set twice. For a list, write '${key}[] =' on each line`)
  }

  function placeOf(...path: readonly (string | number)[]): string {
    const line = lines.get(JSON.stringify(path.map(String)))
    return line !== undefined ? `${name}:${line}` : path.length === 0 ? name : placeOf(...path.slice(0, -1))
  }
  return { value: root, placeOf, faults }
}

const partsOf = (dotted: string): string[] => dotted.split('.').map((part) => part.trim())

/** A comment starts at a `;` or `#` with a space on each side. Backslashes are left alone, for Windows paths. */
function valueOf(written: string): Text | undefined {
  const text = written.trim()
  if (!/^["']/.test(text)) return new Text(written.replace(/\s[;#]+(\s.*)?$/s, '').trim())
  const inner = QUOTED.exec(text)?.[2]
  const items = QUOTED_LIST.exec(text)?.[1]?.match(/"[^"]*"|'[^']*'/g)
  return inner === undefined
    ? undefined
    : new Text(
        inner,
        items?.map((item) => item.slice(1, -1)),
      )
}

function ambiguityOf(path: Path, written: string, { text, items }: Text): Fault | undefined {
  if (!written.startsWith("'") && placeholdersIn(text).length > 0) return unexpanded(path)
  if (items === undefined && INNER_QUOTES.test(written))
    return { path, message: 'Quotes have no escapes. Use the other kind of quote around the value' }
  if (/^["']/.test(written) || !(COMMENT.test(text) || OTHER_SYNTAX.test(text))) return undefined
  const message = `Readers of INI disagree on this value. Start a comment with ' ; '. To keep all of the text, ${SINGLE_QUOTES}`
  return { path, message }
}
