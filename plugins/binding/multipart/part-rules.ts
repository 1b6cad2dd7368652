// What a body's schema says of one part, from its headers alone.
import { isNameless, OCTETS } from '../../../lib/http/upload-types.js'
import { placeOf } from '../../../lib/schemas/bind/form-keys.js'
import { describeMaxSize } from '../../../lib/schemas/bind/scalars.js'
import { Outline } from '../../../lib/schemas/outline.js'
import type { Shape } from '../../../lib/schemas/shape.js'
import { ownMessage, pointerTo } from '../../../lib/schemas/walk/context.js'
import { refusalError } from '../sources.js'
import type { PartHeaders } from './part-headers.js'

export function isJsonType(type: string | undefined): boolean {
  return type !== undefined && /[/+]json$/.test(type)
}

/**
 * Whether a part is a file. Its headers do not always tell: RFC 7578 lets a file go without a name, and `FormData`
 * can give a field a type only as a `Blob`, which it names `blob`. So what the schema wants decides those.
 */
export function isFilePart(headers: PartHeaders, body: Shape | undefined, maxDepth: number): boolean {
  const { name, filename, type } = headers
  const isDeclared = filename !== undefined || type === OCTETS
  if (!isDeclared && type === undefined) return false
  const place = body && placeOf(Outline.of(body), name, maxDepth)
  const kinds = place === undefined ? [] : valueKindsOf(place.outline)
  if (kinds.length > 0 && kinds.every((kind) => kind === 'upload')) return true
  if (kinds.length === 0 || kinds.some((kind) => ['upload', 'any', 'custom'].includes(kind)))
    return isDeclared
  const isTextBlob = isNameless(filename) && (type?.startsWith('text/') ?? true)
  return filename !== undefined && !isJsonType(type) && !isTextBlob
}

/** The kinds of value that a place takes, alone or as the items of lists at any depth. */
function valueKindsOf(place: Outline): Shape['kind'][] {
  const levels = new Set([place])
  for (const level of levels) if (level.isList()) levels.add(level.item(0))
  return [...levels]
    .flatMap(({ shapes }) => shapes.map(({ kind }) => kind))
    .filter((kind) => !['array', 'tuple', 'null', 'undefined'].includes(kind))
}

export interface SizeRule {
  maxSize: number
  refusal: () => Error
}

/** The greatest `maxSize` for a file of this name, if the field has room for one more after `earlier` files. */
export function sizeRuleOf(
  body: Shape,
  name: string,
  maxDepth: number,
  earlier: number,
): SizeRule | undefined {
  const place = placeOf(Outline.of(body), name, maxDepth)
  if (place === undefined) return undefined
  const { outline, steps } = place
  const isFull = outline.shapes.every(
    ({ kind, schema }) => (kind !== 'array' && kind !== 'tuple') || earlier >= Number(schema.maxItems),
  )
  const shapes = [...(earlier === 0 ? outline.shapes : []), ...(isFull ? [] : outline.item(earlier).shapes)]
  const sizeOf = ({ upload }: Shape): number => upload?.maxSize ?? -1
  const [shape] = shapes.sort((a, b) => sizeOf(b) - sizeOf(a))
  if (shape?.upload?.maxSize === undefined) return undefined
  const { maxSize } = shape.upload
  const refusal = (): Error => {
    const message = ownMessage(shape, 'maxSize') ?? describeMaxSize(maxSize)
    return refusalError('body', [{ pointer: steps.map(pointerTo).join(''), keyword: 'maxSize', message }])
  }
  return { maxSize, refusal }
}
