import { exactInteger } from '../../core/json.js'
import { takesType } from '../../http/upload-types.js'
import { ReceivedFile } from '../../http/uploaded-file.js'
import { BYTES_WEIGHT } from '../limits.js'
import { describeLeaf, UNIX_UNITS, type LeafKind, type Shape, type ShapeOf } from '../shape.js'
import { DECIMAL, isBase64, parseBoolean, parseDate, shortDigits } from '../text.js'
import { Scalar, toPlain, TypedScalar } from '../values.js'
import { FAIL, type Step, type ValidationContext } from '../walk/context.js'

export function describeMaxSize(maxSize: number): string {
  return `Expected a file of at most ${maxSize} bytes`
}

function uploadReader(shape: Shape): Step {
  const { maxSize = Infinity, types } = shape.upload!
  return (file, context) => {
    if (!(file instanceof ReceivedFile)) return context.fail(shape, 'type', 'Expected file')
    if (file.size > maxSize) return context.fail(shape, 'maxSize', describeMaxSize(maxSize))
    return types === undefined || takesType(types, file.type)
      ? file.acceptAs(types)
      : context.fail(shape, 'types', `Expected a file of type ${types.join(' or ')}`)
  }
}

const INTEGER = /^[+-]?\d+$/

/** Gives a value of the leaf's type from what a request holds. Bounds and patterns are tested elsewhere. */
export function scalarReader(shape: ShapeOf<LeafKind>): Step {
  const expected = `Expected ${describeLeaf(shape)}`
  const refuse = (context: ValidationContext): typeof FAIL =>
    context.fail(shape, shape.kind === 'literal' ? 'const' : 'type', expected)
  const tooLarge = (context: ValidationContext): typeof FAIL =>
    context.fail(shape, 'type', 'The integer is too large to be held exactly')

  switch (shape.kind) {
    case 'any':
    case 'custom':
      return (given, context) => {
        let isExact = true
        // An integer of too many digits has been read as `Infinity`, which YAML itself spells `.inf`.
        const plain = toPlain(
          given,
          ({ text, value }) => (isExact &&= value !== Infinity || text.includes('.')),
        )
        return isExact ? plain : tooLarge(context)
      }
    case 'upload':
      return uploadReader(shape)
    case 'never':
      return (_value, context) => refuse(context)
    case 'undefined':
      return (value, context) => (value === undefined ? value : refuse(context))
    case 'null':
      return (value, context) => {
        if (!context.isText || value !== 'null') return valueOf(value) === null ? null : refuse(context)
        context.altered++
        return null
      }
    case 'string':
      return (value, context) => asText(value, context) ?? refuse(context)
    case 'boolean':
      return (value, context) => asBoolean(value, context) ?? refuse(context)
    case 'integer':
      return (value, context) => {
        const number = asNumeric(value, context, INTEGER)
        if (typeof number !== 'bigint' && !Number.isInteger(number)) return refuse(context)
        return Number.isSafeInteger(Number(number)) ? Number(number) : tooLarge(context)
      }
    case 'number':
      return (value, context) => {
        const number = asNumeric(value, context, DECIMAL)
        if (typeof number === 'bigint') return fitsNumber(number) ? Number(number) : tooLarge(context)
        return Number.isFinite(number) ? number : refuse(context)
      }
    case 'bigint':
      return (value, context) => {
        const number = asNumeric(value, context, INTEGER)
        return typeof number === 'bigint' || Number.isSafeInteger(number) ? BigInt(number!) : refuse(context)
      }
    case 'bytes':
      return (value, context) => {
        const text = asText(value, context)
        if (text === undefined || !isBase64(text))
          return value instanceof Uint8Array ? value : refuse(context)
        context.budget?.add(BYTES_WEIGHT)
        return new Uint8Array(Buffer.from(text, 'base64'))
      }
    case 'date': {
      const unit = UNIX_UNITS[shape.schema.unix as string]
      return (value, context) => {
        const date = asDate(value, context, unit)
        if (date === undefined || Number.isNaN(date.getTime())) return refuse(context)
        context.budget?.add(1)
        return date
      }
    }
    case 'literal': {
      const literal = shape.schema.const
      return (value, context) => (isLiteral(literal, value, context) ? literal : refuse(context))
    }
  }
}

function valueOf(given: unknown): unknown {
  return given instanceof Scalar ? given.value : given
}

function asText(value: unknown, context: ValidationContext): string | undefined {
  if (typeof value === 'string') return value
  if (value instanceof TypedScalar) context.altered++
  return value instanceof Scalar ? value.text : undefined
}

/** Either the `number` is this very integer, or this is how that `number` is written. */
function fitsNumber(integer: bigint): boolean {
  const number = Number(integer)
  return Number.isFinite(number) && (BigInt(number) === integer || String(number) === String(integer))
}

function asNumeric(value: unknown, context: ValidationContext, syntax: RegExp): number | bigint | undefined {
  if (typeof value === 'number' || typeof value === 'bigint') return value
  if (value instanceof Scalar)
    return typeof value.value === 'string' ? undefined : asNumeric(value.value, context, syntax)
  if (!context.isText || typeof value !== 'string') return undefined
  const short = shortDigits(value)
  if (short !== -1) return short
  const text = value.trim()
  if (INTEGER.test(text)) return exactInteger(text, context.limits.digits)
  return syntax.test(text) ? Number(text) : undefined
}

function asBoolean(value: unknown, context: ValidationContext): boolean | undefined {
  const given = valueOf(value)
  if (typeof given === 'boolean') return given
  if (!context.isText) return undefined
  if (!Array.isArray(given)) return booleanInText(given)
  // A form says "not ticked" with a hidden field before the checkbox, so of several values the last counts.
  // In a union, a branch that takes the list comes first.
  context.altered++
  return booleanInText(given.at(-1))
}

function booleanInText(given: unknown): boolean | undefined {
  if (typeof given !== 'string') return undefined
  const text = given.trim()
  return text === 'on' || text === 'off' ? text === 'on' : parseBoolean(text)
}

function asDate(value: unknown, context: ValidationContext, unit: bigint | undefined): Date | undefined {
  const given = valueOf(value)
  if (given instanceof Date) return new Date(given)
  const count = unit === undefined ? undefined : asNumeric(value, context, DECIMAL)
  if (typeof count === 'bigint') return new Date(Number((count * unit!) / 1_000_000n))
  if (count !== undefined) return new Date(Math.round((count * Number(unit)) / 1e6))
  return typeof given === 'string' ? parseDate(context.isText ? given.trim() : given) : undefined
}

function isLiteral(literal: unknown, value: unknown, context: ValidationContext): boolean {
  if (typeof literal === 'number') return asNumeric(value, context, DECIMAL) === literal
  if (typeof literal === 'boolean') return asBoolean(value, context) === literal
  return (typeof literal === 'string' ? asText(value, context) : valueOf(value)) === literal
}
