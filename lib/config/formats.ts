import { basename, extname } from 'node:path'
import { IrisError } from '../core/errors.js'
import packages from '../core/packages.cjs'
import { DEFAULT_LIMITS } from '../schemas/limits.js'
import { isFields } from '../schemas/values.js'
import { parseData, type Data } from './data-file.js'
import { placeholdersIn, SINGLE_QUOTES, unexpanded, type Fault, type Path } from './faults.js'
import { parseIni } from './ini.js'
import { readText } from './text-file.js'

const MAX_VALUES = 100_000

export interface ConfigFile extends Data {
  /** The values that can be read in two ways. Each stops the start, unless a variable overrides it. */
  faults: readonly Fault[]
}

type Parser = (text: string, name: string) => ConfigFile

const PARSERS = new Map<string, Parser>([
  ['.yaml', parseYaml],
  ['.yml', parseYaml],
  ['.toml', parseToml],
  ['.json', parseJson],
  ['.ini', parseIni],
])

/** `.env`, `.env.local` or `app.env`. The extension of another format wins, as in `.env.json`. */
export function isEnvFile(path: string): boolean {
  return /\.env(\.|$)/i.test(basename(path)) && !PARSERS.has(extname(path).toLowerCase())
}

export function readConfigFile(path: string): ConfigFile {
  const parse = PARSERS.get(extname(path).toLowerCase())
  if (parse === undefined) {
    throw new IrisError(
      'IRIS_FILE_FORMAT',
      `${path}: the name must end in .yaml, .yml, .toml, .json, .ini or .env, or start with .env.`,
    )
  }
  return parse(readText(path), path)
}

type Leaf = [path: Path, value: unknown]

/** Only the aliases of YAML can make a small file a huge tree, which `maxValues` bounds. */
function leavesOf(tree: unknown, name: string, maxValues = Infinity): Leaf[] {
  const leaves: Leaf[] = []
  let count = 0
  function visit(value: unknown, path: Path): void {
    if (++count > maxValues)
      throw new IrisError(
        'IRIS_CONFIG',
        `${name}: with each alias written out, it has more than ${maxValues} values.`,
      )
    if (path.length > DEFAULT_LIMITS.depth)
      throw new IrisError('IRIS_CONFIG', `${name}: it nests deeper than ${DEFAULT_LIMITS.depth} levels.`)
    if (!Array.isArray(value) && !isFields(value)) leaves.push([path, value])
    else for (const [key, item] of Object.entries(value)) visit(item, [...path, key])
  }
  visit(tree, [])
  return leaves
}

/** `expandable` is the file's text without what it marks as literal. */
function placeholdersOf(leaves: Leaf[], expandable: string, keep?: string): Fault[] {
  return leaves
    .filter(
      ([, value]) =>
        typeof value === 'string' && placeholdersIn(value).some((each) => expandable.includes(each)),
    )
    .map(([path]) => unexpanded(path, keep))
}

function parseJson(text: string, name: string): ConfigFile {
  const data = parseData(text, 'json', name)
  const keep = 'write its $ as \\u0024, or its % as \\u0025'
  return { ...data, faults: placeholdersOf(leavesOf(data.value, name), text, keep) }
}

/** `color: #fff` and `password: &x1`, which YAML reads as a comment and an anchor. */
const BLANK_BY_ACCIDENT = /^[\s-]*([^\s:]+):\s+[#&]\S+\s*(?:\s#.*)?$/

function parseYaml(text: string, name: string): ConfigFile {
  const { parseEvents, getScalarValue, EVENT_ID, SCALAR_STYLE } = packages.yaml()
  const data = parseData(text, 'yaml', name)
  const leaves = leavesOf(data.value, name, MAX_VALUES)
  const styles: number[] = [SCALAR_STYLE.PLAIN, SCALAR_STYLE.DOUBLE_QUOTED]
  const expandable = parseEvents(text, {}).map((event) =>
    event.type === EVENT_ID.SCALAR && styles.includes(event.style) ? getScalarValue(text, event) : '',
  )
  const faults = placeholdersOf(leaves, expandable.join('\n'))

  for (const [index, line] of text.split('\n').entries()) {
    const key = BLANK_BY_ACCIDENT.exec(line)?.[1]
    for (const [path, value] of key === undefined ? [] : leaves) {
      if (value !== null || path.at(-1) !== key || data.placeOf(...path) !== `${name}:${index + 1}`) continue
      const message = `YAML reads a value that starts with # or & as blank. Remove it, or ${SINGLE_QUOTES}`
      faults.push({ path, message })
    }
  }
  return { ...data, faults }
}

/** A comment, or a string of any of the four kinds. */
const TOML_STRINGS = /#.*|'{3}[^]*?'{3,}|'.*?'|"{3}(?:\\[^]|[^\\])*?"{3,}|"(?:\\.|[^"\\])*"/g

function parseToml(text: string, name: string): ConfigFile {
  const { parse, TomlError } = packages.toml()
  try {
    const spoiled = spoilImpossibleDays(text)
    if (spoiled !== text) parse(spoiled, { integersAsBigInt: true })
    const value = datesAsText(parse(text, { integersAsBigInt: 'asNeeded' }))
    const expandable = text.replace(TOML_STRINGS, (token) => (token.startsWith('"') ? token : ''))
    return { value, placeOf: () => name, faults: placeholdersOf(leavesOf(value, name), expandable) }
  } catch (error) {
    if (!(error instanceof TomlError)) throw error
    // The rest of the message quotes the line, which may hold a secret.
    const reason = error.message.split('\n')[0]!.replace('Invalid TOML document: ', '')
    throw new IrisError('IRIS_FILE_SYNTAX', `${name}:${error.line}:${error.column}: invalid TOML: ${reason}.`)
  }
}

/**
 * The parser reads February 30 as a day in March, but refuses a day beyond 31. So a trial parse of
 * this text fails exactly where such a day is a date, and not part of a string or a comment.
 */
function spoilImpossibleDays(text: string): string {
  return text.replace(/(\d{4}-\d\d-)(29|30|31)/g, (date, month: string, day: string) =>
    new Date(date).getUTCDate() === Number(day) ? date : `${month}${Number(day) + 60}`,
  )
}

/** A time without a zone would otherwise pass for one in UTC. */
function datesAsText(value: unknown): unknown {
  if (value instanceof Date) return value.toISOString()
  if (Array.isArray(value)) return value.map(datesAsText)
  if (!isFields(value)) return value
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, datesAsText(item)]))
}
