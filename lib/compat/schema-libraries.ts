// Relies on: how Zod, Valibot and ArkType describe their schemas to the hooks of their converters, such as Zod's
// `_zod.def`. Standard JSON Schema has no word for a date, a big integer, a file or a codec, and these hooks
// write them as the schema reader spells them. test/proofs/schemas fails if a library changes.
import { afterToJson } from '../core/built-ins.js'
import { valibotMarksOf, zodMarksOf } from './access-marks.js'

/** Which side of a schema's transforms: what a request holds, or what a method gets and returns. */
export type Form = 'input' | 'output'

export type Document = Record<string | symbol, unknown>

/** What a conversion finds out beside the document. */
export interface Findings {
  /** Whether the whole value may be absent. */
  isOptional?: boolean
  /** Whether the schema is known to run none of the user's code, and so never to wait. */
  isPure?: boolean
  /** Whether it has a transform that the library cannot reverse. */
  isOneWay?: boolean
  /** Whether a place that takes any value may be the result of a transform, and not meant so. */
  hidesTransforms?: boolean
  /** Set by a conversion that must run again, with the options that it has completed. */
  isIncomplete?: boolean
  /** For the output form. The keyword `CODEC` holds an index in this list. */
  codecs: ResponseCodec[]
}

/** Turns a method's value into the one that is sent. */
export interface ResponseCodec {
  encode: (value: unknown) => unknown
  /** The library's schema whose input is what `encode` gives. Default: the place keeps its type. */
  wire?: unknown
}

/** The keyword of a place that has a `ResponseCodec`. */
export const CODEC = 'x-iris-codec'

type Options = (schema: never, form: Form, found: Findings) => Record<string, unknown>

/** The keyword of a place whose type is not known, such as the result of a transform. */
export const UNTYPED = 'x-iris-untyped'

const TYPES = new Map<unknown, string>([
  ['date', 'Date'],
  [Date, 'Date'],
  ['bigint', 'bigint'],
  ['undefined', 'undefined'],
  ['void', 'undefined'],
  ['file', 'File'],
  ['blob', 'File'],
  [File, 'File'],
  [Blob, 'File'],
  [Uint8Array, 'Uint8Array'],
])

/** The keywords for a library's name of a type, or for a class. */
function keywordsFor(type: unknown): Document {
  return TYPES.has(type) ? { type: TYPES.get(type) } : { [UNTYPED]: true }
}

/** Zod documents `_zod` for the authors of libraries. */
interface ZodSchema {
  _zod: {
    def: {
      type: string
      check?: string
      checks?: ZodSchema[]
      in?: ZodSchema
      out?: ZodSchema
      shape?: Record<string, ZodSchema>
      values?: unknown[]
      pattern?: RegExp
      mode?: string
      catchall?: unknown
      reverseTransform?: unknown
      tx?: ResponseCodec['encode']
    }
    bag: { Class?: unknown }
    optin?: string
    /** What a lazy schema stands for. */
    innerType?: ZodSchema
  }
  /** zod/mini lacks it. */
  encode?: ResponseCodec['encode']
}

/** A schema and all inside it. The converter visits only one side of a pipe. */
function zodPartsOf(root: ZodSchema): ZodSchema[] {
  const parts = new Set([root])
  for (const { _zod } of parts) {
    const members = [...Object.values(_zod.def), ...Object.values(_zod.def.shape ?? {}), _zod.innerType]
    for (const each of members.flat())
      if (Object(each) === each && '_zod' in (each as object)) parts.add(each as ZodSchema)
  }
  return [...parts]
}

function isOneWayInZod({ _zod: { def }, encode }: ZodSchema): boolean {
  return def.type === 'transform' || (def.reverseTransform !== undefined && encode === undefined)
}

function zodRewritesOf({ _zod }: ZodSchema): ResponseCodec['encode'][] {
  return (_zod.def.checks ?? []).flatMap((check) => check._zod.def.tx ?? [])
}

/**
 * What Zod's own `encode` does at one place: it reverses a codec, and runs `overwrite` and `trim` as parsing does.
 * `wrapped` is the codec of the schema that this one wraps, as `optional` does.
 */
function zodCodecOf(schema: ZodSchema, wrapped: ResponseCodec | undefined): ResponseCodec | undefined {
  const { reverseTransform, in: wire, out } = schema._zod.def
  const changesValue = (part: ZodSchema): boolean =>
    part._zod.def.reverseTransform !== undefined || (part !== wire && zodRewritesOf(part).length > 0)
  if (reverseTransform !== undefined || (wire !== undefined && zodPartsOf(wire).some(changesValue)))
    return schema.encode && { encode: (value) => schema.encode!(value), wire }
  const keepsType = wire !== undefined && wire._zod.def.type === out!._zod.def.type
  const rewrites = [...zodRewritesOf(schema), ...(keepsType ? zodRewritesOf(wire) : [])]
  if (rewrites.length === 0) return wrapped
  // Text may be given as a value with `toJSON`, such as a URL.
  const first: ResponseCodec['encode'][] =
    (out ?? schema)._zod.def.type === 'string' ? [(given) => afterToJson(given)] : []
  const steps = [...first, ...rewrites, ...(wrapped === undefined ? [] : [wrapped.encode])]
  const encode = (given: unknown): unknown =>
    given === null ? null : steps.reduce<unknown>((value, step) => step(value), given)
  return { encode, wire: wrapped?.wire }
}

/** JSON Schema has no flags, and without them such a pattern would refuse good values. */
function needsFlags(pattern: unknown): pattern is RegExp {
  return pattern instanceof RegExp && /[ims]/.test(pattern.flags)
}

const ZOD_LACKS = 'date bigint undefined void custom transform map set symbol function nan'.split(' ')
const ZOD_PURE_CHECK =
  /^(?:(?:less|greater)_than|multiple_of|\w+_(?:format|length|size|equals|type)|overwrite)$/

const zod: Options = (root: Partial<ZodSchema>, form, found) => {
  found.isOptional = root._zod?.optin !== undefined
  found.isPure = true
  const override = ({ zodSchema, jsonSchema }: { zodSchema: ZodSchema; jsonSchema: Document }): void => {
    const { def, bag } = zodSchema._zod
    const isPure = (def.checks ?? []).every(({ _zod }) => ZOD_PURE_CHECK.test(_zod.def.check ?? ''))
    if (!isPure || ['pipe', 'transform', 'custom', 'promise'].includes(def.type)) found.isPure = false
    if (ZOD_LACKS.includes(def.type)) Object.assign(jsonSchema, keywordsFor(bag.Class ?? def.type))
    if (typeof def.values?.[0] === 'bigint') Object.assign(jsonSchema, { type: 'bigint', const: undefined })
    // The function of `z.preprocess` expects the value as it was sent.
    if (form === 'input' && def.in?._zod.def.type === 'transform') jsonSchema[UNTYPED] = true
    const flagged = [zodSchema, ...(def.checks ?? [])].map(({ _zod }) => _zod.def.pattern).filter(needsFlags)
    for (const each of [jsonSchema, ...((jsonSchema.allOf ?? []) as Document[])])
      if (flagged.some(({ source }) => source === each.pattern)) delete each.pattern
    // An object drops other keys and does not refuse them, so an intersection keeps those of its other parts.
    if (def.type === 'object' && def.catchall === undefined) delete jsonSchema.additionalProperties
    if (def.type === 'intersection' && Array.isArray(jsonSchema.allOf))
      jsonSchema.allOf = (jsonSchema.allOf as Document[]).map((part) => ({
        ...part,
        additionalProperties: part.additionalProperties || undefined,
      }))
    if (def.type === 'record' && def.mode === 'loose') jsonSchema.additionalProperties ??= true
    // To OpenAPI, `readOnly` would mean that a request must not have the field.
    if (def.type === 'readonly') delete jsonSchema.readOnly
    Object.assign(jsonSchema, zodMarksOf(zodSchema))
    if (typeof jsonSchema.default === 'bigint') delete jsonSchema.default
    const codec =
      form === 'output' ? zodCodecOf(zodSchema, found.codecs[jsonSchema[CODEC] as number]) : undefined
    if (form === 'output' && def.type === 'pipe') found.isOneWay ||= zodPartsOf(zodSchema).some(isOneWayInZod)
    if (codec !== undefined) jsonSchema[CODEC] = found.codecs.push(codec) - 1
    if (def.type !== 'file') return
    const { maxLength: maxSize, anyOf = [jsonSchema] } = jsonSchema
    const types = (anyOf as Document[]).flatMap(({ contentMediaType }) => contentMediaType ?? [])
    for (const key of ['minLength', 'maxLength', 'anyOf', 'contentMediaType', 'contentEncoding'])
      delete jsonSchema[key]
    Object.assign(jsonSchema, { type: 'File', maxSize, types: types.length > 0 ? types : undefined })
  }
  return { unrepresentable: 'any', override }
}

interface ValibotItem {
  kind: string
  type: string
  class?: unknown
  literal?: unknown
  options?: unknown[]
  wrapped?: ValibotItem
  requirement?: unknown
  entries?: Record<string, ValibotItem>
  default?: unknown
  fallback?: unknown
}

interface ValibotContext {
  valibotSchema: ValibotItem
  valibotAction: ValibotItem
  jsonSchema: Document
  errors?: string[]
}

/** The transformations that a response can do without: they tidy text, or give the date that is sent as such text. */
const VALIBOT_HARMLESS = /^(?:trim.*|to_.*_case|to_date|normalize|brand|flavor|readonly)$/

interface ValibotRoot {
  '~standard': { jsonSchema: Record<Form, (options: object) => unknown> }
}

/** Either form skips a part of each pipe, so this conversion visits all of it. */
function isOneWayInValibot(root: ValibotRoot, definitions: object): boolean {
  let isOneWay = false
  const overrideAction = ({ valibotAction: { kind, type } }: ValibotContext): void => {
    isOneWay ||= kind === 'transformation' && !VALIBOT_HARMLESS.test(type)
  }
  const libraryOptions = { typeMode: 'ignore', errorMode: 'ignore', definitions, overrideAction }
  root['~standard'].jsonSchema.output({ target: 'draft-07', libraryOptions })
  return isOneWay
}

const valibot: Options = (root: ValibotRoot, form, found) => {
  const definitions: Record<string, ValibotItem> = {}
  found.isOneWay = form === 'output' && isOneWayInValibot(root, definitions)
  /** The converter refuses what `required` makes of a field, but converts the field itself as a definition. */
  function referenceTo(field: ValibotItem): Document {
    const fields = Object.values(definitions)
    if (!fields.includes(field)) {
      definitions[`__schema${fields.push(field) - 1}`] = field
      found.isIncomplete = true
      found.isOneWay ||= form === 'output' && isOneWayInValibot(root, { field })
    }
    return { $ref: `#/$defs/__schema${fields.indexOf(field)}` }
  }
  return {
    definitions,
    overrideSchema({ valibotSchema, jsonSchema, errors }: ValibotContext) {
      const { kind, type, class: made, literal, options, wrapped, fallback } = valibotSchema
      if (kind !== 'schema') throw new Error('it holds a schema of another library, which Valibot cannot run')
      // The outermost schema is the last to be converted.
      found.isOptional = ['optional', 'nullish', 'undefinedable'].includes(type)
      // Valibot hands out a fallback itself, and only what is known as a default is copied.
      if (form === 'input' && typeof fallback === 'object' && fallback !== null)
        jsonSchema.default ??= fallback
      for (const [key, field] of Object.entries((jsonSchema.properties ?? {}) as Record<string, Document>))
        Object.assign(field, valibotMarksOf(valibotSchema.entries?.[key]))
      // What `partial` wraps is not asked for its default.
      if (type === 'optional' && valibotSchema.default === undefined) delete jsonSchema.default
      if (errors && type.startsWith('non_')) return referenceTo(wrapped!)
      if (typeof (literal ?? options?.[0]) === 'bigint') return keywordsFor('bigint')
      if (type === 'loose_object') return { ...jsonSchema, additionalProperties: true }
      return errors && (jsonSchema.type === undefined ? keywordsFor(made ?? type) : jsonSchema)
    },
    overrideAction({ valibotAction: { type, requirement }, jsonSchema }: ValibotContext) {
      if (type === 'max_size') return { ...jsonSchema, maxSize: requirement }
      if (needsFlags(requirement)) return { ...jsonSchema, pattern: undefined }
      // Such text has no zone, which the formats `date-time` and `time` require.
      if (/^iso_(?:date_)?time(?:_second)?$/.test(type))
        return { ...jsonSchema, format: undefined, pattern: (requirement as RegExp).source }
      if (type === 'mime_type') return { ...jsonSchema, types: requirement }
      return form === 'output' && type === 'to_date' ? keywordsFor(Date) : jsonSchema
    },
  }
}

interface ArkContext {
  code: string
  base?: Document
  domain?: string
  proto?: unknown
  unit?: unknown
  out?: unknown
  elements?: Document[]
}

interface ArkType {
  in: { allows: (value: unknown) => boolean }
  toJsonSchema: (options: object) => unknown
}

const arktype: Options = (root: ArkType, form, found) => {
  found.isOptional = root.in.allows(undefined)
  const fallback = ({ code, base, domain, proto, unit, out, elements }: ArkContext): Document | undefined => {
    if (code === 'symbolKey') throw new Error('it has a symbol as a key. Does it hold a TypeBox schema?')
    // A date is sent as the text that `string.date.parse` reads. A user's morph of such text has no output type.
    if (code === 'morph' && base?.format === 'date-time' && out === null) found.hidesTransforms = true
    else if (code === 'morph') found.isOneWay = true
    if (code === 'arrayPostfix')
      return { type: 'array', items: { anyOf: [base!.items, base!.additionalItems ?? [], elements].flat() } }
    if (!['date', 'domain', 'proto', 'unit'].includes(code)) return base
    return { ...base, ...keywordsFor(code === 'unit' ? typeof unit : (domain ?? proto ?? code)) }
  }
  // The output form writes the result of a user's morph as `unknown`, and does not call `fallback` for it.
  if (form === 'output') root.toJsonSchema({ fallback })
  return { fallback, aliasDefs: true }
}

/** By `~standard.vendor`. A library that is not here is converted with no options. */
export const CONVERTER_OPTIONS = new Map([
  ['zod', zod],
  ['valibot', valibot],
  ['arktype', arktype],
])
