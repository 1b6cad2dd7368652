import { alternatives, type Shape } from '../shape.js'
import { knownConstraints, meetsAll, type Vocabulary } from './constraints.js'

/** A date comes first, since a library may decode one from text that its JSON Schema does not describe. */
const TEXTS = [
  ...['2020-01-01T00:00:00Z', '2020-01-01', '00:00:00Z', '00:00:00', 'P1D'],
  ...['00000000-0000-4000-8000-000000000000', '00000000-0000-7000-8000-000000000000'],
  ...['a@example.com', 'https://example.com/', '192.0.2.1', '2001:db8::1'],
]

const LEAVES: Partial<Record<Shape['kind'], unknown>> = {
  any: 0,
  null: null,
  boolean: false,
  bigint: 1n,
  date: new Date(0),
}

const NUMBER_KEYWORDS = ['minimum', 'exclusiveMinimum', 'maximum', 'exclusiveMaximum', 'multipleOf']

/** A value that a shape takes, or `undefined` if none is found. Its first example comes first. */
export function sampleOf(root: Shape, vocabulary: Vocabulary, trail: readonly Shape[] = []): unknown {
  if (trail.includes(root)) return undefined
  const inner = (shape: Shape): unknown => sampleOf(shape, vocabulary, [...trail, root])
  const [example] = (root.schema.examples ?? []) as unknown[]
  const samples = alternatives(root).map((shape) => {
    const constraints = knownConstraints(shape, vocabulary)
    const written = shape.kind === 'date' || shape.kind === 'bigint' ? undefined : example
    return [written, ...candidatesFor(shape, inner)].find(
      (each) => each !== undefined && meetsAll(constraints, each),
    )
  })
  return samples.find((each) => each !== undefined)
}

function candidatesFor(shape: Shape, inner: (shape: Shape) => unknown): unknown[] {
  const { schema } = shape
  if (Array.isArray(schema.enum)) return schema.enum
  switch (shape.kind) {
    case 'string': {
      const lengths = Array.from({ length: 64 }, (_, index) => Number(schema.minLength ?? 1) + index)
      return [...TEXTS, ...lengths.flatMap((length) => ['a', '0', 'A'].map((each) => each.repeat(length)))]
    }
    case 'number':
    case 'integer': {
      const bounds = NUMBER_KEYWORDS.map((keyword) => schema[keyword]).filter(
        (bound) => typeof bound === 'number',
      )
      const near = bounds.flatMap((bound) => [bound, bound + 1, bound - 1, bound + 0.5])
      return [1, 0, ...near].filter((each) => shape.kind === 'number' || Number.isInteger(each))
    }
    case 'array':
    case 'tuple': {
      const shapes =
        shape.kind === 'tuple' ? shape.items : Array<Shape>(Number(schema.minItems ?? 0)).fill(shape.item)
      const items = shapes.map(inner)
      return items.includes(undefined) ? [] : [items]
    }
    case 'object': {
      const required = shape.fields.filter((field) => field.required)
      const object = Object.fromEntries(required.map((field) => [field.key, inner(field.shape)]))
      return Object.values(object).includes(undefined) ? [] : [object]
    }
    default:
      return [shape.kind === 'literal' ? schema.const : LEAVES[shape.kind]]
  }
}
