// Answers which route has a path. `app.findRoute` gives a match's parameters and not its route, so the table
// keeps a router of its own, with the settings of the app's. It is built at the first question.
import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import { isDeepStrictEqual } from 'node:util'
import { routerOptionsOf, RouteWalker, urlsOf, type Constraint } from '../compat/router.js'
import { perApp, scopesAround } from '../compat/scopes.js'
import { toList } from '../core/helpers.js'
import { matchSubdomain } from '../http/domains.js'
import { domainsOf } from './groups.js'

/** The names of the router constraints that `routing` adds. */
export const PATH = 'irisPath'
export const SUBDOMAIN = 'irisSubdomain'

export interface TableRoute {
  options: RouteOptions
  scope: FastifyInstance
}

type Params = Record<string, unknown>

/** A request, or as much of one as is known before Fastify has it. */
type Asker = Pick<FastifyRequest, 'server' | 'headers'>

/** Stands for the value of a constraint that only the actual request could settle, such as a version. */
const UNSETTLED = 'unsettled'

class RouteTable {
  /** Every route since the first call of `watch`, unlisted and automatic ones too. */
  readonly routes = new Map<RouteOptions, TableRoute>()
  readonly #watched = new WeakSet<FastifyInstance>()
  readonly #listeners = new Set<(route: RouteOptions) => void>()
  readonly #constraints = new Map<string, Constraint>()
  readonly #unsettled: Record<string, string> = {}
  readonly #routers = new Map<string, RouteWalker<TableRoute>>()

  constructor(private readonly app: FastifyInstance) {}

  /** Takes in the routes that the app declares from here on, and shows each to the listener. */
  watch(scope: FastifyInstance, listener?: (route: RouteOptions) => void): void {
    if (listener !== undefined) this.#listeners.add(listener)
    const add = this.#add.bind(this)
    // A scope copies the onRoute hooks of its parent when it is made, and gets none that come later.
    for (const each of scopesAround(scope).filter((around) => !this.#watched.has(around))) {
      this.#watched.add(each)
      each.addHook('onRoute', function (route) {
        add(route, this)
      })
    }
  }

  /** Adds a constraint to the app's router, and to the table's. */
  addConstraint(constraint: Constraint): void {
    this.app.addConstraintStrategy(constraint as never)
    this.#constraints.set(constraint.name, constraint)
  }

  /** The routes that take the path, in the order that the router tries them. */
  find(method: string, path: string, known: object): { value: TableRoute; params: Params }[] {
    if (!this.app.supportedMethods.includes(method)) return []
    if (!this.#routers.has(method)) this.#routers.set(method, this.#build(method))
    return this.#routers.get(method)!.find(path, { ...known, ...this.#unsettled })
  }

  /** Whether a request that has the route's path and host may still go to another route. */
  isConditional({ options }: TableRoute): boolean {
    return this.#unsettledOf(options).length > 0
  }

  #add(options: RouteOptions, scope: FastifyInstance): void {
    if (this.routes.has(options)) return
    this.routes.set(options, { options, scope })
    for (const listener of this.#listeners) listener(options)
  }

  #unsettledOf({ constraints = {} }: RouteOptions): string[] {
    return Object.keys(constraints).filter((name) => name !== 'host' && !this.#constraints.has(name))
  }

  #build(method: string): RouteWalker<TableRoute> {
    const routes = [...this.routes.values()].filter(({ options }) =>
      toList<string>(options.method).includes(method),
    )
    const router = new RouteWalker<TableRoute>(this.app, routerOptionsOf(this.app))
    for (const constraint of this.#constraints.values()) router.addConstraint(constraint)
    for (const name of new Set(routes.flatMap(({ options }) => this.#unsettledOf(options)))) {
      this.#unsettled[name] = UNSETTLED
      router.addConstraint({ name, storage: () => new Map(), deriveConstraint: () => UNSETTLED })
    }
    for (const route of routes) {
      const constraints: Params = { ...route.options.constraints }
      for (const name of this.#unsettledOf(route.options)) constraints[name] = UNSETTLED
      for (const url of urlsOf(route.options)) router.add(url, route, constraints)
    }
    return router
  }
}

/** Writers: `routing`, `cors`, `files`. Readers: those, and `realtime`. */
export const routeTableOf = perApp((app) => new RouteTable(app))

function constraintsOf({ server, headers }: Asker, method: string, url: string): object {
  return {
    [PATH]: { method, url },
    [SUBDOMAIN]: matchSubdomain(headers, domainsOf(server)),
    host: headers.host ?? headers[':authority'],
    version: server.hasConstraintStrategy('version') ? headers['accept-version'] : undefined,
  }
}

/** The parameters, as text, of the route that the app's router has for a path. It knows routes that the table lacks. */
export function paramsAt(asker: Asker, method: string, url: string): Params | undefined {
  const constraints = constraintsOf(asker, method, url) as never
  return asker.server.findRoute({ method, url, constraints })?.params
}

export interface LookUp {
  /** As `paramsAt` gives them. */
  params: Params | undefined
  /**
   * The routes that a request for the path could enter. Only a version or a constraint of the app's own makes
   * it more than one. A route that was declared before the table is `undefined`.
   */
  routes: (TableRoute | undefined)[]
}

export function lookUp(asker: Asker, method: string, url: string): LookUp {
  const table = routeTableOf(asker.server)
  const params = paramsAt(asker, method, url)
  const matches = table.find(method, url, constraintsOf(asker, method, url))
  const certain = matches.find(({ value }) => !table.isConditional(value))
  const routes: LookUp['routes'] = matches
    .slice(0, certain && matches.indexOf(certain))
    .map(({ value }) => value)
  if (params !== undefined)
    routes.push(isDeepStrictEqual({ ...params }, { ...certain?.params }) ? certain?.value : undefined)
  return { params, routes }
}
