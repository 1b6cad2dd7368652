import { memoized, once } from '../../core/helpers.js'
import { ASSERTIONS, pick, unknownKeywordsOf } from '../keywords.js'
import {
  ANY,
  linkTo,
  membersOf,
  type Keywords,
  type Rest,
  type Shape,
  type ShapeOf,
  type Traits,
} from '../shape.js'

type ObjectShape = ShapeOf<'object'>

/**
 * One shape for an intersection. Objects are merged, since each part alone would drop the keys of the
 * others. A union is multiplied out, so that each branch is merged with the rest.
 */
export function intersect(parts: readonly Shape[], unevaluated: Rest): Shape {
  if (parts.length === 1 && unevaluated === 'drop') return parts[0]!
  return withUnevaluated(parts.reduce(both, ANY), unevaluated)
}

/** Applies `unevaluatedProperties` to the keys that no part declares. */
export function withUnevaluated(shape: Shape, rest: Rest): Shape {
  if (rest === 'drop') return shape
  const apply = (each: Shape): Shape => withUnevaluated(each, rest)
  if (shape.kind === 'link') return { ...shape, target: once(() => apply(shape.target())) }
  if (shape.kind === 'union') return { ...shape, branches: shape.branches.map(apply) }
  if (shape.kind === 'all') return { ...shape, parts: shape.parts.map(apply) }
  return shape.kind === 'object' && shape.schema.additionalProperties === undefined
    ? { ...shape, rest }
    : shape
}

/** The intersection of two shapes, worked out at its first use, since either may contain it. */
export function bothLater(a: Shape, b: Shape): Shape {
  if (a === ANY || b === ANY) return a === ANY ? b : a
  return {
    ...linkTo(() => both(a, b)),
    schema: { default: b.schema.default ?? a.schema.default },
    subschemas: { allOf: [a, b] },
  }
}

const mergerOf = memoized((left: Shape) => memoized((right: Shape) => merge(left, right)))

/** Each pair is merged once, or two recursive schemas would merge without end. */
function both(left: Shape, right: Shape): Shape {
  return mergerOf(left)(right)
}

function merge(left: Shape, right: Shape): Shape {
  const [a, b] = [opened(left), opened(right)]
  if (takesAll(a)) return b
  if (takesAll(b)) return a
  if (a.kind === 'union') return { ...a, branches: a.branches.map((branch) => both(branch, b)) }
  if (b.kind === 'union') return { ...b, branches: b.branches.map((branch) => both(a, branch)) }
  if (a.kind === 'all') return { ...a, parts: a.parts.with(0, both(a.parts[0]!, b)) }
  if (b.kind === 'all') return { ...b, parts: b.parts.with(0, both(a, b.parts[0]!)) }
  if (a.kind === 'object' && b.kind === 'object') return mergeObjects(a, b)
  const isPlain = a.transform === undefined && b.transform === undefined
  if (a.kind === 'array' && b.kind === 'array' && isPlain)
    return { ...a, ...mergeTraits(a, b), item: bothLater(a.item, b.item) }
  const [typed, other] = a.kind === 'any' ? [b, a] : [a, b]
  // A number may arrive as text, which keywords such as `minimum` would pass over until it is converted.
  if (other.kind === 'any' && isPlain && ['number', 'integer', 'boolean'].includes(typed.kind))
    return { ...other, kind: 'link', target: () => typed }
  return { kind: 'all', schema: {}, parts: [typed, other] }
}

function takesAll({ kind, schema, assertions, transform, rules }: Shape): boolean {
  return (
    kind === 'any' &&
    (schema.enum ?? schema.writeOnly ?? schema.readOnly ?? assertions ?? transform ?? rules) === undefined &&
    unknownKeywordsOf(schema).length === 0
  )
}

/** The shape behind links, with the links' own traits. */
function opened(shape: Shape): Shape {
  if (shape.kind !== 'link') return shape
  const target = opened(shape.target())
  // A shape has room for one transform.
  if (shape.transform !== undefined && target.transform !== undefined) return shape
  return { ...target, ...mergeTraits(target, shape) }
}

/** The keywords that the binder reads from `schema`, where a merge keeps only one value of each. */
const SINGLE_VALUED = ['enum', 'minItems', 'maxItems', 'uniqueItems', 'minProperties', 'maxProperties']

function mergeTraits(a: Shape, b: Shape): Traits {
  // The assertions of a link hold its rules already.
  const own = Object.entries(b.schema).filter(
    ([key, value]) => value !== undefined && !(b.kind === 'link' && ASSERTIONS.has(key)),
  )
  const schema = { ...a.schema, ...Object.fromEntries(own) }
  const lost = SINGLE_VALUED.filter((key) => a.schema[key] !== undefined && a.schema[key] !== schema[key])
  return {
    schema,
    assertions: joined(a.assertions, b.assertions, lost.length > 0 ? [pick(a.schema, lost)] : undefined),
    rules: joined(a.rules, b.rules),
    transform: a.transform ?? b.transform,
  }
}

function joined<Item>(...lists: (readonly Item[] | undefined)[]): Item[] | undefined {
  const items = lists.flatMap((list) => list ?? [])
  return items.length > 0 ? items : undefined
}

function mergeObjects(a: ObjectShape, b: ObjectShape): Shape {
  if (a.transform !== undefined || b.transform !== undefined)
    throw new Error('a part of an intersection has a Transform. Put it on the fields, or on the whole')
  const keys = new Set([...a.fields, ...b.fields].map(({ key }) => key))
  const fields = [...keys].map((key) => {
    const declared = [...a.fields, ...b.fields].filter((field) => field.key === key)
    const silent = [a, b].filter((part) => !part.fields.some((field) => field.key === key))
    const shapes = [...declared.map(({ shape }) => shape), ...silent.flatMap((part) => membersOf(part, key))]
    const required = declared.some((field) => field.required)
    return {
      key,
      shape: shapes.reduce(bothLater),
      required,
      isImplied: declared.every((field) => field.isImplied),
    }
  })
  const traits = mergeTraits(a, b)
  const isBare = a.isBare === true && b.isBare === true
  // A part that only says "an object" must not open the other part to undeclared keys.
  const rests = [a, b].flatMap((part) =>
    typeof part.rest === 'string' || (part.isBare && !isBare) ? [] : [part.rest],
  )
  const isClosed = a.rest === 'refuse' || b.rest === 'refuse'
  return {
    kind: 'object',
    ...traits,
    assertions: joined(traits.assertions, closedKeys(a, b), closedKeys(b, a)),
    fields,
    isBare,
    patterns: [...patternsWith(a, b), ...patternsWith(b, a).filter(([pattern]) => !valueFor(a, pattern))],
    rest: isClosed ? 'refuse' : rests.length > 0 ? rests.reduce(bothLater) : 'drop',
  }
}

function valueFor({ patterns }: ObjectShape, { source }: RegExp): Shape | undefined {
  return patterns.find(([pattern]) => pattern.source === source)?.[1]
}

/** A part's patterns, each with what the other part asks of the same keys. */
function patternsWith(part: ObjectShape, other: ObjectShape): [RegExp, Shape][] {
  return part.patterns.map(([pattern, shape]) => {
    const also = valueFor(other, pattern) ?? other.rest
    return [pattern, typeof also === 'string' ? shape : bothLater(shape, also)]
  })
}

/** `additionalProperties: false` on a part also refuses the keys that only the other part declares. */
function closedKeys(part: ObjectShape, other: ObjectShape): Keywords[] | undefined {
  const isCovered =
    other.patterns.length === 0 && other.fields.every(({ key }) => membersOf(part, key).length > 0)
  if (part.rest !== 'refuse' || isCovered) return undefined
  const anyOf = (names: string[]): Keywords => Object.fromEntries(names.map((name) => [name, true]))
  const properties = anyOf(part.fields.map(({ key }) => key))
  const patternProperties = anyOf(part.patterns.map(([{ source }]) => source))
  return [{ properties, patternProperties, additionalProperties: false }]
}
