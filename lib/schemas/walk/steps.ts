import { memoized, once } from '../../core/helpers.js'
import type { Constraint } from '../bind/constraints.js'
import { descendants, type LeafKind, type Shape, type ShapeOf } from '../shape.js'
import { Branches } from './branches.js'
import type { Direction, Step, StepFor } from './context.js'
import { listStep } from './lists.js'
import { allOf, objectStep } from './objects.js'
import { unionStep } from './unions.js'

/** What differs between reading a request, converting it for a library, and writing a response. */
export interface StepStrategy {
  direction: Direction
  leaf: (shape: ShapeOf<LeafKind>) => Step
  /** Adds what a schema of any kind may have: constraints, a transform, rules. */
  wrap: (shape: Shape, step: Step) => Step
  /** The constraints that `wrap` adds. Generated code tests them itself. */
  constraints: (shape: Shape) => readonly Constraint[]
}

/** Gives the step for a shape, building each once. */
export function stepBuilder(strategy: StepStrategy): StepFor {
  const stepFor: StepFor = memoized((shape) => strategy.wrap(shape, plainStep(shape, stepFor, strategy)))
  return stepFor
}

/** The step for a shape's kind, before `wrap`. `stepFor` gives the steps of its members. */
export function plainStep(shape: Shape, stepFor: StepFor, { direction, leaf }: StepStrategy): Step {
  switch (shape.kind) {
    case 'array':
    case 'tuple':
      return listStep(shape, stepFor, direction === 'in')
    case 'object':
      return objectStep(shape, stepFor, direction)
    case 'union':
      return unionStep(new Branches(shape, stepFor, direction))
    case 'link':
      return linkStep(shape, stepFor)
    case 'all':
      return allOf(shape.parts.map(stepFor))
    default:
      return leaf(shape)
  }
}

function linkStep(link: ShapeOf<'link'>, stepFor: StepFor): Step {
  const target = once(() => stepFor(link.target()))
  const isRecursive = once(() => descendants(link.target()).has(link))
  return (value, context) =>
    context.attempts > 0 && isRecursive() ? context.remembered(target(), value) : target()(value, context)
}
