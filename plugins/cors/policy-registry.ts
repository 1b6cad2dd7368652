import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { isDeepStrictEqual } from 'node:util'
import { rootOf, scopesAround, ScopeValue } from '../../lib/compat/scopes.js'
import { appMountOf, groupOf } from '../../lib/contracts/groups.js'
import { routeTableOf } from '../../lib/contracts/route-table.js'
import { addRouteConfig } from '../../lib/contracts/routes.js'
import { scopesCovering } from '../../lib/contracts/scope-paths.js'
import { IrisError } from '../../lib/core/errors.js'
import { once } from '../../lib/core/helpers.js'
import { addHooks } from './hooks.js'
import { policyOf, type Policy } from './policy.js'
import { hasClosedMountedRoute, isClosedInMount, preflightRoutes } from './routes.js'

/** The key of a route's own policy in its `config`. */
const kPolicy = Symbol('cors')

/** By the app's server. */
const registries = new WeakMap<object, PolicyRegistry>()

export function registryOf(scope: FastifyInstance): PolicyRegistry {
  return registries.get(scope.server) ?? new PolicyRegistry(rootOf(scope), scope)
}

/** The policies of one app, and which of them a request falls under. */
class PolicyRegistry {
  /** `false` on the scope of a mounted app that has a policy of its own. */
  readonly #ofScope = new ScopeValue<Policy | false>()
  /** The scopes with a policy and a prefix or subdomain of their own. They serve URLs that match no route. */
  readonly #urlScopes: FastifyInstance[] = []
  /** Whether the root's policy is the only one, so that there is nothing to look up. */
  #isUniform = true

  /** A mounted app has all its routes only after this one's `onReady`. */
  readonly #hasClosedMountedRoute = once(() => hasClosedMountedRoute(this.root))

  constructor(
    private readonly root: FastifyInstance,
    firstScope: FastifyInstance,
  ) {
    registries.set(root.server, this)
    addHooks(root, (request, method) => this.#find(request, method))
    for (const scope of scopesAround(firstScope)) scope.addHook('onRoute', (route) => this.#addRoute(route))
    const { routes } = routeTableOf(root)
    const earlierCount = routes.length
    root.addHook('onReady', async () => {
      for (const { options } of routes.slice(earlierCount)) refuseLateOption(options)
      this.#start()
    })
  }

  add(scope: FastifyInstance, policy: Policy): void {
    if (this.#ofScope.own(scope) !== undefined) {
      throw new IrisError(
        'IRIS_PLUGIN_ORDER',
        "'cors' is already registered in this scope. Give other options to a group, or to a route as { cors }.",
      )
    }
    this.#ofScope.set(scope, policy)
    if (scope !== this.root) this.#isUniform = false
    if (scope === this.root || scope.prefix !== '' || groupOf.nearest(scope)?.subdomain !== undefined)
      this.#urlScopes.push(scope)
  }

  #addRoute(route: RouteOptions): void {
    if (route.cors === undefined) return
    addRouteConfig(route, { [kPolicy]: route.cors !== false && policyOf(ownerOf(route), route.cors) })
    this.#isUniform = false
  }

  #start(): void {
    const covered = routeTableOf(this.root).routes.filter(({ scope, options }) =>
      this.#policyAt(scope, options),
    )
    new Set([...covered.map(({ scope }) => scope), ...this.#urlScopes]).forEach(refuseOfficialPlugin)
    // The apps that this one is mounted in leave its requests to it.
    for (let { mount } = appMountOf(this.root); mount !== undefined; { mount } = appMountOf(mount.parent)) {
      const outer = registries.get(mount.parent.server)
      if (outer === undefined) continue
      outer.#ofScope.set(mount.scope, false)
      outer.#isUniform = false
    }
  }

  /** A preflight has the policy of the route that a request with its `method` would enter. */
  #find(request: FastifyRequest, method: string | undefined): Policy | undefined {
    const mayBeClosed = this.#hasClosedMountedRoute()
    if (this.#isUniform && !mayBeClosed) return this.#ofScope.own(this.root) as Policy
    const policyAt = (scope: FastifyInstance, route: { config?: object }): Policy | undefined =>
      mayBeClosed && isClosedInMount(scope, request.headers, method ?? request.method, request.url)
        ? undefined
        : this.#policyAt(scope, route)
    if (method === undefined && !request.is404) return policyAt(request.server, request.routeOptions)
    const routes = method === undefined ? [] : preflightRoutes(request, method)
    if (routes.length === 0) {
      const [closest] = scopesCovering(request, this.#urlScopes)
      return closest && this.#policyAt(closest)
    }
    const [first, ...others] = routes.map(({ scope, options }) => policyAt(scope, options))
    if (others.every((policy) => isDeepStrictEqual(policy?.options, first?.options))) return first
    request.log.warn(
      { method },
      'CORS left a preflight unanswered: a version or constraint decides between routes with different options',
    )
    return undefined
  }

  #policyAt(scope: FastifyInstance, route?: { config?: object }): Policy | undefined {
    const config: { [kPolicy]?: Policy | false } | undefined = route?.config
    return (config?.[kPolicy] ?? this.#ofScope.nearest(scope)) || undefined
  }
}

function ownerOf({ method, url }: RouteOptions): string {
  return `cors of ${String(method)} ${url}`
}

function refuseLateOption(route: RouteOptions): void {
  if (route.cors === undefined || kPolicy in (route.config ?? {})) return
  throw new IrisError(
    'IRIS_PLUGIN_ORDER',
    `${ownerOf(route)}: an onRoute hook set it after 'cors' had read the route. Add that hook above the plugin.`,
  )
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
