// Turns the issues of a Standard Schema into ours, which never repeat the value that was sent.
import { CONVERTER_OPTIONS, type Document } from '../../compat/schema-libraries.js'
import type { Issue } from '../../core/http-error.js'
import { describeLeaf } from '../shape.js'
import { parseDate } from '../text.js'
import { isFields } from '../values.js'
import { pointerTo } from '../walk/context.js'

export interface StandardIssue {
  message: string
  path?: readonly (PropertyKey | { key: PropertyKey })[]
  /** The rest are Zod's, Valibot's or ArkType's own. */
  code?: unknown
  type?: unknown
  keys?: string[]
}

/**
 * The default messages of Zod, Valibot and ArkType for text in place of a date. They ask for a `Date`, which no
 * client can send. A message that the app wrote or translated does not match, and is kept.
 */
const NOT_A_DATE =
  /^Invalid input: expected date, received string$|^Invalid type: Expected Date$|must be a Date$/

export function toIssues(issue: StandardIssue, root: unknown, vendor: string, maxErrors: number): Issue[] {
  const path = Array.from(issue.path ?? [], (step) => String(typeof step === 'object' ? step.key : step))
  const pointer = path.map(pointerTo).join('')
  if (issue.code === 'unrecognized_keys' && issue.keys !== undefined) {
    const unexpected = { keyword: 'additionalProperties', message: 'Unexpected property' }
    return issue.keys.slice(0, maxErrors).map((key) => ({ pointer: pointer + pointerTo(key), ...unexpected }))
  }
  const value = path.reduce((parent, key) => (parent as Document | undefined)?.[key], root)
  const code = issue.code ?? issue.type
  const keyword = value === undefined ? 'required' : typeof code === 'string' ? code : 'schema'
  // Valibot and ArkType end a message with what they were given.
  const message = issue.message.replace(/(?: but received |: Received | \(was ).*/s, '')
  if (typeof value === 'string' && NOT_A_DATE.test(message) && parseDate(value) === undefined)
    return [{ pointer, keyword, message: `Expected ${describeLeaf({ kind: 'date', schema: {} })}` }]
  const isQuoted = quotes(message, value, vendor)
  return [{ pointer, keyword, message: isQuoted ? 'Invalid value' : message, ...limitOf(issue) }]
}

/** The bound that a value has passed: Zod's `minimum` or `maximum`, Valibot's `requirement`, or ArkType's `rule`. */
function limitOf(issue: object): Pick<Issue, 'limit'> {
  const { minimum, maximum, requirement, rule } = issue as Document
  const limit = minimum ?? maximum ?? requirement ?? rule
  return typeof limit === 'number' ? { limit } : {}
}

/** Whether a message holds a value, as a custom or translated one may, or that of a library that we do not know. */
function quotes(message: string, value: unknown, vendor: string): boolean {
  if (Array.isArray(value) || isFields(value))
    return (
      !CONVERTER_OPTIONS.has(vendor) && Object.values(value).some((each) => quotes(message, each, vendor))
    )
  // A number in a message of Zod or ArkType is a bound.
  const isNumber = ['number', 'bigint'].includes(typeof value) && vendor !== 'zod' && vendor !== 'arktype'
  if (typeof value !== 'string' && !isNumber) return false
  const text = String(value)
  // Any message may have so short a text by chance.
  return text.length < 4
    ? [...'"\'`'].some((mark) => message.includes(mark + text + mark))
    : message.includes(text)
}
