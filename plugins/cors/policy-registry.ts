import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { isDeepStrictEqual } from 'node:util'
import { scopesAround, ScopeValue } from '../../lib/compat/scopes.js'
import { groupOf, scopesCovering } from '../../lib/contracts/groups.js'
import { possibleRoutes, routeTableOf } from '../../lib/contracts/route-table.js'
import { addRouteConfig } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { Policy } from './policy.js'

/** The key of a route's own policy in its `config`. */
const kPolicy = Symbol('cors')

interface PolicyConfig {
  [kPolicy]?: Policy | false
}

/** The policies of one app, and which of them a request falls under. */
export class PolicyRegistry {
  /** `false` on the scope of a mounted app that has a policy of its own. */
  readonly #ofScope = new ScopeValue<Policy | false>()
  /** The scopes with a policy and a prefix or subdomain of their own. They serve URLs that match no route. */
  readonly #urlScopes: FastifyInstance[] = []
  #policyCount = 0
  /** Set where one policy serves the whole app, so that there is nothing to look up. */
  #only: Policy | undefined

  constructor(private readonly root: FastifyInstance) {
    routeTableOf(root).listeners.push(this.#addRoute)
  }

  add(scope: FastifyInstance, policy: Policy): void {
    if (this.#ofScope.own(scope) !== undefined) {
      throw new IrisError(
        'IRIS_PLUGIN_ORDER',
        "'cors' is already registered in this scope. Give other options to a group, or to a route as { cors }.",
      )
    }
    this.#ofScope.set(scope, policy)
    this.#policyCount++
    const ownsUrls =
      scope === this.root || scope.prefix !== '' || groupOf.nearest(scope)?.subdomain !== undefined
    if (ownsUrls) this.#urlScopes.push(scope)
    routeTableOf(scope).watch(scope)
  }

  readonly #addRoute = (route: RouteOptions): void => {
    if (route.cors === undefined) return
    addRouteConfig(route, { [kPolicy]: route.cors !== false && new Policy(ownerOf(route), route.cors) })
    this.#policyCount++
  }

  /** Leaves the requests of a mounted app to that app's policies. */
  leaveToMounted(scope: FastifyInstance): void {
    this.#ofScope.set(scope, false)
    this.#policyCount++
    this.#only = undefined
  }

  /** Checks the routes, once all are declared. */
  compile(): void {
    for (const { options, scope } of routeTableOf(this.root).routes) {
      if (options.cors !== undefined && !(kPolicy in (options.config ?? {}))) {
        throw new IrisError(
          'IRIS_PLUGIN_ORDER',
          `${ownerOf(options)}: the route was declared before 'cors' had loaded. Write 'await app.register(...)' above it.`,
        )
      }
      if (this.#policyOf(options.config, scope) !== undefined) refuseOfficialPlugin(scope)
    }
    this.#urlScopes.forEach(refuseOfficialPlugin)
    if (this.#policyCount === 1) this.#only = this.#ofScope.own(this.root) || undefined
  }

  forRequest(request: FastifyRequest): Policy | undefined {
    if (this.#only !== undefined) return this.#only
    return request.is404 ? this.forUrl(request) : this.#policyOf(request.routeOptions.config, request.server)
  }

  /** The policy of the route that the request would enter with this method. */
  forPreflight(request: FastifyRequest, method: string): Policy | undefined {
    if (this.#only !== undefined) return this.#only
    const policies = possibleRoutes(request, method, request.url).map(({ options, scope }) =>
      this.#policyOf(options.config, scope),
    )
    if (policies.length === 0) return this.forUrl(request)
    const [first] = policies
    if (policies.every((policy) => isDeepStrictEqual(policy?.options, first?.options))) return first
    request.log.warn(
      { method },
      'CORS left a preflight unanswered: a version or constraint decides between routes with different options',
    )
    return undefined
  }

  forUrl(request: FastifyRequest): Policy | undefined {
    if (this.#only !== undefined) return this.#only
    const [closest] = scopesCovering(request, this.#urlScopes)
    return closest && this.#policyOf(undefined, closest)
  }

  #policyOf(config: object | undefined, scope: FastifyInstance): Policy | undefined {
    const own = (config as PolicyConfig | undefined)?.[kPolicy]
    return (own ?? this.#ofScope.nearest(scope)) || undefined
  }
}

function ownerOf({ method, url }: RouteOptions): string {
  return `cors of ${String(method)} ${url}`
}

function refuseOfficialPlugin(scope: FastifyInstance): void {
  // Its hook reaches child scopes that exist already, although their `hasPlugin` may not show it.
  if (!scopesAround(scope).some((each) => each.hasPlugin('@fastify/cors'))) return
  throw new IrisError(
    'IRIS_CORS_CONFLICT',
    `'cors' and @fastify/cors both cover the scope '${scope.prefix || '/'}', and each would allow what the other ` +
      'refuses. Remove one, or register them in scopes apart.',
  )
}
