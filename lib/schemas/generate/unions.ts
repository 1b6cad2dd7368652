import { unlinked, type Field, type Shape, type ShapeOf } from '../shape.js'
import type { Step } from '../walk/context.js'
import { discriminatorOf, isTransformed, neededFields, tagFieldsOf } from '../walk/discriminators.js'
import type { StepFor } from '../walk/lists.js'
import type { Direction } from '../walk/objects.js'
import { bestBranchStep, usualFilter, type BranchFilter } from '../walk/unions.js'
import { listGate, objectGate } from './inline-tests.js'
import { quote, SourceCode } from './source.js'

/** The generated form of `unionStep`. */
export function generateUnion(shape: ShapeOf<'union'>, stepFor: StepFor, direction: Direction): Step {
  const tryBranches = bestBranchStep(shape, stepFor, direction !== 'out', (branch) =>
    generateFilter(branch, direction),
  )
  const discriminator = discriminatorOf(shape, direction)
  if (discriminator === undefined) return tryBranches
  const { key, objects, list, worksOnText } = discriminator
  const source = new SourceCode()
  const run = (step: Step): string => `return ${source.constant(step)}(value, context);`
  const cases = [...objects].map(([tag, branch]) => `case ${source.constant(tag)}: ${run(stepFor(branch))}`)
  return source.compile(`function union(value, context) {
    ${worksOnText ? '' : `if (context.isText) ${run(tryBranches)}`}
    ${list === undefined ? '' : `if (${listGate(direction)}) ${run(stepFor(list))}`}
    if (${objectGate(direction, source)})
      switch (${key === undefined ? 'undefined' : `value[${quote(key)}]`}) { ${cases.join('\n')} }
    ${run(tryBranches)}
  }`)
}

/** The filter by which a union skips a branch. An object's is generated, and looks at the tags first. */
function generateFilter(branch: Shape, direction: Direction): BranchFilter {
  const shape = unlinked(branch)
  if (shape.kind !== 'object') return usualFilter(branch, direction !== 'out')
  const tags = tagFieldsOf(shape, direction)
  if (direction !== 'out') return inputFilter(neededFields(shape), tags)
  return isTransformed(branch) ? usualFilter(branch, false) : resultFilter(tags)
}

/** The generated form of the walker's filter. */
function inputFilter(needed: readonly Field[], tags: readonly Field[]): BranchFilter {
  const source = new SourceCode()
  const tests = [
    "typeof value === 'object' && value !== null",
    ...tags.map(
      ({ key, shape }) => `${source.constant(usualFilter(shape, true))}(value[${quote(key)}], isText)`,
    ),
    ...needed.map(({ key }) => `value[${quote(key)}] !== undefined`),
    objectGate('in', source),
  ]
  return source.compile(`function mayFit(value, isText) { return ${tests.join(' && ')}; }`)
}

/** Skips `null`, and a plain object that has another tag. Any other value may turn into a fitting one, as by `toJSON`. */
function resultFilter(tags: readonly Field[]): BranchFilter {
  const source = new SourceCode()
  const differences = tags.map(({ key, shape }) => {
    const tag = `value[${quote(key)}]`
    return `(typeof ${tag} !== 'object' && ${tag} !== ${source.constant(shape.schema.const)})`
  })
  return source.compile(`function mayFit(value) {
    return value !== null && !(${objectGate('out', source)} && (${['false', ...differences].join(' || ')}));
  }`)
}
