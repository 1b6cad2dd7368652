import { otherCopy, typeBox } from './typebox.js'

const BUILT_IN = new Set(
  `Any Argument Array AsyncIterator BigInt Boolean Computed Constructor Date Function Import Integer Intersect
  Iterator Literal MappedKey MappedResult Never Not Null Number Object Promise Record Ref RegExp String Symbol
  TemplateLiteral This Tuple Uint8Array Undefined Union Unknown Void`.split(/\s+/),
)

/** Whether the app has put a check for this kind in `TypeRegistry`. */
export function isCustomKind(kind: string): boolean {
  if (kind === 'Unsafe') return false
  const { TypeRegistry } = typeBox()
  if (TypeRegistry.Has(kind)) return true
  if (BUILT_IN.has(kind)) return false
  const check = otherCopy(true)?.TypeRegistry.Get(kind)
  if (check !== undefined) TypeRegistry.Set(kind, check)
  else
    warnOfUnchecked(`The kind '${kind}' is not in TypeRegistry, so only its JSON Schema keywords are tested`)
  return check !== undefined
}

const warned = new Set<string>()

/** For a part of a schema that lets through more than it seems to. */
export function warnOfUnchecked(problem: string): void {
  if (!warned.has(problem)) process.emitWarning(`${problem}.`, { code: 'IRIS_SCHEMA' })
  warned.add(problem)
}
