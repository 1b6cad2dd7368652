import { exactInteger } from '../codecs/json.js'
import { Scalar, toPlain } from './dialect.js'
import { isBase64 } from './formats.js'
import { FAIL, type Run, type Step } from './run.js'
import type { LeafKind, Shape, ShapeOf } from './shape.js'
import { DECIMAL, parseBoolean, parseDate, shortDigits } from './text.js'
import { uploadReader } from './upload.js'

const INTEGER = /^[+-]?\d+$/

/** Nanoseconds in each unit of `Type.Date({ unix })`. */
export const UNIX_UNITS: Readonly<Record<string, bigint>> = { s: 1_000_000_000n, ms: 1_000_000n, ns: 1n }

const EXPECTED: Partial<Record<LeafKind, string>> = {
  bigint: 'integer',
  bytes: 'bytes, or base64 text',
  date: 'a date such as 2020-02-29 or 2020-02-29T12:00:00Z',
  never: 'no value',
  undefined: 'no value',
  upload: 'file',
}

export function describeLeaf({ kind, schema }: Shape): string {
  if (kind === 'literal') return JSON.stringify(schema.const)
  if (kind === 'date' && schema.unix !== undefined)
    return `a Unix time in ${schema.unix as string}, or an RFC 3339 date`
  return EXPECTED[kind as LeafKind] ?? kind
}

/** Gives a value of the leaf's type from what a request holds. Bounds and patterns are tested elsewhere. */
export function scalarReader(shape: ShapeOf<LeafKind>): Step {
  const expected = `Expected ${describeLeaf(shape)}`
  const refuse = (run: Run): typeof FAIL =>
    run.fail(shape, shape.kind === 'literal' ? 'const' : 'type', expected)
  const tooLarge = (run: Run): typeof FAIL =>
    run.fail(shape, 'type', 'The integer is too large to be held exactly')

  switch (shape.kind) {
    case 'any':
    case 'custom':
      return (given, run) => {
        let isExact = true
        // An integer of too many digits has been read as `Infinity`, which YAML itself spells `.inf`.
        const plain = toPlain(
          given,
          ({ text, value }) => (isExact &&= value !== Infinity || text.includes('.')),
        )
        return isExact ? plain : tooLarge(run)
      }
    case 'upload':
      return uploadReader(shape)
    case 'never':
      return (_value, run) => refuse(run)
    case 'undefined':
      return (value, run) => (value === undefined ? value : refuse(run))
    case 'null':
      return (value, run) =>
        toPlain(value) === null || (run.isText && value === 'null') ? null : refuse(run)
    case 'string':
      return (value, run) =>
        typeof value === 'string' ? value : value instanceof Scalar ? value.text : refuse(run)
    case 'boolean':
      return (value, run) => asBoolean(value, run) ?? refuse(run)
    case 'integer':
      return (value, run) => {
        const number = asNumeric(value, run, INTEGER)
        if (typeof number !== 'bigint' && !Number.isInteger(number)) return refuse(run)
        return Number.isSafeInteger(Number(number)) ? Number(number) : tooLarge(run)
      }
    case 'number':
      return (value, run) => {
        const number = asNumeric(value, run, DECIMAL)
        if (typeof number === 'bigint') return fitsNumber(number) ? Number(number) : tooLarge(run)
        return Number.isFinite(number) ? number : refuse(run)
      }
    case 'bigint':
      return (value, run) => {
        const number = asNumeric(value, run, INTEGER)
        return typeof number === 'bigint' || Number.isSafeInteger(number) ? BigInt(number!) : refuse(run)
      }
    case 'bytes':
      return (value, run) => {
        const text = value instanceof Scalar ? value.text : value
        if (typeof text === 'string' && isBase64(text)) return new Uint8Array(Buffer.from(text, 'base64'))
        return value instanceof Uint8Array ? value : refuse(run)
      }
    case 'date': {
      const unit = UNIX_UNITS[shape.schema.unix as string]
      return (value, run) => {
        const date = asDate(value, run, unit)
        return date === undefined || Number.isNaN(date.getTime()) ? refuse(run) : date
      }
    }
    case 'literal': {
      const literal = shape.schema.const
      return (value, run) => (isLiteral(literal, value, run) ? literal : refuse(run))
    }
  }
}

/** Either the `number` is this very integer, or this is how that `number` is written. */
function fitsNumber(integer: bigint): boolean {
  const number = Number(integer)
  return Number.isFinite(number) && (BigInt(number) === integer || String(number) === String(integer))
}

function asNumeric(value: unknown, run: Run, syntax: RegExp): number | bigint | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return value
  if (value instanceof Scalar)
    return typeof value.value === 'string' ? undefined : asNumeric(value.value, run, syntax)
  if (!run.isText || typeof value !== 'string') return undefined
  const short = shortDigits(value)
  if (short !== -1) return short
  const text = value.trim()
  if (INTEGER.test(text)) return exactInteger(text, run.limits.digits)
  return syntax.test(text) ? Number(text) : undefined
}

function asBoolean(value: unknown, run: Run): boolean | undefined {
  const given = value instanceof Scalar ? value.value : value
  if (typeof given === 'boolean') return given
  if (!run.isText) return undefined
  // A form says "not ticked" with a hidden field before the checkbox, so of several values the last counts.
  const last: unknown = Array.isArray(given) ? given.at(-1) : given
  if (typeof last !== 'string') return undefined
  const text = last.trim()
  return text === 'on' || text === 'off' ? text === 'on' : parseBoolean(text)
}

function asDate(value: unknown, run: Run, unit: bigint | undefined): Date | undefined {
  const given = value instanceof Scalar ? value.value : value
  if (given instanceof Date) return new Date(given)
  const count = unit === undefined ? undefined : asNumeric(value, run, DECIMAL)
  if (typeof count === 'bigint') return new Date(Number((count * unit!) / 1_000_000n))
  if (count !== undefined) return new Date(Math.round((count * Number(unit)) / 1e6))
  return typeof given === 'string' ? parseDate(run.isText ? given.trim() : given) : undefined
}

function isLiteral(literal: unknown, value: unknown, run: Run): boolean {
  if (typeof literal === 'number') return asNumeric(value, run, DECIMAL) === literal
  if (typeof literal === 'boolean') return asBoolean(value, run) === literal
  return (value instanceof Scalar && typeof literal === 'string' ? value.text : value) === literal
}
