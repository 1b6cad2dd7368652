import type { FastifyInstance } from 'fastify'
import type { RequestListener } from 'node:http'
import type { Server } from 'node:net'
import { markListening } from '../../lib/compat/app-server.js'
import { http } from '../../lib/core/node-modules.js'
import { addressOf } from '../../lib/http/addresses.js'
import type { WithChallenges } from './auto-tls/cache.js'
import type { HostAddress } from './host.js'
import { listen, withHostLabel } from './listen.js'
import { timeoutRules } from './options.js'
import { refuseHost, type HostPlan } from './plan.js'
import { redirectToHttps } from './redirect.js'
import type { Runtime } from './runtime.js'
import { adoptServer, relayToApp, takeOver } from './servers.js'

const notFound: RequestListener = (_request, response) => void response.writeHead(404).end()

/** Makes every host listen, and gives their addresses in the same order. */
export async function openHosts(runtime: Runtime, plans: HostPlan[]): Promise<HostAddress[]> {
  const { app, stopping } = runtime
  const automatic = plans.filter((plan) => plan.autoTls)
  const withChallenges: WithChallenges =
    automatic.length === 0 ? (next) => next : (await import('./auto-tls/cache.js')).challengesOf(automatic)
  const main = mainHostOf(app, plans)
  const addresses: HostAddress[] = []
  const servers: Server[] = []

  // Hosts with autoTls open last: an order needs the plain hosts, and is wasted if a later host fails.
  for (const plan of [...plans.filter((each) => !each.autoTls), ...automatic]) {
    stopping.signal.throwIfAborted()
    const index = plans.indexOf(plan)
    const port = (): number | undefined =>
      (plan.tls ?? plan.autoTls)?.redirectPort ?? (addresses[index] ?? plan.tcp)?.port
    const redirect =
      plan.redirect && (await openRedirect(runtime, plan, withChallenges(redirectToHttps(port), notFound)))
    servers[index] = await withHostLabel(plan.label, openHost(runtime, plan, plan === main, withChallenges))
    addresses[index] = {
      ...addressOf(servers[index]),
      ...(redirect && { redirectUrl: addressOf(redirect).url }),
    }
  }
  if (!app.server.listening) await markListening(app, servers[0]!, addresses[0]!.url)
  return addresses
}

async function openHost(
  runtime: Runtime,
  plan: HostPlan,
  isMain: boolean,
  withChallenges: WithChallenges,
): Promise<Server> {
  const { app } = runtime
  // Requests go by way of `app.server`, so that other listeners there see them too.
  const handler = withChallenges((request, response) => void app.server.emit('request', request, response))
  if (plan.server ?? plan.start) return takeOver(runtime, plan, handler)
  const secure = isPlain(plan) ? undefined : await (await import('./tls.js')).secureServers(runtime, plan)
  const create = (): Server =>
    adoptServer(runtime, plan, relayToApp(app, secure?.() ?? http.createServer()).on('request', handler))
  if (!isMain) return listen(app, plan, create(), create)
  return listen(app, plan, adoptServer(runtime, plan, app.server), speaksPlainHttp(app) ? create : undefined)
}

function openRedirect(runtime: Runtime, plan: HostPlan, handler: RequestListener): Promise<Server> {
  const create = (): Server => adoptServer(runtime, plan, http.createServer(handler))
  const listening = listen(runtime.app, { tcp: plan.redirect }, create(), create)
  return withHostLabel(`the redirect of ${plan.label}`, listening)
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
