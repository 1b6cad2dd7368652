import { isNameless, OCTETS } from '../../../lib/http/upload-types.js'
import type { Outline } from '../../../lib/schemas/outline.js'
import type { Shape } from '../../../lib/schemas/shape.js'
import type { PartHeaders } from './part-headers.js'

export function isJsonType(type: string | undefined): boolean {
  return type !== undefined && /[/+]json$/.test(type)
}

/**
 * Whether a part is a file. Its headers do not always tell: RFC 7578 lets a file go without a name, and `FormData`
 * can give a field a type only as a `Blob`, which it names `blob`. So `place`, what the schema wants, decides those.
 */
export function isFilePart({ filename, type }: PartHeaders, place: Outline | undefined): boolean {
  const looksLikeFile = filename !== undefined || type === OCTETS
  if (!looksLikeFile && type === undefined) return false
  const kinds = place === undefined ? [] : valueKindsOf(place)
  if (kinds.length === 0 || kinds.includes('any') || kinds.includes('custom')) return looksLikeFile
  if (kinds.every((kind) => kind === 'upload')) return true
  if (!looksLikeFile || kinds.includes('upload')) return looksLikeFile
  if (isJsonType(type) || filename === undefined) return false
  const isTextBlob = isNameless(filename) && (type?.startsWith('text/') ?? true)
  return !isTextBlob
}

/** The kinds of value that a place takes, alone or as the items of lists at any depth. */
function valueKindsOf(place: Outline): Shape['kind'][] {
  const levels = new Set([place])
  for (const level of levels) if (level.isList()) levels.add(level.item(0))
  return [...levels]
    .flatMap(({ shapes }) => shapes.map(({ kind }) => kind))
    .filter((kind) => !['array', 'tuple', 'null', 'undefined'].includes(kind))
}
