// Sends a call to its route, and makes a result of the answer.
import type { CallToolResult } from '@modelcontextprotocol/server'
import type { FastifyReply, onRequestHookHandler } from 'fastify'
import type { ServerResponse } from 'node:http'
import { innerExchange, type InnerRequest } from '../../lib/compat/raw-request.js'
import { basePath, strippedPrefixes } from '../../lib/contracts/forwarding.js'
import { recordOf } from '../../lib/contracts/routes.js'
import { kToolRoute, toolRouteOf } from '../../lib/contracts/tools.js'
import { HttpError, statusText } from '../../lib/core/http-error.js'
import { bareMediaType } from '../../lib/http/headers.js'
import { ToolError } from './request.js'
import { isJsonType, type OfferedTool } from './tools.js'

/** The response headers that tell a model what to do next. */
const SHOWN_HEADERS = ['ETag', 'Location', 'Retry-After']

/**
 * Refuses a call that the router has given to another route than its tool's, such as `/users/me` for `/users/{id}`.
 * Only the routed request can show that, since any constraint or `rewriteUrl` has a say.
 */
export const keepToRoute: onRequestHookHandler = function keepToRoute(request, _reply, done) {
  const wanted = toolRouteOf(request.raw)
  if (wanted === undefined || wanted === recordOf(request)) return done()
  done(new HttpError(404, `The arguments do not fit the path ${wanted.path}`))
}

/** `body` rejects with a `ToolError` unless the route answers whole, and within `maxSize`. */
export function startCall(
  tool: OfferedTool,
  inner: InnerRequest,
  reply: FastifyReply,
  maxSize: number,
): { response: ServerResponse; body: Promise<Buffer> } {
  const chunks: Uint8Array[] = []
  let size = 0
  let problem: string | undefined
  const { request, response } = innerExchange(reply.request, inner, (chunk) => {
    size += chunk.length
    if (size > maxSize) problem = `The route has run, but its answer is over the limit of ${maxSize} bytes`
    else if (chunks.push(chunk) === 1 && mediaTypeOf(response) === 'text/event-stream')
      problem = 'The route answers with a feed of events, which a tool cannot give'
    if (problem !== undefined) response.destroy()
  })
  const body = new Promise<Buffer>((resolve, reject) => {
    response.once('close', () => {
      if (problem ?? !response.writableEnded) return reject(new ToolError(problem ?? 'The answer broke off'))
      // The route may have renewed the caller's session.
      const cookies = response.getHeader('set-cookie')
      if (cookies !== undefined) reply.header('set-cookie', cookies)
      resolve(Buffer.concat(chunks))
    })
  })
  strippedPrefixes.set(request, basePath(reply.request))
  reply.server.routing(Object.assign(request, { [kToolRoute]: tool.record }), response)
  return { response, body }
}

const mediaTypeOf = (response: ServerResponse): string =>
  bareMediaType(String(response.getHeader('content-type') ?? ''))

/** Throws a `ToolError` for any answer but a success. `readJson` gives the value that stands for a JSON body. */
export function resultOf(
  tool: OfferedTool,
  response: ServerResponse,
  body: Buffer,
  readJson: (text: string) => unknown,
): CallToolResult {
  const { statusCode } = response
  const status = `${statusCode} ${statusText(statusCode)}`
  const headers = SHOWN_HEADERS.filter((name) => response.hasHeader(name)).map(
    (name) => `${name}: ${String(response.getHeader(name))}`,
  )
  const mediaType = mediaTypeOf(response)
  const isJson = isJsonType(mediaType) && body.length > 0
  const isText = isJson || /^$|^text\/|[/+](?:xml|yaml|x-ndjson)$/.test(mediaType)
  const text = isText ? body.toString() : ''
  if (statusCode >= 300) {
    // An app's own error handler may put an error's message in a 5xx, and a problem document has only public text.
    const isPublic = statusCode < 500 || (statusCode > 500 && mediaType === 'application/problem+json')
    throw new ToolError([status, ...headers, isPublic ? text : ''].join('\n').trimEnd())
  }

  const hasSchema = tool.definition.outputSchema !== undefined
  if (hasSchema && !isJson)
    throw new ToolError(`The route answered ${status}, but without the data that it declares`)
  const notes = headers.length > 0 ? [{ type: 'text' as const, text: headers.join('\n') }] : []
  if (isText || body.length === 0) {
    const content = [{ type: 'text' as const, text: text || status }, ...notes]
    return hasSchema || (isJson && text.startsWith('{'))
      ? { content, structuredContent: readJson(text) }
      : { content }
  }
  const [type] = mediaType.split('/')
  if (type !== 'image' && type !== 'audio')
    throw new ToolError(`The route answered ${status} with ${mediaType}, which a tool cannot give`)
  return { content: [{ type, mimeType: mediaType, data: body.toString('base64') }, ...notes] }
}
