import { IrisError } from '../core/errors.js'
import { isRecord } from '../core/helpers.js'
import { siteOf } from '../injection/annotations.js'
import type { AnyMethod, checked, CheckedDecorator } from './checks.js'
import type { ClassOrMethodDecorator } from './decorators.js'
import { isClassFor } from './injected.js'
import { isDecorator, markDecorator } from './known-decorators.js'

type CheckedBy<Decorator> = Decorator extends unknown
  ? typeof checked extends keyof Decorator
    ? NonNullable<Decorator[typeof checked]>
    : never
  : never

type Combined<Checked> = [Checked] extends [never]
  ? ClassOrMethodDecorator
  : CheckedDecorator<{ all: Checked }>

/**
 * Several decorators as one, for a class or a method. They act as if written in this order.
 *
 * @example
 * const Write = combine(Use(SignedIn), Around(Transaction))
 */
export function combine<const List extends readonly AnyMethod[]>(
  ...decorators: List
): Combined<CheckedBy<List[number]>> {
  const combined = chainDecorators(decorators, (index) => {
    throw new IrisError('IRIS_DECORATOR', `Argument ${index + 1} of combine ${NO_DECORATOR}`)
  })
  return markDecorator(combined) as Combined<CheckedBy<List[number]>>
}

export const NO_DECORATOR =
  'is no decorator. Write a guard as Use(guard), and an interceptor as Around(interceptor). A maker of decorators ' +
  "is none itself, so call it: Roles('admin'), not Roles. If it is undefined, an import may be circular."

/** Applies decorators from the last to the first, as a compiler does. `refuse` is called for anything else. */
export function chainDecorators(
  decorators: readonly AnyMethod[],
  refuse: (index: number) => never,
): AnyMethod {
  if (decorators.length === 0) refuse(0)
  decorators.forEach((each, index) => {
    if (typeof each !== 'function' || each.length === 1 || isClassFor('guard', each)) refuse(index)
  })
  return (...args: unknown[]) => {
    const { kind } = siteOf('combine', args, ['class', 'method'])
    // What a decorator may replace: a descriptor for an experimental one on a method, else its first argument.
    const position = kind === 'method' && typeof args[1] !== 'object' ? 2 : 0
    for (const [index, decorate] of [...decorators.entries()].reverse()) {
      const result = decorate(...args)
      if (result === undefined) continue
      const replacement = position === 2 ? isRecord(result) && result.value : result
      if (isDecorator(result) || typeof replacement !== 'function') refuse(index)
      args[position] = result
    }
    return args[position]
  }
}
