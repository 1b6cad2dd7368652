import { setMember } from '../../compat/index-keys.js'
import { isRecord, memoized } from '../../core/helpers.js'
import {
  alternatives,
  ANY,
  defaultOf,
  descendants,
  hasConditionalFields,
  isReadOnly,
  isWriteOnly,
  spellingsOf,
  takesBlank,
  type Field,
  type Shape,
  type ShapeOf,
} from '../shape.js'
import { freshCopy, isBlank, isFields, toPlain } from '../values.js'
import { FAIL, pointerTo, ValidationContext, type Direction, type Step, type StepFor } from './context.js'

type Fields = Record<string, unknown>

/** What a default that is an object or a list counts for under `limits.objects`. Most are empty. */
const DEFAULT_WEIGHT = 2 / 3

/** What a shape makes of a field that is absent, blank or `null`. */
interface FieldFacts {
  fallback: (() => unknown) | undefined
  takesBlank: boolean
  takesNull: boolean
  takesNothing: boolean
  isReadOnly: boolean
}

export const factsOf = memoized((shape: Shape): FieldFacts => {
  const kinds = alternatives(shape).map(({ kind }) => kind)
  return {
    fallback: defaultOf(shape),
    takesBlank: takesBlank(shape),
    takesNull: kinds.includes('null') || kinds.includes('any'),
    takesNothing: kinds.includes('undefined'),
    isReadOnly: isReadOnly(shape),
  }
})

export const holdsTransform = memoized((root: Shape) =>
  [...descendants(root)].some(({ transform }) => transform !== undefined),
)

export interface FieldPlan extends Field, FieldFacts {
  step: Step
}

function planField({ key, shape, required }: Field, stepFor: StepFor): FieldPlan {
  return { key, shape, required, ...factsOf(shape), step: stepFor(shape) }
}

/** The declared fields that travel in this direction. The others are neither copied nor required. */
export function planFields(
  { fields }: ShapeOf<'object'>,
  stepFor: StepFor,
  direction: Direction,
): FieldPlan[] {
  const travelling = direction === 'out' ? fields.filter((field) => !isWriteOnly(field.shape)) : fields
  return travelling.map((field) => planField(field, stepFor))
}

/**
 * Copies the declared fields, with their defaults. On the way out it also takes class instances,
 * leaves out an optional field that is `null`, and never refuses an unknown key.
 */
export function objectStep(shape: ShapeOf<'object'>, stepFor: StepFor, direction: Direction): Step {
  const isOut = direction === 'out'
  const fields = planFields(shape, stepFor, direction)
  const copyOthers = othersCopier(shape, stepFor, direction)
  const aliased = isOut ? [] : fields.filter((field) => spellingsOf(field).length > 1)

  return (value, context) => {
    if (!(isOut ? isRecord(value) : isFields(value))) return context.fail(shape, 'type', 'Expected object')
    const source =
      aliased.length === 0 ? (value as Fields) : withoutAliases(value as Fields, aliased, context)
    const copy: Fields = {}
    let failed = false
    for (const field of fields) {
      const { key } = field
      context.parent = source
      context.key = key
      const isPresent = Object.hasOwn(source, key) || (isOut && !(key in Object.prototype))
      const item = readField(field, key, isPresent ? source[key] : undefined, context, direction)
      if (item === FAIL) {
        failed = true
        if (context.isFull) return FAIL
      } else if (item !== undefined) copy[key] = item
    }
    return copyOthers(source, copy, context) && !failed ? copy : FAIL
  }
}

/** A copy in which each field has its own key. Of several spellings, the first that the schema lists counts. */
export function withoutAliases(
  source: Fields,
  fields: readonly Field[],
  { isText }: ValidationContext,
): Fields {
  const copy = { ...source }
  for (const field of fields) {
    const given = spellingsOf(field).filter((each) => Object.hasOwn(source, each))
    for (const each of given) delete copy[each]
    const skipsBlank = isText && given.length > 1 && !takesBlank(field.shape)
    const chosen = given.find((each) => !(skipsBlank && isBlank(source[each]))) ?? given[0]
    if (chosen !== undefined) copy[field.key] = source[chosen]
  }
  return copy
}

export function readField(
  field: FieldPlan,
  key: string,
  value: unknown,
  context: ValidationContext,
  direction: Direction,
): unknown {
  const isOut = direction === 'out'
  const isIgnored = field.isReadOnly && !context.takesReadOnly
  const isRequired = field.required && !isIgnored
  const isAbsent =
    value === undefined ||
    isIgnored ||
    (context.isText && !field.takesBlank && isBlank(value)) ||
    (isOut && value === null && !field.required && !field.takesNull)
  if (!isAbsent) return context.member(field.step, value, key)
  if (value === null) context.altered++
  if (direction === 'convert') {
    const isMissed = field.required && !field.isReadOnly && !field.takesNothing
    if (isMissed && field.fallback === undefined) context.faults++
    return undefined
  }
  if (field.fallback !== undefined && (isRequired || !context.isPatch)) {
    const given = field.fallback()
    if (typeof given === 'object' && given !== null) context.budget?.add(DEFAULT_WEIGHT)
    if (!isOut)
      return field.step(freshCopy(given), new ValidationContext(false, context.limits, () => context.budget))
    // Under a transform, the default is what `Decode` takes, and so is written already.
    if (typeof given !== 'object' || holdsTransform(field.shape)) return given
    // A date or bytes need their encoding, unless the default is already written as it is sent.
    const { value: encoded } = context.attempt(field.step, given)
    return encoded === FAIL ? given : encoded
  }
  return isRequired && !field.takesNothing
    ? context.fail(field.shape, 'required', 'Required', pointerTo(key))
    : undefined
}

/** A step that gives the first step's value, if every step accepts the source. */
export function allOf(steps: readonly Step[]): Step {
  return (value, context) => {
    const results = steps.map((step) => context.adopt(context.attempt(step, value)))
    return results.includes(FAIL) ? FAIL : results[0]
  }
}

/** The fields that an instance has through its classes, which `Object.keys` does not list. */
function gettersOf(instance: object): string[] {
  const prototype = Object.getPrototypeOf(instance) as object | null
  return prototype === null || prototype === Object.prototype ? [] : gettersIn(prototype)
}

const gettersIn = memoized((prototype: object): string[] => {
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype)).filter(([, each]) => 'get' in each)
  return [...new Set([...own.map(([key]) => key), ...gettersOf(prototype)])]
})

const leaveOut: Step = () => undefined

type Copier = (source: Fields, copy: Fields, context: ValidationContext) => boolean

/** Deals with the keys that are not declared fields. */
export function othersCopier(shape: ShapeOf<'object'>, stepFor: StepFor, direction: Direction): Copier {
  const { fields, patterns } = shape
  // The keys that only a condition declares are kept, for the shape's assertion to judge.
  const rest = direction === 'in' && hasConditionalFields(shape) ? ANY : shape.rest
  const isOut = direction === 'out'
  const declared = new Set(fields.map(({ key }) => key))
  const plan = (shape: Shape): FieldPlan =>
    planField({ key: '', shape, required: false }, isOut && isWriteOnly(shape) ? () => leaveOut : stepFor)
  const patternPlans = patterns.map(([pattern, shape]) => ({ pattern, plan: plan(shape) }))
  const restPlan = typeof rest === 'string' ? undefined : plan(rest)

  /** Of several patterns that match a key, the first gives the value, and the others must accept it. */
  function planFor(key: string): FieldPlan | undefined {
    if (patternPlans.length === 0) return restPlan
    if (patternPlans.length === 1)
      return patternPlans[0]!.pattern.test(key) ? patternPlans[0]!.plan : restPlan
    const matching = patternPlans.filter(({ pattern }) => pattern.test(key)).map((each) => each.plan)
    if (matching.length <= 1 || isOut) return matching[0] ?? restPlan
    return { ...matching[0]!, step: allOf(matching.map(({ step }) => step)) }
  }

  return (source, copy, context) => {
    let passed = true
    if (isOut && !isFields(source))
      context.dropped += gettersOf(source).filter((key) => !declared.has(key)).length
    for (const key of Object.keys(source)) {
      if (declared.has(key) || source[key] === undefined) continue
      const field = planFor(key)
      let item: unknown
      if (field !== undefined && key !== '__proto__')
        item = readField(field, key, source[key], context, direction)
      else if (direction === 'convert') {
        if (rest === 'refuse') context.faults++
        else context.dropped++
        if (key !== '__proto__') item = toPlain(source[key])
      } else if (isOut || (field === undefined && rest === 'drop')) context.dropped++
      else item = context.fail(undefined, 'additionalProperties', 'Unexpected property', pointerTo(key))

      if (item === FAIL) {
        passed = false
        if (context.isFull) break
      } else if (item !== undefined) setMember(copy, key, item)
    }
    return passed
  }
}
