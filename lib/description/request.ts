import { idempotencyOf, MAX_KEY_LENGTH, type IdempotentOptions } from '../contracts/idempotency.js'
import { acceptedMediaTypes, mediaConfigOf } from '../contracts/media.js'
import { groupBy } from '../core/helpers.js'
import { restNameOf } from '../paths/template.js'
import { isSchema } from '../schemas/dialects/index.js'
import { unlinked, type Shape } from '../schemas/shape.js'
import { styleOf } from '../schemas/styles.js'
import { describeContent } from './content.js'
import { anyOf, distinct } from './merge.js'
import type { Json, Operation, OperationContext, ParameterObject } from './model.js'
import { annotationOf, fieldsOf, mayBeAbsent, type NamedField } from './shapes.js'

export function parametersOf({ record, method, path, shapeOf, write }: OperationContext): ParameterObject[] {
  const { params, querystring, headers, cookies } = record.options.schema ?? {}
  const schemaOf = ({ choices }: NamedField): Json => anyOf(choices.map((each) => write(each)))

  const declared = fieldsOf(shapeOf(params))
  const inPath = path.parameters.map(({ name, key, schema }) => {
    const field = declared.find((each) => each.key === key)
    // A client would join a list with commas, so the segments of a path are described as the text that they are.
    const isSegments =
      key === restNameOf(record.segments) &&
      field?.choices.some((each) => annotationOf(each, 'type') === 'array')
    if (field === undefined || isSegments) return parameter(name, 'path', true, schema)
    return styled(parameter(name, 'path', true, overlay(schema, schemaOf(field))), shapeOf(params), field)
  })
  const named = (location: ParameterObject['in'], part: Shape): ParameterObject[] =>
    fieldsOf(part).map((field) =>
      styled(parameter(field.key, location, field.required, schemaOf(field)), part, field),
    )
  const query = shapeOf(querystring)
  // In OpenAPI's default style, an object parameter stands for keys of any name.
  const inQuery = isDictionary(query)
    ? [parameter('query', 'query', false, write(query))]
    : named('query', query)
  const inHeaders = withKey(named('header', shapeOf(headers)), idempotencyOf(record.options, method))
  return [...inPath, ...inQuery, ...withoutRespellings(inHeaders), ...named('cookie', shapeOf(cookies))]
}

const KEY_SCHEMA = {
  description:
    'A new value for each operation, such as a UUID. A retry with the same value gets the first answer.',
  type: 'string',
  minLength: 1,
  maxLength: MAX_KEY_LENGTH,
}

/** Adds the `Idempotency-Key` of an idempotent route. If the route declares that header, its own schema stays. */
function withKey(headers: ParameterObject[], options: IdempotentOptions | undefined): ParameterObject[] {
  if (options === undefined) return headers
  const own = headers.find(({ name }) => name.toLowerCase() === 'idempotency-key')
  const key = own ?? parameter('Idempotency-Key', 'header', false, KEY_SCHEMA)
  return [...headers.filter((each) => each !== own), { ...key, required: options.required || key.required }]
}

/** A header's name has no case, so two spellings are one parameter, which must fit both. */
function withoutRespellings(headers: readonly ParameterObject[]): ParameterObject[] {
  return [...groupBy(headers, ({ name }) => name.toLowerCase()).values()].map((same) => {
    const allOf = distinct(same.map(({ schema }) => schema))
    const required = same.some((each) => each.required)
    return { ...same[0]!, schema: allOf.length === 1 ? allOf[0] : { allOf }, required }
  })
}

/** Says how a list or an object is spelled, unless that is OpenAPI's default for the place. */
function styled(plain: ParameterObject, root: Shape, field: NamedField): ParameterObject {
  const found = styleOf(root, field.shape, plain.in)
  if (found === undefined) return plain
  const { schema, ...rest } = plain
  if (found.style === 'json') return { ...rest, content: { 'application/json': { schema } } }
  const isDefault = found.style === (found.explode ? 'form' : 'simple')
  return isDefault ? plain : { ...plain, ...found }
}

/** Whether it is an object that names no field, and says what the values under other keys are. */
function isDictionary(shape: Shape): boolean {
  const target = unlinked(shape)
  if (target.kind !== 'object' || fieldsOf(shape).length > 0) return false
  return target.patterns.length > 0 || Boolean(target.schema.additionalProperties)
}

function parameter(
  name: string,
  location: ParameterObject['in'],
  required: boolean,
  given: Json,
): ParameterObject {
  const { description, deprecated, ...schema } = given
  return { name, in: location, required, description, deprecated, schema }
}

/** Combines a path parameter's two schemas, as a value must pass both. If their types differ, the one that is not a string wins. */
function overlay(template: Json, declared: Json): Json {
  if (template.type === 'string' && declared.type !== 'string') return declared
  const isSameType =
    declared.type === template.type || (declared.type === 'number' && template.type === 'integer')
  const both: Json = isSameType ? { ...declared } : {}
  for (const [key, value = both[key]] of Object.entries(template)) {
    const stricter = key.startsWith('min') ? Math.max : Math.min
    both[key] = typeof both[key] === 'number' ? stricter(both[key], value as number) : value
  }
  return { ...both, description: declared.description ?? template.description }
}

export function requestBodyOf(context: OperationContext): Operation['requestBody'] {
  const { options, scope } = context.record
  const { body, consumes } = options.schema ?? {}
  const config = mediaConfigOf(options)
  if ((body ?? consumes ?? config.consumes ?? config.protobuf?.body) === undefined) return undefined
  const shape = context.shapeOf(body)
  // Only our binder lets a body be absent. Fastify's validator never does.
  const isOptional =
    body === undefined || (isSchema(body) && (shape.isOptional === true || mayBeAbsent(shape)))
  return {
    description: annotationOf(shape, 'description'),
    required: !isOptional,
    content: describeContent(body, consumes ?? acceptedMediaTypes(options, scope), 'request', context),
  }
}
