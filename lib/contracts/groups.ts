import type { FastifyInstance, FastifyRequest } from 'fastify'
import { isWithin, perApp, scopesAround, ScopeValue } from '../compat/scopes.js'
import { memoized } from '../core/helpers.js'
import { matchSubdomain, type Domains } from '../http/domains.js'
import type { Hook } from '../http/hooks.js'
import { decoded, foldCase, pathReader } from '../http/url.js'
import { fitsText, fixedTextsOf, joinPaths } from '../paths/template.js'

/** A group, with all that it inherits from the groups around it. */
export interface Group {
  scope: FastifyInstance
  /** The prefix for route names. */
  name: string
  hasOwnName: boolean
  subdomain: string | undefined
  use: readonly Hook[]
  done: readonly Hook[]
}

/** The group that a scope is. Writer: `routing`. Readers: `cors`, `rewrite`, `securityOf`, `scopesCovering`. */
export const groupOf = new ScopeValue<Group>()

/** The app's groups, in the order made. Writer: `routing`. Readers: `hooks`, `scopesCovering`. */
export const groupsOf = perApp((): Group[] => [])

export interface Mount {
  parent: FastifyInstance
  /** Under the prefixes of the parent's app. */
  prefix: string
}

/**
 * Where an instance is mounted, and the instances that are mounted on it.
 * Writer: `routing`. Readers: `cors`, `files`, `hooks`, `openapi`, `realtime`, the shutdown contract.
 */
export const appMountOf = perApp(
  (): { mount?: Mount & { scope: FastifyInstance }; children: FastifyInstance[] } => ({ children: [] }),
)

/** The app that listens: this one, unless it is mounted. */
export function outermostOf(app: FastifyInstance): FastifyInstance {
  const { mount } = appMountOf(app)
  return mount === undefined ? app : outermostOf(mount.parent)
}

/** The app and those mounted on it, at any depth. */
export function withMounted(app: FastifyInstance): FastifyInstance[] {
  return [app, ...appMountOf(app).children.flatMap(withMounted)]
}

/** Set on the scope of a mounted plugin. Writer: `routing`. Reader: `hooks`. */
export const pluginMountOf = new ScopeValue<Mount>()

/** A path of this app as clients see it, through every mount above. */
export function publicPath(app: FastifyInstance, path: string): string {
  const { mount } = appMountOf(app)
  if (mount === undefined) return path
  return publicPath(mount.parent, joinPaths(mount.prefix, path === '/' ? '' : path) || '/')
}

/** Writers: `routing`, and `rewrite` for the primary subdomain. Readers: those two, and the route table. */
export const domainsOf = perApp((): Domains => ({ subdomains: new Set() }))

/** The fixed text of each segment of a scope's prefix, in the router's letter case. */
const prefixOf = memoized((scope: FastifyInstance) =>
  fixedTextsOf(foldCase(scope, scope.prefix.replace(/\/$/, ''))),
)

/**
 * Whether a URL is at or under a scope's prefix, as the router reads it. Parameter types are not tested: a value
 * that fails one still belongs to its scope.
 */
export function covers(scope: FastifyInstance, url: string): boolean {
  if (scope.prefix === '') return true
  const parts = pathReader(scope)(url).split('/')
  return prefixOf(scope).every((text, index) => {
    const sent = parts[index]
    return sent !== undefined && fitsText(text, foldCase(scope, decoded(sent) ?? sent))
  })
}

/** Orders the scopes whose prefix and subdomain cover a request that matched no route, the closest first. */
export function scopesCovering(
  request: FastifyRequest,
  scopes: Iterable<FastifyInstance>,
): FastifyInstance[] {
  const subdomain = matchSubdomain(request.headers, domainsOf(request.server))
  const covering: { scope: FastifyInstance; closeness: number }[] = []
  for (const scope of scopes) {
    const own = groupOf.nearest(scope)?.subdomain
    const depth = prefixOf(scope).length
    const isOnHost =
      own === subdomain || (own === undefined && depth === 1) || containsSubdomain(scope, subdomain)
    if (isOnHost && covers(scope, request.url))
      covering.push({ scope, closeness: depth * 2 + Number(own === subdomain) })
  }
  // Of two scopes with one prefix, a request that reached no route of the inner belongs to the outer.
  return covering
    .sort((a, b) => b.closeness - a.closeness || scopesAround(a.scope).length - scopesAround(b.scope).length)
    .map(({ scope }) => scope)
}

/** Whether a group with this subdomain lies inside the scope. */
function containsSubdomain(scope: FastifyInstance, subdomain: string | undefined): boolean {
  if (subdomain === undefined) return false
  return groupsOf(scope).some((group) => group.subdomain === subdomain && isWithin(group.scope, scope))
}
