import { BODILESS } from '../contracts/routes.js'
import type { Operation, OperationContext } from './model.js'
import { capitalize, operationTagOf, wordsOfPath } from './names.js'
import { parametersOf, requestBodyOf } from './request.js'
import { responsesOf } from './responses.js'
import { summaryOf } from './summary.js'

/** OpenAPI says these by media types and security, and ignores them as parameters. */
const RESERVED_HEADER = /^(?:accept|content-type|authorization)$/i

/** Describes one endpoint. */
export function operationOf(context: OperationContext): Operation {
  const { record, method, path } = context
  const { origin, options, subdomain } = record
  const schema = options.schema ?? {}
  const parameters = parametersOf(context)

  const request = {
    parameters: parameters.filter((each) => each.in !== 'header' || !RESERVED_HEADER.test(each.name)),
    requestBody: BODILESS.includes(method) ? undefined : requestBodyOf(context),
    security: context.securityFor(parameters),
  }
  const responses = responsesOf(context, request)
  return {
    summary:
      schema.summary ??
      (origin ? summaryOf(origin, path, responses) : capitalize(wordsOfPath(context).join(' '))),
    description: schema.description,
    tags: schema.tags ?? (origin && [operationTagOf(origin)]),
    deprecated: schema.deprecated,
    externalDocs: schema.externalDocs,
    'x-subdomain': subdomain,
    ...Object.fromEntries(Object.entries(schema).filter(([key]) => key.startsWith('x-'))),
    ...request,
    responses,
  }
}
