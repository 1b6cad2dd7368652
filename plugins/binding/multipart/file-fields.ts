import { placeOf } from '../../../lib/schemas/bind/form-keys.js'
import type { Outline } from '../../../lib/schemas/outline.js'
import type { Shape } from '../../../lib/schemas/shape.js'
import { pointerTo } from '../../../lib/schemas/walk/context.js'

/** An `Upload` field of the body schema. */
export interface FileField {
  /** In a union, the upload with the greatest `maxSize`. */
  shape: Shape
  maxSize: number | undefined
  /** How many files may come under this very name. */
  count: number
  pointer: string
}

/** Finds the `Upload` that a part's name leads to, so that its limit applies while the file arrives. */
export function fileFieldOf(root: Outline, name: string, maxDepth: number): FileField | undefined {
  const place = placeOf(root, name, maxDepth)
  if (place === undefined) return undefined
  const { outline, steps } = place
  const counts = outline.shapes.map((shape) =>
    shape.kind === 'array'
      ? ((shape.schema.maxItems as number | undefined) ?? Infinity)
      : shape.kind === 'tuple'
        ? shape.items.length
        : 1,
  )
  const members = outline.shapes.flatMap((shape) =>
    shape.kind === 'tuple' ? shape.items.map((_item, index) => index) : [0],
  )
  const sizeOf = (shape: Shape): number => shape.upload!.maxSize ?? -1
  const [shape] = [outline, ...members.map((index) => outline.item(index))]
    .flatMap(({ shapes }) => shapes.filter(({ kind }) => kind === 'upload'))
    .sort((a, b) => sizeOf(b) - sizeOf(a))
  if (shape === undefined) return undefined
  return {
    shape,
    maxSize: shape.upload!.maxSize,
    count: Math.max(...counts),
    pointer: steps.map(pointerTo).join(''),
  }
}
