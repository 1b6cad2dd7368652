import type { IncomingMessage, ServerResponse } from 'node:http'
import type { Http2Session, ServerHttp2Stream } from 'node:http2'
import { enforceTimeoutsPromptly, type HttpServer } from '../../lib/compat/node-http.js'
import { withDefaults } from '../../lib/core/options.js'
import type { HostSettings } from './options.js'

const NGHTTP2_CANCEL = 8

/** Gives a server the timeouts and the `altSvc` that are set. */
export function applySettings(server: HttpServer, settings: HostSettings): void {
  const { keepAliveTimeout, requestTimeout, headersTimeout, http2SessionTimeout, altSvc } = settings
  const timeouts = { timeout: settings.connectionTimeout, keepAliveTimeout, requestTimeout, headersTimeout }
  Object.assign(server, withDefaults({}, timeouts))
  enforceTimeoutsPromptly(server)

  server.on('session', (session: Http2Session) => {
    if (http2SessionTimeout !== undefined) session.setTimeout(http2SessionTimeout, () => session.close())
    const limit = server.requestTimeout
    if (limit) session.on('stream', (stream: ServerHttp2Stream) => enforceRequestTimeout(stream, limit))
  })

  if (altSvc === undefined) return
  server.prependListener('request', (_request: IncomingMessage, response: ServerResponse) => {
    if (!response.hasHeader('alt-svc')) response.setHeader('alt-svc', altSvc)
  })
}

/** Node applies `requestTimeout` to HTTP/1 only. */
function enforceRequestTimeout(stream: ServerHttp2Stream, limit: number): void {
  if (stream.endAfterHeaders) return
  const timer = setTimeout(() => stream.state.remoteClose || stream.close(NGHTTP2_CANCEL), limit)
  stream.once('close', () => clearTimeout(timer))
}
