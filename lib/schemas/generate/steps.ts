// Builds the same steps as the walker, with generated code for objects, lists and unions. That code settles the usual
// values inline, and hands each other value to the walker's step for that one place. Nothing is done twice, so
// the app's formats, transforms and rules run no more often, and every error is worded by the walker.
import { memoized } from '../../core/helpers.js'
import type { Shape } from '../shape.js'
import type { Step } from '../walk/context.js'
import type { StepFor } from '../walk/lists.js'
import { plainStep, stepBuilder } from '../walk/steps.js'
import { generateList, hasOnlyBounds } from './lists.js'
import { generateObject } from './objects.js'
import { generateRecord, recordMemberOf } from './records.js'
import { canGenerateCode } from './source.js'
import { type GeneratorStrategy } from './inline-tests.js'
import { generateUnion } from './unions.js'

/** Gives the step for a shape, building each once. It follows links, so it is for a schema's first use and not the start. */
export function generatedStepBuilder(strategy: GeneratorStrategy): StepFor {
  if (!canGenerateCode()) return stepBuilder(strategy)
  const { direction, wrap } = strategy
  const stepFor = memoized(build)

  function build(shape: Shape): Step {
    if (shape.kind === 'union') return wrap(shape, generateUnion(shape, stepFor, direction))
    const plain = plainStep(shape, stepFor, strategy)
    const generate = generatorFor(shape)
    if (generate === undefined) return wrap(shape, plain)
    // Without a transform, writing wraps a step only for values that are not plain, such as a Map.
    const wrapsOnlyFallback =
      direction === 'out' ? shape.transform === undefined : hasOnlyBounds(shape, strategy)
    return wrapsOnlyFallback ? generate(wrap(shape, plain)) : wrap(shape, generate(plain))
  }

  function generatorFor(shape: Shape): ((fallback: Step) => Step) | undefined {
    if (shape.kind === 'array' || (shape.kind === 'tuple' && shape.open === undefined))
      return (fallback) => generateList(shape, fallback, stepFor, strategy)
    if (shape.kind !== 'object') return undefined
    const generate = recordMemberOf(shape) === undefined ? generateObject : generateRecord
    return (fallback) => generate(shape, fallback, stepFor, strategy)
  }

  return stepFor
}
