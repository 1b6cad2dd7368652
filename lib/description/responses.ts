import { isDeepStrictEqual } from 'node:util'
import { groupOf } from '../contracts/groups.js'
import { idempotencyOf } from '../contracts/idempotency.js'
import { mediaConfigOf, producedMediaTypes } from '../contracts/media.js'
import { errorShapeOf } from '../contracts/problems.js'
import type { RouteRecord } from '../contracts/routes.js'
import { kSecurity } from '../contracts/security.js'
import { isRecord } from '../core/helpers.js'
import { statusText } from '../core/http-error.js'
import { eventSchemasOf } from '../http/route-schemas.js'
import { alternatives, EMPTY_KINDS, type Shape } from '../schemas/shape.js'
import { describeContent } from './content.js'
import { mountParentsOf } from './endpoints.js'
import type { Content, Json, Operation, OperationContext, ResponseObject } from './model.js'
import { annotationOf, isAlways } from './shapes.js'

const text = { type: 'string' }

const PROBLEM = {
  $id: 'Problem',
  description: 'An RFC 9457 problem document',
  type: 'object',
  required: ['type', 'title', 'status'],
  properties: {
    type: { ...text, format: 'uri-reference' },
    title: text,
    status: { type: 'integer', minimum: 400, maximum: 599 },
    detail: text,
    instance: text,
    errors: {
      description: 'The fields at fault, where the request did not fit its schema',
      type: 'array',
      items: {
        type: 'object',
        required: ['in', 'pointer', 'keyword', 'message'],
        properties: {
          in: { ...text, enum: ['body', 'query', 'header', 'cookie', 'path'] },
          pointer: { ...text, format: 'json-pointer' },
          keyword: text,
          message: text,
        },
      },
    },
  },
}

/** The methods that change what must exist already. */
const CHANGING_METHODS = ['PUT', 'PATCH', 'DELETE']

type Request = Pick<Operation, 'requestBody' | 'security'>

/** The responses that the route declares, the default successes if it declares none, and its errors. */
export function responsesOf(context: OperationContext, request: Request): Operation['responses'] {
  const { record, method, shapeOf } = context
  const declared = Object.entries((record.options.schema?.response ?? {}) as Json)
  const responses: Operation['responses'] = {}
  for (const [key, schema] of declared) {
    const status = key === 'default' ? key : key.toUpperCase()
    // `@Returns` repeats its schema under '2xx', only so that every success is filtered.
    if (status === '2XX' && declared.some(([other, same]) => /^2\d\d$/.test(other) && same === schema))
      continue
    responses[status] = responseFor(status, schema, context)
  }

  const successes = declared.filter(([key]) => /^[23]/.test(key))
  const feed = feedOf(context)
  if (feed !== undefined) responses[200] = feed
  else if (successes.length === 0) responses[200] = responseFor('200', {}, context)
  const kinds = successes.flatMap(([, schema]) =>
    alternatives(shapeOf(schema, 'output')).map(({ kind }) => kind),
  )
  const mayFindNothing =
    record.origin !== undefined && feed === undefined && describeNothing(responses, kinds, method)

  const error = errorBodyOf(context)
  // An error that is thrown is a problem document, whatever body its status has been declared with.
  const thrown = Object.keys(responses).filter((status) => /^[45]/.test(status))
  for (const status of new Set([
    ...thrown,
    ...problemStatuses(context, request, mayFindNothing).map(String),
    'default',
  ])) {
    const { content, ...own } = responses[status] ?? { description: describeStatus(status) }
    responses[status] = { ...own, content: withError(content, error) }
  }
  for (const [status, links] of Object.entries(record.options.links ?? {}))
    responses[status] = { description: describeStatus(status), ...responses[status], links }
  if (method === 'HEAD') for (const response of Object.values(responses)) delete response.content
  return responses
}

/** OpenAPI 3.1 has no word for the events of a stream, so the schemas of their data stand under `x-events`. */
function feedOf({ record, shapeOf, write }: OperationContext): ResponseObject | undefined {
  const declared = eventSchemasOf(record.options.schema)
  if (declared === undefined) return undefined
  const events = Object.entries(declared).map(
    ([name, schema]) => [name, write(shapeOf(schema, 'output'), { purpose: 'response' })] as const,
  )
  return {
    description: `Server-sent events with JSON data: ${events.map(([name]) => `\`${name}\``).join(', ')}`,
    content: { 'text/event-stream': { schema: text, 'x-events': Object.fromEntries(events) } },
  }
}

/**
 * Adds the 204 of a controller's method that returns nothing, and tells whether that may be a 404 instead.
 * `kinds` are those of the successes that it declares.
 */
function describeNothing(
  responses: Operation['responses'],
  kinds: readonly string[],
  method: string,
): boolean {
  if (204 in responses) return false
  if (!kinds.every((kind) => EMPTY_KINDS.includes(kind)))
    return kinds.includes('undefined') || CHANGING_METHODS.includes(method)
  if (method === 'GET' || method === 'HEAD') return true
  if (!(200 in responses)) return false
  responses[204] = { description: statusText(204) }
  const isRemoval = kinds.length === 0 && method === 'DELETE'
  // A DELETE usually gives 204, but nothing says that it sends no data.
  if (isRemoval) responses['2XX'] = { ...responses[200], description: 'Any other success' }
  if (isRemoval || responses[200].content === undefined) delete responses[200]
  return kinds.length === 0
}

interface ErrorBody {
  type: string
  schema: Json
}

/** The problem document, or the shape that the app sends in its place. */
function errorBodyOf({ record, shapeOf, write }: OperationContext): ErrorBody {
  const declared = errorShapeOf.nearest(record.scope)
  if (declared === undefined) return { type: 'application/problem+json', schema: write(shapeOf(PROBLEM)) }
  const shape = shapeOf(declared.schema, 'output')
  const isNamed = shape.name !== undefined || shape.schema.$ref !== undefined
  return {
    type: 'application/json',
    schema: write(isNamed ? shape : { ...shape, name: 'ErrorBody' }, { purpose: 'response' }),
  }
}

/** A route that declares a body of its own for the status may send either. */
function withError(content: Content | undefined, { type, schema }: ErrorBody): Content {
  const own = content?.[type]
  const isOther = own !== undefined && !isDeepStrictEqual(own.schema, schema)
  return { ...content, [type]: { ...own, schema: isOther ? { anyOf: [own.schema, schema] } : schema } }
}

function problemStatuses(
  { record, method, path }: OperationContext,
  request: Request,
  mayFindNothing: boolean,
): number[] {
  const { params, querystring, headers, cookies } = record.options.schema ?? {}
  const { requestBody, security } = request
  const isValidated = [params, querystring, headers, cookies, requestBody].some((part) => part !== undefined)
  const statuses = [
    ...(isValidated ? [errorShapeOf.nearest(record.scope)?.validationStatus ?? 400] : []),
    ...(security?.some((requirement) => Object.keys(requirement).length > 0) ? [401] : []),
    ...(hasOwnGuard(record) ? [401, 403] : []),
    ...(mayFindNothing || path.parameters.length > 0 ? [404] : []),
    ...(mediaConfigOf(record.options).produces === undefined ? [] : [406]),
    ...(requestBody === undefined ? [] : [400, 413, 415]),
    ...(idempotencyOf(record.options, method) === undefined ? [] : [400, 409, 422]),
    ...path.parameters.flatMap(({ status }) => status ?? []),
  ]
  return statuses
}

/** Whether the route has a guard of the app's own, which may refuse in either way. `basicAuth` gives no 403. */
function hasOwnGuard({ scope, guards, laterHooks }: RouteRecord): boolean {
  const around = mountParentsOf(scope).flatMap((parent) => groupOf.nearest(parent)?.use ?? [])
  return [...around, ...guards, ...laterHooks].some(
    (hook) => !isRecord(Reflect.get(hook as object, kSecurity)),
  )
}

function describeStatus(status: string): string {
  if (status === 'default') return 'Any other error'
  return status.endsWith('XX') ? `Status ${status}` : statusText(Number(status))
}

function responseFor(status: string, schema: unknown, context: OperationContext): ResponseObject {
  const { record, shapeOf, write } = context
  const shape = shapeOf(schema, 'output')
  const description = annotationOf(shape, 'x-response-description') ?? annotationOf(shape, 'description')
  const declared = annotationOf(shape, 'headers')
  const headers = Object.entries(isRecord(declared) ? declared : {}).map(([name, header]) => {
    const { description, ...rest } = write(shapeOf(header))
    return [name, { description, schema: rest }] as const
  })
  const isEmpty = status === '204' || status === '304' || isAlways(shape, 'undefined')
  return {
    description: (description as string | undefined) ?? describeStatus(status),
    headers: headers.length > 0 ? Object.fromEntries(headers) : undefined,
    content: isEmpty ? undefined : describeContent(schema, typesOf(record, shape), 'response', context),
  }
}

function typesOf({ options, scope, origin }: RouteRecord, shape: Shape): readonly string[] {
  if (options.schema?.produces !== undefined) return options.schema.produces
  if (isAlways(shape, 'bytes')) return ['application/octet-stream']
  // Fastify sends a plain route's string as it is.
  const isText = origin === undefined && annotationOf(shape, 'type') === 'string'
  return isText ? ['text/plain'] : producedMediaTypes(options, scope)
}
