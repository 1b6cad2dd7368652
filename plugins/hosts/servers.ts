import type { FastifyInstance } from 'fastify'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import type { EventEmitter } from 'node:events'
import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http'
import type { Http2Session, ServerHttp2Stream } from 'node:http2'
import type { Server } from 'node:net'
import type { HostSettings } from './options.js'
import type { Runtime } from './runtime.js'

/** The settings that Node keeps as properties of a server. */
const INHERITED = [
  'timeout',
  'keepAliveTimeout',
  'requestTimeout',
  'headersTimeout',
  'connectionsCheckingInterval',
  'maxRequestsPerSocket',
  'maxHeadersCount',
  'maxHeaderSize',
  'requireHostHeader',
  'joinDuplicateHeaders',
] as const

type Tunable = Server & Partial<Record<(typeof INHERITED)[number], number | null>>

/** Node acts otherwise when one of these has a listener, so a host has one only while `app.server` does. */
const RELAYED = ['upgrade', 'connect', 'clientError', 'checkContinue', 'checkExpectation']

const NGHTTP2_CANCEL = 8

/** Through `app.server`, for whatever else listens there. */
export function handlerOf({ server }: FastifyInstance): RequestListener {
  return (request, response) => void server.emit('request', request, response)
}

/** Makes a server serve as `app.server` does, but for the host's own settings. */
export function adopt(
  runtime: Runtime,
  server: Server,
  host: HostSettings,
  { relays }: { relays: boolean },
): void {
  const { app, options } = runtime
  if (server === app.server) return applySettings(server, host)
  runtime.track(server)
  const model: Tunable = app.server
  for (const key of INHERITED) if (model[key] !== undefined) (server as Tunable)[key] = model[key]
  const { http2SessionTimeout: fastifys } = app.initialConfig
  applySettings(server, {
    ...host,
    http2SessionTimeout: host.http2SessionTimeout ?? options.http2SessionTimeout ?? fastifys,
  })
  if (relays) relay(app.server, server)
}

export function applySettings(server: Tunable, settings: HostSettings): void {
  const { connectionTimeout, keepAliveTimeout, requestTimeout, headersTimeout, http2SessionTimeout } =
    settings
  const given = { timeout: connectionTimeout, keepAliveTimeout, requestTimeout, headersTimeout }
  Object.assign(server, Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined)))
  if (server.requestTimeout) {
    // Node swaps the two where the headers have longer than the request.
    server.headersTimeout = Math.min(server.headersTimeout ?? 0, server.requestTimeout)
  }
  const shortest = server.headersTimeout || server.requestTimeout
  if (shortest) {
    server.connectionsCheckingInterval = Math.min(server.connectionsCheckingInterval ?? 30_000, shortest / 2)
  }

  server.on('session', (session: Http2Session) => {
    if (http2SessionTimeout !== undefined) session.setTimeout(http2SessionTimeout, () => session.close())
    const limit = server.requestTimeout
    if (limit) session.on('stream', (stream: ServerHttp2Stream) => limitArrival(stream, limit))
  })

  const { altSvc } = settings
  if (altSvc === undefined) return
  server.prependListener('request', (_request: IncomingMessage, response: ServerResponse) => {
    if (!response.hasHeader('alt-svc')) response.setHeader('alt-svc', altSvc)
  })
}

/** Node applies `requestTimeout` to HTTP/1 only. */
function limitArrival(stream: ServerHttp2Stream, limit: number): void {
  if (stream.endAfterHeaders) return
  const timer = setTimeout(() => stream.state.remoteClose || stream.close(NGHTTP2_CANCEL), limit)
  stream.once('close', () => clearTimeout(timer))
}

function relay(main: EventEmitter, server: Server): void {
  const senders = new Map<string, (...args: unknown[]) => void>()
  for (const event of RELAYED) {
    if (server.listenerCount(event) === 0) senders.set(event, (...args) => main.emit(event, ...args))
  }
  function set(event: string, isHeard: boolean): void {
    const send = senders.get(event)
    if (send === undefined) return
    server.off(event, send)
    if (isHeard) server.on(event, send)
  }
  for (const event of RELAYED) set(event, main.listenerCount(event) > 0)
  if (main.getMaxListeners() > 0) main.setMaxListeners(main.getMaxListeners() + 1)
  main.on('newListener', (event: string) => set(event, true))
  main.on('removeListener', (event: string) => set(event, main.listenerCount(event) > 0))
}

/** For `localhost`, `app.listen` opens a server on each further address. It shows them to no one, and waits for none. */
export function trackFurtherBindings(runtime: Runtime): void {
  const { app } = runtime
  const channel = 'tracing:net.server.listen:asyncStart'
  function onListen(message: unknown): void {
    const { server } = message as { server: Server }
    if (runtime.servers.has(server) || !server.listeners('request').includes(Reflect.get(app, 'routing')))
      return
    runtime.track(server)
    applySettings(server, runtime.options)
  }
  const stop = (): void => void unsubscribe(channel, onListen)
  app.server.once('listening', () => runtime.hasRun || subscribe(channel, onListen))
  app.addHook('onListen', async () => stop())
  runtime.afterAccepting.push(stop)
}
