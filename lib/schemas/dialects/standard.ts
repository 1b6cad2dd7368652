// A Standard Schema (standardschema.dev). Its JSON Schema describes it, and its own library validates.
import { messageOf } from '../../core/errors.js'
import { isThenable } from '../../core/helpers.js'
import type { Issue } from '../../core/http-error.js'
import { schemasIn } from '../keywords.js'
import { describeLeaf, type Library, type UploadRules } from '../shape.js'
import { parseDate } from '../text.js'
import { isFields } from '../values.js'
import { PendingValidation, pointerTo, ValidationFailure } from '../walk/context.js'
import { isJsonSchema } from './json-schema.js'
import { kName, normalize, withLibrary, type Document, type Form } from './library.js'
import { kDocument, kKind, kOptional, kTransform, kUpload } from './typebox.js'
import type { OwnSchema } from './types.js'
import {
  CODEC,
  converterFor,
  CONVERTER_OPTIONS,
  outermostCodecOf,
  UNTYPED,
  type Codec,
  type Findings,
} from './vendors.js'

interface StandardIssue {
  message: string
  path?: readonly (PropertyKey | { key: PropertyKey })[]
  /** The rest are Zod's, Valibot's or ArkType's own. */
  code?: unknown
  type?: unknown
  keys?: string[]
}

interface Result {
  value?: unknown
  issues?: readonly StandardIssue[]
}

export interface Standard {
  '~standard': {
    vendor: string
    validate: (value: unknown) => Result | Promise<Result>
    jsonSchema?: Record<Form, (options: object) => Document>
  }
  /** Zod's. */
  safeParseAsync?: (value: unknown) => Promise<{ data?: unknown; error?: Result }>
}

export function isStandard(schema: unknown): schema is Standard {
  return typeof (schema as Partial<Standard> | undefined)?.['~standard']?.validate === 'function'
}

/** On an adopted schema: why it cannot filter a response. */
export const kCannotWrite = Symbol('cannot write')

const ONE_WAY =
  'it has a transform that works one way, which a response would skip. Give the response a schema without it, ' +
  "and change the value in the method. Or use a codec, such as z.codec of 'zod', which is encoded on the way out"

const NO_OUTPUT_TYPE =
  'it has a custom type with no schema, so a response cannot be filtered by it. ' +
  'Give the response a schema of its own. Describe a Map as a record, and a Set as an array'

export function fromStandard(schema: Standard, form: Form): OwnSchema {
  const { vendor, jsonSchema } = schema['~standard']
  const found: Findings = { codecs: [] }
  if (jsonSchema === undefined) {
    const lacksJsonSchema = `it gives no JSON Schema, without which it can only take JSON. ${converterFor(vendor)}`
    return withLibrary({ [kCannotWrite]: lacksJsonSchema }, () => ({
      ...libraryOf(schema, found),
      lacksJsonSchema,
    }))
  }
  const codec = form === 'output' ? outermostCodecOf(schema, vendor) : undefined
  const document = codec === undefined ? documentOf(schema, form, form, found) : encoding({}, codec)
  const schemas = schemasIn(document)
  const isOneWay = found.isOneWay || (found.hidesTransforms && !schemas.every(isJsonSchema))
  const problem = isOneWay ? ONE_WAY : schemas.some((each) => kUntyped in each) ? NO_OUTPUT_TYPE : undefined
  return withLibrary(
    {
      ...document,
      ...(found.isOptional && { [kOptional]: 'Optional' }),
      ...(problem !== undefined && { [kCannotWrite]: problem }),
    },
    () => libraryOf(schema, found),
  )
}

/** The JSON Schema of one `side` of a schema, for use as `form`. The two differ for what a codec sends. */
function documentOf(schema: Standard, side: Form, form: Form, found: Findings): Document {
  const { vendor, jsonSchema } = schema['~standard']
  let document: Document
  try {
    const libraryOptions = CONVERTER_OPTIONS.get(vendor)?.(schema as never, side, found)
    // A library may hand out the same objects again, and they are changed here.
    document = normalize(structuredClone(jsonSchema![side]({ target: 'draft-07', libraryOptions })))
  } catch (cause) {
    const hint = 'A schema of another library cannot stand inside it, nor can Upload()'
    throw new Error(`${vendor} cannot convert it to JSON Schema (${messageOf(cause)}). ${hint}`, { cause })
  }
  delete document.$schema
  for (const [name, each] of Object.entries(definitionsOf(document)))
    each.id ??= /^(?:__schema)?\d+$/.test(name) ? 'Schema' : name
  for (const each of schemasIn(document) as Document[]) {
    annotate(each, form)
    if (CODEC in each) encoding(each, found.codecs[each[CODEC] as number]!)
  }
  // A named schema is written as a reference to its own definition, and a reference is slower to bind.
  return Object.keys(document).length === 2 ? dereferenced(document) : document
}

/** What stays of a place whose type a codec changes. */
const KEPT_BY_CODEC: unknown[] = [
  'title',
  'description',
  'deprecated',
  'readOnly',
  'writeOnly',
  'definitions',
  kName,
]

/** Makes a schema, in place, encode its value and describe what is then sent. */
function encoding(schema: Document, { encode, wire }: Codec): Document {
  delete schema[CODEC]
  if (wire !== undefined) {
    const sent = documentOf(wire as Standard, 'input', 'output', { codecs: [] })
    for (const key of Reflect.ownKeys(schema)) if (!KEPT_BY_CODEC.includes(key)) delete schema[key]
    // The references in `sent` must lead to its own schemas, and not to one that encodes again.
    const hasReferences = schemasIn(sent).some(({ $ref }) => $ref !== undefined)
    const keywords = hasReferences ? normalize({ allOf: [{ ...sent, [kDocument]: true }] }) : sent
    Object.assign(schema, { ...keywords, ...schema })
  }
  return Object.assign(schema, { [kKind]: 'Unsafe', [kTransform]: { Encode: encode } })
}

/** Marks a place whose value goes to the library as it was sent. */
export const kUntyped = Symbol('untyped')

function annotate(schema: Document, form: Form): void {
  const { id, $id = id, type, maxSize, types } = schema
  if (typeof $id === 'string') schema[kName] = form === 'input' ? `${$id}Input` : $id
  // Draft 7 allows no keyword beside `$ref`, so converters put a lone one in `allOf`.
  const [lone, second] = (schema.allOf ?? []) as Document[]
  if (lone?.$ref !== undefined && second === undefined && Object.keys(lone).length === 1) {
    schema.$ref = lone.$ref
    delete schema.allOf
  }
  if (schema[UNTYPED]) schema[kUntyped] = true
  if (type === 'File')
    Object.assign(schema, { type: 'string', format: 'binary', [kUpload]: { maxSize, types } as UploadRules })
  // A default that a function makes has been made once, and must not be sent as if it were new.
  if (form === 'output') delete schema.default
  for (const key of ['id', '$id', UNTYPED, 'maxSize', 'types']) delete schema[key]
}

function definitionsOf({ definitions, $defs }: Document): Record<string, Document> {
  return { ...(definitions as object), ...($defs as object) }
}

/** A document with the definition that its outermost `$ref` leads to, if any, in place of that. */
export function dereferenced(schema: object): Document {
  const document = schema as Document
  const { $ref, ...rest } = document
  const target = typeof $ref === 'string' ? definitionsOf(document)[$ref.split('/')[2]!] : undefined
  return target === undefined ? document : { ...target, ...rest }
}

function libraryOf(schema: Standard, { isPure }: Findings): Library {
  const standard = schema['~standard']
  // Zod's Standard Schema tries a synchronous pass first. That would start an async rule twice, and leave
  // the first promise with no handler.
  const parsesAsync = standard.vendor === 'zod' && !isPure && schema.safeParseAsync !== undefined
  return {
    compile: (_findFormat, maxErrors) => (value, mayWait) => {
      const result =
        parsesAsync && mayWait
          ? schema.safeParseAsync!(value).then(({ data, error }): Result => error ?? { value: data })
          : standard.validate(value)
      const outcome = ({ issues, value: output }: Result): unknown => {
        if (!issues) return output
        const first = Array.from({ length: Math.min(issues.length, maxErrors) }, (_, at) => issues[at]!)
        const all = first.flatMap((issue) => toIssues(issue, value, standard.vendor, maxErrors))
        return new ValidationFailure(all.slice(0, maxErrors))
      }
      return isThenable(result)
        ? new PendingValidation(Promise.resolve(result).then(outcome))
        : outcome(result)
    },
  }
}

/**
 * The default messages of Zod, Valibot and ArkType for text in place of a date. They ask for a `Date`, which no
 * client can send. A message that the app wrote or translated does not match, and is kept.
 */
const NOT_A_DATE =
  /^Invalid input: expected date, received string$|^Invalid type: Expected Date$|must be a Date$/

function toIssues(issue: StandardIssue, root: unknown, vendor: string, maxErrors: number): Issue[] {
  const path = Array.from(issue.path ?? [], (step) => String(typeof step === 'object' ? step.key : step))
  const pointer = path.map(pointerTo).join('')
  if (issue.code === 'unrecognized_keys' && issue.keys !== undefined) {
    const unexpected = { keyword: 'additionalProperties', message: 'Unexpected property' }
    return issue.keys.slice(0, maxErrors).map((key) => ({ pointer: pointer + pointerTo(key), ...unexpected }))
  }
  const value = path.reduce((parent, key) => (parent as Document | undefined)?.[key], root)
  const code = issue.code ?? issue.type
  const keyword = value === undefined ? 'required' : typeof code === 'string' ? code : 'schema'
  // Valibot and ArkType end a message with what they were given.
  const message = issue.message.replace(/(?: but received |: Received | \(was ).*/s, '')
  if (typeof value === 'string' && NOT_A_DATE.test(message) && parseDate(value) === undefined)
    return [{ pointer, keyword, message: `Expected ${describeLeaf({ kind: 'date', schema: {} })}` }]
  const isQuoted = quotes(message, value, vendor)
  return [{ pointer, keyword, message: isQuoted ? 'Invalid value' : message, ...limitOf(issue) }]
}

/** The bound that a value has passed: Zod's `minimum` or `maximum`, Valibot's `requirement`, or ArkType's `rule`. */
function limitOf(issue: object): Pick<Issue, 'limit'> {
  const { minimum, maximum, requirement, rule } = issue as Document
  const limit = minimum ?? maximum ?? requirement ?? rule
  return typeof limit === 'number' ? { limit } : {}
}

/** Whether a message holds a value, as a custom or translated one may, or that of a library that we do not know. */
function quotes(message: string, value: unknown, vendor: string): boolean {
  if (Array.isArray(value) || isFields(value))
    return (
      !CONVERTER_OPTIONS.has(vendor) && Object.values(value).some((each) => quotes(message, each, vendor))
    )
  // A number in a message of Zod or ArkType is a bound.
  const isNumber = ['number', 'bigint'].includes(typeof value) && vendor !== 'zod' && vendor !== 'arktype'
  if (typeof value !== 'string' && !isNumber) return false
  const text = String(value)
  // Any message may have so short a text by chance.
  return text.length < 4
    ? [...'"\'`'].some((mark) => message.includes(mark + text + mark))
    : message.includes(text)
}
