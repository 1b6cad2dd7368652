import type {
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  RawRequestDefaultExpression as RawRequest,
} from 'fastify'
import type { TLSSocket } from 'node:tls'
import { rewriteBeforeRouting, routerOptionsOf } from '../../lib/compat/router.js'
import { perApp, rootOf } from '../../lib/compat/scopes.js'
import { toolRouteOf } from '../../lib/contracts/tools.js'
import { once } from '../../lib/core/helpers.js'
import { hostOf } from '../../lib/http/domains.js'
import { originOf, schemeOf } from '../../lib/http/forwarded.js'
import { movedStatus } from '../../lib/http/url.js'
import { refuseLoops } from './loops.js'
import { primaryRedirect, type ToPrimary } from './primary-subdomain.js'
import { INTERNAL, parseRule } from './rule.js'
import { scopedRules, type RuleMatch, type ScopedRules } from './scoped-rules.js'
import type { Settings } from './settings.js'

/**
 * All the rules of one app. Internal ones apply before the router looks a request up, so the request
 * enters one route and passes its hooks once. Redirects go out from a hook, where logs, other plugins'
 * headers and `trustProxy` apply.
 */
class Engine {
  readonly #internals: ScopedRules[] = []
  readonly #redirects: ScopedRules[] = []
  readonly #rewritten = new WeakMap<RawRequest, RuleMatch & { from: string }>()
  #toPrimary: ToPrimary | undefined
  #count = 0

  constructor(private readonly root: FastifyInstance) {}

  add(scope: FastifyInstance, { lines, primarySubdomain, debug }: Settings): void {
    const rules = lines.map((line) => parseRule(line, this.#count++, routerOptionsOf(scope)))
    refuseLoops(rules)
    const internals = rules.filter(({ code }) => code === INTERNAL)
    const redirects = rules.filter(({ code }) => code !== INTERNAL)
    if (internals.length > 0) {
      this.#internals.push(scopedRules(scope, internals, debug))
      this.#startRewriting()
    }
    if (redirects.length > 0) this.#redirects.push(scopedRules(scope, redirects, debug))
    if (primarySubdomain !== undefined) this.#toPrimary = primaryRedirect(scope, primarySubdomain, debug)
    if (redirects.length > 0 || primarySubdomain !== undefined || debug) this.#startRedirecting()
  }

  readonly #startRewriting = once(() => rewriteBeforeRouting(this.root, (raw) => this.#rewrite(raw)))

  readonly #startRedirecting = once(() => {
    const hasRedirected = this.#redirect.bind(this)
    this.root.addHook('onRequest', function redirect(request, reply, done) {
      if (!hasRedirected(request, reply)) done()
    })
  })

  /** The URL to route by, if an internal rule matches before any redirect rule does. */
  #rewrite(raw: RawRequest): string | undefined {
    const from = raw.url!
    const match = firstMatch(this.#internals, raw, from, () => directOrigin(raw), Infinity)
    // A call of a tool has its route's own URL. A missing path may be routed again, to find its not-found handler.
    if (match === undefined || toolRouteOf(raw) !== undefined || this.#rewritten.has(raw)) return undefined
    if (firstMatch(this.#redirects, raw, from, () => undefined, match.rule.order)) return undefined
    this.#rewritten.set(raw, { ...match, from })
    return match.to ?? from
  }

  /** Sends the redirect that applies to the request, if there is one, and returns whether it did. */
  #redirect(request: FastifyRequest, reply: FastifyReply): boolean {
    const { raw } = request
    const rewritten = this.#internals.length === 0 ? undefined : this.#rewritten.get(raw)
    const from = rewritten?.from ?? raw.url!

    const primary = this.#toPrimary?.(request, from)
    if (primary !== undefined) {
      reply.redirect(primary, movedStatus(request.method))
      return true
    }
    const origin = (): string | undefined => validOrigin(schemeOf(request), request.host)
    const match =
      firstMatch(this.#redirects, raw, from, origin, rewritten?.rule.order ?? Infinity) ?? rewritten
    if (match === undefined) return false
    const { rule, to, debug } = match
    if (debug) request.log.info({ rule: rule.text, from, to: to ?? from }, 'A rewrite rule matched')
    if (rule.code === INTERNAL || to === undefined) return false
    reply.redirect(to, rule.code)
    return true
  }
}

export const engineOf = perApp((app) => new Engine(rootOf(app)))

function firstMatch(
  scopes: readonly ScopedRules[],
  ...request: Parameters<ScopedRules>
): RuleMatch | undefined {
  for (const find of scopes) {
    const match = find(...request)
    if (match !== undefined) return match
  }
  return undefined
}

/** The origin by the socket and `Host`. `trustProxy` cannot apply, as Fastify makes its request only after routing. */
function directOrigin({ socket, headers }: RawRequest): string | undefined {
  return validOrigin((socket as TLSSocket | undefined)?.encrypted ? 'https' : 'http', hostOf(headers))
}

function validOrigin(scheme: string, host: string): string | undefined {
  const origin = originOf(scheme, host)
  return /^https?:\/\/(?:[\w.-]+|\[[\da-f:.]+\])(?::\d*)?$/.test(origin) ? origin : undefined
}
