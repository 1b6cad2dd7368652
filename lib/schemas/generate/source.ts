// The one place where the library turns text into code. The only text of a schema that gets into that code
// is a key, as a JSON string literal. Bounds, literals, patterns and defaults are passed to it as values.
import { once } from '../../core/helpers.js'
import type { Direction, Step, StepFor } from '../walk/context.js'
import type { StepStrategy } from '../walk/steps.js'

/** False where the runtime forbids it, as Node does under `--disallow-code-generation-from-strings`. */
export const canGenerateCode = once(() => {
  try {
    return evaluate<boolean>('true', [])
  } catch {
    return false
  }
})

/** A key as a string literal. */
export function quote(key: string): string {
  return JSON.stringify(key)
}

function evaluate<Result>(expression: string, values: readonly unknown[]): Result {
  const constants = values.map((_value, index) => `const c${index} = values[${index}];`)
  // eslint-disable-next-line @typescript-eslint/no-implied-eval -- see the top of the file
  const link = new Function('values', `'use strict'; ${constants.join(' ')}\nreturn (${expression})`)
  return (link as (values: readonly unknown[]) => Result)(values)
}

/** The code of one step: it collects the values that the code uses, and then compiles it. */
export class SourceCode {
  readonly #values: unknown[] = []
  readonly direction: Direction

  constructor(
    readonly strategy: StepStrategy,
    readonly stepFor: StepFor,
  ) {
    this.direction = strategy.direction
  }

  /** The name by which the code refers to a value. No name of ours is used, since a minifier changes those. */
  constant(value: unknown): string {
    return `c${this.#values.push(value) - 1}`
  }

  /** A statement that leaves `value` to another step. */
  run(step: Step): string {
    return `return ${this.constant(step)}(value, context);`
  }

  /** Evaluates an expression, which is usually a function. */
  compile<Result>(expression: string): Result {
    return evaluate(expression, this.#values)
  }
}
