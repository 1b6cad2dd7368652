// The keywords that can refuse a value of the right type.
import type { ValidateFunction } from 'ajv'
import { setMember } from '../../compat/index-keys.js'
import { once } from '../../core/helpers.js'
import { util } from '../../core/node-modules.js'
import { isBuiltInFormat } from '../formats.js'
import type { FormatTest, Shape } from '../shape.js'
import { isBlank, isFields, toPlain } from '../values.js'
import { compileWithAjv, NUMBER_FORMATS } from './ajv.js'
import type { AppAjv } from './app-ajv.js'
import { duplicatesIn } from './unique-items.js'

export interface Fault {
  keyword: string
  message: string
  pointer?: string
}

/** Gives the fault of a value that already has the right type, if it has one. `source` is the value as it was sent. */
export interface Constraint {
  (value: unknown, source?: unknown): Fault | undefined
  /** For generated code: whether it runs none of the app's code. */
  isPure?: boolean
  /** For generated code: the constraint as a comparison of a number, or of a length. */
  comparison?: { operator: string; bound: number }
}

/** What constraints need from the app and from the schema library. */
export interface Vocabulary {
  /** Throws for a format that is unknown. */
  findFormat: (name: string) => FormatTest
  boundMessage: (shape: Shape, keyword: string, value: unknown) => string
  ajv?: AppAjv
}

interface Bound {
  holds: <Size extends number | bigint>(size: Size, bound: Size) => boolean
  words: string
  operator?: string
}

const BOUNDS = {
  minimum: { holds: (size, bound) => size >= bound, words: 'greater or equal to', operator: '>=' },
  maximum: { holds: (size, bound) => size <= bound, words: 'less or equal to', operator: '<=' },
  exclusiveMinimum: { holds: (size, bound) => size > bound, words: 'greater than', operator: '>' },
  exclusiveMaximum: { holds: (size, bound) => size < bound, words: 'less than', operator: '<' },
  multipleOf: { holds: (size, bound) => Number(size % bound) === 0, words: 'a multiple of' },
} satisfies Record<string, Bound>

const ALL_BOUNDS: [string, Bound][] = Object.entries(BOUNDS)
const COMPARISONS = ALL_BOUNDS.filter(([, { operator }]) => operator !== undefined)

const between = (name: string): [string, Bound][] => [
  [`min${name}`, BOUNDS.minimum],
  [`max${name}`, BOUNDS.maximum],
]
const lengthOf = ({ length }: { length: number }): number => length
const codePointsOf = (text: string): number => (/[\ud800-\udbff]/.test(text) ? Array.from(text) : text).length

/** How a kind's value is measured, and the keywords that bound the measure. */
const MEASURES: Partial<Record<Shape['kind'], [(value: never) => number, [string, Bound][]]>> = {
  number: [Number, COMPARISONS],
  integer: [Number, COMPARISONS],
  string: [lengthOf, between('Length')],
  array: [lengthOf, between('Items')],
  bytes: [lengthOf, between('ByteLength')],
  object: [(value: object) => Object.keys(value).length, between('Properties')],
  date: [Number, ALL_BOUNDS.map(([keyword, bound]) => [`${keyword}Timestamp`, bound])],
}

/** It throws a plain `Error` for a keyword that cannot work. */
export function constraintsOf(shape: Shape, vocabulary: Vocabulary): Constraint[] {
  const { kind, check, assertions = [], schema } = shape
  const constraints = ofBounds(shape, vocabulary)
  if (check !== undefined) constraints.unshift(ofCustomKind(check))
  if (kind === 'string') constraints.push(...ofString(shape, vocabulary))
  if (kind === 'number' || kind === 'integer' || kind === 'bigint')
    constraints.push(
      ...ofNumberFormat(schema.format, vocabulary),
      ...(kind === 'bigint' ? ofBigInt(shape) : ofStep(schema.multipleOf)),
    )
  if (Array.isArray(schema.enum)) constraints.push(ofEnum(schema.enum))
  if (schema.uniqueItems === true && (kind === 'array' || kind === 'tuple')) constraints.push(UNIQUE_ITEMS)
  for (const assertion of assertions) {
    constraints.push(ofAjv(compileWithAjv(assertion, vocabulary.findFormat)))
    if (assertion.oneOf !== undefined) constraints.push(ofOneBranch(assertion.oneOf, vocabulary))
  }
  return constraints
}

/** The constraints by which a union tells its branches apart, where no verdict is ours to give. */
export function knownConstraints(shape: Shape, { findFormat }: Pick<Vocabulary, 'findFormat'>): Constraint[] {
  const isDescribed = (shape.schema.pattern ?? shape.schema.enum) !== undefined
  const schema = isDescribed ? { ...shape.schema, format: undefined } : shape.schema
  try {
    return constraintsOf({ ...shape, schema, assertions: undefined }, { findFormat, boundMessage: () => '' })
  } catch {
    // A format or a pattern that only the library knows, and will test.
    return []
  }
}

export function meetsAll(constraints: readonly Constraint[], value: unknown): boolean {
  return constraints.every((constraint) => constraint(value) === undefined)
}

function ofTest(
  keyword: string,
  message: string,
  accepts: (value: never, source: unknown) => boolean,
  isPure = true,
): Constraint {
  const fault = { keyword, message }
  const constraint: Constraint = (value, source) =>
    accepts(value as never, source) === true ? undefined : fault
  constraint.isPure = isPure
  return constraint
}

function ofCustomKind(check: NonNullable<Shape['check']>): Constraint {
  return (value) => {
    const message = check(value)
    return message === undefined ? undefined : { keyword: 'kind', message }
  }
}

function ofBounds(shape: Shape, { boundMessage }: Vocabulary): Constraint[] {
  const [usualMeasure, keywords = []] = MEASURES[shape.kind] ?? []
  const measure = shape.isUnicode ? codePointsOf : usualMeasure!
  const given = keywords.filter(([keyword]) => shape.schema[keyword] !== undefined)
  return given.map(([keyword, { holds, operator }]) => {
    const bound = shape.schema[keyword] as number
    if (!Number.isFinite(bound)) throw new Error(`'${keyword}' must be a number`)
    const constraint: Constraint = (value) =>
      holds(measure(value as never), bound)
        ? undefined
        : { keyword, message: boundMessage(shape, keyword, value) }
    constraint.isPure = true
    if (operator !== undefined && !shape.isUnicode) constraint.comparison = { operator, bound }
    return constraint
  })
}

function ofString({ pattern, schema: { format } }: Shape, { findFormat }: Vocabulary): Constraint[] {
  const constraints: Constraint[] = []
  if (pattern !== undefined) {
    const regexp = new RegExp(pattern.source, pattern.flags)
    const matches = (text: string): boolean => {
      // With the flag `g` or `y`, a RegExp would go on from the last request's match.
      regexp.lastIndex = 0
      return regexp.test(text)
    }
    constraints.push(ofTest('pattern', `Expected string to match '${pattern.source}'`, matches))
  }
  if (format !== undefined) {
    const name = format as string
    const test = findFormat(name)
    // The app's own test gets the text alone.
    const matches = (text: string): boolean => test(text)
    constraints.push(
      ofTest('format', `Expected string to match '${name}' format`, matches, isBuiltInFormat(name, test)),
    )
  }
  return constraints
}

function ofNumberFormat(format: unknown, { ajv, findFormat }: Vocabulary): Constraint[] {
  if (format === 'int32' || format === 'int64') {
    const limit = 2 ** (format === 'int32' ? 31 : 63)
    const fits = (value: number): boolean =>
      Number.isInteger(Number(value)) && value >= -limit && value < limit
    return [ofTest('format', `Expected an integer in the range of ${format}`, fits)]
  }
  if (typeof format !== 'string' || NUMBER_FORMATS.includes(format)) return []
  const test = ajv?.compile({ type: 'number', format })
  const message = `Expected number to match '${format}' format`
  if (test !== undefined) return [ofTest('format', message, (value) => test(Number(value)), false)]
  // A built-in format of text says nothing of a number. One of the app's gets the number's digits.
  const own = findFormat(format)
  return isBuiltInFormat(format, own) ? [] : [ofTest('format', message, (value) => own(String(value)), false)]
}

function ofBigInt({ schema }: Shape): Constraint[] {
  const given = ALL_BOUNDS.filter(([keyword]) => schema[keyword] !== undefined)
  return given.map(([keyword, { holds, words }]) => {
    const bound = BigInt(schema[keyword] as bigint)
    return ofTest(keyword, `Expected integer to be ${words} ${bound}`, (value: bigint) => holds(value, bound))
  })
}

function ofStep(step: unknown): Constraint[] {
  if (step === undefined) return []
  if (typeof step !== 'number' || !(step > 0)) throw new Error("'multipleOf' must be a number above 0")
  // In floating point, 19.99 % 0.01 is not 0.
  const isNear = (value: number): boolean =>
    Number((Math.round(value / step) * step).toPrecision(15)) === value
  const isMultiple = (value: number): boolean =>
    value % step === 0 || (!Number.isInteger(step) && isNear(value))
  return [ofTest('multipleOf', `Expected a multiple of ${step}`, isMultiple)]
}

const UNIQUE_ITEMS = ofTest(
  'uniqueItems',
  'Expected array elements to be unique',
  (items, source) => !duplicatesIn(items, source),
)

function ofEnum(allowed: readonly unknown[]): Constraint {
  const isListed = (value: unknown): boolean =>
    typeof value === 'string'
      ? allowed.includes(value)
      : allowed.some((each) => util.isDeepStrictEqual(each, value))
  return ofTest('enum', `Expected ${allowed.map((value) => JSON.stringify(value)).join(' or ')}`, isListed)
}

function ofAjv(validate: ValidateFunction): Constraint {
  return (value) => {
    if (validate(value)) return undefined
    const { instancePath, keyword, message = 'Refused' } = validate.errors!.at(-1)!
    return { pointer: instancePath, keyword, message }
  }
}

/** An object that fits two branches of a `oneOf` must not pass because binding has dropped the keys of one. */
function ofOneBranch(oneOf: unknown, { findFormat }: Vocabulary): Constraint {
  const validator = once(() => compileWithAjv({ oneOf }, findFormat))
  const accepts = (value: unknown, source: unknown): boolean => {
    if (!isFields(value) || !isFields(source)) return true
    const dropped = Object.keys(source).filter((key) => !Object.hasOwn(value, key) && !isBlank(source[key]))
    if (dropped.length === 0) return true
    const whole = { ...value }
    for (const key of dropped) if (key !== '__proto__') setMember(whole, key, toPlain(source[key]))
    const validate = validator()
    return validate(whole) || !validate.errors!.at(-1)!.params.passingSchemas
  }
  return ofTest('oneOf', 'must match exactly one schema in oneOf', accepts, false)
}
