// Turns the description of a route into a tool, or stops the start.
import type { Tool as Definition } from '@modelcontextprotocol/server'
import { callerOf, CREDENTIAL_HEADERS } from '../../lib/contracts/caller.js'
import { bodyShapeOf, hasUploads } from '../../lib/contracts/media.js'
import { isSocketRoute, describeRoute, type RouteRecord } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions } from '../../lib/core/options.js'
import { describeRoutes } from '../../lib/description/description.js'
import { anyOf } from '../../lib/description/merge.js'
import type { Json, Operation, ParameterObject, Path } from '../../lib/description/model.js'
import { pathsOf } from '../../lib/description/path-parameters.js'
import { PROXY_HEADER } from '../../lib/http/forwarded.js'
import { toolRules, type ToolOptions } from './decorator.js'
import { resolved, standalone, withoutBounds } from './schemas.js'

export interface OfferedTool {
  /** What `tools/list` shows. */
  definition: Definition
  record: RouteRecord
  method: string
  /** The route's path. One that ends in an optional parameter comes first without it, and then whole. */
  paths: readonly Path[]
  /** The arguments that are no part of the body. */
  parameters: ReadonlyMap<string, ParameterObject>
  body: ToolBody | undefined
}

interface ToolBody {
  mediaType: string
  required: boolean
  schema: Json
  /** Whether its fields are arguments. Any other body is the one argument `body`. */
  isSpread: boolean
}

type Fail = (problem: string) => never

const HINTS: Readonly<Record<string, Definition['annotations']>> = {
  GET: { readOnlyHint: true, idempotentHint: true, destructiveHint: false },
  POST: { readOnlyHint: false, idempotentHint: false, destructiveHint: false },
  PUT: { readOnlyHint: false, idempotentHint: true, destructiveHint: true },
  PATCH: { readOnlyHint: false, idempotentHint: false, destructiveHint: true },
  DELETE: { readOnlyHint: false, idempotentHint: true, destructiveHint: true },
}

/** These are about one call. Any other header may be one that a gateway vouches for, so it needs the tool's `headers`. */
const CALL_HEADERS = ['idempotency-key', 'if-match']

/** The headers that say where a request comes from or how it travels. */
const TRANSPORT_HEADER =
  /^(?:host|origin|connection|upgrade|transfer-encoding|accept-encoding|(?:content|sec)-.*)$/

/** The keywords that would not hold for an object that has other arguments beside the body's fields. */
const WHOLE_OBJECT = [
  'allOf',
  'anyOf',
  'oneOf',
  'not',
  'if',
  'propertyNames',
  'minProperties',
  'maxProperties',
]

export const isJsonType = (mediaType: string): boolean => /^application\/(?:.+\+)?json$/.test(mediaType)

/** The tool of a route that has `config.tool`, beside the `others` of its endpoint. Call it once the app has loaded. */
export async function toolOf(
  record: RouteRecord,
  others: ReadonlyMap<string, OfferedTool>,
): Promise<OfferedTool> {
  const fail: Fail = (problem) => {
    throw new IrisError('IRIS_TOOL', `${describeRoute(record)} cannot be a tool: ${problem}`)
  }
  const { tool } = record.options.config!
  const options = tool === true ? {} : (tool as ToolOptions)
  checkOptions(`config.tool of ${describeRoute(record)}`, options, toolRules)
  const [method = '', another] = record.methods.filter((each) => each !== 'HEAD')
  if (another !== undefined || HINTS[method] === undefined)
    fail(`it answers ${record.methods.join(', ')}. A tool has one of ${Object.keys(HINTS).join(', ')}.`)
  if (isSocketRoute(record.options)) fail('it is a socket, and a call has one answer.')
  if (hasUploads(bodyShapeOf(record.options, record.scope)))
    fail('it takes an upload, and a call has only JSON.')

  const paths = pathsOf(record.path)
  const { operations, schemas } = await describeRoutes(record.scope, {}, [
    { record, method, path: paths.at(-1)! },
  ])
  const { operation } = operations[0]!
  const name = options.name ?? operation.operationId!
  if (!toolRules.name.test(name))
    fail(`the name '${name}' is not ${toolRules.name.expected}. Give it a 'name'.`)
  const twin = others.get(name)?.record
  if (twin !== undefined)
    fail(
      `${describeRoute(twin)} and ${describeRoute(record)} would both be '${name}'. Give each its own 'name', and one route.`,
    )

  const headers = headerArgumentsOf(record, operation, options, fail)
  const optional = paths.length > 1 ? paths[1]!.parameters.at(-1)!.name : undefined
  const parameters = operation.parameters
    .filter((each) => each.in === 'path' || each.in === 'query' || headers.includes(each))
    .map((each) => (each.in === 'path' && each.name === optional ? { ...each, required: false } : each))
  const body = bodyOf(operation, schemas, fail)
  const output = outputOf(operation, fail)
  const definition = {
    name,
    description: options.description ?? operation.description ?? operation.summary,
    inputSchema: standalone(inputOf(parameters, body, schemas, fail), schemas),
    ...(output !== undefined && { outputSchema: standalone(output, schemas, withoutBounds) }),
    annotations: HINTS[method],
  } as Definition
  const byName = new Map(parameters.map((each) => [each.name, each]))
  return { definition, record, method, paths, body, parameters: byName }
}

function headerArgumentsOf(
  record: RouteRecord,
  operation: Operation,
  options: ToolOptions,
  fail: Fail,
): ParameterObject[] {
  const declared = operation.parameters.filter((each) => each.in === 'header')
  const listed = (options.headers ?? []).map((name) => name.toLowerCase())
  for (const name of listed) {
    const credentials = [...CREDENTIAL_HEADERS, ...callerOf(record).identityHeaders]
    if (credentials.includes(name) || PROXY_HEADER.test(name) || TRANSPORT_HEADER.test(name))
      fail(`the header '${name}' is the caller's own, and no argument may set it. Remove it from 'headers'.`)
    if (!declared.some((each) => each.name.toLowerCase() === name))
      fail(`'headers' has '${name}', which the route does not declare.`)
  }
  return declared.filter(({ name }) => [...CALL_HEADERS, ...listed].includes(name.toLowerCase()))
}

function bodyOf({ requestBody }: Operation, components: Json, fail: Fail): ToolBody | undefined {
  if (requestBody === undefined) return undefined
  const { content, required } = requestBody
  const types = Object.keys(content)
  const mediaType =
    types.find(isJsonType) ?? fail(`its body is ${types.join(' or ')}, and a call has only JSON.`)
  const schema = resolved(content[mediaType]!.schema ?? {}, components)
  const isSpread =
    schema.type === 'object' && schema.properties !== undefined && !WHOLE_OBJECT.some((key) => key in schema)
  return { mediaType, required, schema, isSpread }
}

function inputOf(
  parameters: readonly ParameterObject[],
  body: ToolBody | undefined,
  components: Json,
  fail: Fail,
): Json {
  const inputs = new Map<string, { place: string; schema: Json }>()
  const needed: string[] = []
  function add(name: string, place: string, schema: Json, isRequired: boolean): void {
    const first = inputs.get(name)?.place
    if (first)
      fail(`its ${first} and its ${place} both have '${name}', and a call has one object. Rename one.`)
    inputs.set(name, { place, schema })
    if (isRequired) needed.push(name)
  }
  for (const { name, in: place, required, description, schema, content } of parameters)
    add(name, place, { ...(schema ?? content!['application/json']!.schema), description }, required)

  const spread: Json = body?.isSpread ? body.schema : { additionalProperties: false }
  const { properties = {}, required = [], title: _, ...keywords } = spread
  if (body?.isSpread === false) add('body', 'body', body.schema, body.required)
  for (const [name, schema] of Object.entries(properties as Record<string, Json>)) {
    const isRequired = body!.required && (required as string[]).includes(name)
    if (resolved(schema, components).readOnly !== true) add(name, 'body', schema, isRequired)
  }
  return {
    type: 'object',
    properties: Object.fromEntries([...inputs].map(([name, { schema }]) => [name, schema])),
    ...(needed.length > 0 && { required: needed }),
    ...keywords,
  }
}

/** A client holds every result to the output schema, so there is one only if each success is JSON with a schema. */
function outputOf({ responses }: Operation, fail: Fail): Json | undefined {
  const successes = Object.entries(responses).filter(([status]) => status.startsWith('2'))
  const schemas = successes.map(([, { content = {} }]) => {
    if ('text/event-stream' in content) fail('it is a feed of events, and a call has one answer.')
    return Object.entries(content).find(([type]) => isJsonType(type))?.[1].schema ?? {}
  })
  const isKnown = schemas.length > 0 && schemas.every((schema) => Object.keys(schema).length > 0)
  return isKnown ? anyOf(schemas) : undefined
}
