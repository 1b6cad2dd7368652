// Inline tests of whether the variable `value` is a plain object or list. Any other goes to the walker's step.
import { isOrdinary } from '../../core/built-ins.js'
import { isFields } from '../values.js'
import type { Direction } from '../walk/objects.js'
import type { Source } from './source.js'

/**
 * On the way in, it is `isFields`. On the way out, the object must have no other form than its fields. The variable
 * that `flag` names is set to true if the prototype is found to be that of a literal.
 */
export function objectGate(direction: Direction, source: Source, flag?: string): string {
  const isObject = "typeof value === 'object' && value !== null"
  // Once V8 has read a property, it knows the prototype with no call. That halves the time of a small object.
  const test = 'value.constructor === Object && Object.getPrototypeOf(value) === Object.prototype'
  const hasUsualPrototype = flag === undefined ? test : `(${flag} = ${test})`
  if (direction !== 'out')
    return `(${isObject} && (${hasUsualPrototype} || ${source.constant(isFields)}(value)))`
  const isLiteral = `${hasUsualPrototype} && !(Symbol.iterator in value || Symbol.asyncIterator in value || Symbol.toStringTag in value)`
  return `(${isObject} && value.toJSON === undefined && !Array.isArray(value) && (${isLiteral} || ${source.constant(isOrdinary)}(value)))`
}

/** A list in a text source has several spellings, which the walker knows. */
export function listGate(direction: Direction): string {
  return `(Array.isArray(value) && ${direction === 'out' ? 'value.toJSON === undefined' : '!context.isText'})`
}
