import { escapeRegExp } from '../../lib/core/helpers.js'

/**
 * Literal text that every match of a pattern holds, as the source of a native RegExp. RE2 takes ten times
 * as long to reject a URL, so it sees only those that pass. A prefilter has no repetition, so it cannot backtrack.
 */
export interface Prefilter {
  source: string
  /** Whether the text stands at the start of the subject. */
  isPrefix: boolean
}

const TOKEN =
  /\\[pPx]\{[^}]*\}|\\[pP].|\\x..|\\\d+|\\.|\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]|\{\d+(?:,\d*)?\}|\(\?(?::|P?<\w+>)|./gsu
const LITERAL = /^(?:[^\\.^$|?*+()[\]{}]|\\[!-/:-@[-`{-~])$/u
const QUANTIFIER = /^[?*+]|^\{\d/
/** Flags and quoted text change what the tokens after them mean. */
const MODE = /\(\?[^:P<]|\\Q/

const PASS_ALL: Prefilter = { source: '', isPrefix: true }

/** Extracts the most selective run of literal text from a pattern, which must be valid RE2. */
export function prefilterOf(pattern: string, isAnchored: boolean): Prefilter {
  const tokens: string[] = pattern.match(TOKEN) ?? []
  const hasCaret = tokens[0] === '^' && !QUANTIFIER.test(tokens[1] ?? '')
  const atoms = MODE.test(pattern) ? undefined : atomsOf(hasCaret ? tokens.slice(1) : tokens)
  if (atoms === undefined) return PASS_ALL

  const runs: string[][][] = [[]]
  for (const atom of atoms) {
    if (atom === undefined) runs.push([])
    else runs.at(-1)!.push(atom)
  }
  const lengths = runs.map((run) =>
    run.reduce((sum, choices) => sum + Math.min(...choices.map(({ length }) => length)), 0),
  )
  const isAtStart = isAnchored || hasCaret
  // A prefix is the cheapest test, so it wins unless it is only the path's first slash.
  const best = isAnchored && lengths[0]! > 1 ? 0 : lengths.indexOf(Math.max(...lengths))
  const source = runs[best]!.map((choices) => `(?:${choices.map(escapeRegExp).join('|')})`).join('')
  return { source, isPrefix: source === '' || (isAtStart && best === 0) }
}

/** For each top-level atom, the strings that it matches, or `undefined` if it is not literal. `a|b` has no such list. */
function atomsOf(tokens: readonly string[]): (string[] | undefined)[] | undefined {
  const atoms: (string[] | undefined)[] = []
  let depth = 0
  let choices: string[] | undefined
  for (const token of tokens) {
    const literal = LITERAL.test(token) ? token.replace(/^\\/, '') : undefined
    if (token.startsWith('(')) choices = ++depth === 1 ? [''] : undefined
    else if (token === ')') {
      if (--depth === 0) atoms.push(choices)
    } else if (depth > 0) {
      if (token === '|') choices?.push('')
      else if (literal === undefined) choices = undefined
      else choices?.push(choices.pop()! + literal)
    } else if (token === '|') return undefined
    else if (QUANTIFIER.test(token)) atoms.splice(-1, 1, undefined)
    else atoms.push(literal === undefined ? undefined : [literal])
  }
  return atoms
}

export function prefixFilter(prefix: string): Prefilter {
  return { source: escapeRegExp(prefix), isPrefix: true }
}

/** One RegExp for text that passes any of the prefilters. */
export function compilePrefilters(prefilters: readonly Prefilter[], ignoreCase: boolean): RegExp {
  const prefixes = prefilters.filter(({ isPrefix }) => isPrefix).map(({ source }) => source)
  const others = prefilters.filter(({ isPrefix }) => !isPrefix).map(({ source }) => source)
  const choices = prefixes.length === 0 ? others : [`^(?:${prefixes.join('|')})`, ...others]
  return new RegExp(choices.join('|'), ignoreCase ? 'iu' : '')
}
