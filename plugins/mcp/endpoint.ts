// Hands the endpoint's requests to the SDK, and the SDK's calls to their routes.
import type * as Sdk from '@modelcontextprotocol/server'
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import { randomUUID } from 'node:crypto'
import type { ServerResponse } from 'node:http'
import { parsedBodyOf } from '../../lib/contracts/binding.js'
import { isRecord } from '../../lib/core/helpers.js'
import { mayHoldBigInts } from '../../lib/core/json.js'
import { whenDone } from '../../lib/http/hooks.js'
import { resultOf, startCall } from './call.js'
import { requestFor, ToolError } from './request.js'
import type { OfferedTool } from './tools.js'

/** One request to the endpoint. A client of 2025 may put several calls in it. */
interface Exchange {
  reply: FastifyReply
  /** To its route, a response that is destroyed is a client that has gone. */
  responses: ServerResponse[]
  isOver: boolean
  /** The JSON text of results, by the text of what stands for each in the SDK's answer. */
  exactResults: Map<string, string>
}

const SESSION_ID = 'mcp-session-id'
const READ_BY_SDK = /^(?:accept$|content-type$|mcp-)/

/** The handler of the endpoint's route. `tools` may be filled later. */
export function endpointHandler(
  { createMcpHandler, Server, ProtocolError, INVALID_PARAMS }: typeof Sdk,
  tools: ReadonlyMap<string, OfferedTool>,
  { name, version, instructions }: Sdk.Implementation & { instructions?: string },
  maxResultSize: number,
  log: FastifyBaseLogger,
): (request: FastifyRequest, reply: FastifyReply) => Promise<FastifyReply> {
  const exchanges = new WeakMap<Request, Exchange>()
  /** The running calls of clients of 2025, which cancel by a request of its own. */
  const cancellable = new Map<string | undefined, ServerResponse>()

  async function call(
    tool: OfferedTool,
    params: Sdk.CallToolRequestParams,
    id: unknown,
    exchange: Exchange,
  ): Promise<Sdk.CallToolResult> {
    const { reply } = exchange
    const key = keyOf(reply.request, id)
    try {
      if (exchange.isOver) throw new ToolError('The call was cancelled')
      const { response, body } = startCall(
        tool,
        requestFor(tool, params, reply.request.headers),
        reply,
        maxResultSize,
      )
      exchange.responses.push(response)
      if (key !== undefined) cancellable.set(key, response)
      return resultOf(tool, response, await body, (text) => readExactly(text, exchange))
    } catch (err) {
      if (!(err instanceof ToolError))
        reply.log.error({ err }, `The call of the tool '${params.name}' failed`)
      const text = err instanceof ToolError ? err.message : '500 Internal Server Error'
      return { isError: true, content: [{ type: 'text', text }] }
    } finally {
      cancellable.delete(key)
    }
  }

  /** The SDK wants a server for each request. Its `McpServer` would have each tool registered again, and check the arguments a second time. */
  function serverFor(exchange: Exchange): Sdk.Server {
    const server = new Server({ name, version }, { instructions, capabilities: { tools: {} } })
    server.setRequestHandler('tools/list', () => ({
      tools: [...tools.values()].map((tool) => tool.definition),
    }))
    server.setRequestHandler('tools/call', async ({ params }, { mcpReq }) => {
      const tool = tools.get(params.name)
      if (tool === undefined) throw new ProtocolError(INVALID_PARAMS, `There is no tool '${params.name}'`)
      const result = await call(tool, params, mcpReq.id, exchange)
      return server.projectCallToolResult(result, tool.definition.outputSchema)
    })
    return server
  }

  const handler = createMcpHandler(({ requestInfo }) => serverFor(exchanges.get(requestInfo!)!), {
    onerror: (err) => log.debug({ err }, 'An MCP request was refused'),
  })

  return async function mcp(request, reply) {
    const exchange: Exchange = { reply, responses: [], isOver: false, exactResults: new Map() }
    whenDone(reply, () => {
      exchange.isOver = true
      for (const response of exchange.responses) response.destroy()
    })
    // The tree has exact integers, which `request.body` rounds.
    const parsedBody = parsedBodyOf(request)?.decoded.tree ?? request.body
    const { method, params } = isRecord(parsedBody) ? parsedBody : {}
    if (method === 'initialize') reply.header(SESSION_ID, randomUUID())
    if (method === 'notifications/cancelled' && isRecord(params))
      cancellable.get(keyOf(request, params.requestId))?.destroy()

    const headers = Object.entries(request.headers).filter(([key]) => READ_BY_SDK.test(key))
    const message = new Request('http://localhost/', {
      method: request.method,
      headers: headers as [string, string][],
    })
    exchanges.set(message, exchange)
    const answer = await handler.fetch(message, { parsedBody })
    // No answer of a server of tools is endless. Reading it whole lets a route's cookies go with it.
    let text = await answer.text()
    for (const [placeholder, exact] of exchange.exactResults) text = text.replace(placeholder, () => exact)
    for (const [key, value] of answer.headers) if (key !== 'connection') reply.header(key, value)
    return reply.code(answer.status).send(text === '' ? undefined : Buffer.from(text))
  }
}

/** Each client numbers its calls from 0. The session id, which is stored nowhere, only tells whose call is meant. */
function keyOf({ headers }: FastifyRequest, id: unknown): string | undefined {
  const session = headers[SESSION_ID]
  const isId = typeof id === 'string' || typeof id === 'number'
  return session !== undefined && isId ? JSON.stringify([session, id]) : undefined
}

/** The SDK cannot write an integer beyond 2^53. A result that may hold one crosses it as a placeholder, an object if it is one. */
function readExactly(text: string, { exactResults }: Exchange): unknown {
  const value: unknown = JSON.parse(text)
  if (!mayHoldBigInts(text)) return value
  const placeholder = isRecord(value) ? { [randomUUID()]: true } : randomUUID()
  // A line break would end an event's data, and JSON has one only between its tokens.
  exactResults.set(JSON.stringify(placeholder), text.replace(/[\r\n]/g, ''))
  return placeholder
}
