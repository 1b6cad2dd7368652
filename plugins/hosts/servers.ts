// Makes a server, ours or the user's, one of the app's.
import type { FastifyInstance } from 'fastify'
import { once } from 'node:events'
import type { RequestListener } from 'node:http'
import { Server, type Socket } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import { copyLimits, startTimeoutChecks } from '../../lib/compat/node-http.js'
import { inheritUpgradeLimit } from '../../lib/compat/upgrades.js'
import { answerWithin } from '../../lib/core/deadline.js'
import { http } from '../../lib/core/node-modules.js'
import { listen } from './listen.js'
import type { HostPlan } from './plan.js'
import type { Runtime } from './runtime.js'
import { applySettings } from './settings.js'

const RELAYED = ['upgrade', 'connect', 'clientError', 'checkContinue', 'checkExpectation']

const FUNCTION_TIMEOUT_MS = 10_000

/**
 * Gives a server the limits of `app.server` and then those of its host, and includes it in the shutdown.
 * `listener` accepts its connections, if it does not itself.
 */
export function adoptServer(runtime: Runtime, plan: HostPlan, server: Server, listener = server): Server {
  const { app, options } = runtime
  runtime.track(server, listener)
  copyLimits(app.server, server)
  const http2SessionTimeout =
    plan.http2SessionTimeout ?? options.http2SessionTimeout ?? app.initialConfig.http2SessionTimeout
  applySettings(server, { ...plan, http2SessionTimeout })
  if (plan.limit) listener.on('connection', plan.limit)
  // An error while it listens, such as running out of file descriptors, would end the process.
  return listener.on('error', (error) => listener.listening && runtime.report(error, plan))
}

/** Passes on the events that the server does not handle itself. A listener changes Node's default, so it has one only while `app.server` does. */
export function relayToApp({ server: main }: FastifyInstance, server: Server): Server {
  if (server === main) return server
  const events = RELAYED.filter((event) => server.listenerCount(event) === 0)
  const senders = new Map(events.map((event) => [event, (...args: unknown[]) => main.emit(event, ...args)]))
  if (senders.has('upgrade')) inheritUpgradeLimit(server, main)
  function update(event: string, hasListener = main.listenerCount(event) > 0): void {
    const send = senders.get(event)
    if (send === undefined) return
    server.off(event, send)
    if (hasListener) server.on(event, send)
  }
  for (const event of events) update(event)
  if (main.getMaxListeners() > 0) main.setMaxListeners(main.getMaxListeners() + 1)
  main.on('newListener', (event: string) => update(event, true))
  main.on('removeListener', (event: string) => update(event))
  return server
}

/** Opens a host that is the user's server, or a function that starts one. */
export async function takeOver(runtime: Runtime, plan: HostPlan, handler: RequestListener): Promise<Server> {
  const { app } = runtime
  const server = plan.server ?? (await plan.start!(handler))
  if (!(server instanceof Server)) throw new Error('it must return the server that it starts')
  if (plan.server && server.listening && plan.tcp)
    throw new Error("the server listens already, so remove 'addr'")
  if (plan.server && !server.listening && !plan.tcp)
    throw new Error("the server does not listen. Give it an 'addr', or wait for its 'listening' event first")

  const httpServer = httpServerFor(runtime, plan, server)
  const isOurs = httpServer !== server
  // A function has been given the handler, and may attach it later. This comes before `adoptServer`, which adds a listener for `altSvc`.
  if (isOurs || (plan.server && server.listenerCount('request') === 0)) {
    httpServer.on('request', handler)
    runtime.afterDrain.push(() => httpServer.off('request', handler))
  }
  adoptServer(runtime, plan, relayToApp(app, httpServer), server)
  if (isOurs) startTimeoutChecks(httpServer)
  if (plan.tcp) return listen(app, plan, server)
  if (!server.listening)
    await answerWithin('its server must listen, and', FUNCTION_TIMEOUT_MS, once(server, 'listening'))
  return server
}

/**
 * The server that speaks HTTP on the connections of the user's. For one of node:net or node:tls, that is a new
 * server, which is handed each connection that the user's own listeners have not begun to read.
 */
function httpServerFor(runtime: Runtime, plan: HostPlan, server: Server): Server {
  // The servers of node:http, node:https and node:http2 all have this method, and the last has no class to test for.
  if ('setTimeout' in server) return server
  const event = server instanceof TlsServer ? 'secureConnection' : 'connection'
  // A function that listens for connections has put the handler to use in its own way.
  if (plan.start && server.listenerCount(event) > 0) return server

  const httpServer = http.createServer()
  function pass(socket: Socket): void {
    if (socket.destroyed || socket.listenerCount('data') + socket.listenerCount('readable') > 0) return
    httpServer.emit('connection', socket.setNoDelay())
    // The server may have `pauseOnConnect`.
    socket.resume()
  }
  server.on(event, pass)
  runtime.afterDrain.push(
    () => server.off(event, pass),
    () => httpServer.close(),
  )
  return httpServer
}
