import type { Shape, ShapeOf } from '../shape.js'
import { FAIL, type Step, type StepFor } from '../walk/context.js'
import type { StepStrategy } from '../walk/steps.js'
import { callsApp, listGate, scalarTest } from './inline-tests.js'
import { SourceCode } from './source.js'

/** Whether `wrap` adds nothing to a request's list but bounds on its length, which the generated step tests itself. */
export function hasOnlyBounds(shape: Shape, { direction, constraints }: StepStrategy): boolean {
  return (
    direction === 'in' &&
    shape.kind === 'array' &&
    !callsApp(shape) &&
    constraints(shape).every(({ comparison }) => comparison !== undefined)
  )
}

/**
 * The generated form of `listStep`, for a list or a tuple of fixed length. A value that is no plain list, or is too
 * short or too long, goes to `fallback`.
 */
export function generateList(
  shape: ShapeOf<'array' | 'tuple'>,
  fallback: Step,
  stepFor: StepFor,
  strategy: StepStrategy,
): Step {
  const source = new SourceCode()
  const fail = source.constant(FAIL)
  const bounds = strategy
    .constraints(shape)
    .flatMap(({ comparison }) => comparison ?? [])
    .map(({ operator, bound }) => `value.length ${operator} ${source.constant(bound)}`)
  if (shape.kind === 'tuple') bounds.push(`value.length === ${shape.items.length}`)

  const itemCode = (item: Shape, index: string): string => `{
    const given = value[${index}];
    if (!(${scalarTest(item, 'given', source, strategy)})) {
      const item = context.member(${source.constant(stepFor(item))}, given, ${index});
      if (item === ${fail}) failed = true;
      if (failed) {
        if (context.isFull) return ${fail};
      } else if (!Object.is(item, given)) {
        if (copy === value) copy = [...value];
        copy[${index}] = item;
      }
    }
  }`
  const items =
    shape.kind === 'tuple'
      ? shape.items.map((item, index) => itemCode(item, String(index))).join('\n')
      : `for (let index = 0; index < value.length; index++) ${itemCode(shape.item, 'index')}`

  return source.compile(`function list(value, context) {
    if (!(${[listGate(strategy.direction), '!context.isPatch', ...bounds].join(' && ')}))
      return ${source.constant(fallback)}(value, context);
    let copy = context.sharesInput ? value : [...value];
    let failed = false;
    ${items}
    return failed ? ${fail} : copy;
  }`)
}
