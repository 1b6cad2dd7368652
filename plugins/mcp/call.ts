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
import { isJsonType, type Tool } from './tools.js'

export interface Answer {
  response: ServerResponse
  mediaType: string
  body: Buffer
}

export interface Call {
  /** Rejects with a `ToolError`. */
  answer: Promise<Answer>
  /** To the route, this is a client that has gone. */
  cancel: () => void
}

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

export function startCall(tool: Tool, inner: InnerRequest, reply: FastifyReply, maxSize: number): Call {
  const chunks: Uint8Array[] = []
  let size = 0
  let problem = 'The answer broke off'
  const typeOf = (): string => bareMediaType(String(response.getHeader('content-type') ?? ''))
  const stop = (reason: string): void => {
    problem = reason
    response.destroy()
  }
  const { request, response } = innerExchange(reply.request, inner, (chunk) => {
    size += chunk.length
    if (size > maxSize) return stop(`The route has run, but its answer is over the limit of ${maxSize} bytes`)
    if (chunks.push(chunk) === 1 && typeOf() === 'text/event-stream')
      stop('The route answers with a feed of events, which a tool cannot give')
  })
  const answer = new Promise<Answer>((resolve, reject) => {
    response.once('close', () => {
      if (!response.writableEnded || size > maxSize) return reject(new ToolError(problem))
      // The route may have renewed the caller's session.
      const cookies = response.getHeader('set-cookie')
      if (cookies !== undefined) reply.header('set-cookie', cookies)
      resolve({ response, mediaType: typeOf(), body: Buffer.concat(chunks) })
    })
  })
  strippedPrefixes.set(request, basePath(reply.request))
  reply.server.routing(Object.assign(request, { [kToolRoute]: tool.record }), response)
  return { answer, cancel: () => stop('The call was cancelled') }
}

export function failure(text: string): CallToolResult {
  return { isError: true, content: [{ type: 'text', text }] }
}

/** `readJson` gives the value that stands for a JSON body in the result. */
export function resultOf(tool: Tool, answer: Answer, readJson: (text: string) => unknown): CallToolResult {
  const { response, mediaType, body } = answer
  const { statusCode } = response
  const status = `${statusCode} ${statusText(statusCode)}`
  const headers = SHOWN_HEADERS.filter((name) => response.hasHeader(name)).map(
    (name) => `${name}: ${String(response.getHeader(name))}`,
  )
  const isJson = isJsonType(mediaType) && body.length > 0
  const isText = isJson || /^$|^text\/|[/+](?:xml|yaml|x-ndjson)$/.test(mediaType)
  if (statusCode >= 300) {
    // An app's own error handler may put an error's message in a 5xx, and a problem document has only public text.
    const isPublic = statusCode < 500 || (statusCode > 500 && mediaType === 'application/problem+json')
    return failure([status, ...headers, isPublic && isText ? body.toString() : ''].join('\n').trimEnd())
  }

  const hasSchema = tool.definition.outputSchema !== undefined
  const notes = headers.length > 0 ? [{ type: 'text' as const, text: headers.join('\n') }] : []
  if (hasSchema && !isJson)
    return failure(`The route answered ${status}, but without the data that it declares`)
  if (body.length === 0) return { content: [{ type: 'text', text: status }, ...notes] }
  if (isText) {
    const text = body.toString()
    const isStructured = hasSchema || (isJson && text.startsWith('{'))
    return {
      content: [{ type: 'text', text }, ...notes],
      ...(isStructured && { structuredContent: readJson(text) }),
    }
  }
  const [kind] = mediaType.split('/')
  if (kind !== 'image' && kind !== 'audio')
    return failure(`The route answered ${status} with ${mediaType}, which a tool cannot give`)
  return { content: [{ type: kind, mimeType: mediaType, data: body.toString('base64') }, ...notes] }
}
