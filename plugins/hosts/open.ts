import { once } from 'node:events'
import type { RequestListener } from 'node:http'
import type { Server, Socket } from 'node:net'
import { Server as TlsServer } from 'node:tls'
import { markListening } from '../../lib/compat/app-server.js'
import { startTimeoutChecks } from '../../lib/compat/node-http.js'
import { IrisError } from '../../lib/core/errors.js'
import { http } from '../../lib/core/node-modules.js'
import { addressOf } from '../../lib/http/addresses.js'
import { bind, bindTcp, withHostLabel } from './bind.js'
import { ConnectionLimit } from './connection-limit.js'
import type { HostAddress, HostFunction } from './host.js'
import { timeoutRules } from './options.js'
import type { HostPlan } from './plan.js'
import type { Runtime } from './runtime.js'
import { attachServer, handlerOf } from './servers.js'

/** Wraps a plain host's request handler, to answer ACME challenges first. */
type Middleware = (next: RequestListener) => RequestListener

const FUNCTION_TIMEOUT_MS = 10_000

const isPlain = (plan: HostPlan): boolean => !(plan.tls ?? plan.autoTls ?? plan.server ?? plan.start)

/** Makes every host listen, and gives their addresses in the same order. */
export async function openHosts(
  runtime: Runtime,
  plans: HostPlan[],
  ownsFiles: boolean,
): Promise<HostAddress[]> {
  const { app } = runtime
  const middleware = await challengeMiddleware(plans)
  const main = mainPlan(runtime, plans)
  const opened = new Map<HostPlan, HostOpener>()
  // Hosts with autoTls open last: an order needs the plain hosts, and is wasted if a later host fails.
  for (const plan of plans.toSorted((a, b) => Number(Boolean(a.autoTls)) - Number(Boolean(b.autoTls)))) {
    runtime.stopping.signal.throwIfAborted()
    const opener = new HostOpener(runtime, plan, middleware, ownsFiles)
    await withHostLabel(plan.label, () => opener.open(plan === main))
    opened.set(plan, opener)
  }
  const first = opened.get(plans[0]!)!
  if (!app.server.listening) await markListening(app, first.server!, first.address.url)
  return plans.map((plan) => opened.get(plan)!.address)
}

async function challengeMiddleware(plans: HostPlan[]): Promise<Middleware> {
  const automatic = plans.flatMap(({ autoTls }) => autoTls ?? [])
  if (automatic.length === 0) return (next) => next
  const { answerChallenges } = await import('./auto-tls/cache.js')
  return (next) => answerChallenges(automatic, next)
}

/** The host that `app.server` serves: the first plain one with no settings of its own. */
function mainPlan({ app }: Runtime, plans: HostPlan[]): HostPlan | undefined {
  const isTaken =
    app.server.listening || plans.some(({ server, autoTls }) => server === app.server || autoTls)
  const ownKeys = ['fd', 'altSvc', ...Object.keys(timeoutRules)] as (keyof HostPlan)[]
  const plain = plans.filter(isPlain)
  const main = isTaken ? undefined : plain.find((plan) => ownKeys.every((key) => plan[key] === undefined))
  const other = plain.find((plan) => plan !== main)
  if (other !== undefined && usesTlsOrHttp2(app.initialConfig)) {
    throw new IrisError(
      'IRIS_HOST',
      `Host ${other.label} would speak plain HTTP/1.1: the options 'https' and 'http2' of Fastify() serve one ` +
        "address with no settings of its own. Remove them, and give each host its 'tls'.",
    )
  }
  return main
}

function usesTlsOrHttp2({ https, http2 }: { https?: unknown; http2?: unknown }): boolean {
  return Boolean(https) || Boolean(http2)
}

/** Opens one host, with its redirect server if it has one. */
class HostOpener {
  server: Server | undefined
  #redirectUrl: string | undefined
  readonly #limit: ConnectionLimit

  constructor(
    private readonly runtime: Runtime,
    private readonly plan: HostPlan,
    private readonly middleware: Middleware,
    private readonly ownsFiles: boolean,
  ) {
    this.#limit = new ConnectionLimit(`Host ${plan.label}`, () => plan, runtime.app.log)
  }

  get address(): HostAddress {
    const address = addressOf(this.server!)
    return this.#redirectUrl === undefined ? address : { ...address, redirectUrl: this.#redirectUrl }
  }

  async open(isMain: boolean): Promise<void> {
    const { runtime, plan } = this
    const { app } = runtime
    const handler = handlerOf(app)
    if (plan.start !== undefined) return this.#start(plan.start, handler)
    if (plan.server !== undefined) return this.#takeOver(plan.server, handler)
    if (isPlain(plan)) {
      const create = (): Server => this.#attach(http.createServer(this.middleware(handler)))
      if (!isMain) return this.#listen(create(), create)
      return this.#listen(this.#adopt(app.server), usesTlsOrHttp2(app.initialConfig) ? undefined : create)
    }
    await this.#redirect()
    const { secureServers } = await import('./tls.js')
    const createSecure = await secureServers(runtime, plan, handler)
    const create = (): Server => this.#attach(createSecure())
    return this.#listen(create(), create)
  }

  async #listen(server: Server, another?: () => Server): Promise<void> {
    const { runtime, plan } = this
    const { tcp, unix, fd, reusePort } = plan
    if (tcp !== undefined) await bindTcp(runtime.app, server, { ...tcp, reusePort }, another)
    else if (unix === undefined) await bind(runtime.app, server, { fd })
    else {
      const { freeSocketPath, removeAtExit, setMode } = await import('./unix.js')
      if (this.ownsFiles) await freeSocketPath(unix)
      await bind(runtime.app, server, { path: unix })
      setMode(unix, plan.mode)
      if (this.ownsFiles) removeAtExit(runtime, unix)
    }
    this.server = server
  }

  async #redirect(): Promise<void> {
    const { redirect, reusePort, tcp, tls, autoTls, label } = this.plan
    if (redirect === undefined) return
    const port = (): number | undefined =>
      (tls ?? autoTls)?.redirectPort ?? (this.server === undefined ? tcp?.port : this.address.port)
    const create = (): Server => {
      const server = http.createServer(this.middleware(redirectToHttps(port)))
      attachServer(this.runtime, server, this.plan, { relays: false })
      return this.#adopt(server)
    }
    const server = create()
    await withHostLabel(`'${redirect.host}:${redirect.port}', the redirect of ${label}`, () =>
      bindTcp(this.runtime.app, server, { ...redirect, reusePort }, create),
    )
    this.#redirectUrl = addressOf(server).url
  }

  async #takeOver(server: Server, handler: RequestListener): Promise<void> {
    const hasAddress = this.plan.tcp !== undefined
    if (server.listening === hasAddress) {
      throw new Error(
        hasAddress
          ? "the server listens already, so remove 'addr'"
          : "it does not listen. Give it an 'addr', or wait for its 'listening' event first",
      )
    }
    const isRaw = isRawServer(server)
    if (!isRaw && server.listenerCount('request') === 0) {
      server.on('request', handler)
      this.runtime.afterDrain.push(() => server.off('request', handler))
    }
    this.server = isRaw ? this.#attachRaw(server, handler) : this.#attach(server)
    if (hasAddress) await this.#listen(server)
  }

  async #start(start: HostFunction, handler: RequestListener): Promise<void> {
    const server = await start(handler)
    if (typeof (server as Partial<Server> | undefined)?.address !== 'function') {
      throw new Error('it must return the server that it starts')
    }
    // A function that listens for connections has put the handler to use in its own way.
    const isUnserved = isRawServer(server) && server.listenerCount(socketEventOf(server)) === 0
    this.server = isUnserved ? this.#attachRaw(server, handler) : this.#attach(server)
    if (server.listening) return
    const fail = (): boolean =>
      server.emit('error', new Error('its server does not listen. Call listen on it'))
    const timer = setTimeout(fail, FUNCTION_TIMEOUT_MS)
    await once(server, 'listening').finally(() => clearTimeout(timer))
  }

  #attach(server: Server): Server {
    attachServer(this.runtime, server, this.plan, { relays: true })
    return this.#adopt(server)
  }

  /** Serves a server of node:net or node:tls through an HTTP server of our own. */
  #attachRaw(listener: Server, handler: RequestListener): Server {
    const server = http.createServer(handler)
    attachServer(this.runtime, server, this.plan, { relays: true, listener })
    startTimeoutChecks(server)
    this.runtime.afterDrain.push(passConnections(listener, server), () => server.close())
    return this.#adopt(listener)
  }

  /**
   * Counts a server's connections against the host's limits. Reports its errors while it listens, such as
   * running out of file descriptors, which would end the process.
   */
  #adopt(server: Server): Server {
    this.runtime.servers.get(server)!.limits.push(this.#limit)
    return server.on('error', (error) => server.listening && this.runtime.report(error, this.plan))
  }
}

/**
 * Whether it is a server of node:net or node:tls, which speaks no HTTP. Those of node:http, node:https and
 * node:http2 all have `setTimeout`, and the last exports no class to test for.
 */
function isRawServer(server: Server): boolean {
  return !('setTimeout' in server)
}

/** The event that gives a socket on which requests can be read. */
function socketEventOf(server: Server): string {
  return server instanceof TlsServer ? 'secureConnection' : 'connection'
}

/** Passes on each connection that the user's own listeners have not begun to read. Returns a callback that ends this. */
function passConnections(raw: Server, target: Server): () => void {
  const pass = (socket: Socket): void => {
    if (socket.destroyed || socket.listenerCount('data') + socket.listenerCount('readable') > 0) return
    target.emit('connection', socket.setNoDelay())
    // The server may have `pauseOnConnect`.
    socket.resume()
  }
  raw.on(socketEventOf(raw), pass)
  return () => raw.off(socketEventOf(raw), pass)
}

const AUTHORITY = /^(\[[\da-f:.]+\]|[\w.-]+)(?::\d*)?$/i

/** Sends each request to the same name and path over HTTPS. A host without a port, such as a Unix socket, counts as 443. */
function redirectToHttps(port: () => number | undefined): RequestListener {
  return ({ method, url = '', headers }, response) => {
    const name = AUTHORITY.exec(headers.host ?? '')?.[1]
    if (name === undefined || !url.startsWith('/')) {
      response.writeHead(400, { 'content-length': 0 }).end()
      return
    }
    const number = port() || 443
    const location = `https://${name}${number === 443 ? '' : `:${number}`}${url}`
    // After a 301 a client may turn a POST into a GET.
    response
      .writeHead(method === 'GET' || method === 'HEAD' ? 301 : 308, { location, 'content-length': 0 })
      .end()
  }
}
