import { IrisError } from '../core/errors.js'
import { placesIn, type Offsets, type KeyPath } from './data-file.js'
import { SINGLE_QUOTES, Text, unexpanded, type ConfigFile } from './source.js'
import { positionAt } from './text-file.js'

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
export function parseIni(text: string, name: string): ConfigFile {
  const root = Object.create(null) as Section
  const offsets: Offsets = new Map()
  let prefix: KeyPath = []
  let offset = 0

  function refuse(cause: string): never {
    throw new IrisError(
      'IRIS_FILE_SYNTAX',
      `${name}:${positionAt(text, offset).line}: invalid INI: ${cause}.`,
    )
  }

  function sectionAt(path: KeyPath): Section {
    if (path.length === 0) return root
    const [parent, key] = [sectionAt(path.slice(0, -1)), path.at(-1)!]
    if (!(key in parent)) offsets.set(JSON.stringify(path), offset)
    const child = (parent[key] ??= Object.create(null) as Section)
    return child instanceof Text || Array.isArray(child)
      ? refuse(`'${key}' is both a key and a section`)
      : (child as Section)
  }

  for (const { 0: written, index } of text.matchAll(/[^\n]+/g)) {
    offset = index
    const line = written.trim()
    const header = SECTION.exec(line)?.[1]
    if (header !== undefined) sectionAt((prefix = partsOf(header)))
    if (header !== undefined || /^([;#]|$)/.test(line)) continue
    const [, dotted = '', brackets, rest = ''] =
      ENTRY.exec(line) ??
      refuse("expected [section] or 'key = value', on one line. A comment starts with ; or #")
    const path = [...prefix, ...partsOf(dotted)]
    const [section, key] = [sectionAt(path.slice(0, -1)), path.at(-1)!]
    const value = /^\s*["']/.test(rest) ? quotedValue(rest.trim()) : bareValue(rest)
    const known = section[key]
    if (value === undefined) refuse('the value opens a quote that does not close at its end')
    if (known === undefined) {
      section[key] = brackets ? [value] : value
      offsets.set(JSON.stringify(path), offset)
    } else if (brackets && Array.isArray(known)) {
      offsets.set(JSON.stringify([...path, String(known.length)]), offset)
      known.push(value)
    } else refuse(`'${key}' is set twice. For a list, write '${key}[] =' on each line`)
  }
  return { value: root, placeOf: placesIn(name, text, () => offsets) }
}

const partsOf = (dotted: string): string[] => dotted.split('.').map((part) => part.trim())

/** A comment starts at a `;` or `#` with a space on each side. */
function bareValue(written: string): Text {
  const text = written.replace(/\s[;#]+(\s.*)?$/s, '').trim()
  const advice = `Readers of INI disagree on this value. Start a comment with ' ; '. To keep all of the text, ${SINGLE_QUOTES}`
  return new Text(
    text,
    unexpanded(text, text) ?? (COMMENT.test(text) || OTHER_SYNTAX.test(text) ? advice : undefined),
  )
}

/** Backslashes are left alone, for Windows paths. */
function quotedValue(written: string): Text | undefined {
  const [, quote, text] = QUOTED.exec(written) ?? []
  if (text === undefined) return undefined
  const items = QUOTED_LIST.exec(written)?.[1]
    ?.match(/"[^"]*"|'[^']*'/g)
    ?.map((item) => item.slice(1, -1))
  const advice = 'Quotes have no escapes. Use the other kind of quote around the value'
  const hasEscapes = items === undefined && INNER_QUOTES.test(written)
  return new Text(
    text,
    unexpanded(text, quote === '"' ? text : '') ?? (hasEscapes ? advice : undefined),
    items,
  )
}
