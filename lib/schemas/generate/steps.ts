// Builds the same steps as the walker, with generated code for objects and lists. That code settles the usual
// values inline, and hands each other value to the walker's step for that one place. Nothing is done twice, so
// the app's formats, transforms and rules run no more often, and every error is worded by the walker.
import type { Shape } from '../shape.js'
import type { Step } from '../walk/context.js'
import type { StepFor } from '../walk/lists.js'
import { plainStep, stepBuilder } from '../walk/steps.js'
import { generateList, hasOnlyBounds } from './lists.js'
import { generateObject } from './objects.js'
import { generateRecord, recordMemberOf } from './records.js'
import { canGenerateCode } from './source.js'
import type { GeneratorStrategy } from './strategy.js'
import { generateUnion } from './unions.js'

/** Gives the step for a shape, building each once. It follows links, so it is for a schema's first use and not the start. */
export function generatedStepBuilder(strategy: GeneratorStrategy): StepFor {
  if (!canGenerateCode()) return stepBuilder(strategy)
  const { direction, wrap } = strategy
  const steps = new Map<Shape, Step>()

  function stepFor(shape: Shape): Step {
    if (!steps.has(shape)) steps.set(shape, build(shape))
    return steps.get(shape)!
  }

  function build(shape: Shape): Step {
    if (shape.kind === 'union') return wrap(shape, generateUnion(shape, stepFor, direction))
    const plain = plainStep(shape, stepFor, strategy)
    if (shape.kind !== 'object' && shape.kind !== 'array') return wrap(shape, plain)
    if (shape.kind === 'array' && hasOnlyBounds(shape, strategy))
      return generateList(shape, wrap(shape, plain), stepFor, strategy)
    const generate = (fallback: Step): Step => {
      if (shape.kind === 'array') return generateList(shape, fallback, stepFor, strategy)
      const isRecord = recordMemberOf(shape) !== undefined
      return (isRecord ? generateRecord : generateObject)(shape, fallback, stepFor, strategy)
    }
    // Without a transform, writing wraps a step only for values that are not plain, such as a Map.
    return direction === 'out' && shape.transform === undefined
      ? generate(wrap(shape, plain))
      : wrap(shape, generate(plain))
  }

  return stepFor
}
