// The tests that generated code makes inline. That of a scalar is true only for a value that the shape's step would
// return as it is, and runs none of the app's code.
// A value that fails the test goes to the step, so a test may be too strict, but never too lax.
import { isOrdinary } from '../../core/built-ins.js'
import type { Constraint } from '../bind/constraints.js'
import { unknownKeywordsOf } from '../keywords.js'
import { alternatives, childrenOf, descendants, unlinked, type Shape, type ShapeOf } from '../shape.js'
import { shortDigits } from '../text.js'
import { isBlank, isFields } from '../values.js'
import type { SourceCode } from './source.js'

/** Whether the shape's own step may hand the value to the app's code, which may then change it. */
export function callsApp({ transform, rules, check, schema }: Shape): boolean {
  return (transform ?? rules ?? check) !== undefined || unknownKeywordsOf(schema).length > 0
}

/**
 * Whether the variable `value` is a plain object. On the way in, that is `isFields`. On the way out, the object must
 * have no other form than its fields. The variable that `flag` names
 * is set to true if the prototype is found to be that of a literal.
 */
export function objectGate(source: SourceCode, flag?: string): string {
  const isObject = "typeof value === 'object' && value !== null"
  // Once V8 has read a property, it knows the prototype with no call. That halves the time of a small object.
  const test = 'value.constructor === Object && Object.getPrototypeOf(value) === Object.prototype'
  const hasUsualPrototype = flag === undefined ? test : `(${flag} = ${test})`
  if (source.direction !== 'out')
    return `(${isObject} && (${hasUsualPrototype} || ${source.constant(isFields)}(value)))`
  const isLiteral = `${hasUsualPrototype} && !(Symbol.iterator in value || Symbol.asyncIterator in value || Symbol.toStringTag in value)`
  return `(${isObject} && value.toJSON === undefined && !Array.isArray(value) && (${isLiteral} || ${source.constant(isOrdinary)}(value)))`
}

/** Whether `value` is a plain list. One in a text source has several spellings, which the walker knows. */
export function listGate({ direction }: SourceCode): string {
  return `(Array.isArray(value) && ${direction === 'out' ? 'value.toJSON === undefined' : '!context.isText'})`
}

/** The test of a shape whose values all go to its step. */
export const NO_TEST = 'false'

/** An expression that tests the variable `name`. It may read `context`. */
export function scalarTest(shape: Shape, name: string, source: SourceCode): string {
  const type = callsApp(shape) ? NO_TEST : typeTest(shape, name, source)
  if (type === NO_TEST) return NO_TEST
  const tests = source.strategy.constraints(shape).map((each) => constraintTest(each, shape, name, source))
  return tests.includes(NO_TEST) ? NO_TEST : `(${[type, ...tests].join(' && ')})`
}

function typeTest(shape: Shape, name: string, source: SourceCode): string {
  switch (shape.kind) {
    case 'string':
      return `typeof ${name} === 'string'`
    case 'boolean':
      return `typeof ${name} === 'boolean'`
    case 'integer':
      return `Number.isSafeInteger(${name})`
    case 'number':
      return `Number.isFinite(${name})`
    case 'null':
      return `${name} === null`
    case 'literal':
      return literalTest(shape.schema.const, name, source)
    case 'any':
      return `${name} !== undefined && (context.sharesInput || typeof ${name} !== 'object')`
    case 'link':
      return scalarTest(shape.target(), name, source)
    case 'union':
      return unionTest(shape, name, source)
    default:
      return NO_TEST
  }
}

function literalTest(literal: unknown, name: string, source: SourceCode): string {
  // A field that holds one of these may count as absent.
  if (literal === null || isBlank(literal)) return NO_TEST
  // The step turns -0 into 0.
  return literal === 0
    ? `Object.is(${name}, ${source.constant(literal)})`
    : `${name} === ${source.constant(literal)}`
}

function constraintTest(constraint: Constraint, shape: Shape, name: string, source: SourceCode): string {
  const { comparison, isPure } = constraint
  if (comparison === undefined)
    return isPure ? `${source.constant(constraint)}(${name}) === undefined` : NO_TEST
  const size = shape.kind === 'string' ? `${name}.length` : name
  return `${size} ${comparison.operator} ${source.constant(comparison.bound)}`
}

/** The kinds that make another value of a string or a number. */
const CONVERTING: readonly Shape['kind'][] = ['date', 'bytes', 'bigint']

/** A value that one branch keeps is the union's value too, unless another branch could take it and change it. */
function unionTest(union: ShapeOf<'union'>, name: string, source: SourceCode): string {
  const choices = [...descendants(union, (each) => (isChoice(each) ? childrenOf(each) : []))]
  if (choices.some((each) => callsApp(each) || each.kind === 'all')) return NO_TEST
  const converts = choices.some(({ kind }) => CONVERTING.includes(kind))
  const tests = union.branches
    .filter((branch) =>
      converts ? branch.kind === 'null' : alternatives(branch).every(({ kind }) => kind !== 'any'),
    )
    .map((branch) => scalarTest(branch, name, source))
    .filter((test) => test !== NO_TEST)
  if (tests.length === 0) return NO_TEST

  const conditions = [`(${tests.join(' || ')})`]
  const convertsText = union.branches.some(
    (each) => each.kind !== 'null' && !alternatives(each).every(isString),
  )
  if (convertsText) conditions.push('!context.isText')
  if (choices.some(({ schema }) => schema.const === 0)) conditions.push(`!Object.is(${name}, -0)`)
  return conditions.join(' && ')
}

function isChoice({ kind }: Shape): boolean {
  return kind === 'union' || kind === 'link'
}

function isString({ kind, schema }: Shape): boolean {
  return kind === 'string' || (kind === 'literal' && typeof schema.const === 'string')
}

/** The function that reads the usual spelling of a shape's values in a text source, if there is one. */
export function textReaderOf(shape: Shape): ((text: string) => unknown) | undefined {
  const { kind, isUntyped } = unlinked(shape)
  if (isUntyped || shape.isUntyped) return undefined
  if (kind === 'boolean') return readBoolean
  return kind === 'integer' || kind === 'number' ? readDigits : undefined
}

function readBoolean(text: string): boolean | undefined {
  return text === 'true' ? true : text === 'false' ? false : undefined
}

function readDigits(text: string): number | undefined {
  const number = shortDigits(text)
  return number === -1 ? undefined : number
}
