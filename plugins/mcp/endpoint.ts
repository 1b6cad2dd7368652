// Hands the endpoint's requests to the SDK, and the SDK's calls to their routes.
import type * as Sdk from '@modelcontextprotocol/server'
import type { FastifyBaseLogger, FastifyReply, FastifyRequest } from 'fastify'
import { randomUUID } from 'node:crypto'
import { parsedBodyOf } from '../../lib/contracts/binding.js'
import { isRecord } from '../../lib/core/helpers.js'
import { mayHoldBigInts } from '../../lib/core/json.js'
import { whenDone } from '../../lib/http/hooks.js'
import { failure, resultOf, startCall, type Call } from './call.js'
import { requestFor, ToolError } from './request.js'
import type { Tool } from './tools.js'

export interface EndpointSettings {
  name: string
  version: string
  instructions?: string
  maxResultSize: number
}

/** One request to the endpoint. A client of 2025 may put several calls in it. */
interface Exchange {
  reply: FastifyReply
  calls: Call[]
  isOver: boolean
  /** The JSON text of results, by the text of what stands for each in the SDK's answer. */
  exactResults: Map<string, string>
}

const SESSION_ID = 'mcp-session-id'
const TRACE_KEYS = ['traceparent', 'tracestate', 'baggage']

export class Endpoint {
  readonly #handler: Sdk.McpHttpHandler
  readonly #exchanges = new WeakMap<Request, Exchange>()
  /** The running calls of clients of 2025, which cancel by a request of its own. */
  readonly #cancellable = new Map<string, Call>()
  readonly #definitions: Sdk.Tool[]

  constructor(
    private readonly sdk: typeof Sdk,
    private readonly tools: ReadonlyMap<string, Tool>,
    private readonly settings: EndpointSettings,
    log: FastifyBaseLogger,
  ) {
    this.#definitions = [...tools.values()].map(({ definition }) => definition)
    this.#handler = sdk.createMcpHandler(
      ({ requestInfo }) => this.#serverFor(this.#exchanges.get(requestInfo!)!),
      {
        onerror: (error) => log.debug({ err: error }, 'An MCP request was refused'),
      },
    )
  }

  async answer(request: FastifyRequest, reply: FastifyReply): Promise<Buffer | undefined> {
    const exchange: Exchange = { reply, calls: [], isOver: false, exactResults: new Map() }
    whenDone(reply, () => {
      exchange.isOver = true
      for (const call of exchange.calls) call.cancel()
    })
    const headers = Object.entries(request.headers).filter(([name]) =>
      /^(?:accept$|content-type$|mcp-)/.test(name),
    )
    const message = new Request('http://localhost/', {
      method: request.method,
      headers: headers as [string, string][],
    })
    this.#exchanges.set(message, exchange)
    // The tree has exact integers, which `request.body` rounds.
    const parsedBody = parsedBodyOf(request)?.decoded.tree ?? request.body
    if (isRecord(parsedBody)) this.#serveCancelling(parsedBody, reply)

    const response = await this.#handler.fetch(message, { parsedBody })
    // No answer of a server of tools is endless. Reading it whole lets a route's cookies go with it.
    let text = await response.text()
    for (const [placeholder, exact] of exchange.exactResults) text = text.replace(placeholder, () => exact)
    reply.code(response.status)
    for (const [name, value] of response.headers) if (name !== 'connection') reply.header(name, value)
    return text === '' ? undefined : Buffer.from(text)
  }

  /** The SDK wants a server for each request. Its `McpServer` would have each tool registered again, and check the arguments a second time. */
  #serverFor(exchange: Exchange): Sdk.Server {
    const { Server, ProtocolError, INVALID_PARAMS } = this.sdk
    const { name, version, instructions } = this.settings
    const server = new Server({ name, version }, { instructions, capabilities: { tools: {} } })
    server.setRequestHandler('tools/list', () => ({ tools: this.#definitions }))
    server.setRequestHandler('tools/call', async ({ params }, { mcpReq }) => {
      const tool = this.tools.get(params.name)
      if (tool === undefined) throw new ProtocolError(INVALID_PARAMS, `There is no tool '${params.name}'`)
      const result = await this.#call(tool, params, mcpReq.id, exchange).catch((error: unknown) => {
        if (error instanceof ToolError) return failure(error.message)
        exchange.reply.log.error({ err: error }, `The call of the tool '${params.name}' failed`)
        return failure('500 Internal Server Error')
      })
      return server.projectCallToolResult(result, tool.definition.outputSchema)
    })
    return server
  }

  async #call(
    tool: Tool,
    params: Sdk.CallToolRequestParams,
    id: unknown,
    exchange: Exchange,
  ): Promise<Sdk.CallToolResult> {
    const { reply } = exchange
    if (exchange.isOver) throw new ToolError('The call was cancelled')
    const inner = requestFor(tool, params.arguments ?? {}, reply.request.headers)
    for (const name of TRACE_KEYS) {
      const value = params._meta?.[name]
      if (typeof value === 'string' && /^[ -~]{1,8192}$/.test(value)) inner.headers[name] ??= value
    }
    const call = startCall(tool, inner, reply, this.settings.maxResultSize)
    exchange.calls.push(call)
    const key = keyOf(reply.request, id)
    if (key !== undefined) this.#cancellable.set(key, call)
    try {
      return resultOf(tool, await call.answer, (text) => readExactly(text, exchange))
    } finally {
      if (key !== undefined) this.#cancellable.delete(key)
    }
  }

  /** Each client numbers its calls from 0. The session id, which is stored nowhere, only tells whose call is meant. */
  #serveCancelling({ method, params }: Record<string, unknown>, reply: FastifyReply): void {
    if (method === 'initialize') reply.header(SESSION_ID, randomUUID())
    if (method !== 'notifications/cancelled' || !isRecord(params)) return
    const key = keyOf(reply.request, params.requestId)
    if (key !== undefined) this.#cancellable.get(key)?.cancel()
  }
}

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
