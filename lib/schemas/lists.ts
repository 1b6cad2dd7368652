import { isFields } from './dialect.js'
import { FAIL, type Run, type Step } from './run.js'
import { alternatives, once, type Shape, type ShapeOf } from './shape.js'

export type StepFor = (shape: Shape) => Step

export function listStep(shape: ShapeOf<'array' | 'tuple'>, stepFor: StepFor): Step {
  const members = shape.kind === 'array' ? [shape.item] : shape.items
  const steps = members.map(stepFor)
  const isTuple = shape.kind === 'tuple'
  const splitsAtCommas = once(() => members.flatMap(alternatives).every(isNumberOrBoolean))

  return (value, run) => {
    const items = run.isText ? listInText(shape, value, splitsAtCommas(), run) : value
    if (items === FAIL) return FAIL
    if (!Array.isArray(items)) return run.fail(shape, 'type', 'Expected array')
    if (isTuple && items.length !== steps.length) {
      const keyword = items.length < steps.length ? 'minItems' : 'maxItems'
      return run.fail(shape, keyword, `Expected array of ${steps.length} items`)
    }
    const list: unknown[] = []
    let failed = false
    for (let index = 0; index < items.length; index++) {
      const item = run.member(steps[isTuple ? index : 0]!, items[index], index)
      if (item !== FAIL) list.push(item)
      else if ((failed = true) && run.isFull) break
    }
    return failed ? FAIL : list
  }
}

function isNumberOrBoolean({ kind, schema }: Shape): boolean {
  return kind === 'literal'
    ? typeof schema.const !== 'string'
    : ['number', 'integer', 'bigint', 'boolean'].includes(kind)
}

/** A list as text writes it: a repeated key, one value, `1,2`, or keys that are indexes. */
function listInText(shape: Shape, value: unknown, splitsAtCommas: boolean, run: Run): unknown {
  if (isFields(value)) {
    const keys = Object.keys(value)
    if (keys.length === 0 || !keys.every((key) => /^\d+$/.test(key))) return [value]
    const { index: limit } = run.limits
    if (keys.some((key) => Number(key) > limit))
      return run.fail(shape, 'maxItems', `A list index is above ${limit}`)
    // Gaps close: a form leaves them where a row was removed.
    return keys.sort((a, b) => Number(a) - Number(b)).map((key) => value[key])
  }
  if (value === null || value === undefined) return value
  const items: unknown[] = Array.isArray(value) ? value : [value]
  return splitsAtCommas
    ? items.flatMap((item) => (typeof item === 'string' ? item.split(',') : [item]))
    : items
}
