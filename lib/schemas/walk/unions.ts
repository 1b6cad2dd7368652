import { once } from '../../core/helpers.js'
import type { Issue } from '../../core/http-error.js'
import { alternatives, choosesContainer, descendants, describeLeaf } from '../shape.js'
import { isFields, Scalar } from '../values.js'
import type { Branches, Fit } from './branches.js'
import { FAIL, ownMessage, pointerTo, type Attempt, type Step, type ValidationContext } from './context.js'

/**
 * Takes the branch that fits and loses least, the first of equals. Taking simply the first that fits would lose `b` of
 * `{ a, b }` to a branch that has only `a`. If none fits, the errors are those of the nearest that has the value's
 * type and tag.
 */
export function unionStep(branches: Branches): Step {
  const shape = branches.union
  const message = ownMessage(shape, 'anyOf')
  const takesFirst = shape.takesFirstBranch === true
  const expected = once(() => expecting(alternatives(shape).map(describeLeaf)))

  /** The best outcome among the branches that match as `wanted`, and `best`. */
  function choose(
    value: unknown,
    context: ValidationContext,
    wanted: Fit,
    best?: Attempt,
  ): Attempt | undefined {
    const isHidden = branches.hidesType(value)
    for (const branch of branches.all) {
      if ((isHidden ? 'full' : branches.match(branch, value, context.isText)) !== wanted) continue
      const outcome = context.attempt(branch.step, value)
      const fits = outcome.value !== FAIL && outcome.faults === 0
      if (fits && (takesFirst || outcome.dropped + outcome.altered === 0)) return outcome
      if (!outcome.issues.some(refusesType) && (best === undefined || compare(outcome, best) < 0))
        best = outcome
    }
    return best
  }

  const step: Step = (value, context) => {
    // A YAML number or boolean is tried as such first, and as text only if no branch takes that.
    const typed = value instanceof Scalar ? choose(value.value, context, 'full') : undefined
    if (typed !== undefined && typed.value !== FAIL && typed.faults === 0) return context.adopt(typed)

    const best = choose(value, context, 'full')
    if (best !== undefined && best.value !== FAIL) return context.adopt(best)
    // A branch that lacks a field runs only now: for its errors, or to convert what it can for a library.
    const nearest = choose(value, context, 'partial', best)
    if (nearest !== undefined && (nearest.value !== FAIL || message === undefined))
      return context.adopt(nearest)
    // A library may word the faults of every branch, so they must be counted for a value that is meant for none.
    const converted = branches.direction === 'convert' ? choose(value, context, 'none') : undefined
    if (converted !== undefined) return context.adopt(converted)

    const { tag, tagValues } = branches
    if (message !== undefined || tag === undefined || !isFields(value))
      return context.fail(undefined, 'anyOf', message ?? expected())
    if (value[tag] === undefined) return context.fail(undefined, 'required', 'Required', pointerTo(tag))
    return context.fail(
      undefined,
      'anyOf',
      expecting(tagValues.map((each) => JSON.stringify(each))),
      pointerTo(tag),
    )
  }
  if (!choosesContainer(shape)) return step
  const holdsChoice = once(() =>
    [...descendants(shape)].some((each) => each !== shape && choosesContainer(each)),
  )
  return (value, context) =>
    context.attempts > 0 && holdsChoice() ? context.remembered(step, value) : step(value, context)
}

/** A success comes before a failure. Of two failures, the nearer one has fewer issues and dropped keys. */
function compare(a: Attempt, b: Attempt): number {
  if (a.value !== FAIL && b.value !== FAIL)
    return a.faults - b.faults || a.dropped - b.dropped || a.altered - b.altered
  if (a.value !== b.value) return a.value === FAIL ? 1 : -1
  return a.issues.length + a.dropped - (b.issues.length + b.dropped) || a.altered - b.altered
}

/** Whether an issue says that the value as a whole is of another type, so that it was not meant for this branch. */
function refusesType({ pointer, keyword }: Issue): boolean {
  return pointer === '' && (keyword === 'type' || keyword === 'const' || keyword === 'anyOf')
}

function expecting(choices: readonly string[]): string {
  return `Expected ${[...new Set(choices)].join(' or ')}`
}
