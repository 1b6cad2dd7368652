// Builds the same steps as the walker, with generated code for objects, lists and unions. That code settles the usual
// values inline, and hands each other value to the walker's step for that one place. Nothing is done twice, so
// the app's formats, transforms and rules run no more often, and every error is worded by the walker.
import { memoized } from '../../core/helpers.js'
import type { Shape, ShapeOf } from '../shape.js'
import { Branches } from '../walk/branches.js'
import { ownMessage, type Step, type StepFor } from '../walk/context.js'
import { plainStep, stepBuilder, type StepStrategy } from '../walk/steps.js'
import { listGate, objectGate } from './inline-tests.js'
import { generateList, hasOnlyBounds } from './lists.js'
import { generateObject } from './objects.js'
import { generateRecord, recordMemberOf } from './records.js'
import { canGenerateCode, quote, SourceCode } from './source.js'

/** Gives the step for a shape, building each once. That is slow, so it is for a schema's first use and not the start. */
export function generatedStepBuilder(strategy: StepStrategy): StepFor {
  if (!canGenerateCode()) return stepBuilder(strategy)
  const { direction, wrap } = strategy

  const stepFor: StepFor = memoized((shape) => {
    const plain = plainStep(shape, stepFor, strategy)
    // Without a transform, writing wraps a step only for values that are not plain, such as a Map.
    const wrapsOnlyFallback =
      direction === 'out' ? shape.transform === undefined : hasOnlyBounds(shape, strategy)
    return wrapsOnlyFallback ? generate(shape, wrap(shape, plain)) : wrap(shape, generate(shape, plain))
  })

  function generate(shape: Shape, fallback: Step): Step {
    if (shape.kind === 'union') return generateUnion(shape, fallback, stepFor, strategy)
    if (shape.kind === 'array' || (shape.kind === 'tuple' && shape.open === undefined))
      return generateList(shape, fallback, stepFor, strategy)
    if (shape.kind !== 'object') return fallback
    return (recordMemberOf(shape) === undefined ? generateObject : generateRecord)(
      shape,
      fallback,
      stepFor,
      strategy,
    )
  }

  return stepFor
}

const CONTAINERS: readonly unknown[] = ['object', 'array', 'tuple']

/** Sends a plain list or object straight to the one branch that the walker would find for its type and its tag. */
function generateUnion(
  shape: ShapeOf<'union'>,
  fallback: Step,
  stepFor: StepFor,
  { direction }: StepStrategy,
): Step {
  if (ownMessage(shape, 'anyOf') !== undefined) return fallback
  const source = new SourceCode()
  const branches = new Branches(shape, stepFor, direction)
  const { tag } = branches
  const run = (step: Step): string => `return ${source.constant(step)}(value, context);`
  const runLike = (example: unknown): string => {
    const [meant, other] = branches.all.filter((branch) => branches.isMeant(branch, example, false))
    return run(other === undefined && CONTAINERS.includes(meant?.shape?.kind) ? meant!.step : fallback)
  }
  const cases = branches
    .constantsAt(tag)
    .map((each) => `case ${source.constant(each)}: ${runLike({ [tag!]: each })}`)
  return source.compile(`function union(value, context) {
    if (context.isText) ${run(fallback)}
    if (${listGate(direction)}) ${runLike([])}
    if (${objectGate(direction, source)})
      ${tag === undefined ? runLike({}) : `switch (value[${quote(tag)}]) { ${cases.join('\n')} }`}
    ${run(fallback)}
  }`)
}
