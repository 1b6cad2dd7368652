// Finds the routes whose CORS options count for a request that has not entered them.
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { appMountOf, withMounted } from '../../lib/contracts/groups.js'
import {
  conditionsOf,
  possibleRoutes,
  routeTableOf,
  type TableRoute,
} from '../../lib/contracts/route-table.js'
import { pathReader } from '../../lib/http/url.js'
import { parseTemplate } from '../../lib/paths/template.js'

/** The routes that the request after a preflight could enter. */
export function preflightRoutes(request: FastifyRequest, method: string): TableRoute[] {
  const routes = possibleRoutes(request, method, request.url)
  // `Accept-Version` takes a request past every route that has no version.
  if (/accept-version/i.test(request.headers['access-control-request-headers'] ?? '')) return routes
  const certain = routes.find((route) => conditionsOf(route).length === 0)
  return certain === undefined ? routes : routes.filter((route) => !precedes(certain, route))
}

/** Kinds of segment, in the order that the router tries them: fixed text, a parameter, the rest of the path. */
const SEGMENT_KINDS = [/^[^:*]+$/, /^:\w+$/, /^\*$/]

/** Whether `first` has the earlier kind of segment where the URLs of two routes start to differ. */
function precedes(first: TableRoute, second: TableRoute): boolean {
  const ours = first.options.url.split('/')
  const theirs = second.options.url.split('/')
  const index = ours.findIndex((segment, at) => segment !== theirs[at])
  const kindIn = (segments: string[]): number =>
    SEGMENT_KINDS.findIndex((kind) => kind.test(segments[index] ?? ''))
  return kindIn(ours) !== -1 && kindIn(ours) < kindIn(theirs)
}

const isClosed = ({ options }: TableRoute): boolean => options.cors === false

/** Whether a route of a mounted app, at any depth, has `cors: false`. */
export function hasClosedMountedRoute(app: FastifyInstance): boolean {
  return appMountOf(app)
    .children.flatMap(withMounted)
    .some((child) => routeTableOf(child).routes.some(isClosed))
}

/** Whether an app is mounted on this scope, and has `cors: false` on its route for the URL. */
export function isClosedInMount(
  scope: FastifyInstance,
  headers: FastifyRequest['headers'],
  method: string,
  url: string,
): boolean {
  const child = appMountOf(scope).children.find((each) => appMountOf(each).mount!.scope === scope)
  if (child === undefined) return false
  const parts = pathReader(scope)(url).split('/').slice(parseTemplate(scope.prefix).length)
  const path = `/${parts.join('/')}`
  return possibleRoutes({ server: child, headers }, method, path).some(
    (route) => isClosed(route) || isClosedInMount(route.scope, headers, method, path),
  )
}
