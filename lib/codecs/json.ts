import { stringifyData } from '../core/data.js'
import { messageOf } from '../core/errors.js'
import { endOfString, mayHoldBigInts, parseExactJson } from '../core/json.js'
import packages from '../core/packages.cjs'
import { maxObjectsFor, type Limits } from '../schemas/limits.js'
import { decodeBody } from './charset.js'
import {
  INDEXED_WEIGHT,
  malformed,
  namesPrototype,
  ObjectCounter,
  tooDeep,
  type Decoded,
  type Format,
  type ReadSettings,
} from './codec.js'
import { JsonSurvey } from './json-survey.js'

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
  const { limits } = settings
  // An object or a list takes two characters. A text too short to hold too many is measured once parsed, which is quicker.
  const isShort = text.length / 2 <= objects.room
  if (!isShort) checkStructure(text, limits, objects)
  let value: unknown
  try {
    value = JSON.parse(text)
  } catch (error) {
    if (isShort) checkStructure(text, limits, objects)
    throw malformed('JSON', reasonOf(messageOf(error)))
  }
  const survey = isShort ? new JsonSurvey(value, limits) : undefined
  if (survey !== undefined) objects.add(survey.objects)
  const isSuspect = survey?.mayNamePrototype ?? MAY_NAME_PROTOTYPE.test(text)
  if (isSuspect) guardPrototypes(value, settings)
  if (survey?.hasLongNumber === false || !mayHoldBigInts(text)) return { mode: 'json', tree: value }
  const tree = parseExactJson(text, limits.digits)
  if (isSuspect) guardPrototypes(tree, settings)
  return { mode: 'json', tree, plain: () => value }
}

/** JSON as the value of one field of a form. Binding may wrap any single value there in a list, so values count too. */
export function readJsonField(text: string, settings: ReadSettings, objects: ObjectCounter): unknown {
  objects.add(countUpTo(Infinity, ',', text) / 2)
  return readJson(text, settings, objects).tree
}

/** Enforces the limits on depth and objects before any value is built. */
function checkStructure(text: string, limits: Limits, objects: ObjectCounter): void {
  // Many long bodies have too few brackets to pass a limit, and `indexOf` shows that sooner than the loop below.
  const brackets = countUpTo(limits.depth + 1, '{', text) + countUpTo(limits.depth + 1, '[', text)
  if (brackets <= limits.depth && brackets <= objects.room) return objects.add(brackets)
  let depth = 0
  let count = 0
  for (let index = 0; index < text.length && count <= objects.room; index++) {
    const code = text.charCodeAt(index)
    if (code === 0x22) {
      const first = text.charCodeAt(index + 1)
      if (first <= 0x39 && first >= 0x30 && text.charCodeAt(index - 1) === 0x7b) count += INDEXED_WEIGHT
      index = endOfString(text, index)
    } else if (code === 0x5b || code === 0x7b) {
      count++
      if (++depth > limits.depth) throw tooDeep(limits)
    } else if (code === 0x5d || code === 0x7d) depth--
  }
  objects.add(count)
}

function countUpTo(max: number, character: string, text: string): number {
  let count = 0
  for (let at = text.indexOf(character); at !== -1 && count < max; at = text.indexOf(character, at + 1))
    count++
  return count
}

/** Refuses or removes `__proto__` and `constructor.prototype`, as the app's Fastify options say. */
function guardPrototypes(value: unknown, { poisoning }: ReadSettings): void {
  if (typeof value !== 'object' || value === null) return
  const { scan } = packages.secureJson()
  try {
    scan(value, poisoning)
  } catch {
    throw namesPrototype()
  }
}

/** V8's message without the text that it quotes. */
function reasonOf(message: string): string {
  if (message.startsWith('Unexpected end')) return 'it ends too early'
  const position = / JSON at position (\d+)/.exec(message)?.[1]
  return position === undefined ? 'unexpected text' : `unexpected text at position ${position}`
}
