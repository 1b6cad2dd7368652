import { memoized, once } from '../../core/helpers.js'
import type { LeafKind, Shape, ShapeOf } from '../shape.js'
import type { Step } from './context.js'
import { listStep, type StepFor } from './lists.js'
import { allOf, objectStep, type Direction } from './objects.js'
import { unionStep } from './unions.js'

/** What differs between reading a request and writing a response. */
export interface StepStrategy {
  direction: Direction
  leaf: (shape: ShapeOf<LeafKind>) => Step
  /** Adds what a schema of any kind may have: constraints, a transform, rules. */
  wrap: (shape: Shape, step: Step) => Step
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
      return unionStep(shape, stepFor, direction)
    case 'link': {
      const target = once(() => stepFor(shape.target()))
      return (value, context) => target()(value, context)
    }
    case 'all':
      return allOf(shape.parts.map(stepFor))
    default:
      return leaf(shape)
  }
}
