// Builds the same steps as the walker, with generated code for objects, lists and unions. That code settles the usual
// values inline, and hands each other value to the walker's step for that one place. Nothing is done twice, so
// the app's formats, transforms and rules run no more often, and every error is worded by the walker.
import { memoized } from '../../core/helpers.js'
import { CONTAINERS, type Shape, type ShapeOf } from '../shape.js'
import { Branches, type KeysTestFor } from '../walk/branches.js'
import { FAIL, ownMessage, type Step, type StepFor } from '../walk/context.js'
import { plainStep, stepBuilder, type StepStrategy } from '../walk/steps.js'
import { unionStep } from '../walk/unions.js'
import { listGate, objectGate, scalarTest } from './inline-tests.js'
import { generateObject } from './objects.js'
import { generateRecord } from './records.js'
import { canGenerateCode, quote, SourceCode } from './source.js'

/** Gives the step for a shape, building each once. That is slow, so it is for a schema's first use and not the start. */
export function generatedStepBuilder(strategy: StepStrategy): StepFor {
  if (!canGenerateCode()) return stepBuilder(strategy)
  const { direction, wrap } = strategy
  const keysTest: KeysTestFor = (keys) => {
    const tests = ['true', ...keys.map((key) => `value[${quote(key)}] !== undefined`)]
    return new SourceCode(strategy, stepFor).compile(`(value) => ${tests.join(' && ')}`)
  }
  const stepFor: StepFor = memoized((shape) => {
    const source = new SourceCode(strategy, stepFor)
    const branches = shape.kind === 'union' ? new Branches(shape, stepFor, direction, keysTest) : undefined
    const plain = branches ? unionStep(branches) : plainStep(shape, stepFor, strategy)
    const generated = (fallback: Step): Step =>
      branches ? generateUnion(branches, fallback, source) : generate(shape, fallback, source)
    // Without a transform, writing wraps a step only for values that are not plain, such as a Map.
    if (direction === 'out' && shape.transform === undefined) return generated(wrap(shape, plain))
    return wrap(shape, generated(plain))
  })
  return stepFor
}

function generate(shape: Shape, fallback: Step, source: SourceCode): Step {
  if (shape.kind === 'object')
    return (isRequestRecord(shape, source) ? generateRecord : generateObject)(shape, fallback, source)
  const isList = shape.kind === 'array' || (shape.kind === 'tuple' && shape.open === undefined)
  return isList ? generateList(shape, fallback, source) : fallback
}

function isRequestRecord({ fields, patterns, rest }: ShapeOf<'object'>, { direction }: SourceCode): boolean {
  return direction !== 'out' && fields.length === 0 && (patterns.length > 0 || typeof rest !== 'string')
}

/** The generated form of `listStep`. A value that is no plain list, or has a wrong length, goes to `fallback`. */
function generateList(shape: ShapeOf<'array' | 'tuple'>, fallback: Step, source: SourceCode): Step {
  const fail = source.constant(FAIL)
  const itemCode = (item: Shape, index: string): string => `{
    const given = value[${index}];
    if (!(${scalarTest(item, 'given', source)})) {
      const item = context.member(${source.constant(source.stepFor(item))}, given, ${index});
      if (item === ${fail}) failed = true;
      if (failed) {
        if (context.isFull) return ${fail};
      } else if (!Object.is(item, given)) {
        if (copy === value) copy = [...value];
        copy[${index}] = item;
      }
    }
  }`
  const maxItems = source.constant(
    (source.direction === 'in' ? shape.schema.maxItems : undefined) ?? Infinity,
  )
  const length = shape.kind === 'tuple' ? `value.length === ${shape.items.length}` : 'true'
  const items =
    shape.kind === 'tuple'
      ? shape.items.map((item, index) => itemCode(item, String(index))).join('\n')
      : `for (let index = 0; index < value.length; index++) ${itemCode(shape.item, 'index')}`

  return source.compile(`function list(value, context) {
    if (!(${listGate(source)} && !context.isPatch && ${length} && value.length <= ${maxItems})) ${source.run(fallback)}
    let copy = context.sharesInput ? value : [...value];
    let failed = false;
    ${items}
    return failed ? ${fail} : copy;
  }`)
}

/** Sends a plain list or object straight to the one branch that the walker would find for its type and its tag. */
function generateUnion(branches: Branches, fallback: Step, source: SourceCode): Step {
  if (ownMessage(branches.union, 'anyOf') !== undefined) return fallback
  const { tag, tagValues } = branches
  const runLike = (example: unknown): string => {
    const [meant, other] = branches.all.filter((branch) => branches.match(branch, example, false) !== 'none')
    const isSure = meant !== undefined && other === undefined && CONTAINERS.includes(meant.kind)
    return source.run(isSure ? meant.step : fallback)
  }
  const cases = tagValues.map((each) => `case ${source.constant(each)}: ${runLike({ [tag!]: each })}`)
  return source.compile(`function union(value, context) {
    if (context.isText) ${source.run(fallback)}
    if (${listGate(source)}) ${runLike([])}
    if (${objectGate(source)})
      ${tag === undefined ? runLike({}) : `switch (value[${quote(tag)}]) { ${cases.join('\n')} }`}
    ${source.run(fallback)}
  }`)
}
