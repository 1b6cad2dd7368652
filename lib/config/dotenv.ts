import { IrisError } from '../core/errors.js'

export interface Assignment {
  text: string
  /** `file:line` */
  place: string
  /** The part of the value in which a shell would expand variables. */
  expandable: string
  /** Whether an earlier line has the same name. */
  isRepeated: boolean
}

const NAME = /^\s*(?:export\s+)?([\p{L}\d_][\p{L}\d_.-]*)\s*=/u
const QUOTED = /^(?:"((?:\\.|[^"\\])*)"|'([^']*)'|`([^`]*)`)([^\n]*)/s
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', '"': '"', '\\': '\\', $: '$' }

/**
 * Reads a `.env` file into its variables by name. `dotenv` and Node's `parseEnv` would skip a line that they
 * cannot read, and end a password at its `#`.
 */
export function parseDotenv(text: string, file: string): Map<string, Assignment> {
  const assignments = new Map<string, Assignment>()
  for (let start = 0, number = 1; start < text.length;) {
    const place = `${file}:${number}`
    const refuse = (cause: string): never => {
      throw new IrisError('IRIS_FILE_SYNTAX', `${place}: invalid .env file: ${cause}.`)
    }
    let entry = text.slice(start).split('\n', 1)[0]!
    if (!/^\s*(#|$)/.test(entry)) {
      const [head, name = ''] =
        NAME.exec(entry) ??
        refuse('expected NAME=value. A comment starts with #, and a value of several lines needs quotes')
      const isRepeated = assignments.has(name)
      const written = entry.slice(head.length)
      if (/^\s*[“‘„]/.test(written)) refuse('the value opens with a curly quote. Use straight ones')
      if (/^\s*["'`]/.test(written)) {
        const opening = start + entry.length - written.trimStart().length
        const [whole, double, single, backtick, after = ''] =
          QUOTED.exec(text.slice(opening)) ?? refuse('the value opens a quote that never closes')
        entry = text.slice(start, opening) + whole
        if (!/^\s*(#|$)/.test(after)) {
          const last = number + entry.split('\n').length - 1
          refuse(
            `the value's quote closes on line ${last}, and text follows it. Use another kind of quote around the value`,
          )
        }
        const value = double?.replace(/\\(.)/g, (escape, sign: string) => ESCAPES[sign] ?? escape)
        const expandable = double?.replace(/\\./g, ' ') ?? ''
        assignments.set(name, { text: value ?? single ?? backtick!, place, expandable, isRepeated })
      } else {
        const value = written.replace(/\s#.*/s, '').trim()
        assignments.set(name, { text: value, place, expandable: value, isRepeated })
      }
    }
    start += entry.length + 1
    number += entry.split('\n').length
  }
  return assignments
}
