import { resolve } from 'node:path'
import { fileURLToPath } from 'node:url'
import { IrisError } from './errors.js'
import { isRecord } from './helpers.js'

/** What an option accepts, and the words for it in an error. */
export interface Rule {
  expected: string
  test: (value: unknown) => boolean
  /** The JSON Schema of those of its values that a configuration file can hold, if there are any. */
  schema?: object
}

/** A rule for every key of an options type, so that the compiler keeps the two in step. */
export type Rules<Options> = { readonly [Key in keyof Options]-?: Rule }

/** A number of bytes, or text such as `'512kb'` or `'10mb'` (1 kb is 1,024 bytes). */
export type Size = number | string

export const rule = (expected: string, test: Rule['test'], schema?: object): Rule => ({
  expected,
  test,
  schema,
})

export const is = {
  anything: rule('anything', () => true),
  boolean: rule('true or false', (value) => typeof value === 'boolean', { type: 'boolean' }),
  string: rule('a string', (value) => typeof value === 'string', { type: 'string' }),
  /** Text that matches a pattern. */
  text: (expected: string, pattern: RegExp): Rule =>
    rule(expected, (value) => typeof value === 'string' && pattern.test(value), { type: 'string' }),
  function: rule('a function', (value) => typeof value === 'function'),
  object: rule('an object', isRecord, { type: 'object' }),
  array: rule('a list', Array.isArray),
  regexp: rule('a RegExp', (value) => value instanceof RegExp),
  size: rule("a number of bytes, or text such as '10mb'", (value) => !Number.isNaN(toBytes(value as Size))),
  integer: (min: number, max = Number.MAX_SAFE_INTEGER): Rule =>
    rule(
      max === Number.MAX_SAFE_INTEGER
        ? `a whole number of at least ${min}`
        : `a whole number from ${min} to ${max}`,
      (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
      { type: 'integer', minimum: min, maximum: max },
    ),
  /** Node runs a longer timer after 1 ms. */
  milliseconds: rule(
    'a number of milliseconds from 0 to 2147483647',
    (value) => typeof value === 'number' && value >= 0 && value <= 0x7fffffff,
    { type: 'number', minimum: 0, maximum: 0x7fffffff },
  ),
  oneOf: (...values: readonly unknown[]): Rule =>
    rule(
      values.map((value) => JSON.stringify(value)).join(' or '),
      (value) => values.includes(value),
      anyOf(values.map((value) => ({ const: value }))),
    ),
  listOf: (item: Rule): Rule =>
    rule(`a list, each item ${item.expected}`, (value) => Array.isArray(value) && value.every(item.test)),
  mapOf: (item: Rule): Rule =>
    rule(
      `an object, each value ${item.expected}`,
      (value) => isRecord(value) && Object.values(value).every(item.test),
    ),
  either: (...rules: readonly Rule[]): Rule =>
    rule(
      rules.map(({ expected }) => expected).join(', or '),
      (value) => rules.some(({ test }) => test(value)),
      anyOf(rules.flatMap(({ schema }) => schema ?? [])),
    ),
}

function anyOf(schemas: readonly { anyOf?: object[]; const?: unknown }[]): object | undefined {
  return schemas.length > 1 ? { anyOf: schemas.flatMap((each) => each.anyOf ?? each) } : schemas[0]
}

/**
 * Refuses unknown keys, missing ones and values of the wrong kind. `undefined` counts as not given.
 * Values stay out of the message, since some are secrets.
 */
export function checkOptions<Options extends object>(
  owner: string,
  options: Options,
  rules: Rules<Options>,
  required: readonly (keyof Options & string)[] = [],
): void {
  if (!isRecord(options)) refuseOption(owner, 'the options must be an object.')
  const table = rules as Readonly<Record<string, Rule>>
  for (const key of new Set([...Object.keys(options), ...required])) {
    const keyRule = Object.hasOwn(table, key) ? table[key] : undefined
    if (keyRule === undefined) {
      const known = Object.keys(table).join(', ')
      const hint = known === '' ? 'It takes no options.' : `The options are: ${known}.`
      throw new IrisError('IRIS_OPTION_UNKNOWN', `${owner}: unknown option '${key}'. ${hint}`)
    }
    const value = options[key]
    if (value === undefined ? (required as readonly string[]).includes(key) : !keyRule.test(value)) {
      refuseOption(owner, `option '${key}' must be ${keyRule.expected}.`)
    }
  }
}

export function refuseOption(owner: string, problem: string): never {
  throw new IrisError('IRIS_OPTION_INVALID', `${owner}: ${problem}`)
}

/** Refuses `undefined`, as from an unset variable, for options whose absence allows more than any value would. */
export function refuseUnset<Options extends object>(
  owner: string,
  options: Options,
  names: readonly (keyof Options & string)[],
): void {
  const name = names.find((each) => each in options && options[each] === undefined)
  if (name === undefined) return
  refuseOption(
    owner,
    `option '${name}' is undefined, so it would restrict nothing. Give it a value, or leave the option out.`,
  )
}

/** Like a spread, except that an `undefined` option leaves its default in place. */
export function withDefaults<Defaults extends object, Options extends object>(
  defaults: Defaults,
  options: Options,
): Omit<Options, keyof Defaults> & Defaults {
  const given = Object.entries(options).filter(([, value]) => value !== undefined)
  return { ...defaults, ...Object.fromEntries(given) } as Omit<Options, keyof Defaults> & Defaults
}

const UNITS = ['b', 'kb', 'mb', 'gb', 'tb']

/** `NaN` for what is not a size; check with `is.size` first. */
export function toBytes(size: Size): number {
  if (typeof size === 'number') return Number.isSafeInteger(size) && size >= 0 ? size : NaN
  const match = typeof size === 'string' ? /^(\d+(?:\.\d+)?) ?([kmgt]?b)$/.exec(size.toLowerCase()) : null
  return match === null ? NaN : Math.floor(Number(match[1]) * 1024 ** UNITS.indexOf(match[2]!))
}

/** An empty list would let everyone in, so that takes `false`. */
export const isGuardOption = rule(
  'an onRequest hook, a list of at least one, or false',
  (value) => value === false || ([value].flat().length > 0 && [value].flat().every(is.function.test)),
)

/** A path, from the working directory if it is relative, or a `file:` URL. */
export type FilePath = string | URL

export const isFilePath = is.either(
  is.text('a path', /./s),
  rule('a file: URL', (value) => value instanceof URL && value.protocol === 'file:'),
)

/** Tells a path from the contents that an option takes in its place. */
export function isOnDisk(source: unknown): source is FilePath {
  return typeof source === 'string' || source instanceof URL
}

export function absolutePath(file: FilePath): string {
  return typeof file === 'string' ? resolve(file) : fileURLToPath(file)
}
