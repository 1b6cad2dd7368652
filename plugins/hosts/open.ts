import type { FastifyInstance } from 'fastify'
import type { RequestListener } from 'node:http'
import type { Server } from 'node:net'
import { markListening } from '../../lib/compat/app-server.js'
import { http } from '../../lib/core/node-modules.js'
import { addressOf } from '../../lib/http/addresses.js'
import type { HostAddress } from './host.js'
import { listen, withHostLabel } from './listen.js'
import { timeoutRules } from './options.js'
import { refuseHost, type HostPlan } from './plan.js'
import type { Runtime } from './runtime.js'
import { adopt, relayToApp, takeOver } from './servers.js'

/** Makes every host listen, and gives their addresses in the same order. */
export async function openHosts(runtime: Runtime, plans: HostPlan[]): Promise<HostAddress[]> {
  const { app, stopping } = runtime
  const automatic = plans.filter((plan) => plan.autoTls)
  const acme = automatic.length === 0 ? undefined : await import('./auto-tls/cache.js')
  const withChallenges = (next: RequestListener): RequestListener =>
    acme?.answerChallenges(
      automatic.map((plan) => plan.autoTls!),
      next,
    ) ?? next
  // Requests go by way of `app.server`, so that other listeners there see them too.
  const handler = withChallenges((request, response) => void app.server.emit('request', request, response))
  const main = mainHostOf(app, plans)
  const servers = new Map<HostPlan, Server>()
  const redirects = new Map<HostPlan, { redirectUrl: string }>()

  async function openRedirect(plan: HostPlan): Promise<void> {
    const { tcp, redirect, tls, autoTls, label } = plan
    const port = (): number | undefined =>
      (tls ?? autoTls)?.redirectPort ?? (servers.has(plan) ? addressOf(servers.get(plan)!).port : tcp?.port)
    const create = (): Server =>
      adopt(runtime, plan, http.createServer(withChallenges(redirectToHttps(port))))
    const server = await withHostLabel(
      `the redirect of ${label}`,
      listen(app, { tcp: redirect }, create(), create),
    )
    redirects.set(plan, { redirectUrl: addressOf(server).url })
  }

  async function open(plan: HostPlan): Promise<Server> {
    if (plan.server ?? plan.start) return takeOver(runtime, plan, handler)
    if (plan.redirect) await openRedirect(plan)
    const secure = isPlain(plan) ? undefined : await (await import('./tls.js')).secureServers(runtime, plan)
    const create = (): Server =>
      adopt(runtime, plan, relayToApp(app, secure?.() ?? http.createServer()).on('request', handler))
    if (plan !== main) return listen(app, plan, create(), create)
    return listen(app, plan, adopt(runtime, plan, app.server), speaksPlainHttp(app) ? create : undefined)
  }

  // Hosts with autoTls open last: an order needs the plain hosts, and is wasted if a later host fails.
  for (const plan of [...plans.filter((each) => !each.autoTls), ...automatic]) {
    stopping.signal.throwIfAborted()
    servers.set(plan, await withHostLabel(plan.label, open(plan)))
  }
  const first = servers.get(plans[0]!)!
  if (!app.server.listening) await markListening(app, first, addressOf(first).url)
  return plans.map((plan) => ({ ...addressOf(servers.get(plan)!), ...redirects.get(plan) }))
}

const isPlain = (plan: HostPlan): boolean => !(plan.tls ?? plan.autoTls ?? plan.server ?? plan.start)

function speaksPlainHttp({ initialConfig }: FastifyInstance): boolean {
  return !initialConfig.https && !initialConfig.http2
}

/** The host that `app.server` serves: the first plain one with no settings of its own. */
function mainHostOf(app: FastifyInstance, plans: HostPlan[]): HostPlan | undefined {
  const isTaken =
    app.server.listening || plans.some(({ server, autoTls }) => server === app.server || autoTls)
  const ownKeys = ['fd', 'altSvc', ...Object.keys(timeoutRules)] as (keyof HostPlan)[]
  const plain = plans.filter(isPlain)
  const main = isTaken ? undefined : plain.find((plan) => ownKeys.every((key) => plan[key] === undefined))
  const other = plain.find((plan) => plan !== main)
  if (other === undefined || speaksPlainHttp(app)) return main
  refuseHost(
    `Host ${other.label}`,
    "it would speak plain HTTP/1.1, as the options 'https' and 'http2' of Fastify() serve one address with no " +
      "settings of its own. Remove them, and give each host its 'tls'",
  )
}

const AUTHORITY = /^(\[[\da-f:.]+\]|[\w.-]+)(?::\d*)?$/i

/** Sends each request to the same name and path over HTTPS. A host without a port, such as a Unix socket, counts as 443. */
function redirectToHttps(port: () => number | undefined): RequestListener {
  return ({ method, url = '', headers }, response) => {
    const name = AUTHORITY.exec(headers.host ?? '')?.[1]
    if (name === undefined || !url.startsWith('/'))
      return void response.writeHead(400, { 'content-length': 0 }).end()
    const number = port() || 443
    const location = `https://${name}${number === 443 ? '' : `:${number}`}${url}`
    // After a 301 a client may turn a POST into a GET.
    const status = method === 'GET' || method === 'HEAD' ? 301 : 308
    response.writeHead(status, { location, 'content-length': 0 }).end()
  }
}
