// The only ways in which a schema's text enters the client: as a literal, a key or a comment.
import { isRecord } from '../../lib/core/helpers.js'

export function quote(text: string): string {
  const escaped = JSON.stringify(text)
    .slice(1, -1)
    .replace(/\\.|['\u2028\u2029]/g, (found) => ESCAPES[found] ?? found)
  return `'${escaped}'`
}

const ESCAPES: Record<string, string> = { '\\"': '"', "'": "\\'", '\u2028': '\\u2028', '\u2029': '\\u2029' }

/** A key of a type or an object. */
export function key(name: string): string {
  return /^(?:[A-Za-z_$][\w$]*|[1-9]\d\d)$/.test(name) ? name : quote(name)
}

/** JSON's values as an expression on one line. */
export function literal(value: unknown): string {
  if (typeof value === 'string') return quote(value)
  if (Array.isArray(value)) return `[${value.map(literal).join(', ')}]`
  if (!isRecord(value)) return JSON.stringify(value)
  const members = membersOf(value)
  return members.length === 0 ? '{}' : `{ ${members.join(', ')} }`
}

/** Unless it is computed, the key `__proto__` would set the object's prototype. */
export function membersOf(object: object): string[] {
  return Object.entries(object)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name === '__proto__' ? `[${quote(name)}]` : key(name)}: ${literal(value)}`)
}

/** A doc comment with its line break, or nothing. An `@` that could start a tag or a compiler's directive is escaped. */
export function comment(paragraphs: readonly unknown[], isDeprecated?: unknown): string {
  const text = paragraphs
    .filter((each) => typeof each === 'string' && each.trim() !== '')
    .join('\n\n')
    .replaceAll('*/', '*\\/')
    .replace(/(?<![\p{L}\d])@/gu, '\\@')
  const lines = text === '' ? [] : text.trim().split(/\r\n|[\n\r\u2028\u2029]/)
  if (isDeprecated === true) lines.push('@deprecated')
  if (lines.length <= 1) return lines.map((line) => `/** ${line} */\n`).join('')
  return `/**\n${lines.map((line) => ` * ${line}`.trimEnd()).join('\n')}\n */\n`
}

/** Members in braces, one to a line. */
export function block(members: readonly string[]): string {
  return members.length === 0 ? '{}' : `{\n${members.join('\n').replace(/^(?=.)/gm, '  ')}\n}`
}

/** The members of a type in braces, on one line if they are short. */
export function braces(members: readonly string[]): string {
  const line = members.join('; ')
  return line.length > 80 || line.includes('\n') || line === '' ? block(members) : `{ ${line} }`
}
