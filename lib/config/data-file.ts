import type { Event } from 'js-yaml'
import { extname } from 'node:path'
import { loadSchema, unwrapNull } from '../codecs/yaml-schema.js'
import { IrisError, messageOf } from '../core/errors.js'
import { once } from '../core/helpers.js'
import { absolutePath, type FilePath } from '../core/options.js'
import packages from '../core/packages.cjs'
import { DEFAULT_LIMITS } from '../schemas/limits.js'
import { positionAt, readText } from './text-file.js'

export type DataFormat = 'json' | 'yaml'

export type KeyPath = readonly string[]

/** Where each entry of a file starts, by the JSON of its path. */
export type Offsets = Map<string, number>

export interface DataOptions {
  /** Leaves every YAML scalar as the text that was written, so `0123` is not 123 and a blank is `''`. Otherwise each number and boolean is a `Scalar`. */
  scalarsAsText?: boolean
}

export interface Data {
  /** `undefined` for a YAML file with nothing but comments. */
  value: unknown
  /** `file:line` of the entry at these keys and indexes, or else of the nearest one around it. */
  placeOf: (...path: readonly (string | number)[]) => string
}

const FORMATS: Record<string, DataFormat> = { '.json': 'json', '.yaml': 'yaml', '.yml': 'yaml' }

/** Reads a user's YAML or JSON file, told apart by its extension. No error quotes a line, which may hold a secret. */
export function readData(file: FilePath, options: DataOptions = {}): Data {
  const path = absolutePath(file)
  const format = FORMATS[extname(path).toLowerCase()]
  if (format === undefined) {
    throw new IrisError('IRIS_FILE_FORMAT', `${path}: the name must end in .json, .yaml or .yml.`)
  }
  return parseData(readText(path), format, path, options)
}

export function parseData(text: string, format: DataFormat, name: string, options: DataOptions = {}): Data {
  const refuse: Refuse = (cause, offset) => {
    const place = offset === undefined ? [] : Object.values(positionAt(text, offset))
    const message = `${[name, ...place].join(':')}: invalid ${format.toUpperCase()}: ${cause}.`
    throw new IrisError('IRIS_FILE_SYNTAX', message)
  }
  const value = format === 'json' ? parseJson(text, refuse) : parseYaml(text, name, options, refuse)
  return {
    value,
    placeOf: placesIn(
      name,
      text,
      once(() => offsetsIn(text)),
    ),
  }
}

export function placesIn(name: string, text: string, offsets: () => Offsets): Data['placeOf'] {
  return function placeOf(...path): string {
    const offset = offsets().get(JSON.stringify(path.map(String)))
    if (offset !== undefined) return `${name}:${positionAt(text, offset).line}`
    return path.length === 0 ? name : placeOf(...path.slice(0, -1))
  }
}

type Refuse = (cause: string, offset?: number) => never

const YAML_RULES =
  "Write 'key: value' with plain spaces, and single-quote a value that holds a sign such as : \\ * ! or @"

function parseYaml(text: string, name: string, { scalarsAsText }: DataOptions, refuse: Refuse): unknown {
  const { loadAll, FAILSAFE_SCHEMA, mergeTag, YAMLException } = packages.yaml()
  let documents: unknown[]
  try {
    const schema = scalarsAsText ? FAILSAFE_SCHEMA.withTags(mergeTag) : loadSchema(DEFAULT_LIMITS)
    documents = loadAll(text, { schema }).map(unwrapNull)
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error
    if (error.reason.startsWith('recursive alias'))
      throw new IrisError('IRIS_CONFIG', `${name}: an alias stands inside its own anchor, so it has no end.`)
    // These messages quote the value, which may be an unquoted password that starts with * or !.
    const isUnquoted = /^(unidentified alias|unknown \w+ tag|undeclared tag|tag name)/.test(error.reason)
    const cause = isUnquoted ? 'unknown alias or tag' : error.reason
    return refuse(`${cause}. ${YAML_RULES}`, error.mark?.position)
  }
  const filled = documents.filter((document) => document !== null && document !== '')
  if (filled.length > 1) refuse("it holds several documents; remove the '---' between them")
  return filled[0]
}

const JSON_RULES = 'JSON takes double quotes, and no comment or final comma'

function parseJson(text: string, refuse: Refuse): unknown {
  let value: unknown
  try {
    value = JSON.parse(text)
  } catch (error) {
    // The rest of V8's message quotes the text.
    const cause = messageOf(error).replace(/( in JSON)? at position.*|, (\.\.\.)?".*/s, '')
    const position = / JSON at position (\d+)/.exec(messageOf(error))?.[1]
    const offset = position === undefined ? undefined : Number(position)
    return refuse(`${cause.startsWith('"') ? 'Unexpected text' : cause}. ${JSON_RULES}`, offset)
  }
  // `JSON.parse` keeps the last of two equal keys in silence. The YAML parser, which reads JSON too, reports them.
  try {
    packages.yaml().load(text)
  } catch (error) {
    const { reason, mark } = error as InstanceType<typeof import('js-yaml').YAMLException>
    if (reason === 'duplicated mapping key') refuse(reason, mark?.position)
  }
  return value
}

/** The parser's events, which hold positions. Empty for JSON that it cannot read, such as very deep nesting. */
function eventsOf(text: string): Event[] {
  try {
    return packages.yaml().parseEvents(text, {})
  } catch {
    return []
  }
}

/** The offsets in a text of YAML or JSON. */
export function offsetsIn(text: string): Offsets {
  const { EVENT_ID, getScalarValue } = packages.yaml()
  const offsets: Offsets = new Map()
  /** The document and the collections around an event, each with the path of its latest entry. */
  const open: { type: number; path: KeyPath; entry: KeyPath; count: number }[] = []
  for (const event of eventsOf(text)) {
    if (event.type === EVENT_ID.POP) {
      open.pop()
      continue
    }
    const parent = open.at(-1)
    const isScalar = event.type === EVENT_ID.SCALAR
    if (parent?.type === EVENT_ID.SEQUENCE) parent.entry = [...parent.path, String(parent.count++)]
    else if (parent?.type === EVENT_ID.MAPPING && parent.count++ % 2 === 0)
      parent.entry = [...parent.path, isScalar ? getScalarValue(text, event) : '']
    const path = parent?.entry ?? []
    const start = isScalar
      ? event.valueStart
      : 'start' in event
        ? event.start
        : 'anchorStart' in event
          ? event.anchorStart
          : -1
    if (start !== -1 && !offsets.has(JSON.stringify(path))) offsets.set(JSON.stringify(path), start)
    if (!isScalar && event.type !== EVENT_ID.ALIAS)
      open.push({ type: event.type, path, entry: path, count: 0 })
  }
  return offsets
}
