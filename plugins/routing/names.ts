import type { FastifyInstance } from 'fastify'
import { routerOptionsOf } from '../../lib/compat/router.js'
import { perApp } from '../../lib/compat/scopes.js'
import { proxyPrefix } from '../../lib/contracts/forwarding.js'
import { publicPath, withMounted } from '../../lib/contracts/groups.js'
import { describeRoute, routesOf, type RouteRecord } from '../../lib/contracts/routes.js'
import { guardNamesOf } from '../../lib/contracts/security.js'
import { toolNames } from '../../lib/contracts/tools.js'
import { IrisError } from '../../lib/core/errors.js'
import type { UrlParams, UrlQuery } from '../../lib/paths/template.js'
import { buildQuery, pathBuilder } from './build-url.js'
import { macrosOf } from './macros.js'

/** A row of `app.listRoutes()`. */
export interface ListedRoute {
  method: string
  /** The path as it was written, under every prefix. */
  template: string
  name: string | undefined
  /** Such as `MovieController.GetBy`; `undefined` for a plain route. */
  controller: string | undefined
  subdomain: string | undefined
  /** The names of its `onRequest` hooks, its groups' and `basic-auth`. Those added by `addHook` are not seen. */
  guards: string[]
  /** The names of its interceptors, the outermost first. A route with none lacks the key. */
  interceptors?: string[]
  /** Its name as an MCP tool, once the app is ready. Any other route lacks the key. */
  tool?: string
}

const namesOf = perApp(
  () => new Map<string, { record: RouteRecord; build?: (params: UrlParams) => string }>(),
)

/** Routes with one path may share a name, as the GET and POST of a form do. */
export function claimName(record: RouteRecord): void {
  const { name, options, scope } = record
  if (name === undefined) return
  if (typeof options.name !== 'string' || options.name === '') {
    throw new IrisError(
      'IRIS_ROUTE_NAME',
      `${describeRoute(record)}: 'name' must be a string that is not empty.`,
    )
  }
  const earlier = namesOf(scope).get(name)?.record
  if (earlier !== undefined && earlier.path !== record.path) {
    throw new IrisError(
      'IRIS_ROUTE_NAME',
      `${describeRoute(earlier)} and ${describeRoute(record)} are both named '${name}'. Rename one.`,
    )
  }
  namesOf(scope).set(name, { record })
}

export function urlFor(
  app: FastifyInstance,
  name: string,
  params: UrlParams = {},
  query: UrlQuery = {},
): string {
  const entry = withMounted(app)
    .map((owner) => namesOf(owner).get(name))
    .find((found) => found !== undefined)
  if (entry === undefined) {
    throw new IrisError('IRIS_URL_NAME', `No route is named '${name}'. app.listRoutes() shows the names.`)
  }
  const { scope, path } = entry.record
  entry.build ??= pathBuilder(publicPath(scope, path), macrosOf(scope), routerOptionsOf(scope).maxParamLength)
  return proxyPrefix(scope) + entry.build(params) + buildQuery(query)
}

export function listRoutes(app: FastifyInstance): ListedRoute[] {
  return withMounted(app)
    .flatMap(routesOf)
    .flatMap((record) =>
      record.methods.map((method) => ({
        method,
        template: publicPath(record.scope, record.path),
        name: record.name,
        controller: record.origin && describeRoute(record),
        subdomain: record.subdomain,
        guards: guardNamesOf(record),
        ...(record.origin?.interceptors && { interceptors: [...record.origin.interceptors] }),
        ...(toolNames.has(record) && { tool: toolNames.get(record) }),
      })),
    )
}
