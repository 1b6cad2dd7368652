import type { FastifyInstance, FastifyReply } from 'fastify'
import type { IncomingMessage } from 'node:http'

/** Lets a router answer in this reply's place. Headers that hooks have set so far are kept. */
export function handOver(reply: FastifyReply, target: FastifyInstance, request: IncomingMessage): void {
  const response = reply.raw
  for (const [name, value] of Object.entries(reply.getHeaders())) {
    if (value !== undefined) response.setHeader(name, value)
  }
  const cookies = [response.getHeader('set-cookie') ?? []].flat() as string[]
  if (cookies.length > 0) {
    // The target's own Set-Cookie would replace these, since Fastify does not look at the raw response for it.
    const setHeader = response.setHeader.bind(response)
    response.setHeader = (name, value) =>
      setHeader(
        name,
        name.toLowerCase() === 'set-cookie'
          ? [...new Set([...cookies, ...[value].flat().map(String)])]
          : value,
      )
  }
  response.statusCode = 200
  reply.hijack()
  target.routing(request, response)
}
