import type { Event } from 'js-yaml'
import { extname } from 'node:path'
import { loadSchema, unwrapNull } from '../codecs/yaml-schema.js'
import { IrisError, messageOf } from '../core/errors.js'
import { absolutePath, type FilePath } from '../core/options.js'
import packages from '../core/packages.cjs'
import { DEFAULT_LIMITS } from '../schemas/limits.js'
import { positionAt, readText } from './text-file.js'

export type DataFormat = 'json' | 'yaml'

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
  let events: Event[] | undefined
  return {
    value: format === 'json' ? parseJson(text, refuse) : parseYaml(text, name, options, refuse),
    placeOf(...path) {
      const offset = offsetOf(text, (events ??= eventsOf(text)), path)
      return offset === undefined ? name : `${name}:${positionAt(text, offset).line}`
    },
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
    return refuse(
      `${isUnquoted ? 'unknown alias or tag' : error.reason}. ${YAML_RULES}`,
      error.mark?.position,
    )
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
    return refuse(
      `${cause.startsWith('"') ? 'Unexpected text' : cause}. ${JSON_RULES}`,
      position === undefined ? undefined : Number(position),
    )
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

/** Where the entry at `path` starts in the text, or else the nearest entry around it. */
function offsetOf(text: string, events: Event[], path: readonly (string | number)[]): number | undefined {
  const { EVENT_ID, getScalarValue } = packages.yaml()
  const isOpening = ({ type }: Event): boolean => type === EVENT_ID.MAPPING || type === EVENT_ID.SEQUENCE
  const childrenOf = (parent: number): number[] => {
    const children: number[] = []
    for (let index = parent + 1, depth = Number(isOpening(events[parent]!)); depth > 0; index++) {
      const event = events[index]!
      if (event.type === EVENT_ID.POP) depth--
      else if (depth === 1) children.push(index)
      if (isOpening(event)) depth++
    }
    return children
  }
  const startOf = (event: Event | undefined): number => {
    if (event?.type === EVENT_ID.SCALAR) return event.valueStart
    if (event?.type === EVENT_ID.ALIAS) return event.anchorStart
    return event !== undefined && 'start' in event ? event.start : -1
  }

  let node = 1
  let offset = startOf(events[node])
  if (offset === -1) return undefined
  for (const step of path) {
    const children = childrenOf(node)
    const isMapping = events[node]!.type === EVENT_ID.MAPPING
    const isKey = (child: number, index: number): boolean => {
      const key = events[child]!
      return index % 2 === 0 && key.type === EVENT_ID.SCALAR && getScalarValue(text, key) === String(step)
    }
    const found = isMapping ? children.findIndex(isKey) : Number(step)
    if (children[found] === undefined) break
    offset = Math.max(offset, startOf(events[children[found]]))
    node = children[isMapping ? found + 1 : found]!
  }
  return offset
}
