import type { YAMLException } from 'js-yaml'
import { once } from '../core/helpers.js'
import { HttpError } from '../core/http-error.js'
import packages from '../core/packages.cjs'
import type { Limits } from '../schemas/limits.js'
import { isFields, Scalar, toPlain } from '../schemas/values.js'
import { decodeBody } from './charset.js'
import { malformed, ObjectCounter, tooDeep, tooMany, type Format } from './codec.js'
import { checkTree, toData } from './tree.js'
import { loadSchema, unwrapNull } from './yaml-schema.js'

export const yamlFormat: Format = {
  name: 'yaml',
  mediaTypes: ['application/yaml', 'application/x-yaml', 'text/yaml', 'text/x-yaml', 'text/vnd.yaml'],
  suffix: '+yaml',
  read({ bytes, charset, maxObjects }, { limits }) {
    const text = decodeBody(bytes, charset)
    const tree = load(text, limits, maxObjects)
    if (text.includes('*')) checkAliases(tree, text, limits)
    checkTree(tree, limits, new ObjectCounter(maxObjects))
    return { mode: 'typed', tree, valueFor: (shape) => (shape === undefined ? toPlain(tree) : tree) }
  },
  write: (value) =>
    packages.yaml().dump(toData(value), { schema: dumpSchema(), noRefs: true, lineWidth: -1 }),
}

/** js-yaml lists an event for each scalar, and two for each collection, before it builds any value. */
const EVENTS_PER_OBJECT = 4

/**
 * Estimates the events from the punctuation, so that a dense body is refused before it is parsed. Punctuation
 * in strings and comments counts too, because only a full parser can tell where those end.
 */
function estimateEvents(text: string): number {
  let events = 0
  /** For each open bracket, whether it is a mapping's. */
  const open: boolean[] = []
  /** Whether the latest entry of a mapping has no colon yet. js-yaml is slow to give such a key its null. */
  let isBareKey = false
  for (let at = 0; at < text.length; at++) {
    const sign = text[at]
    if (sign === ':') isBareKey = false
    if (sign === ',') {
      events += isBareKey ? 4 : 1
      isBareKey = open.at(-1) === true
    } else if (sign === '[' || sign === '{') {
      events += 2
      open.push((isBareKey = sign === '{'))
    } else if (sign === ']' || sign === '}') {
      open.pop()
      isBareKey = false
    } else if (sign === '-' || sign === '?')
      events += isBlank(text, at + 1) ? (sign === '?' || text[at + 2] === '-' ? 3 : 1) : 0
    else if (sign === ':')
      events += ',]}'.includes(text[at + 1]!) ? 5 : isWord(text, at - 1) && isWord(text, at + 1) ? 0 : 2
  }
  return events
}

const isBlank = (text: string, at: number): boolean => !(text.charCodeAt(at) > 0x20)
const isWord = (text: string, at: number): boolean => !isBlank(text, at) && !',[]{}"\''.includes(text[at]!)

function load(text: string, limits: Limits, maxObjects: number): unknown {
  const checkEvents = (count: number): void => new ObjectCounter(maxObjects).add(count / EVENTS_PER_OBJECT)
  if (text.length > maxObjects / 2) checkEvents(estimateEvents(text))
  // Outside the `try`, so that a package that fails to load is not reported as a bad body.
  const { parseEvents, constructFromEvents } = packages.yaml()
  const schema = loadSchema(limits)
  let documents: unknown[]
  try {
    // The parser counts depth its own way, so it only gets a bound that keeps its stack safe.
    const events = parseEvents(text, { maxDepth: limits.depth + 3 })
    checkEvents(events.length)
    documents = constructFromEvents(events, { source: text, schema, maxTotalMergeKeys: limits.aliases }).map(
      unwrapNull,
    )
  } catch (error) {
    if (error instanceof HttpError) throw error
    const { reason, mark } = error as Partial<YAMLException>
    if (reason === undefined) throw malformed('YAML', undefined, error)
    if (reason.includes('maxDepth') || reason.startsWith('recursive alias')) throw tooDeep(limits)
    if (reason.includes('maxTotalMergeKeys')) throw tooMany(limits.aliases, 'merged keys')
    // Some reasons go on to quote the body.
    const words = /^[a-zA-Z ,;]*/.exec(reason)![0].trim()
    throw malformed('YAML', mark ? `${words} at line ${mark.line + 1}, column ${mark.column + 1}` : words)
  }
  const filled = documents.filter((document) => document !== null)
  if (filled.length > 1) throw malformed('YAML', 'it holds several documents')
  return filled[0] ?? documents[0]
}

/** An alias can repeat a part without end. Without any, a tree has at most two values and characters for each of its text. */
function checkAliases(tree: unknown, text: string, { aliases }: Limits): void {
  let room = text.length * 2 + aliases
  for (const pending = [tree]; pending.length > 0;) {
    const next = pending.pop()
    const value = next instanceof Scalar ? next.text : next
    room -= typeof value === 'string' || value instanceof Uint8Array ? value.length || 1 : 1
    if (room < 0) throw new HttpError(413, `Aliases add more than ${aliases} values and characters`)
    if (Array.isArray(value)) for (const item of value) pending.push(item)
    else if (isFields(value)) for (const entry of Object.entries(value)) pending.push(...entry)
  }
}

const dumpSchema = once(() => {
  const { DUMP_SCHEMA, intCoreTag } = packages.yaml()
  const integers = DUMP_SCHEMA.tags.find(({ tagName }) => tagName === intCoreTag.tagName)!
  const identify = (value: unknown): boolean => typeof value === 'bigint' || integers.identify(value)
  return DUMP_SCHEMA.withTags({ ...integers, identify })
})
