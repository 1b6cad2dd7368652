// Answers which route has a path. `app.findRoute` gives a match's parameters and not its route, so the table
// keeps routers of its own, with the settings of the app's. A method's routes go in at the first question about it.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { declaredPaths, routerOptionsOf, urlsOf, type ConstraintStrategy } from '../compat/router.js'
import { perApp, scopesAround } from '../compat/scopes.js'
import { groupBy, once, onNewApp, toList } from '../core/helpers.js'
import { util } from '../core/node-modules.js'
import packages from '../core/packages.cjs'
import { hostOf, matchSubdomain } from '../http/domains.js'
import { domainsOf } from './groups.js'

/** The names of the router constraints that `routing` adds. */
export const PATH = 'irisPath'
export const SUBDOMAIN = 'irisSubdomain'

/** The constraints that a URL and its host settle. Any other, such as a version, is a route's condition. */
const BY_URL = ['host', PATH, SUBDOMAIN]

export interface TableRoute {
  /** Fastify's own object, so it shows what `onRoute` hooks did. */
  options: RouteOptions
  scope: FastifyInstance
}

export interface Match {
  /** `undefined` for a route that was declared before this package was imported. */
  route: TableRoute | undefined
  /** As text. */
  params: Record<string, string | undefined>
}

/** A request, or as much of one as is known before Fastify has it. */
type Asker = Pick<FastifyRequest, 'server' | 'headers'>

type Finder = (method: string, url: string, constraints: object) => Match | undefined

class RouteTable {
  /** Every route in the order declared, unlisted and automatic ones too. */
  readonly routes: TableRoute[] = []
  /** False if the app declared a route before this package was imported. */
  hasAllRoutes = false
  readonly #constraints: ConstraintStrategy[] = []
  #isWatching = false

  constructor(private readonly app: FastifyInstance) {}

  /** Takes in the routes from here on. `definePlugin` calls this for the sake of an app that is older than the import. */
  watch(scope: FastifyInstance): void {
    if (this.#isWatching) return
    this.#isWatching = true
    this.hasAllRoutes = declaredPaths(scope).length === 0
    const { routes } = this
    // A scope copies the onRoute hooks of its parent when it is made, and gets none that come later.
    for (const each of scopesAround(scope)) {
      each.addHook('onRoute', function (options) {
        routes.push({ options, scope: this })
      })
    }
  }

  /** Adds a constraint to the app's router, and to the table's. */
  addConstraint(constraint: ConstraintStrategy): void {
    this.app.addConstraintStrategy(constraint as never)
    this.#constraints.push(constraint)
  }

  /** Finds among the routes that have no condition but a version that the router's own strategy reads. */
  readonly finder = once((): Finder => {
    const routes = this.routes.filter((route) =>
      conditionsOf(route).every(([name, value]) => name === 'version' && /^\d+(?:\.|$)/.test(String(value))),
    )
    const find = this.#finderOf(routes, [...BY_URL, 'version'])
    if (this.hasAllRoutes) return find
    // Only its parameters tell of a route that the table has missed.
    return (method, url, constraints) => {
      const match = find(method, url, constraints)
      const params = this.app.findRoute({ method, url, constraints: constraints as never })?.params
      if (params === undefined) return undefined
      // The two routers may be two copies of the package, each with its own prototype for parameters.
      return match && util.isDeepStrictEqual({ ...params }, { ...match.params })
        ? match
        : { route: undefined, params }
    }
  })

  /** A finder for each set of conditions that routes have. It takes them as met. */
  readonly conditionalFinders = once((): Finder[] => {
    const conditional = this.routes.filter((route) => conditionsOf(route).length > 0)
    const byConditions = groupBy(conditional, (route) => util.inspect(conditionsOf(route)))
    return [...byConditions.values()].map((routes) => this.#finderOf(routes, BY_URL))
  })

  /** `tested` names the constraints that count. */
  #finderOf(routes: readonly TableRoute[], tested: readonly string[]): Finder {
    // The app's router has judged each pattern already.
    const settings = { ...routerOptionsOf(this.app), allowUnsafeRegex: true, querystringParser: ignore }
    const router = packages.router()(settings)
    for (const constraint of this.#constraints) router.addConstraintStrategy(constraint as never)
    const unbuilt = new Set<string>(this.app.supportedMethods)
    function add(method: string, route: TableRoute): void {
      const given = Object.entries(route.options.constraints ?? {})
      const constraints = Object.fromEntries(given.filter(([name]) => tested.includes(name)))
      for (const url of urlsOf(route.options)) {
        try {
          router.on(method as never, url, { constraints }, ignore, route)
        } catch {
          // The app's router has refused it too, as it does an automatic HEAD route that exists already.
        }
      }
    }
    return (method, url, constraints) => {
      if (unbuilt.delete(method))
        for (const route of routes)
          if (toList<string>(route.options.method).includes(method)) add(method, route)
      const found = router.find(method as never, url, constraints)
      return found === null ? undefined : { route: found.store as TableRoute, params: found.params }
    }
  }
}

const ignore = (): undefined => undefined

export function conditionsOf({ options }: TableRoute): [name: string, value: unknown][] {
  return Object.entries(options.constraints ?? {}).filter(([name]) => !BY_URL.includes(name))
}

/** Readers: `routing`, `cors`, `files`, `realtime`. */
export const routeTableOf = perApp((app) => new RouteTable(app))

onNewApp((app) => routeTableOf(app).watch(app))

function constraintsOf({ server, headers }: Asker, method: string, url: string): object {
  return {
    [PATH]: { method, url },
    [SUBDOMAIN]: matchSubdomain(headers, domainsOf(server)),
    host: hostOf(headers),
    version: server.hasConstraintStrategy('version') ? headers['accept-version'] : undefined,
  }
}

/** The route that a request with these headers would enter. It does not see those with a constraint of the app's own. */
export function routeAt(asker: Asker, method: string, url: string): Match | undefined {
  return routeTableOf(asker.server).finder()(method, url, constraintsOf(asker, method, url))
}

/** The routes that a request to this host could enter, whatever its other headers. Only conditions make it more than one. */
export function possibleRoutes(asker: Asker, method: string, url: string): TableRoute[] {
  const table = routeTableOf(asker.server)
  const constraints = { ...constraintsOf(asker, method, url), version: undefined }
  const finders = [table.finder(), ...table.conditionalFinders()]
  return finders.flatMap((find) => find(method, url, constraints)?.route ?? [])
}
