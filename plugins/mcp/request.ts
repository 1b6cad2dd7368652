// Spells a call's arguments as a request to the tool's route. The route judges their values.
import type { CallToolRequestParams } from '@modelcontextprotocol/server'
import type { IncomingHttpHeaders } from 'node:http'
import type { InnerRequest } from '../../lib/compat/raw-request.js'
import { isRecord } from '../../lib/core/helpers.js'
import { stringifyJson } from '../../lib/core/json.js'
import { kValueKind, type Json, type ParameterObject } from '../../lib/description/model.js'
import { restNameOf } from '../../lib/paths/template.js'
import { isSchema } from '../../lib/schemas/dialects/index.js'
import type { OfferedTool } from './tools.js'

/** A call that has failed. The message is for the model. */
export class ToolError extends Error {}

/** The headers that describe the MCP message or its transport, and say nothing of the caller. */
const OF_THE_MESSAGE =
  /^(?:(?::|content-|if-|mcp-|repr-).*|accept|accept-encoding|range|idempotency-key|last-event-id|digest|connection|keep-alive|transfer-encoding|te|trailer|expect|upgrade)$/

const TRACE_KEYS = ['traceparent', 'tracestate', 'baggage']

const DELIMITERS: Readonly<Record<string, string>> = { spaceDelimited: ' ', pipeDelimited: '|' }

export function requestFor(
  tool: OfferedTool,
  params: CallToolRequestParams,
  outer: IncomingHttpHeaders,
): InnerRequest {
  const args = params.arguments ?? {}
  checkArguments(tool, args)
  const headers = callersHeaders(outer, params)
  const { version } = tool.record.options.constraints ?? {}
  if (typeof version === 'string') headers['accept-version'] = version
  const isBound = isSchema(tool.record.options.schema?.querystring)
  const query: string[] = []
  const fields: [string, unknown][] = []
  for (const [name, value] of Object.entries(args)) {
    const parameter = tool.parameters.get(name)
    if (parameter === undefined) fields.push([name, value])
    else if (parameter.in === 'query') query.push(...pairsOf(parameter, value, isBound))
    else if (value === null) continue
    else if (parameter.in === 'header') headers[name.toLowerCase()] = headerOf(parameter, value)
  }
  const search = query.join('&')
  const request = { method: tool.method, url: pathOf(tool, args) + (search && `?${search}`), headers }
  const { mediaType, isSpread, required } = tool.body ?? {}
  if (fields.length === 0 && !(isSpread && required)) return { ...request, body: undefined }
  const body = Buffer.from(stringifyJson(isSpread ? Object.fromEntries(fields) : args.body))
  headers['content-type'] = mediaType
  headers['content-length'] = String(body.length)
  return { ...request, body }
}

/** The route would drop an argument that the tool does not list, and the model would take its call for done. */
function checkArguments({ definition, body }: OfferedTool, args: Json): void {
  if (hasInfinity(args)) throw new ToolError('A number in the arguments is too large')
  const { properties = {}, additionalProperties, patternProperties } = definition.inputSchema
  // A read-only field is not listed. A caller may send back what it has read, as it may over HTTP.
  const fields = body?.isSpread ? (body.schema.properties as Json) : {}
  const unknown = Object.keys(args).find(
    (name) => !Object.hasOwn(properties, name) && !Object.hasOwn(fields, name),
  )
  if (unknown === undefined || additionalProperties || patternProperties) return
  const known = Object.keys(properties).join(', ') || 'none'
  throw new ToolError(`There is no argument '${unknown}'. The arguments are: ${known}`)
}

/** `1e400` is read as `Infinity`, which would be written as `null`. */
function hasInfinity(value: unknown): boolean {
  if (typeof value === 'number') return !Number.isFinite(value)
  return typeof value === 'object' && value !== null && Object.values(value).some(hasInfinity)
}

function callersHeaders(outer: IncomingHttpHeaders, { _meta }: CallToolRequestParams): IncomingHttpHeaders {
  const headers: IncomingHttpHeaders = { accept: 'application/json, */*;q=0.1' }
  if (outer[':authority'] !== undefined) headers.host = outer[':authority'] as string
  for (const name of Object.keys(outer)) if (!OF_THE_MESSAGE.test(name)) headers[name] = outer[name]
  for (const name of TRACE_KEYS) {
    const value = _meta?.[name]
    if (typeof value === 'string' && /^[ -~]{1,8192}$/.test(value)) headers[name] ??= value
  }
  return headers
}

function pathOf({ paths, parameters, record }: OfferedTool, args: Json): string {
  const isGiven = (name: string): boolean => Object.hasOwn(args, name) && args[name] !== null
  const path = paths.findLast((each) => each.parameters.every(({ name }) => isGiven(name))) ?? paths[0]!
  const rest = restNameOf(record.segments)
  const fill = (name: string, isRest: boolean): string => {
    if (!isGiven(name)) throw new ToolError(`The argument '${name}' is required`)
    const parameter = parameters.get(name)!
    const value = args[name]
    const segments = isRest
      ? [value]
          .flat()
          .flatMap((each) => textOf(name, each).split('/'))
          .map(encode)
      : [joined(parameter, value, encode)]
    if (segments.some((each) => each === '.' || each === '..' || (each === '' && !isRest)))
      throw new ToolError(`The argument '${name}' cannot be empty, '.' or '..'`)
    return segments.join('/')
  }
  // The odd parts are the names of parameters.
  return path.text
    .split(/\{([^}]*)\}/)
    .map((part, index) =>
      index % 2 === 0 ? encodeURI(part) : fill(part, path.parameters[index >> 1]!.key === rest),
    )
    .join('')
}

function headerOf(parameter: ParameterObject, value: unknown): string {
  const text = joined(parameter, value)
  if (/[^\t\x20-\x7e\x80-\xff]/.test(text))
    throw new ToolError(`The argument '${parameter.name}' has a character that a header cannot hold`)
  return text
}

/** The `key=value` parts of the query for one argument. Only a query that `binding` reads has a spelling for an empty list. */
function pairsOf(parameter: ParameterObject, value: unknown, isBound: boolean): string[] {
  const { name, style, explode, content, schema = {} } = parameter
  // Models often write null for an argument that they mean to leave out.
  if (value === null) return isBound && readsNull(schema) ? [`${encode(name)}=null`] : []
  if (content !== undefined || explode === false)
    return [`${encode(name)}=${joined(parameter, value, encode)}`]
  const isTyped = ['type', 'anyOf', 'oneOf', 'allOf', '$ref'].some((keyword) => keyword in schema)
  if (style === 'deepObject' || !isRecord(value)) return nestedPairs(name, value, isBound && isTyped)
  // In the default style, an object stands for keys of any name.
  const isWholeQuery = name === 'query' && (schema.type === 'object' || schema.$ref !== undefined)
  if (!isWholeQuery) throw new ToolError(`The argument '${name}' cannot be an object`)
  return Object.entries(value).flatMap(([key, each]) => nestedPairs(key, each, isBound))
}

/** Whether the text `null` is read as that value: the field takes it, and takes neither text nor a list of one. */
function readsNull(schema: Json): boolean {
  const branches = [schema, ...((schema.anyOf ?? schema.oneOf ?? []) as Json[])]
  const types = branches.flatMap((each) => (kValueKind in each ? [] : (each.type ?? [])))
  return types.includes('null') && !types.includes('string') && !types.includes('array')
}

function nestedPairs(key: string, value: unknown, isBound: boolean): string[] {
  if (value === null) return []
  if (typeof value !== 'object') return [`${encode(key)}=${encode(textOf(key, value))}`]
  if (Array.isArray(value) && value.length === 0) {
    // With no key at all, a filter that matches nothing would match everything.
    if (isBound) return [`${encode(`${key}[length]`)}=0`]
    throw new ToolError(`The argument '${key}' cannot be an empty list`)
  }
  if (Array.isArray(value) && value.includes(null)) throw new ToolError(`An item of '${key}' cannot be null`)
  return Object.entries(value).flatMap(([inner, each]) => {
    if (/^$|[[\]]/.test(inner)) throw new ToolError(`A key in '${key}' is empty, or has a bracket`)
    const innerKey = Array.isArray(value) && typeof each !== 'object' ? key : `${key}[${inner}]`
    return nestedPairs(innerKey, each, isBound)
  })
}

/** A value as one text: JSON, or its items with a delimiter between them. Only a comma in a URL has an escape. */
function joined(parameter: ParameterObject, value: unknown, escape = (text: string): string => text): string {
  const { name, style, explode, content, schema } = parameter
  if (content !== undefined) return escape(stringifyJson(value))
  if (typeof value !== 'object' || schema?.type === 'string') return escape(textOf(name, value))
  const delimiter = DELIMITERS[style as string] ?? ','
  const separator = delimiter === ',' ? delimiter : escape(delimiter)
  const item = (each: unknown): string => {
    const text = escape(textOf(name, each))
    if (text.includes(separator)) throw new ToolError(`An item of '${name}' cannot hold '${delimiter}'`)
    return text
  }
  const items = Array.isArray(value)
    ? value.map(item)
    : Object.entries(value!).map((entry) => entry.map(item).join(explode === true ? '=' : separator))
  return items.join(separator)
}

function textOf(name: string, value: unknown): string {
  if (typeof value === 'object')
    throw new ToolError(`The argument '${name}' must be text, a number or a boolean`)
  return (value as string | number | bigint | boolean).toString()
}

function encode(text: string): string {
  if (/\p{Surrogate}/u.test(text)) throw new ToolError('An argument is not valid Unicode')
  return encodeURIComponent(text)
}
