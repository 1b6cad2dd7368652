import { listStep, type StepFor } from './lists.js'
import { objectStep, type Direction } from './objects.js'
import { FAIL, type Step } from './run.js'
import { once, type LeafKind, type Shape, type ShapeOf } from './shape.js'
import { unionStep } from './unions.js'

/** What differs between reading a request and writing a response. */
export interface Way {
  direction: Direction
  leaf: (shape: ShapeOf<LeafKind>) => Step
  /** Adds what a schema of any kind may have: constraints, a transform, rules. */
  wrap: (shape: Shape, step: Step) => Step
}

/** Gives the step for a shape, building each once. */
export function stepBuilder({ direction, leaf, wrap }: Way): StepFor {
  const steps = new Map<Shape, Step>()

  function stepFor(shape: Shape): Step {
    if (!steps.has(shape)) steps.set(shape, wrap(shape, build(shape)))
    return steps.get(shape)!
  }

  function build(shape: Shape): Step {
    switch (shape.kind) {
      case 'array':
      case 'tuple':
        return listStep(shape, stepFor, direction === 'in')
      case 'object':
        return objectStep(shape, stepFor, direction)
      case 'union':
        return unionStep(shape, stepFor)
      case 'link': {
        const target = once(() => stepFor(shape.target()))
        return (value, run) => target()(value, run)
      }
      case 'all': {
        const parts = shape.parts.map(stepFor)
        return (value, run) => {
          const results = parts.map((part) => part(value, run))
          return results.includes(FAIL) ? FAIL : results[0]
        }
      }
      default:
        return leaf(shape)
    }
  }

  return stepFor
}
