/**
 * Literal text that every match of a pattern holds, as the source of a native RegExp. RE2 is ten times
 * slower to refuse a URL, so it sees only those that pass. With no repetition, a sieve is linear too.
 */
export interface Sieve {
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

const PASS_ALL: Sieve = { source: '', isPrefix: true }

/** Takes a pattern that RE2 has compiled. */
export function sieveOf(pattern: string, isAnchored: boolean): Sieve {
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
  // A prefix is the cheaper test, if it says more than that a path starts with a slash.
  const best = isAnchored && lengths[0]! > 1 ? 0 : lengths.indexOf(Math.max(...lengths))
  const source = runs[best]!.map((choices) => `(?:${choices.map(escapeRegExp).join('|')})`).join('')
  return { source, isPrefix: source === '' || (isAtStart && best === 0) }
}

/** Each top-level atom as the texts that it can be, or `undefined` if it is not literal. Nothing for `a|b`. */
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

export function literalSieve(prefix: string): Sieve {
  return { source: escapeRegExp(prefix), isPrefix: true }
}

function escapeRegExp(text: string): string {
  return text.replace(/[\\^$.*+?()[\]{}|/]/g, '\\$&')
}

/** One RegExp for text that passes any of the sieves. */
export function anyOf(sieves: readonly Sieve[], ignoreCase: boolean): RegExp {
  const prefixes = sieves.filter(({ isPrefix }) => isPrefix).map(({ source }) => source)
  const others = sieves.filter(({ isPrefix }) => !isPrefix).map(({ source }) => source)
  const choices = prefixes.length === 0 ? others : [`^(?:${prefixes.join('|')})`, ...others]
  return new RegExp(choices.join('|'), ignoreCase ? 'iu' : '')
}
