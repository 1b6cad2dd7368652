import { basename, extname } from 'node:path'
import { IrisError } from '../core/errors.js'
import packages from '../core/packages.cjs'
import { isFields } from '../schemas/values.js'
import { offsetsIn, parseData, type KeyPath } from './data-file.js'
import { parseIni } from './ini.js'
import { SINGLE_QUOTES, unexpanded, type ConfigFile } from './source.js'
import { readText } from './text-file.js'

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
  if (parse !== undefined) return parse(readText(path), path)
  const rule = 'the name must end in .yaml, .yml, .toml, .json, .ini or .env, or start with .env'
  throw new IrisError('IRIS_FILE_FORMAT', `${path}: ${rule}.`)
}

function parseJson(text: string, name: string): ConfigFile {
  const keep = 'write its $ as \\u0024, or its % as \\u0025'
  return { ...parseData(text, 'json', name), ambiguityOf: (value) => unexpanded(value, text, keep) }
}

/** Only aliases can make a small file a huge tree. */
const MAX_YAML_VALUES = 100_000

/** `color: #fff` and `password: &x1`, which YAML reads as a comment and an anchor. */
const BLANK_BY_ACCIDENT = /^[^\s:]+:[ \t]+[#&]\S+[ \t]*(?:[ \t]#.*)?(?:\n|$)/

function parseYaml(text: string, name: string): ConfigFile {
  const { parseEvents, getScalarValue, EVENT_ID, SCALAR_STYLE } = packages.yaml()
  const data = parseData(text, 'yaml', name)
  const styles: number[] = [SCALAR_STYLE.PLAIN, SCALAR_STYLE.DOUBLE_QUOTED]
  const expandable = parseEvents(text, {})
    .map((event) =>
      event.type === EVENT_ID.SCALAR && styles.includes(event.style) ? getScalarValue(text, event) : '',
    )
    .join('\n')
  const offsets = offsetsIn(text)
  let count = 0
  function ambiguityOf(value: unknown, path: KeyPath): string | undefined {
    if (++count > MAX_YAML_VALUES)
      throw new RangeError(`with each alias written out, it has more than ${MAX_YAML_VALUES} values`)
    if (
      value !== null ||
      !BLANK_BY_ACCIDENT.test(text.slice(offsets.get(JSON.stringify(path)) ?? text.length))
    )
      return unexpanded(value, expandable)
    return `YAML reads a value that starts with # or & as blank. Remove it, or ${SINGLE_QUOTES}`
  }
  return { ...data, ambiguityOf }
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
    return { value, placeOf: () => name, ambiguityOf: (each) => unexpanded(each, expandable) }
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
