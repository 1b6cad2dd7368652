import { startsWithDigit } from '../compat/index-keys.js'
import { jsonLossIn, toData } from '../core/data.js'
import { IrisError } from '../core/errors.js'
import { isRecord } from '../core/helpers.js'
import { HttpError } from '../core/http-error.js'
import type { Limits } from '../schemas/limits.js'
import { isFields, Scalar } from '../schemas/values.js'
import { namesPrototype, tooDeep, type ObjectCounter, type ReadSettings } from './codec.js'

export { toData }

/** What an object with integer keys counts for on top of itself, as those keys get a table of their own. */
const INDEXED_WEIGHT = 2

/** The least number with 16 digits, from which on `JSON.parse` may have rounded an integer. */
const LONG = 1e15

/**
 * Checks a parsed body against the limits on depth and objects, and refuses `__proto__` and `constructor.prototype`,
 * unless `poisoning` says otherwise. Gives whether the body has a number of 16 digits or more.
 */
export function checkTree(
  tree: unknown,
  limits: Limits,
  objects: ObjectCounter,
  poisoning?: ReadSettings['poisoning'],
): boolean {
  const check = new TreeCheck(limits, objects, poisoning)
  check.visit(tree, 0)
  return check.hasLongNumber
}

class TreeCheck {
  hasLongNumber = false

  constructor(
    private readonly limits: Limits,
    private readonly objects: ObjectCounter,
    private readonly poisoning: ReadSettings['poisoning'] | undefined,
  ) {}

  visit(value: unknown, depth: number): void {
    if (typeof value === 'number') this.hasLongNumber ||= Math.abs(value) >= LONG
    else if (typeof value === 'object' && value !== null) this.#enter(value, depth + 1)
  }

  #enter(value: object, depth: number): void {
    const isList = Array.isArray(value)
    if (!isList && value.constructor !== Object && !isFields(value)) return countLeaf(value, this.objects)
    if (depth > this.limits.depth) throw tooDeep(this.limits)
    this.objects.add(1)
    if (isList) {
      // With brackets, optimised code would convert each list of fractions to boxed numbers.
      for (let index = 0; index < value.length; index++) this.visit(value.at(index), depth)
      return
    }
    const fields = value as Record<string, unknown>
    let isFirst = true
    for (const key in fields) {
      // Unlike `Object.hasOwn`, this costs nothing inside `for…in`.
      if (!Object.prototype.hasOwnProperty.call(fields, key)) continue
      if (isFirst && startsWithDigit(key)) this.objects.add(INDEXED_WEIGHT)
      isFirst = false
      this.visit(fields[key], depth)
      if (key === '__proto__' || key === 'constructor') this.#guardPrototype(fields, key)
    }
  }

  #guardPrototype(fields: Record<string, unknown>, key: '__proto__' | 'constructor'): void {
    if (key === 'constructor' && !hasPrototypeKey(fields[key])) return
    const action = this.poisoning?.[key === '__proto__' ? 'protoAction' : 'constructorAction']
    if (action === 'remove') delete fields[key]
    else if (action !== 'ignore') throw namesPrototype()
  }
}

/** For a date, bytes or a `Scalar`. */
function countLeaf(value: object, objects: ObjectCounter): void {
  if (!(value instanceof Scalar)) objects.add(1)
  if (value instanceof Date && Number.isNaN(value.getTime()))
    throw new HttpError(400, 'A timestamp in the body is out of range')
}

function hasPrototypeKey(value: unknown): boolean {
  return isRecord(value) && Object.hasOwn(value, 'prototype')
}

/** The `number` for an integer that fits one. */
export function narrowed(integer: bigint): number | bigint {
  return Number.isSafeInteger(Number(integer)) ? Number(integer) : integer
}

/** Whether a result is data that JSON would keep as it is, and so needs no copy by `toData`. */
export function isPlainData(value: unknown): boolean {
  return jsonLossIn(value, true) === undefined
}

export function base64Of(bytes: Uint8Array): string {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString('base64')
}

export function unwritable(format: string, reason: string, cause?: unknown): IrisError {
  return new IrisError('IRIS_RESULT_FORMAT', `The result cannot be written in ${format}: ${reason}.`, {
    cause,
  })
}
