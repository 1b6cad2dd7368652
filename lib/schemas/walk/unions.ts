import { once } from '../../core/helpers.js'
import {
  alternatives,
  descendants,
  describeLeaf,
  kFirstBranch,
  unlinked,
  type Shape,
  type ShapeOf,
} from '../shape.js'
import { isFields, Scalar } from '../values.js'
import {
  BROKEN,
  FAIL,
  MISMATCH,
  ownMessage,
  type Attempt,
  type ValidationContext,
  type Step,
} from './context.js'
import type { StepFor } from './lists.js'
import type { Direction } from './objects.js'
import { branchFor, discriminatorOf, neededFields } from './discriminators.js'

/** A value whose type and tag leave one branch is judged by that branch alone. Any other is tried on each branch. */
export function unionStep(shape: ShapeOf<'union'>, stepFor: StepFor, direction: Direction): Step {
  const tryBranches = bestBranchStep(shape, stepFor, direction !== 'out')
  const discriminator = once(() => discriminatorOf(shape, direction))
  return (value, context) => {
    const tags = discriminator()
    const isUsable = tags !== undefined && (tags.worksOnText || !context.isText)
    const branch = isUsable ? branchFor(value, tags, direction) : undefined
    return (branch === undefined ? tryBranches : stepFor(branch))(value, context)
  }
}

/**
 * Takes the branch that fits and drops the fewest keys, the first of equals. Taking simply the first
 * that fits would lose `b` of `{ a, b }` to a branch that has only `a`.
 */
export function bestBranchStep(
  shape: ShapeOf<'union'>,
  stepFor: StepFor,
  isInput: boolean,
  filterOf = (branch: Shape): BranchFilter => usualFilter(branch, isInput),
): Step {
  // Text spells null as "null", which must stay a string where one is allowed.
  // On the way out a constant comes first, since a codec's Encode might make something of it, as 0 of null.
  const rankOf = ({ kind, transform }: Shape): number =>
    isInput
      ? Number(kind === 'null')
      : Number(transform !== undefined || (kind !== 'null' && kind !== 'literal'))
  const ordered = shape.branches.toSorted((a, b) => rankOf(a) - rankOf(b))
  const steps = ordered.map(stepFor)
  const mayDrop = kFirstBranch in shape.schema ? BROKEN - 1 : 0
  const expected = once(() => `Expected ${[...new Set(alternatives(shape).map(describeLeaf))].join(' or ')}`)
  // These follow links, which are resolved only by the first use.
  const traits = once(() => {
    const inner = [...descendants(shape)]
    const kinds: string[] = alternatives(shape).map(({ kind }) => (kind === 'tuple' ? 'array' : kind))
    const isRepeated = (kind: Shape['kind']): boolean => kinds.indexOf(kind) !== kinds.lastIndexOf(kind)
    return {
      filters: ordered.map((branch) => filterOf(branch)),
      holdsUnion: inner.some((each) => each.kind === 'link' || (each.kind === 'union' && each !== shape)),
      mayRetry:
        !isInput || isRepeated('object') || isRepeated('array') || inner.some(({ kind }) => kind === 'all'),
    }
  })

  function choose(value: unknown, context: ValidationContext): Attempt {
    const { filters } = traits()
    let best: Attempt | undefined
    let failures: Attempt[] | undefined
    for (let index = 0; index < steps.length; index++) {
      if (!filters[index]!(value, context.isText)) continue
      const outcome = context.attempt(steps[index]!, value)
      if (outcome.value === FAIL) (failures ??= [])[index] = outcome
      else if (outcome.dropped <= mayDrop && outcome.retyped === 0) return outcome
      else if (best === undefined || (outcome.dropped - best.dropped || outcome.retyped - best.retyped) < 0)
        best = outcome
    }
    // The branches that were skipped run only now, for their error messages.
    return best ?? explain(steps.map((each, index) => failures?.[index] ?? context.attempt(each, value)))
  }

  /** The errors of the branch that the value was meant for, where one stands out. */
  function explain(failures: Attempt[]): Attempt {
    const meant = failures.filter(({ issues }) => !issues.some(isWrongBranch))
    const distance = ({ issues, dropped }: Attempt): number => issues.length + dropped
    const closest = meant.sort((a, b) => distance(a) - distance(b))[0]
    const message = ownMessage(shape, 'anyOf')
    if (closest !== undefined && message === undefined) return closest
    const issue = (message === undefined && wrongTag(failures)) || {
      pointer: '',
      message: message ?? expected(),
    }
    return { value: FAIL, dropped: 0, retyped: 0, issues: [{ ...issue, keyword: 'anyOf' }] }
  }

  const step: Step = (value, context) => {
    if (value instanceof Scalar) {
      // A YAML number or boolean is tried as such first, and as text only if no branch takes that.
      const mayFit = traits().filters.some((filter) => filter(value.value, context.isText))
      const typed = mayFit ? choose(value.value, context) : undefined
      const fits = typed !== undefined && typed.value !== FAIL && typed.dropped < MISMATCH
      return context.adopt(fits ? typed : choose(value, context))
    }
    if (typeof value !== 'object' || value === null) return context.adopt(choose(value, context))
    const { holdsUnion, mayRetry } = traits()
    if (!holdsUnion) return context.adopt(choose(value, context))
    let known: Map<unknown, Attempt> | undefined
    if (context.retries > 0) {
      const outcomes = (context.outcomes ??= new Map<Step, Map<unknown, Attempt>>())
      known = outcomes.get(step) ?? outcomes.set(step, new Map()).get(step)
    }
    let outcome = known?.get(value)
    if (outcome === undefined) {
      const retries = Number(mayRetry || context.isText)
      context.retries += retries
      outcome = choose(value, context)
      context.retries -= retries
      known?.set(value, outcome)
    }
    return context.adopt(outcome)
  }
  return step
}

/** A quick test that is false only for a value that the branch is sure to refuse. */
export type BranchFilter = (value: unknown, isText: boolean) => boolean

export function usualFilter(branch: Shape, isInput: boolean): BranchFilter {
  // On the way out, a transform runs before the type is tested.
  return isInput ? filterFor(branch) : () => true
}

function filterFor(branch: Shape): BranchFilter {
  const shape = unlinked(branch)
  switch (shape.kind) {
    case 'object': {
      const needed = neededFields(shape).map((field) => ({
        key: field.key,
        mayFit: field.shape.kind === 'literal' ? filterFor(field.shape) : undefined,
      }))
      return (value, isText) => {
        if (!isFields(value)) return false
        for (const { key, mayFit } of needed)
          if (value[key] === undefined || mayFit?.(value[key], isText) === false) return false
        return true
      }
    }
    case 'array':
    case 'tuple':
      return (value, isText) => isText || Array.isArray(value)
    case 'string':
      return (value) => typeof value === 'string' || value instanceof Scalar
    case 'literal':
      return (value, isText) =>
        value === shape.schema.const ||
        value instanceof Scalar ||
        (isText && typeof shape.schema.const !== 'string')
    case 'number':
    case 'integer':
      return (value, isText) =>
        isText || typeof value === 'number' || typeof value === 'bigint' || value instanceof Scalar
    case 'boolean':
      return (value, isText) => isText || typeof value === 'boolean' || value instanceof Scalar
    case 'null':
      return (value) => value === null || value === 'null' || value instanceof Scalar
    default:
      return () => true
  }
}

function isTag({ pointer, keyword }: Attempt['issues'][number]): boolean {
  return keyword === 'const' && pointer.lastIndexOf('/') === 0
}

function isWrongBranch(issue: Attempt['issues'][number]): boolean {
  return isTag(issue) || (issue.pointer === '' && ['type', 'const', 'anyOf'].includes(issue.keyword))
}

/** For a value whose `kind` field is that of no branch. */
function wrongTag(failures: readonly Attempt[]): { pointer: string; message: string } | undefined {
  const tags = failures.flatMap(({ issues }) => issues.filter(isTag))
  const pointer = tags[0]?.pointer
  if (pointer === undefined) return undefined
  const values = tags
    .filter((tag) => tag.pointer === pointer)
    .map(({ message }) => message.replace('Expected ', ''))
  return { pointer, message: `Expected ${[...new Set(values)].join(' or ')}` }
}
