// The router passes over a route whose parameter type, constraint or letter case does not fit, and goes on
// to the catch-all of `files`. A guarded group has no route at all for most paths under its prefix. This
// file finds the paths that are guarded in those ways, so that they are not served without the guard.
import type { FastifyRequest, RouteOptions } from 'fastify'
import { groupsOf, type Group } from '../../lib/contracts/groups.js'
import { routeTableOf } from '../../lib/contracts/route-table.js'
import {
  GUARDING_HOOKS,
  kRecord,
  kUnlisted,
  recordOf,
  type RouteConfig,
  type RouteRecord,
} from '../../lib/contracts/routes.js'
import { securityOf } from '../../lib/contracts/security.js'
import { toList } from '../../lib/core/helpers.js'
import { PathIndex } from '../../lib/paths/path-index.js'
import { fixedTextsOf, joinPaths } from '../../lib/paths/template.js'

/** The paths of a route or group, whatever their parameters hold. */
interface Area {
  /** Names it in the log. */
  owner: string
  path: string
  /** Its subdomain or `host` constraint. */
  host: unknown
  guards: readonly unknown[]
}

function guardsOf(record: RouteRecord): unknown[] {
  const { origin, guards, laterHooks } = record
  return [...guards, ...laterHooks, ...securityOf(record), ...(origin?.hasBeginRequest ? [origin] : [])]
}

const hostOf = ({ subdomain, options }: RouteRecord): unknown => subdomain ?? options.constraints?.host

/** The area of a route that GET or HEAD reaches. Without `routing` it has no record. */
function routeArea(options: RouteOptions): Area | [] {
  const { url, method, constraints } = options
  const config: RouteConfig | undefined = options.config
  const record = config?.[kRecord]
  const isRead = toList<string>(method).some((each) => each === 'GET' || each === 'HEAD')
  if (!isRead || config?.[kUnlisted] === true) return []
  return {
    owner: `the route ${String(record?.methods ?? method)} ${url}`,
    path: url,
    host: record === undefined ? constraints?.host : hostOf(record),
    guards:
      record === undefined
        ? GUARDING_HOOKS.flatMap((name) => toList<unknown>(options[name]))
        : guardsOf(record),
  }
}

function groupArea({ scope, subdomain, use }: Group): Area {
  const guards = [...use, ...securityOf({ scope, options: {} as RouteOptions })]
  return { owner: `the group ${scope.prefix}`, path: joinPaths(scope.prefix, '/*'), host: subdomain, guards }
}

/** By the `config` of a route that serves files: the areas that it must stay out of, if there are any. */
const exclusions = new WeakMap<object, PathIndex<Area> | undefined>()

/**
 * An area counts if it has a guard that the files lack, and fixed text that their route lacks. Without
 * the second test, a guarded `/{id:int}` would hide every file beside it.
 */
function findExclusions(request: FastifyRequest): PathIndex<Area> | undefined {
  const { server } = request
  const record = recordOf(request)
  const ownGuards = record === undefined ? [] : guardsOf(record)
  const hasTextAt = (path: string): boolean[] => fixedTextsOf(path).map((text) => text.some(Boolean))
  const ownText = hasTextAt(request.routeOptions.url ?? '')
  const areas = [
    ...routeTableOf(server).routes.flatMap(({ options }) => routeArea(options)),
    ...groupsOf(server).map(groupArea),
  ].filter(
    ({ guards, path }) =>
      guards.some((guard) => !ownGuards.includes(guard)) &&
      hasTextAt(path).some((hasText, index) => hasText && !ownText[index]),
  )
  return areas.length === 0 ? undefined : new PathIndex(areas.map((area) => [area.path, area]))
}

const reported = new WeakSet<Area>()

/** A file is kept from any host, since the client chooses the `Host`. A page of a single-page app holds no secret. */
export type Reach = 'any host' | 'this host'

/** Whether a path lies in a guarded area. `pathOf` is called only if there are any. */
export function isGuarded(request: FastifyRequest, pathOf: () => string, reach: Reach): boolean {
  const { config } = request.routeOptions
  if (!exclusions.has(config)) exclusions.set(config, findExclusions(request))
  const areas = exclusions.get(config)?.find(pathOf())
  const area = areas?.find(({ host }) => {
    const record = recordOf(request)
    return reach === 'any host' || host === (record && hostOf(record))
  })
  if (area === undefined) return false
  if (!reported.has(area)) {
    reported.add(area)
    request.log.warn(
      { path: pathOf() },
      `files: a path is not served, since it belongs to ${area.owner}, which has a guard or another hook`,
    )
  }
  return true
}
