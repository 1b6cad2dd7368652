import type { ErrorObject } from 'ajv'
import { util } from '../../core/node-modules.js'
import { isBuiltInFormat } from '../formats.js'
import { pick } from '../keywords.js'
import { type FormatTest, type Shape } from '../shape.js'
import { FAIL, ownMessage, type ValidationContext } from '../walk/context.js'
import { compileWithAjv, NUMBER_FORMATS } from './ajv.js'
import type { AppAjv } from './app-ajv.js'
import { duplicatesIn } from './unique-items.js'

/** Tests a value that already has the right type. It gives `FAIL`, or anything else. */
export interface Constraint {
  (value: unknown, context: ValidationContext, source: unknown): unknown
  /** For generated code: the constraint as a comparison of a number, or of a string's length. */
  comparison?: { operator: Operator; bound: number }
  /** For generated code: the constraint as a test that runs none of the app's code. */
  accepts?: (value: never) => boolean
}

type Operator = '>=' | '<=' | '>' | '<'

/** What constraints need from the app and from the schema library. */
export interface Vocabulary {
  /** Throws for a format that is unknown. */
  findFormat: (name: string) => FormatTest
  boundMessage: (shape: Shape, keyword: string, value: unknown) => string
  ajv?: AppAjv
}

type Comparison = <Size extends number | bigint>(size: Size, bound: Size) => boolean

const COMPARISONS = {
  minimum: (size, bound) => size >= bound,
  maximum: (size, bound) => size <= bound,
  exclusiveMinimum: (size, bound) => size > bound,
  exclusiveMaximum: (size, bound) => size < bound,
  multipleOf: (size, bound) => Number(size % bound) === 0,
} satisfies Record<string, Comparison>

const OPERATORS = new Map<Comparison, Operator>([
  [COMPARISONS.minimum, '>='],
  [COMPARISONS.maximum, '<='],
  [COMPARISONS.exclusiveMinimum, '>'],
  [COMPARISONS.exclusiveMaximum, '<'],
])

/** How a kind's value is measured, and the keywords that bound the measure. */
type Bounds = [measure: (value: never) => number, keywords: [keyword: string, holds: Comparison][]]

const between = (name: string): Bounds[1] => [
  [`min${name}`, COMPARISONS.minimum],
  [`max${name}`, COMPARISONS.maximum],
]
const lengthOf = ({ length }: { length: number }): number => length
const NUMERIC: Bounds = [Number, Object.entries(COMPARISONS).slice(0, 4)]

const BOUNDS: Partial<Record<Shape['kind'], Bounds>> = {
  number: NUMERIC,
  integer: NUMERIC,
  string: [lengthOf, between('Length')],
  array: [lengthOf, between('Items')],
  bytes: [lengthOf, between('ByteLength')],
  object: [(value: object) => Object.keys(value).length, between('Properties')],
  date: [Number, Object.entries(COMPARISONS).map(([keyword, holds]) => [`${keyword}Timestamp`, holds])],
}

const CODE_POINTS: Bounds = [
  (text: string) => (/[\ud800-\udbff]/.test(text) ? Array.from(text).length : text.length),
  between('Length'),
]

/** Most schemas have no other keywords than these, which are no constraints. */
const STRUCTURAL = new Set(['type', 'properties', 'required', 'items', 'const', 'default', 'description'])

/** It throws a plain `Error` for a keyword that cannot work. */
export function constraintsOf(shape: Shape, vocabulary: Vocabulary): Constraint[] {
  const { check, assertions, schema } = shape
  if ((check ?? assertions) === undefined && Object.keys(schema).every((key) => STRUCTURAL.has(key)))
    return []
  return [
    ...ofCustomKind(shape),
    ...ofBounds(shape, vocabulary),
    ...ofString(shape, vocabulary),
    ...ofNumber(shape, vocabulary),
    ...ofEnum(shape),
    ...ofList(shape),
    ...ofAssertions(shape, vocabulary),
  ]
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

/** The constraint of a test that runs none of the app's code. */
function ofTest(
  shape: Shape,
  keyword: string,
  message: string,
  accepts: (value: never) => boolean,
): Constraint {
  const constraint: Constraint = (value, context) =>
    accepts(value as never) || context.fail(shape, keyword, message)
  constraint.accepts = accepts
  return constraint
}

function ofCustomKind(shape: Shape): Constraint[] {
  const { check } = shape
  if (check === undefined) return []
  return [
    (value, context) => {
      const message = check(value)
      return message === undefined || context.fail(shape, 'kind', message)
    },
  ]
}

function ofBounds(shape: Shape, { boundMessage }: Vocabulary): Constraint[] {
  const [measure, keywords = []] = (shape.isUnicode ? CODE_POINTS : BOUNDS[shape.kind]) ?? []
  return keywords.flatMap(([keyword, holds]): Constraint | [] => {
    const bound = shape.schema[keyword] as number | undefined
    if (bound === undefined) return []
    if (!Number.isFinite(bound)) throw new Error(`'${keyword}' must be a number`)
    const accepts = (value: unknown): boolean => holds(measure!(value as never), bound)
    const constraint: Constraint = (value, context) =>
      accepts(value) || context.fail(shape, keyword, boundMessage(shape, keyword, value))
    const operator = shape.isUnicode ? undefined : OPERATORS.get(holds)
    constraint.accepts = accepts
    constraint.comparison = operator && { operator, bound }
    return constraint
  })
}

function ofString(shape: Shape, { findFormat }: Vocabulary): Constraint[] {
  if (shape.kind !== 'string') return []
  const format = shape.schema.format as string | undefined
  const { source, flags } = shape.pattern ?? {}
  const constraints: Constraint[] = []
  if (source !== undefined) {
    const regexp = new RegExp(source, flags)
    const matches = (text: string): boolean => {
      // With the flag `g` or `y`, a RegExp would go on from the last request's match.
      regexp.lastIndex = 0
      return regexp.test(text)
    }
    constraints.push(ofTest(shape, 'pattern', `Expected string to match '${source}'`, matches))
  }
  if (format !== undefined) {
    const test = findFormat(format)
    const message = `Expected string to match '${format}' format`
    constraints.push(
      isBuiltInFormat(format, test)
        ? ofTest(shape, 'format', message, test)
        : (value, context) => test(value as string) === true || context.fail(shape, 'format', message),
    )
  }
  return constraints
}

const BIGINT_WORDS: Record<string, string> = {
  minimum: 'greater or equal to',
  maximum: 'less or equal to',
  exclusiveMinimum: 'greater than',
  exclusiveMaximum: 'less than',
  multipleOf: 'a multiple of',
}

function ofNumber(shape: Shape, { ajv, findFormat }: Vocabulary): Constraint[] {
  const { kind, schema } = shape
  if (kind !== 'number' && kind !== 'integer' && kind !== 'bigint') return []
  const constraints: Constraint[] = []
  const add = (keyword: string, message: string, holds: (value: never) => boolean): unknown =>
    constraints.push(ofTest(shape, keyword, message, holds))

  const { format, multipleOf: step } = schema
  if (format === 'int32' || format === 'int64') {
    const limit = 2 ** (format === 'int32' ? 31 : 63)
    const fits = (value: number): boolean =>
      Number.isInteger(Number(value)) && value >= -limit && value < limit
    add('format', `Expected an integer in the range of ${format}`, fits)
  } else if (typeof format === 'string' && !NUMBER_FORMATS.includes(format)) {
    const test = ajv?.compile({ type: 'number', format })
    const message = `Expected number to match '${format}' format`
    // A format of text says nothing of a number, but it must exist.
    if (test === undefined) findFormat(format)
    else constraints.push((value, context) => test(Number(value)) || context.fail(shape, 'format', message))
  }
  if (kind === 'bigint') {
    for (const [keyword, given] of Object.entries(pick(schema, Object.keys(COMPARISONS)))) {
      const [holds, bound] = [COMPARISONS[keyword as 'minimum'], BigInt(given as bigint)]
      add(keyword, `Expected integer to be ${BIGINT_WORDS[keyword]} ${bound}`, (value: bigint) =>
        holds(value, bound),
      )
    }
  } else if (step !== undefined) {
    if (typeof step !== 'number' || !(step > 0)) throw new Error("'multipleOf' must be a number above 0")
    // In floating point, 19.99 % 0.01 is not 0.
    const isNear = (value: number): boolean =>
      Number((Math.round(value / step) * step).toPrecision(15)) === value
    add(
      'multipleOf',
      `Expected a multiple of ${step}`,
      (value: number) => value % step === 0 || (!Number.isInteger(step) && isNear(value)),
    )
  }
  return constraints
}

function ofList(shape: Shape): Constraint[] {
  if (shape.schema.uniqueItems !== true || (shape.kind !== 'array' && shape.kind !== 'tuple')) return []
  return [
    (value, context, source) =>
      duplicatesIn(value as unknown[], source) === undefined ||
      context.fail(shape, 'uniqueItems', 'Expected array elements to be unique'),
  ]
}

function ofEnum(shape: Shape): Constraint[] {
  const allowed = shape.schema.enum
  if (!Array.isArray(allowed)) return []
  const message = `Expected ${allowed.map((value) => JSON.stringify(value)).join(' or ')}`
  const isListed = (value: unknown): boolean =>
    typeof value === 'string'
      ? allowed.includes(value)
      : allowed.some((each) => util.isDeepStrictEqual(each, value))
  return [ofTest(shape, 'enum', message, isListed)]
}

function ofAssertions(shape: Shape, { findFormat }: Vocabulary): Constraint[] {
  return (shape.assertions ?? []).map((assertion) => {
    const validate = compileWithAjv(assertion, findFormat)
    return (value, context) => validate(value) || failFromAjv(shape, validate.errors!.at(-1)!, context)
  })
}

export function failFromAjv(
  shape: Shape,
  error: Partial<ErrorObject>,
  context: ValidationContext,
): typeof FAIL {
  const { instancePath: pointer = '', keyword = 'keyword', message = 'Refused' } = error
  context.issues.push({ pointer, keyword, message: ownMessage(shape, keyword) ?? message })
  return FAIL
}
