// What a handshake must bring, and what its answer carries.
import type { FastifyReply, onRequestHookHandler } from 'fastify'
import type { IncomingMessage } from 'node:http'
import { writeHeldCookies } from '../../lib/compat/plugin-state.js'
import { flushSession } from '../../lib/contracts/forwarding.js'
import { toList } from '../../lib/core/helpers.js'
import { HttpError } from '../../lib/core/http-error.js'
import { http } from '../../lib/core/node-modules.js'
import { isOwnOrigin, OriginList } from '../../lib/http/origins.js'
import type { Settings } from './options.js'

export const requireUpgrade: onRequestHookHandler = (request, _reply, done) => {
  if (request.ws) return done()
  // HTTP/2 forbids the header.
  const headers =
    request.raw.httpVersionMajor === 1 ? { upgrade: 'websocket', connection: 'upgrade' } : undefined
  done(new HttpError(426, 'This route speaks WebSocket only', { headers }))
}

/** Refuses handshakes from other sites. Browsers send cookies with a WebSocket from any site, and apply no CORS to it. */
export function originCheck(origins: Settings['origins']): onRequestHookHandler {
  const listed = new OriginList(typeof origins === 'object' ? origins : [])
  const allows =
    typeof origins === 'function' ? origins : (origin: string) => origins === '*' || listed.has(origin)
  return function checkOrigin(request, _reply, done) {
    const { origin } = request.headers
    if (!request.ws || origin === undefined || isOwnOrigin(origin, request)) return done()
    // Only `true` counts, since the promise of an async test would let everyone in.
    done(
      allows(origin, request) === true
        ? undefined
        : new HttpError(403, 'Pages of this origin may not connect'),
    )
  }
}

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
