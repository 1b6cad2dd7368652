import { alternatives, type Shape } from '../shape.js'

/** A date comes first, since a library may decode one from text that its JSON Schema does not describe. */
const TEXTS = [
  ...['2020-01-01T00:00:00Z', '2020-01-01', '00:00:00Z', '00:00:00', 'P1D'],
  ...['00000000-0000-4000-8000-000000000000', '00000000-0000-7000-8000-000000000000'],
  ...['a@example.com', 'https://example.com/', '192.0.2.1', '2001:db8::1'],
]

/** A value that a shape takes, or `undefined` if none is found. `fits` tests the constraints of one shape. */
export function sampleOf(
  root: Shape,
  fits: (shape: Shape, value: unknown) => boolean,
  trail: readonly Shape[] = [],
): unknown {
  if (trail.includes(root)) return undefined
  const inner = (shape: Shape): unknown => sampleOf(shape, fits, [...trail, root])
  const [example] = (root.schema.examples ?? []) as unknown[]
  for (const shape of alternatives(root)) {
    const written = example === undefined || shape.kind === 'date' || shape.kind === 'bigint' ? [] : [example]
    const found = [...written, ...candidatesFor(shape, inner)].find(
      (each) => each !== undefined && fits(shape, each),
    )
    if (found !== undefined) return found
  }
  return undefined
}

function candidatesFor(shape: Shape, inner: (shape: Shape) => unknown): unknown[] {
  const { schema } = shape
  const whole = <Value>(members: unknown[], value: Value): Value[] =>
    members.includes(undefined) ? [] : [value]
  if (Array.isArray(schema.enum)) return schema.enum
  switch (shape.kind) {
    case 'string': {
      const lengths = Array.from({ length: 64 }, (_, index) => Number(schema.minLength ?? 1) + index)
      return [
        ...TEXTS,
        ...lengths.flatMap((length) => ['a'.repeat(length), '0'.repeat(length), 'A'.repeat(length)]),
      ]
    }
    case 'number':
    case 'integer': {
      const bounds = [
        schema.minimum,
        schema.exclusiveMinimum,
        schema.maximum,
        schema.exclusiveMaximum,
        schema.multipleOf,
      ]
      const near = bounds.flatMap((bound) =>
        typeof bound === 'number' ? [bound, bound + 1, bound - 1, bound + 0.5] : [],
      )
      return [1, 0, ...near].filter((each) => shape.kind === 'number' || Number.isInteger(each))
    }
    case 'array': {
      const items = Array.from({ length: Number(schema.minItems ?? 0) }, () => inner(shape.item))
      return whole(items, items)
    }
    case 'tuple':
      return whole(shape.items.map(inner), shape.items.map(inner))
    case 'object': {
      const entries = shape.fields
        .filter(({ required }) => required)
        .map((field) => [field.key, inner(field.shape)])
      return whole(
        entries.map(([, value]) => value),
        Object.fromEntries(entries),
      )
    }
    default: {
      const leaves = {
        any: 0,
        null: null,
        boolean: false,
        bigint: 1n,
        date: new Date(0),
        literal: schema.const,
      }
      return [(leaves as Record<string, unknown>)[shape.kind]]
    }
  }
}
