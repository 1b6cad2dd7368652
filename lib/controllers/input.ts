// `Input`: one object whose fields come from several parts of the request.
import { ValidationError, type Location } from '../core/http-error.js'
import { LOCATIONS, REQUEST_PARTS, type RequestPart } from '../http/route-schemas.js'
import { awaited } from '../injection/pending.js'
import { PendingValidation, ValidationFailure } from '../schemas/bind/binder.js'
import type { SchemaCompiler } from '../schemas/compiler.js'
import {
  adopt,
  hasOwnValidator,
  outerStepsOf,
  propertiesOf,
  writtenKeywordsOf,
  type AnySchema,
  type OwnSchema,
} from '../schemas/dialects/index.js'
import { pointerTo } from '../schemas/walk/context.js'
import { failIn } from './sources.js'
import type { Reader } from './steps.js'

/** A part of the request, or one field of it, that an argument needs. */
export interface Wanted {
  part: RequestPart
  /** The field's name in the request, or `undefined` for the whole part. */
  name: string | undefined
  /** The field's key in an `Input`. */
  key?: string
  schema: OwnSchema
}

export function fieldsOfInput(written: AnySchema, method: string): Wanted[] {
  const schema = adopt(written, 'input', `${method}: the schema of Input`)
  return Object.entries(propertiesOf(schema) ?? {}).map(([key, field]) => {
    const { in: location, name = key, ...rest } = field as OwnSchema & { in?: Location; name?: string }
    const part = REQUEST_PARTS.find((each) => LOCATIONS[each] === location)
    if (part !== undefined) return { part, name, key, schema: rest }
    const locations = Object.values(LOCATIONS).join(', ')
    return failIn(method)('IRIS_SCHEMA', `Input field '${key}' needs { in: ... }, one of: ${locations}.`)
  })
}

/** Any other source reads a field from its own part and under its key, whatever `in` and `name` say. */
export function refuseInputFields(schema: OwnSchema, part: RequestPart, method: string): void {
  const fields = (writtenKeywordsOf(schema).properties ?? {}) as Record<
    string,
    { in?: Location; name?: string }
  >
  for (const key of Object.keys(fields)) {
    const { in: location, name = key } = fields[key] ?? {}
    const isSameName =
      name === key || (part === 'headers' && String(name).toLowerCase() === key.toLowerCase())
    if (typeof location !== 'string' || (location === LOCATIONS[part] && isSameName)) continue
    failIn(method)(
      'IRIS_SCHEMA',
      `the field '${key}' is marked as '${name}' of the ${location}, which only Input reads. Use Input(schema), or remove 'in'.`,
    )
  }
}

/** Joins the fields, each of which its part has bound, and applies the rules of the object as a whole. */
export function inputReader(
  written: AnySchema,
  fields: readonly (Wanted & Reader)[],
  compiler: SchemaCompiler,
  method: string,
): Reader {
  const place = `${method}: the schema of Input`
  const schema = adopt(written, 'input', place)
  if (propertiesOf(schema) === undefined) {
    const reason = hasOwnValidator(schema) && compiler.shape(schema, place).library?.lacksJsonSchema
    failIn(method)(
      'IRIS_SCHEMA',
      `Input needs a Type.Object, or another schema of an object${reason ? `: ${reason}` : ''}.`,
    )
  }
  const gather: Reader['read'] = (reply) => {
    const entries = fields.map(({ key, read }) => [key!, read(reply)] as const)
    return Object.fromEntries(entries.filter(([, value]) => value !== undefined))
  }
  const whole = outerStepsOf(schema)
  if (whole === undefined) return { read: gather }

  // A mistake stops the start. The formats of the app's Ajv are known only later.
  compiler.binder(whole, place)
  const valueOrThrow = (outcome: unknown): unknown => {
    if (outcome instanceof ValidationFailure) throw refusalOf(outcome, fields)
    return outcome
  }
  const read: Reader['read'] = (reply) => {
    const isPatch = reply.request.method === 'PATCH'
    const outcome = compiler
      .binder(whole, place, reply.server)
      .bind(gather(reply), 'typed', true, undefined, isPatch)
    return outcome instanceof PendingValidation
      ? awaited(outcome.outcome.then(valueOrThrow))
      : valueOrThrow(outcome)
  }
  return { read, mayWait: hasOwnValidator(whole) }
}

/** The object's rules report on all parts at once, and by the fields' keys. An error names one part, as it was sent. */
function refusalOf({ issues }: ValidationFailure, fields: readonly Wanted[]): ValidationError {
  const fieldAt = (pointer: string): Wanted | undefined =>
    fields.find(({ key }) => key === pointer.split('/')[1])
  const { part } = fieldAt(issues[0]!.pointer) ?? fields[0]!
  const ofPart = issues.flatMap((issue) => {
    const field = fieldAt(issue.pointer)
    if (field === undefined) return issue
    const pointer = issue.pointer.replace(/^\/[^/]*/, () => pointerTo(field.name!))
    return field.part === part ? { ...issue, pointer } : []
  })
  return new ValidationError(LOCATIONS[part], ofPart)
}
