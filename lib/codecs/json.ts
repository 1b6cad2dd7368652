import { stringifyData } from '../core/data.js'
import { messageOf } from '../core/errors.js'
import { endOfString, mayHoldBigInts, parseExactJson } from '../core/json.js'
import { maxObjectsFor } from '../schemas/limits.js'
import { decodeBody } from './charset.js'
import { malformed, ObjectCounter, type Decoded, type Format, type ReadSettings } from './codec.js'
import { checkTree } from './tree.js'

export const jsonFormat: Format = {
  name: 'json',
  mediaTypes: ['application/json', 'text/json', 'application/x-json'],
  suffix: '+json',
  read: ({ bytes, charset, maxObjects }, settings) =>
    readJson(decodeBody(bytes, charset), settings, new ObjectCounter(maxObjects)),
  write: stringifyData,
}

/** Either key, or an escape that could stand for one of its letters. */
const MAY_NAME_PROTOTYPE = /"(?:__proto__|constructor)"|\\u00[5-7]/

/** A WebSocket message has no `bodyLimit`, so by default `limits.objects` scales with its length, from 1 MB up. */
export function readJson(
  text: string,
  settings: ReadSettings,
  objects = new ObjectCounter(maxObjectsFor(settings.limits, Math.max(text.length, 2 ** 20))),
): Decoded {
  const { limits, poisoning } = settings
  // An object or a list takes two characters, so only a long text can hold too many.
  const brackets = text.length / 2 > objects.room ? countOf('{', text) + countOf('[', text) : undefined
  if (brackets !== undefined && brackets > objects.room) refuseDense(text, objects)
  let value: unknown
  try {
    value = JSON.parse(text)
  } catch (error) {
    throw malformed('JSON', reasonOf(messageOf(error)))
  }
  // The keys of one huge object take nearly as long to walk as to parse.
  const isFlat = brackets !== undefined && brackets <= limits.depth && !MAY_NAME_PROTOTYPE.test(text)
  if (isFlat) objects.add(brackets)
  const mayHaveLongNumber = isFlat || checkTree(value, limits, objects, poisoning)
  if (!mayHaveLongNumber || !mayHoldBigInts(text)) return { mode: 'json', tree: value }
  const tree = parseExactJson(text, limits.digits)
  checkTree(tree, limits, new ObjectCounter(Infinity), poisoning)
  return { mode: 'json', tree, valueFor: (shape) => (shape === undefined ? value : tree) }
}

/** JSON as the value of one field of a form. Binding may wrap any single value there in a list, so values count too. */
export function readJsonField(text: string, settings: ReadSettings, objects: ObjectCounter): unknown {
  objects.add(countOf(',', text) / 2)
  return readJson(text, settings, objects).tree
}

/** Refuses a text of too many objects and lists before any is built. */
function refuseDense(text: string, objects: ObjectCounter): void {
  let count = 0
  for (let at = 0; at < text.length; at++) {
    if (text[at] === '"') at = endOfString(text, at)
    else if ((text[at] === '{' || text[at] === '[') && ++count > objects.room) objects.add(count)
  }
}

function countOf(character: string, text: string): number {
  let count = 0
  for (let at = text.indexOf(character); at !== -1; at = text.indexOf(character, at + 1)) count++
  return count
}

/** V8's message without the text that it quotes. */
function reasonOf(message: string): string {
  if (message.startsWith('Unexpected end')) return 'it ends too early'
  const position = / JSON at position (\d+)/.exec(message)?.[1]
  return position === undefined ? 'unexpected text' : `unexpected text at position ${position}`
}
