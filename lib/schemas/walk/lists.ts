import { alternatives, childrenOf, takesBlank, type Shape, type ShapeOf } from '../shape.js'
import { isBlank, isFields } from '../values.js'
import { FAIL, type Step, type StepFor, type ValidationContext } from './context.js'

export function listStep(shape: ShapeOf<'array' | 'tuple'>, stepFor: StepFor, isBounded: boolean): Step {
  const members = childrenOf(shape)
  const steps = members.map(stepFor)
  const isTuple = shape.kind === 'tuple'
  const isFixed = isTuple && shape.open === undefined
  const last = steps.length - 1
  const splitsAtCommas = members.flatMap(alternatives).every(isNumberOrBoolean)
  const dropsBlanks = !isTuple && !members.some(takesBlank)
  const maxItems = isBounded ? ((shape.schema.maxItems as number | undefined) ?? Infinity) : Infinity
  /** The one value that is being read as a list of one. */
  let lone: unknown

  const read: Step = (items, context) => {
    if (!Array.isArray(items)) return context.fail(shape, 'type', 'Expected array')
    if (isFixed && items.length !== steps.length) {
      const keyword = items.length < steps.length ? 'minItems' : 'maxItems'
      return context.fail(shape, keyword, `Expected array of ${steps.length} items`)
    }
    if (items.length > maxItems)
      return context.fail(shape, 'maxItems', `Expected array length to be less or equal to ${maxItems}`)
    // A list that grew by `push` would have room to spare, which for many short ones is most of their size.
    const list: unknown[] = [...(items as unknown[])]
    let failed = false
    // A PATCH replaces a list, so its items are whole.
    const { isPatch } = context
    context.isPatch = false
    for (let index = 0; index < items.length; index++) {
      const item = context.member(steps[index < last ? index : last]!, items[index], index)
      failed ||= item === FAIL
      if (!failed) list[index] = item
      else if (context.isFull) break
    }
    context.isPatch = isPatch
    return failed ? FAIL : list
  }

  return (value, context) => {
    if (!context.isText || value === null || value === undefined) return read(value, context)
    // A recursive list schema would otherwise wrap a single value in lists without end.
    if (value === lone) return context.fail(shape, 'type', 'Expected array')
    const outer = lone
    lone = value
    try {
      // Where the sender has set the items apart, a comma is part of one, as in the price 1,50.
      if (splitsAtCommas && typeof value === 'string' && value.includes(','))
        return read(value.split(','), context)
      const given = listInText(shape, value, context)
      if (given === FAIL) return FAIL
      return read(dropsBlanks ? given.filter((item) => !isBlank(item)) : given, context)
    } finally {
      lone = outer
    }
  }
}

function isNumberOrBoolean({ kind, schema }: Shape): boolean {
  return kind === 'literal'
    ? typeof schema.const !== 'string'
    : ['number', 'integer', 'bigint', 'boolean'].includes(kind)
}

/** The items of a list in a text source: a repeated key, one value, or keys that are indexes. */
function listInText(shape: Shape, value: unknown, context: ValidationContext): unknown[] | typeof FAIL {
  if (isFields(value)) {
    const keys = Object.keys(value)
    // An empty list has no item to repeat its key for, so it is spelled `key[length]=0`.
    if (keys.length === 1 && value.length === '0') return []
    const indexes = keys.filter((key) => /^\d+$/.test(key)).length
    if (indexes > 0 && indexes < keys.length)
      return context.fail(shape, 'type', 'Expected a number as the index of each item')
    if (indexes === 0) {
      // In a union, a branch that takes the object as it is comes first.
      context.altered++
      return [value]
    }
    const { index: limit } = context.limits
    if (keys.some((key) => Number(key) > limit))
      return context.fail(shape, 'maxItems', `A list index is above ${limit}`)
    // Gaps close: a form leaves them where a row was removed.
    return keys.sort((a, b) => Number(a) - Number(b)).map((key) => value[key])
  }
  return Array.isArray(value) ? (value as unknown[]) : [value]
}
