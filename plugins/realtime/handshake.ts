import type { FastifyReply } from 'fastify'
import type { IncomingMessage } from 'node:http'
import { writeHeldCookies } from '../../lib/compat/plugin-state.js'
import { flushSession } from '../../lib/contracts/forwarding.js'
import { toList } from '../../lib/core/helpers.js'
import { http } from '../../lib/core/node-modules.js'

/** The headers that ws writes itself, and those that describe a body. */
const RESERVED = /^(?:connection$|upgrade$|transfer-encoding$|sec-websocket-|content-)/

const linesOf = new WeakMap<IncomingMessage, string[]>()

/** Saves the session, and notes the headers that hooks and guards have set. ws answers by itself, past `onSend`. */
export async function prepareHandshake(reply: FastifyReply): Promise<void> {
  if (!reply.request.ws) return
  await flushSession(reply)
  writeHeldCookies(reply)
  const lines: string[] = []
  const headers = { ...reply.getHeaders(), 'set-cookie': cookiesOf(reply) }
  for (const [name, values] of Object.entries(headers)) {
    for (const value of RESERVED.test(name) ? [] : toList(values).map(String)) {
      http.validateHeaderName(name)
      http.validateHeaderValue(name, value)
      lines.push(`${name}: ${value}`)
    }
  }
  linesOf.set(reply.request.raw, lines)
}

/** Those of the raw response were set before a forward or a mount. */
function cookiesOf(reply: FastifyReply): unknown[] {
  return [...new Set([reply.raw, reply].flatMap((each) => toList<unknown>(each.getHeader('set-cookie'))))]
}

/** A listener for the event 'headers' of ws. */
export function addReplyHeaders(lines: string[], request: IncomingMessage): void {
  lines.push(...(linesOf.get(request) ?? []))
  linesOf.delete(request)
}
