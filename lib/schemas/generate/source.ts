// The one place where the library turns text into code. The only text of a schema that gets into that code
// is a key, as a JSON string literal. Bounds, literals, patterns and defaults are passed to it as values.
import { once } from '../../core/helpers.js'

/** False where the runtime forbids it, as Node does under `--disallow-code-generation-from-strings`. */
export const canGenerateCode = once(() => {
  try {
    return new SourceCode().compile<boolean>('true')
  } catch {
    return false
  }
})

/** A key as a string literal. */
export function quote(key: string): string {
  return JSON.stringify(key)
}

/** Collects the values that one generated function uses, and then compiles it. */
export class SourceCode {
  readonly #values: unknown[] = []

  /** The name by which the code refers to a value. No name of ours is used, since a minifier changes those. */
  constant(value: unknown): string {
    return `c${this.#values.push(value) - 1}`
  }

  /** Evaluates an expression, which is usually a function. */
  compile<Result>(expression: string): Result {
    const constants = this.#values.map((_value, index) => `const c${index} = values[${index}];`)
    // eslint-disable-next-line @typescript-eslint/no-implied-eval -- see the top of the file
    const link = new Function('values', `'use strict'; ${constants.join(' ')}\nreturn (${expression})`)
    return (link as (values: unknown[]) => Result)(this.#values)
  }
}
