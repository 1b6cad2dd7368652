// Plain JSON Schema, which Ajv validates.
import type { ErrorObject } from 'ajv'
import { isRecord } from '../../core/helpers.js'
import type { Issue } from '../../core/http-error.js'
import { compileDocument } from '../bind/ajv.js'
import { ASSERTIONS, mapSchemas, schemasIn, unknownKeyword, unmarkedKeywordsOf } from '../keywords.js'
import type { Keywords, Library } from '../shape.js'
import { isFields, isJsonScalar, toPlain } from '../values.js'
import { ownMessage, pointerTo, ValidationFailure } from '../walk/context.js'
import { refuseFaulty } from './faults.js'
import { holdsCode, withMarks } from './marks.js'
import { normalize } from './normalize.js'
import type { SharedSchemas } from './references.js'
import type { OwnSchema } from './types.js'

function constrains(keyword: string): boolean {
  return ASSERTIONS.has(keyword) || ['type', 'const', 'enum', '$ref'].includes(keyword)
}

/** An object with no keyword that constrains is more likely a mistake, such as fields with no object around them. */
export function isJsonSchema(schema: unknown): schema is Keywords {
  return isFields(schema) && Object.keys(schema).some(constrains)
}

export function fromPlainSchema(written: Keywords): OwnSchema {
  refuseUnenforced(written)
  const schema = byItsDraft(written)
  return withMarks(normalize(structuredClone(schema), 'json-schema'), {
    library: (shared) => libraryOf(schema, shared),
  })
}

/** Up to draft 7, the rules beside a `$ref` do not count. A schema that names no draft is read by a later one. */
function byItsDraft(document: Keywords): Keywords {
  if (!/draft-0[4-7]/.test(String(document.$schema))) return document
  return mapSchemas(document, (schema) =>
    schema.$ref === undefined
      ? schema
      : Object.fromEntries(Object.entries(schema).filter(([key]) => key === '$ref' || !constrains(key))),
  )
}

function refuseUnenforced(document: unknown): void {
  for (const schema of schemasIn(document)) {
    refuseFaulty(schema)
    if (holdsCode(schema))
      throw new Error('plain JSON Schema cannot hold an Upload, a Refine or a transform. Write it with Type')
    const [unknown] = unmarkedKeywordsOf(schema)
    if (unknown !== undefined) throw unknownKeyword(unknown)
  }
}

function libraryOf(schema: Keywords, shared: SharedSchemas): Library {
  const documents = new Set([schema])
  for (const document of documents) {
    for (const { $ref } of schemasIn(document)) {
      const id = typeof $ref === 'string' ? $ref.split('#')[0]! : ''
      const base = document.$id as string
      const target =
        id === '' ? undefined : (shared(id) ?? (URL.canParse(id, base) && shared(new URL(id, base).href)))
      if (isRecord(target) && target.$id !== schema.$id) documents.add(target)
    }
  }
  const others = [...documents].slice(1)
  others.forEach(refuseUnenforced)
  const fillsDefaults = schemasIn([...documents]).some((each) => each.default !== undefined)
  return {
    stopsAtFirstFault: true,
    compile(findFormat) {
      const validate = compileDocument(schema, others.map(byItsDraft), findFormat)
      return (given) => {
        const source = given === undefined ? schema.default : given
        // Ajv writes defaults into the value, which other readers of the request share.
        const value = fillsDefaults ? toPlain(source) : source
        if (value === undefined)
          return new ValidationFailure([{ pointer: '', keyword: 'required', message: 'Required' }])
        const issue = notJson(value) ?? (validate(value) ? undefined : toIssue(validate.errors!.at(-1)!))
        return issue === undefined ? value : new ValidationFailure([issue])
      }
    },
  }
}

/** Ajv would pass a `bigint` over with `maximum`, and take a date or a file for an object. */
function notJson(value: unknown): Issue | undefined {
  if (isJsonScalar(value)) return undefined
  if (!Array.isArray(value) && !isFields(value)) {
    const message =
      typeof value === 'object' ? 'Expected a value that JSON has' : 'The number cannot be held exactly'
    return { pointer: '', keyword: 'type', message }
  }
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    const issue = notJson((value as Keywords)[key])
    if (issue !== undefined) return { ...issue, pointer: pointerTo(String(key)) + issue.pointer }
  }
  return undefined
}

function toIssue({
  instancePath,
  keyword,
  message = 'Refused',
  params,
  parentSchema = {},
}: ErrorObject): Issue {
  const { missingProperty, additionalProperty, unevaluatedProperty } = params as Record<
    string,
    string | undefined
  >
  const key = missingProperty ?? additionalProperty ?? unevaluatedProperty
  const field = (parentSchema.properties as Record<string, Keywords> | undefined)?.[missingProperty!]
  return {
    pointer: instancePath + (key === undefined ? '' : pointerTo(key)),
    keyword,
    message: ownMessage({ kind: 'any', schema: field ?? (parentSchema as Keywords) }, keyword) ?? message,
  }
}
