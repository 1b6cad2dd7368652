import type {
  FastifyInstance,
  FastifyReply,
  FastifyRequest,
  onRequestHookHandler,
  RawRequestDefaultExpression as RawRequest,
} from 'fastify'
import type { TLSSocket } from 'node:tls'
import { rewriteBeforeRouting } from '../../lib/compat/router.js'
import { perApp, rootOf } from '../../lib/compat/scopes.js'
import { toolRouteOf } from '../../lib/contracts/tools.js'
import { originOf, schemeOf } from '../../lib/http/forwarded.js'
import { refuseLoops } from './loops.js'
import { primaryRedirect, type ToPrimary } from './primary-subdomain.js'
import { UrlReader } from './url-reader.js'
import { RuleList, type Match } from './rule-list.js'
import { INTERNAL, parseRule } from './rule.js'
import type { Settings } from './settings.js'

/**
 * All the rules of one app. Internal ones apply before the router looks a request up, so the request
 * enters one route and passes its hooks once. Redirects go out from a hook, where logs, other plugins'
 * headers and `trustProxy` apply.
 */
class Engine {
  readonly #internals: RuleList[] = []
  readonly #redirects: RuleList[] = []
  readonly #rewritten = new WeakMap<RawRequest, Match & { from: string }>()
  #primary: { locate: ToPrimary; debug: boolean } | undefined
  #count = 0
  #isHooked = false

  constructor(private readonly root: FastifyInstance) {}

  add(scope: FastifyInstance, { lines, primarySubdomain, debug }: Settings): void {
    const reader = new UrlReader(scope)
    const rules = lines.map((line) => parseRule(line, this.#count++, reader.router))
    refuseLoops(rules)
    const internals = rules.filter(({ code }) => code === INTERNAL)
    const redirects = rules.filter(({ code }) => code !== INTERNAL)
    if (primarySubdomain !== undefined)
      this.#primary = { locate: primaryRedirect(scope, primarySubdomain), debug }
    if (redirects.length > 0) this.#redirects.push(new RuleList(redirects, reader, debug))
    if (internals.length > 0 && this.#internals.push(new RuleList(internals, reader, debug)) === 1) {
      // A call of a tool has its route's own URL already.
      rewriteBeforeRouting(this.root, (raw) => (toolRouteOf(raw) ? undefined : this.#rewrite(raw)))
    }
    if (!this.#isHooked && (redirects.length > 0 || primarySubdomain !== undefined || debug)) {
      this.#isHooked = true
      const redirect: onRequestHookHandler = (request, reply, done) => {
        if (!this.#redirect(request, reply)) done()
      }
      this.root.addHook('onRequest', redirect)
    }
  }

  /** The URL to route by, if an internal rule matches before any redirect rule does. */
  #rewrite(raw: RawRequest): string | undefined {
    const from = raw.url!
    const match = firstMatch(this.#internals, raw, from, raw, directOrigin, Infinity)
    // A missing path may be routed a second time, to find its not-found handler.
    if (match === undefined || this.#rewritten.has(raw)) return undefined
    const earlier = firstMatch(this.#redirects, raw, from, raw, () => undefined, match.rule.order)
    if (earlier !== undefined) return undefined
    this.#rewritten.set(raw, { ...match, from })
    return match.url ?? from
  }

  /** Sends the redirect that applies to the request, if there is one, and returns whether it did. */
  #redirect(request: FastifyRequest, reply: FastifyReply): boolean {
    const { raw } = request
    const rewritten = this.#internals.length === 0 ? undefined : this.#rewritten.get(raw)
    const from = rewritten?.from ?? raw.url!

    const primary = this.#primary?.locate(request, from)
    if (primary !== undefined) {
      if (this.#primary?.debug) request.log.info({ from, to: primary }, 'Redirected to the primary subdomain')
      reply.redirect(primary, request.method === 'GET' || request.method === 'HEAD' ? 301 : 308)
      return true
    }
    const before = rewritten?.rule.order ?? Infinity
    const match = firstMatch(this.#redirects, raw, from, request, trustedOrigin, before) ?? rewritten
    if (match === undefined) return false
    const { rule, url, debug } = match
    if (debug) request.log.info({ rule: rule.text, from, to: url ?? from }, 'A rewrite rule matched')
    if (rule.code === INTERNAL || url === undefined) return false
    reply.redirect(url, rule.code)
    return true
  }
}

export const engineOf = perApp((app) => new Engine(rootOf(app)))

/** The first match with an order below `before`. `readOrigin` is called only if needed, as it makes Node parse the headers. */
function firstMatch<Source>(
  lists: readonly RuleList[],
  raw: RawRequest,
  url: string,
  source: Source,
  readOrigin: (source: Source) => string | undefined,
  before: number,
): Match | undefined {
  for (const list of lists) {
    if (!list.mayMatch(raw, url, list.hasUrlRules ? readOrigin(source) : undefined)) continue
    const match = list.match(raw, url, readOrigin(source), before)
    if (match !== undefined) return match
  }
  return undefined
}

function trustedOrigin(request: FastifyRequest): string {
  return originOf(schemeOf(request), request.host)
}

/** The origin by the socket and `Host`. `trustProxy` cannot apply, as Fastify makes its request only after routing. */
function directOrigin({ socket, headers }: RawRequest): string {
  const host = headers.host ?? (headers[':authority'] as string | undefined) ?? ''
  return originOf((socket as TLSSocket | undefined)?.encrypted ? 'https' : 'http', host)
}
