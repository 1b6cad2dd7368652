import { IrisError } from '../../core/errors.js'
import { isThenable } from '../../core/helpers.js'
import { HttpError } from '../../core/http-error.js'
import { childrenOf, type Refinement, type Shape, type Transform } from '../shape.js'
import { FAIL, pointerTo, ValidationContext, type Step } from '../walk/context.js'
import { holdsTransform } from '../walk/objects.js'
import type { Constraint } from './constraints.js'

/** Adds what follows once a value's type is right: the constraints, then the transform, and the app's rules around that. */
export function withRules(shape: Shape, read: Step, constraints: readonly Constraint[]): Step {
  const { transform, rules = [] } = shape
  if (constraints.length === 0 && transform === undefined && rules.length === 0) return read
  const early = transform === undefined ? [] : rules.filter(({ precedesTransform }) => precedesTransform)
  const late = rules.filter((rule) => !early.includes(rule))

  /** What a rule is shown: the value, or the source with none of its members decoded. */
  function seenBy(rule: Refinement, value: unknown, source: unknown, context: ValidationContext): unknown {
    if (!rule.seesEncoded || !childrenOf(shape).some(holdsTransform)) return value
    const { isText, limits, takesReadOnly, isPatch } = context
    return read(
      source,
      Object.assign(new ValidationContext(isText, limits), { decodes: false, takesReadOnly, isPatch }),
    )
  }

  return (source, context) => {
    let value = read(source, context)
    if (value === FAIL) return FAIL
    for (const constraint of constraints) {
      const fault = constraint(value, source)
      if (fault !== undefined) return context.fail(shape, fault.keyword, fault.message, fault.pointer)
    }
    if (!context.decodes) return value
    for (const rule of early) if (!obeys(rule, seenBy(rule, value, source, context), context)) return FAIL
    if (transform !== undefined) value = decode(shape, transform, value, context)
    if (value === FAIL) return FAIL
    for (const rule of late) if (!obeys(rule, seenBy(rule, value, source, context), context)) return FAIL
    return value
  }
}

function decode(shape: Shape, transform: Transform, value: unknown, context: ValidationContext): unknown {
  try {
    return transform.decode(value)
  } catch (error) {
    // Any other error's message may quote the value, or be none of the client's business.
    const message = error instanceof HttpError ? error.message : 'The value could not be decoded'
    return context.fail(shape, 'decode', message)
  }
}

function obeys(rule: Refinement, value: unknown, context: ValidationContext): boolean {
  const verdict = rule(value)
  if (verdict === undefined || verdict === true) return true
  if (isThenable(verdict)) {
    verdict.then(undefined, () => undefined)
    throw new IrisError(
      'IRIS_SCHEMA',
      'A Refine rule returned a promise. Make checks that must wait in the handler.',
    )
  }
  const before = context.issues.length
  if (typeof verdict !== 'object') context.fail(undefined, 'refine', verdict || 'Refused')
  else
    for (const [key, message] of Object.entries(verdict))
      if (message) context.fail(undefined, 'refine', message, pointerTo(key))
  return context.issues.length === before
}
