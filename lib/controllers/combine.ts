import { IrisError } from '../core/errors.js'
import { isRecord } from '../core/helpers.js'
import { siteOf } from '../injection/annotations.js'
import type { AnyMethod, EventsCheck, ListCheck, PathCheck, ReturnsCheck } from './checks.js'
import type { checked, ClassOrMethodDecorator } from './decorators.js'
import { isClassFor } from './injected.js'
import { isDecorator, markDecorator } from './known-decorators.js'

type CheckedBy<Decorator> = Decorator extends unknown
  ? typeof checked extends keyof Decorator
    ? NonNullable<Decorator[typeof checked]>
    : never
  : never

type CheckOf<Checked, Method extends AnyMethod> = Checked extends { path: infer Path extends string }
  ? PathCheck<Path, Method>
  : Checked extends { values: infer Values extends unknown[] }
    ? ListCheck<Values, Method>
    : Checked extends { value: infer Value; status: infer Status extends number; sent: infer Sent }
      ? ReturnsCheck<Value, Status, Method, Sent>
      : Checked extends { events: infer Events }
        ? EventsCheck<Events, Method>
        : unknown

/** The intersection of the checks. */
type AllChecks<Checked, Method extends AnyMethod> = (
  Checked extends unknown ? (check: CheckOf<Checked, Method>) => void : never
) extends (check: infer All) => void
  ? All
  : never

/** A decorator for a method, which the compiler checks as it would each of its parts. */
export interface CombinedDecorator<Checked> {
  <Method extends AnyMethod>(
    method: Method & AllChecks<Checked, Method>,
    context: ClassMethodDecoratorContext,
  ): void
  <Method extends AnyMethod>(
    prototype: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<Method> & AllChecks<Checked, Method>,
  ): void
  /** For the compiler only. */
  readonly [checked]?: Checked
}

type Combined<Checked> = [Checked] extends [never] ? ClassOrMethodDecorator : CombinedDecorator<Checked>

/**
 * Several decorators as one, for a class or a method. They act as if written in this order.
 *
 * @example
 * const Write = combine(Use(SignedIn), Around(Transaction))
 */
export function combine<const List extends readonly AnyMethod[]>(
  ...decorators: List
): Combined<CheckedBy<List[number]>> {
  if (decorators.length === 0) refuse(0)
  decorators.forEach((each, index) => {
    if (typeof each !== 'function' || each.length === 1 || isClassFor('guard', each)) refuse(index)
  })
  const combined = (...given: unknown[]): unknown => {
    const { kind } = siteOf('combine', given, ['class', 'method'])
    // What a decorator may replace: a descriptor for an experimental one on a method, else its first argument.
    const position = kind === 'method' && typeof given[1] !== 'object' ? 2 : 0
    const args = [...given]
    for (const [index, decorate] of [...decorators.entries()].reverse()) {
      const result = decorate(...args)
      if (result === undefined) continue
      const replacement = position === 2 ? isRecord(result) && result.value : result
      if (isDecorator(result)) refuse(index, "It makes one, so call it: Roles('admin'), not Roles.")
      if (typeof replacement !== 'function') refuse(index)
      args[position] = result
    }
    return args[position]
  }
  return markDecorator(combined) as Combined<CheckedBy<List[number]>>
}

const ADVICE =
  'Write a guard as Use(guard), and an interceptor as Around(interceptor). If it is undefined, an import may be circular.'

function refuse(index: number, advice = ADVICE): never {
  throw new IrisError('IRIS_DECORATOR', `Argument ${index + 1} of combine is no decorator. ${advice}`)
}
