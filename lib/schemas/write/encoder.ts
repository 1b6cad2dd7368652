import { afterToJson, contentsOf, kindOf } from '../../core/built-ins.js'
import { isBuiltIn, toJsonData } from '../../core/data.js'
import { IrisError } from '../../core/errors.js'
import type { Issue } from '../../core/http-error.js'
import { isRecord, memoized, once } from '../../core/helpers.js'
import { stringifyJson } from '../../core/json.js'
import { knownConstraints, meetsAll, type Constraint } from '../bind/constraints.js'
import { findFormat } from '../formats.js'
import { generatedStepBuilder } from '../generate/steps.js'
import { DEFAULT_LIMITS } from '../limits.js'
import {
  alternatives,
  choosesContainer,
  descendants,
  describeLeaf,
  UNIX_UNITS,
  type LeafKind,
  type Shape,
  type ShapeOf,
} from '../shape.js'
import { isJsonScalar } from '../values.js'
import { isTransformed, isUnusual } from '../walk/branches.js'
import { FAIL, ValidationContext, type Step } from '../walk/context.js'
import { AMBIGUOUS_DAY, dateAsJson, isoDate, isoDay, isValidDate, isWholeDay } from './iso-date.js'

/**
 * Makes plain data of a result: only the declared fields, with transforms and dates encoded. Types
 * must fit, and nothing is coerced; bounds and patterns only choose a union's branch. The one exception is a `Date`
 * that has been through JSON, as in a topic's message: its text is taken for the date.
 */
export type Encoder = (value: unknown) => unknown

/**
 * Gives the encoder of a shape. For `json`, bytes become base64, and the encoded value may share parts with the
 * result. For `other` formats, bytes stay as they are. A test passes the walker's `stepBuilder` as `builder`.
 */
export function encoderFor(shape: Shape, format: 'json' | 'other', builder = generatedStepBuilder): Encoder {
  const isJson = format === 'json'
  const step = once(() => {
    const constraints = decidingConstraints(shape)
    const leaf = (each: ShapeOf<LeafKind>): Step => leafWriter(each, isJson ? 'base64' : 'raw')
    const wrap = (each: Shape, write: Step): Step =>
      revivingDates(each, prepare(each, countingFaults(write, constraints(each))))
    return builder({ direction: 'out', leaf, wrap, constraints })(shape)
  })
  return (value) => {
    const context = new ValidationContext(false, DEFAULT_LIMITS)
    context.sharesInput = isJson
    const encoded = step()(value, context)
    if (encoded !== FAIL) return encoded
    const [{ pointer, message }] = context.issues as [Issue]
    throw new IrisError(
      'IRIS_RESULT_SHAPE',
      `The result does not fit its schema at '${pointer}': ${message}.`,
    )
  }
}

/** Gives an encoder whose data JSON keeps whole. It throws for a result that `jsonWriter` would refuse. */
export const jsonEncoder = memoized((shape: Shape): Encoder => {
  const encode = encoderFor(shape, 'json')
  return [...descendants(shape)].some(passesUnchecked) ? (value) => toJsonData(encode(value)) : encode
})

/** Gives the function that writes a result as JSON, with only the fields that the shape declares. */
export function jsonWriter(shape: Shape): (value: unknown) => string {
  const encode = jsonEncoder(shape)
  return (value) => stringifyJson(encode(value)) ?? 'null'
}

/** Whether the encoder may give a value here that it has not looked into, and of which JSON may lose a part. */
function passesUnchecked({ kind, schema }: Shape): boolean {
  return (
    kind === 'any' ||
    kind === 'custom' ||
    !isJsonScalar(schema.default ?? null) ||
    !isJsonScalar(schema.const ?? null)
  )
}

/** The kinds of value that a shape takes as a whole result. A literal counts by its type, and a transform as `codec`. */
export function kindsTakenBy(shape: Shape): Set<string> {
  const branches = alternatives(shape)
  const kinds = branches.map(({ kind, schema }) => (kind === 'literal' ? typeof schema.const : kind))
  return new Set([...kinds, ...([shape, ...branches].some(isTransformed) ? ['codec'] : [])])
}

const SCALARS: readonly Shape['kind'][] = ['string', 'number', 'integer', 'boolean', 'any']

/**
 * Gives the constraints of each scalar that lies within a choice of several objects or lists. They refuse no result, but
 * a row whose role is 'guest' must not get the fields of the branch for 'admin'.
 */
function decidingConstraints(root: Shape): (shape: Shape) => readonly Constraint[] {
  const within = new Set(
    [...descendants(root)].filter(choosesContainer).flatMap((union) => [...descendants(union)]),
  )
  const vocabulary = { findFormat: (name: string) => findFormat(name, {}) }
  return memoized((shape: Shape) =>
    within.has(shape) && SCALARS.includes(shape.kind) ? knownConstraints(shape, vocabulary) : [],
  )
}

function countingFaults(write: Step, constraints: readonly Constraint[]): Step {
  if (constraints.length === 0) return write
  return (value, context) => {
    const written = write(value, context)
    if (written !== FAIL && !meetsAll(constraints, written)) context.faults++
    return written
  }
}

/** Lets the writer of a date, or of a codec, take the exact text that `Date.prototype.toJSON` gives for that date. */
function revivingDates({ kind, transform }: Shape, write: Step): Step {
  if (kind !== 'date' && transform === undefined) return write
  return (value, context) => {
    if (typeof value !== 'string') return write(value, context)
    const outcome = context.attempt(write, value)
    if (outcome.value !== FAIL || new Date(value).toJSON() !== value) return context.adopt(outcome)
    // In a union, a branch that takes the text as text comes first.
    context.faults++
    return write(new Date(value), context)
  }
}

/** Before the type is looked at: the transform, or else the value's `toJSON`, or what a built-in holds. */
function prepare(shape: Shape, write: Step): Step {
  const { transform } = shape
  if (transform !== undefined) {
    return (value, context) => {
      let encoded: unknown
      try {
        encoded = transform.encode(value)
      } catch (error) {
        // In a union, the value may simply belong to another branch.
        return context.fail(undefined, 'encode', `Its Encode failed: ${String(error)}`)
      }
      return write(encoded, context)
    }
  }
  if (['any', 'custom', 'union', 'link', 'all'].includes(shape.kind)) return write
  const step = shape.kind === 'date' ? write : opening(shape, write)
  return (value, context) => {
    const encoded = step(value, context)
    if (encoded !== FAIL || !isUnusual(value)) return encoded
    // A keyword of its own keeps the name in the message of a union.
    const issue = context.issues.pop()!
    const named = { ...issue, keyword: 'kind', message: `${issue.message}, not ${kindOf(value)}` }
    context.issues.push(issue.pointer === '' ? named : issue)
    return FAIL
  }
}

function opening(shape: Shape, write: Step): Step {
  const isDay = shape.schema.format === 'date'
  return (value, context) => {
    if (typeof value !== 'object' || value === null) return write(value, context)
    if (isDay && isValidDate(value)) {
      const day = writeDay(value, context)
      return day === FAIL ? FAIL : write(day, context)
    }
    const plain = shape.kind === 'bytes' ? value : (dateAsJson(value) ?? afterToJson(value))
    const isBytes = value instanceof Uint8Array
    if (!isBytes && !isBuiltIn(plain)) return write(plain, context)
    if (shape.kind !== 'object') return write(isBuiltIn(plain) ? contentsOf(plain) : plain, context)
    const contents = contentsOf(plain as object)
    if (!isBytes && isRecord(contents) && !isBuiltIn(contents)) return write(contents, context)
    // A schema may pick from a built-in, such as the `message` of an error. One that finds nothing would send `{}`.
    if (!shape.fields.some(({ key }) => key in (plain as object)))
      return context.fail(shape, 'type', 'Expected object')
    context.dropped++
    return write(plain, context)
  }
}

function writeDay(date: Date, context: ValidationContext): unknown {
  // It loses both its time and its milliseconds, and so more than a count of seconds would.
  if (!isWholeDay(date)) context.altered += 2
  return isoDay(date) ?? context.fail(undefined, 'format', AMBIGUOUS_DAY)
}

function leafWriter(shape: ShapeOf<LeafKind>, bytes: 'base64' | 'raw'): Step {
  const expected = `Expected ${shape.kind === 'date' ? 'Date' : describeLeaf(shape)}`
  const writer =
    (fits: (value: unknown) => boolean, encode?: (value: never) => unknown): Step =>
    (value, context) => {
      if (!fits(value)) return context.fail(undefined, shape.kind === 'literal' ? 'const' : 'type', expected)
      return encode === undefined ? value : encode(value as never)
    }

  switch (shape.kind) {
    case 'any':
    case 'custom':
      return (value) => value
    case 'never':
    case 'upload':
      return writer(() => false)
    case 'null':
      return writer((value) => value === null)
    case 'literal':
      return writer((value) => value === shape.schema.const)
    case 'undefined':
    case 'boolean':
    case 'string':
      return writer((value) => typeof value === shape.kind)
    case 'number':
      return writer((value) => Number.isFinite(value) || typeof value === 'bigint')
    case 'integer':
    case 'bigint':
      return writer((value) => Number.isInteger(value) || typeof value === 'bigint')
    case 'bytes':
      return writer(
        (value) => value instanceof Uint8Array,
        (value: Uint8Array) => (bytes === 'raw' ? value : Buffer.from(value).toString('base64')),
      )
    case 'date': {
      const write = dateWriter(shape)
      return (value, context) =>
        isValidDate(value) ? write(value, context) : context.fail(undefined, 'type', expected)
    }
  }
}

function dateWriter({
  schema: { unix, format },
}: Shape): (date: Date, context: ValidationContext) => unknown {
  if (unix === 'ns') return (date) => BigInt(date.getTime()) * UNIX_UNITS.ms!
  if (unix === 'ms') return (date) => date.getTime()
  if (unix !== 's') return format === 'date' ? writeDay : isoDate
  return (date, context) => {
    if (date.getTime() % 1000 !== 0) context.altered++
    return Math.floor(date.getTime() / 1000)
  }
}
