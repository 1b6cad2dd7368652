import { startsWithDigit } from '../compat/index-keys.js'
import { IrisError } from '../core/errors.js'
import { HttpError } from '../core/http-error.js'
import type { Limits } from '../schemas/limits.js'
import { isFields, Scalar } from '../schemas/values.js'
import { INDEXED_WEIGHT, namesPrototype, tooDeep, type ObjectCounter } from './codec.js'

export { toData } from '../core/data.js'

/**
 * Checks a decoder's result against the limits, and turns each `bigint` that fits into a `number`.
 * `maxSize` bounds its values and characters, for YAML, whose aliases can repeat a part.
 */
export function checkTree(
  tree: unknown,
  limits: Limits,
  objects: ObjectCounter,
  maxSize = Infinity,
): unknown {
  let left = maxSize
  function visit(value: unknown, depth: number): unknown {
    const text = value instanceof Scalar ? value.text : value
    left -= typeof text === 'string' || text instanceof Uint8Array ? text.length || 1 : 1
    if (left < 0) throw new HttpError(413, `Aliases add more than ${limits.aliases} values and characters`)
    if (typeof value === 'bigint') return Number.isSafeInteger(Number(value)) ? Number(value) : value
    if (typeof text !== 'object' || text === null) return value
    objects.add(1)
    if (Array.isArray(value)) {
      if (depth >= limits.depth) throw tooDeep(limits)
      for (let index = 0; index < value.length; index++) {
        const item: unknown = value[index]
        if (typeof item === 'number') left--
        else value[index] = visit(item, depth + 1)
      }
    } else if (isFields(value)) {
      if (depth >= limits.depth) throw tooDeep(limits)
      const keys = Object.keys(value)
      if (keys.length > 0 && startsWithDigit(keys[0]!)) objects.add(INDEXED_WEIGHT)
      for (const key of keys) {
        const member = value[key]
        if (key === '__proto__' || isConstructorKey(key, member)) throw namesPrototype()
        left -= key.length
        const checked = visit(member, depth + 1)
        if (typeof member === 'bigint') value[key] = checked
      }
    } else if (value instanceof Date && Number.isNaN(value.getTime())) {
      throw new HttpError(400, 'A timestamp in the body is out of range')
    }
    return value
  }
  return visit(tree, 0)
}

/** Whether this member spells `constructor.prototype`. */
function isConstructorKey(key: string, member: unknown): boolean {
  return key === 'constructor' && isFields(member) && Object.hasOwn(member, 'prototype')
}

export function base64Of(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64')
}

export function unwritable(format: string, reason: string, cause?: unknown): IrisError {
  return new IrisError('IRIS_RESULT_FORMAT', `The result cannot be written in ${format}: ${reason}.`, {
    cause,
  })
}
