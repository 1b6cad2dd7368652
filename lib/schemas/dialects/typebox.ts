// The registries of TypeBox 0.34: its formats, its custom kinds and its messages.
import { isThenable } from '../../core/helpers.js'
import type { FormatTest, Keywords, Shape } from '../shape.js'
import { kKind } from './marks.js'
import copies from './typebox-copies.cjs'
import type { OwnSchema } from './types.js'

/**
 * The test of a format in TypeBox's `FormatRegistry`. A format that is not there is added as `builtIn`,
 * so that the app's own TypeBox checks know it too.
 */
export function registeredFormat(name: string, builtIn: FormatTest | undefined): FormatTest | undefined {
  const find = (list: ReturnType<typeof copies.all>): ((text: string) => unknown) | undefined =>
    list.map((copy) => copy.FormatRegistry.Get(name)).find((test) => test !== undefined && test !== builtIn)
  const test = find(copies.inUse()) ?? builtIn ?? find(copies.all())
  if (test === undefined) return undefined
  const { FormatRegistry } = copies.inUse()[0]!
  if (!FormatRegistry.Has(name)) FormatRegistry.Set(name, test as FormatTest)
  if (test === builtIn) return builtIn
  return (text) => {
    // TypeBox takes any truthy answer, such as a match.
    const answer = test(text)
    return answer === true || (Boolean(answer) && !isThenable(answer))
  }
}

export const BUILT_IN_KINDS = new Set<unknown>(
  `Any Argument Array AsyncIterator BigInt Boolean Computed Constructor Date Function Import Integer Intersect
  Iterator Literal MappedKey MappedResult Never Not Null Number Object Promise Record Ref RegExp String Symbol
  TemplateLiteral This Tuple Uint8Array Undefined Union Unknown Unsafe Void`.split(/\s+/),
)

/** The check that the app has put in `TypeRegistry` for a schema's kind. */
export function customCheckOf(schema: Keywords): Shape['check'] {
  const kind = schema[kKind] as string | undefined
  if (kind === undefined || kind === 'Unsafe') return undefined
  const has = ({ TypeRegistry }: ReturnType<typeof copies.all>[number]): boolean => TypeRegistry.Has(kind)
  const copy = copies.inUse().find(has) ?? (BUILT_IN_KINDS.has(kind) ? undefined : copies.all().find(has))
  if (copy === undefined) return undefined
  return (value) =>
    copy.TypeRegistry.Get(kind)!(schema, value) ? undefined : messageFor('Kind', schema, value)
}

const capitalised = (word: string): string => word[0]!.toUpperCase() + word.slice(1)

/** The message for a failed bound such as `minimum`, which the app may set with `SetErrorFunction`. */
export function boundMessage({ kind, schema }: Shape, keyword: string, value: unknown): string {
  return messageFor(
    (kind === 'bytes' ? 'Uint8Array' : capitalised(kind)) + capitalised(keyword),
    schema,
    value,
  )
}

function messageFor(failure: string, schema: Keywords, value: unknown): string {
  const list = copies.inUse()
  const copy = list.find((each) => each.GetErrorFunction() !== each.DefaultErrorFunction) ?? list[0]!
  const errorType = copy.ValueErrorType[failure as 'Kind']
  return copy.GetErrorFunction()({
    errorType,
    path: '',
    schema: schema as object as OwnSchema,
    value,
    errors: [],
  })
}
