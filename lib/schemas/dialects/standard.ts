// A Standard Schema (standardschema.dev). Its JSON Schema describes it, and its own library validates.
import {
  CODEC,
  CONVERTER_OPTIONS,
  UNTYPED,
  type ResponseCodec,
  type Document,
  type Findings,
  type Form,
} from '../../compat/schema-libraries.js'
import { messageOf } from '../../core/errors.js'
import { isThenable } from '../../core/helpers.js'
import { pick, schemasIn } from '../keywords.js'
import type { Library, UploadRules } from '../shape.js'
import { PendingValidation, ValidationFailure } from '../walk/context.js'
import { adaptEffect } from './effect.js'
import { isJsonSchema } from './json-schema.js'
import { kMarks, mark, marksOf, withMarks, type Marks } from './marks.js'
import { normalize } from './normalize.js'
import { toIssues, type StandardIssue } from './standard-issues.js'
import type { OwnSchema } from './types.js'

interface Result {
  value?: unknown
  issues?: readonly StandardIssue[]
}

export type Validate = (value: unknown) => Result | Promise<Result>

export interface Standard {
  '~standard': {
    vendor: string
    validate: Validate
    jsonSchema?: Record<Form, (options: object) => Document>
  }
  /** Zod's. */
  safeParseAsync?: (value: unknown) => Promise<{ data?: unknown; error?: Result }>
}

export function isStandard(schema: unknown): schema is Standard {
  return typeof (schema as Partial<Standard> | undefined)?.['~standard']?.validate === 'function'
}

const ONE_WAY =
  'it has a transform that works one way, which a response would skip. Give the response a schema without it, ' +
  "and change the value in the method. Or use a codec, such as z.codec of 'zod', which is encoded on the way out"

const NO_OUTPUT_TYPE =
  'it has a custom type with no schema, so a response cannot be filtered by it. ' +
  'Give the response a schema of its own. Describe a Map as a record, and a Set as an array'

export function fromStandard(given: Standard, form: Form): OwnSchema {
  const { vendor, jsonSchema } = given['~standard']
  const found: Findings = { codecs: [] }
  if (jsonSchema === undefined) {
    const lacksJsonSchema = `it gives no JSON Schema, without which it can only take JSON. ${converterFor(vendor)}`
    const library = { ...libraryOf(given, found), lacksJsonSchema }
    return withMarks({}, { library: () => library, cannotWrite: lacksJsonSchema })
  }
  const effect = vendor === 'effect' ? adaptEffect(given) : undefined
  const schema = effect?.schema ?? given
  const codec = form === 'output' ? effect?.codec : undefined
  const document = codec === undefined ? documentOf(schema, form, form, found) : encoding({}, codec)
  const schemas = schemasIn(document)
  const isOneWay = found.isOneWay || (found.hidesTransforms && !schemas.every(isJsonSchema))
  const isUntyped = schemas.some((each) => marksOf(each).isUntyped)
  return withMarks(document, {
    library: () => libraryOf(schema, found),
    isOptional: (effect ?? found).isOptional === true,
    cannotWrite: isOneWay ? ONE_WAY : isUntyped ? NO_OUTPUT_TYPE : undefined,
  })
}

/** The JSON Schema of one `side` of a schema, for use as `form`. The two differ for what a codec sends. */
function documentOf(schema: Standard, side: Form, form: Form, found: Findings): Document {
  const { vendor, jsonSchema } = schema['~standard']
  let document: Document
  try {
    const libraryOptions = CONVERTER_OPTIONS.get(vendor)?.(schema as never, side, found)
    do {
      found.isIncomplete = false
      document = jsonSchema![side]({ target: 'draft-07', libraryOptions })
    } while (found.isIncomplete)
    // A library may hand out the same objects again, and they are changed here.
    document = normalize(structuredClone(document), 'standard')
  } catch (cause) {
    const hint = 'A schema of another library cannot stand inside it, nor can Upload()'
    throw new Error(`${vendor} cannot convert it to JSON Schema (${messageOf(cause)}). ${hint}`, { cause })
  }
  delete document.$schema
  for (const [name, each] of Object.entries(definitionsOf(document)))
    each.id ??= /^(?:__schema)?\d+$/.test(name) ? 'Schema' : name
  for (const each of schemasIn(document) as Document[]) {
    if (vendor === 'arktype') mendArkType(each)
    annotate(each, form)
    if (form === 'output' && takesFirstBranch(vendor, each, document)) mark(each, { takesFirstBranch: true })
    if (CODEC in each) encoding(each, found.codecs[each[CODEC] as number]!)
  }
  // A named schema is written as a reference to its own definition, and a reference is slower to bind.
  return Object.keys(document).length === 2 ? dereferenced(document) : document
}

/**
 * Whether this is a union whose library keeps only the fields of the first branch that fits. A strict object
 * fits only if it loses no key, so the branch that loses least is then the library's choice too.
 */
function takesFirstBranch(vendor: string, schema: Document, document: Document): boolean {
  if (vendor === 'arktype' || schema.anyOf === undefined) return false
  const reached = schemasIn(schema).some(({ $ref }) => $ref !== undefined) ? document : schema
  return !schemasIn(reached).some(({ additionalProperties }) => additionalProperties === false)
}

/** Mends what ArkType's converter, which has no hook for these, says of `object` and of text that holds a date. */
function mendArkType(schema: Document): void {
  const { type, properties = {}, patternProperties = {}, format } = schema
  if (
    type === 'object' &&
    Object.keys({ ...(properties as object), ...(patternProperties as object) }).length === 0
  )
    schema.additionalProperties ??= true
  // Such text may be a day, or lack its zone.
  if (type === 'string' && format === 'date-time') delete schema.format
}

/** What stays of a place whose type a codec changes. */
const KEPT_BY_CODEC = ['title', 'description', 'deprecated', 'readOnly', 'writeOnly', 'definitions']

/** Makes a schema, in place, encode its value and describe what is then sent. */
function encoding(schema: Document, { encode, wire }: ResponseCodec): Document {
  delete schema[CODEC]
  if (wire !== undefined) {
    const sent = documentOf(wire as Standard, 'input', 'output', { codecs: [] })
    // The references in `sent` must lead to its own schemas, and not to one that encodes again.
    const hasReferences = schemasIn(sent).some(({ $ref }) => $ref !== undefined)
    const keywords = hasReferences ? { allOf: [mark(sent, { isDocument: true })] } : sent
    const [kept, { name }] = [pick(schema, KEPT_BY_CODEC), marksOf(schema)]
    for (const key of Reflect.ownKeys(schema)) delete schema[key]
    Object.assign(schema, keywords, kept)
    if (name !== undefined) mark(schema, { name })
  }
  return mark(schema, { transform: { encode, decode: (value) => value } })
}

/** Turns what the hooks of the converter have written into marks. */
function annotate(schema: Document, form: Form): void {
  const { id, $id = id, type, maxSize, types } = schema
  if (typeof $id === 'string') mark(schema, { name: form === 'input' ? `${$id}Input` : $id })
  // Draft 7 allows no keyword beside `$ref`, so converters put a lone one in `allOf`.
  const [lone, second] = (schema.allOf ?? []) as Document[]
  if (lone?.$ref !== undefined && second === undefined && Object.keys(lone).length === 1) {
    schema.$ref = lone.$ref
    delete schema.allOf
  }
  if (schema[UNTYPED]) mark(schema, { isUntyped: true })
  if (type === 'File') {
    Object.assign(schema, { type: 'string', format: 'binary' })
    mark(schema, { upload: { maxSize, types } as UploadRules })
  }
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
  return target === undefined
    ? document
    : mark({ ...target, ...rest }, target[kMarks] as Marks, rest[kMarks] as Marks)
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

/** How to get JSON Schema for a library's schema that has none. */
function converterFor(vendor: string): string {
  if (vendor === 'valibot') return 'Wrap it in toStandardJsonSchema() of @valibot/to-json-schema'
  if (vendor === 'effect') return 'Wrap it in Schema.toStandardJSONSchemaV1() of Effect 4'
  return vendor === 'zod'
    ? "Import z from 'zod' 4.2 or later, or wrap a schema of 'zod/mini' in z.toJSONSchema()"
    : `Wrap it in the converter to Standard JSON Schema for ${vendor}`
}
