import { startsWithDigit } from '../compat/index-keys.js'
import type { Limits } from '../schemas/limits.js'
import { INDEXED_WEIGHT, tooDeep } from './codec.js'

/** The least number with 16 digits, from which on `JSON.parse` may have rounded an integer. */
const LONG = 1e15

/** What one pass over a parsed JSON value finds. That is quicker than a search of its text for each finding. */
export class JsonSurvey {
  /** What the value counts for under `limits.objects`. */
  objects = 0
  /** Whether some key is `__proto__` or `constructor`. */
  mayNamePrototype = false
  hasLongNumber = false

  /** It throws if the value nests too deeply. */
  constructor(
    value: unknown,
    private readonly limits: Limits,
  ) {
    this.#visit(value, 0)
  }

  #visit(value: unknown, depth: number): void {
    if (typeof value === 'number') this.hasLongNumber ||= Math.abs(value) >= LONG
    else if (typeof value === 'object' && value !== null) this.#enter(value, depth + 1)
  }

  #enter(container: object, depth: number): void {
    if (depth > this.limits.depth) throw tooDeep(this.limits)
    this.objects++
    if (Array.isArray(container)) {
      // With brackets, optimised code would convert each list of fractions to boxed numbers.
      for (let index = 0; index < container.length; index++) this.#visit(container.at(index), depth)
      return
    }
    let isFirst = true
    for (const key in container) {
      // Unlike `Object.hasOwn`, this costs nothing inside `for…in`.
      if (!Object.prototype.hasOwnProperty.call(container, key)) continue
      if (isFirst && startsWithDigit(key)) this.objects += INDEXED_WEIGHT
      isFirst = false
      if (key === '__proto__' || key === 'constructor') this.mayNamePrototype = true
      this.#visit((container as Record<string, unknown>)[key], depth)
    }
  }
}
