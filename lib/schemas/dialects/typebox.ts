import type * as TypeBox from '@sinclair/typebox'
import { isThenable } from '../../core/helpers.js'
import type { FormatTest, Keywords, Shape, Transform } from '../shape.js'
import copies from './typebox-copies.cjs'
import type { OwnSchema, SchemaOf } from './types.js'

// TypeBox registers its symbols globally, so a schema can be read without loading TypeBox.
export const kKind = Symbol.for('TypeBox.Kind')
export const kOptional = Symbol.for('TypeBox.Optional')
export const kReadonly = Symbol.for('TypeBox.Readonly')
export const kTransform = Symbol.for('TypeBox.Transform')

/** The key of a schema's `Refine` rules. It is not a symbol, which a copy of the schema could lose. */
export const kRules = 'irisRules'
export const kUpload = Symbol.for('fastify-iris.upload')
/** Marks the schema that `#` means to the references inside it, even after it has been put in another. */
export const kDocument = Symbol('document')
/**
 * Marks a schema that TypeBox 0.34 did not build. Reading it does not load that for its registry of kinds, and
 * its strings are measured as JSON Schema says, in code points.
 */
export const kForeign = Symbol('foreign')

/** Whether a schema is of TypeBox 0.34, or adopted. On a route, any other is left to Fastify. */
export function isSchema(schema: unknown): schema is OwnSchema {
  return typeof schema === 'object' && schema !== null && kKind in schema
}

/** Makes a schema of plain JSON Schema, as `Type.Unsafe` does. */
export function fromJsonSchema<Value>(keywords: object): SchemaOf<Value> {
  return { [kKind]: 'Unsafe', ...keywords } as unknown as SchemaOf<Value>
}

export function transformOf(schema: Keywords): Transform | undefined {
  const codec = schema[kTransform] as TypeBox.TransformOptions | undefined
  return (
    codec && {
      decode: (value): unknown => codec.Decode(value),
      encode: (value): unknown => codec.Encode(value),
    }
  )
}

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

const BUILT_IN_KINDS = new Set(
  `Any Argument Array AsyncIterator BigInt Boolean Computed Constructor Date Function Import Integer Intersect
  Iterator Literal MappedKey MappedResult Never Not Null Number Object Promise Record Ref RegExp String Symbol
  TemplateLiteral This Tuple Uint8Array Undefined Union Unknown Void`.split(/\s+/),
)

/** The check that the app has put in `TypeRegistry` for a schema's kind. */
export function customCheckOf(schema: Keywords): Shape['check'] {
  const kind = schema[kKind] as string | undefined
  if (kind === undefined || kind === 'Unsafe' || kForeign in schema) return undefined
  const isBuiltIn = BUILT_IN_KINDS.has(kind)
  const has = ({ TypeRegistry }: ReturnType<typeof copies.all>[number]): boolean => TypeRegistry.Has(kind)
  const copy = copies.inUse().find(has) ?? (isBuiltIn ? undefined : copies.all().find(has))
  if (copy !== undefined)
    return (value) =>
      copy.TypeRegistry.Get(kind)!(schema, value) ? undefined : messageFor('Kind', schema, value)
  // With a keyword that gives its type, the schema is plain JSON Schema, as it is to Fastify.
  if (
    !isBuiltIn &&
    !['type', 'enum', 'const', '$ref', 'anyOf', 'oneOf', 'allOf'].some((key) => key in schema)
  )
    throw new Error(`the kind '${kind}' is not in TypeRegistry, so it would take any value. Register it`)
  return undefined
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
