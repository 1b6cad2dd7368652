// A result is not tested against an enum, a bound or a pattern. These still choose among the objects of a union:
// a row whose role is 'guest' must not get the fields of the branch for 'admin'.
import { memoized } from '../../core/helpers.js'
import { knownConstraints, type Constraint } from '../bind/constraints.js'
import { findFormat } from '../formats.js'
import { alternatives, descendants, type Shape } from '../shape.js'
import { BROKEN, FAIL, type Step } from '../walk/context.js'

const CONTAINERS: readonly Shape['kind'][] = ['object', 'array', 'tuple', 'all']
const SCALARS: readonly Shape['kind'][] = ['string', 'number', 'integer', 'boolean', 'any']

/** Gives the constraints of each scalar that lies within a choice of several objects or lists. */
export function decidingConstraints(root: Shape): (shape: Shape) => readonly Constraint[] {
  const isChoice = (shape: Shape): boolean =>
    shape.kind === 'union' && alternatives(shape).filter(({ kind }) => CONTAINERS.includes(kind)).length > 1
  const within = new Set([...descendants(root)].filter(isChoice).flatMap((union) => [...descendants(union)]))
  return memoized((shape: Shape) =>
    within.has(shape) && SCALARS.includes(shape.kind)
      ? knownConstraints(shape, { findFormat: (name) => findFormat(name, {}, undefined) })
      : [],
  )
}

export function judging(write: Step, constraints: readonly Constraint[]): Step {
  if (constraints.length === 0) return write
  return (value, context) => {
    const written = write(value, context)
    const before = context.issues.length
    if (written === FAIL || constraints.every((test) => test(written, context, written) !== FAIL))
      return written
    context.issues.length = before
    context.dropped += BROKEN
    return written
  }
}
