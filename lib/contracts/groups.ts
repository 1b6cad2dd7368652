import type { FastifyInstance } from 'fastify'
import { perApp, ScopeValue } from '../compat/scopes.js'
import type { Domains } from '../http/domains.js'
import type { Hook } from '../http/hooks.js'
import { joinPaths } from '../paths/template.js'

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

/** The group that a scope is. Writer: `routing`. Readers: `cors`, `securityOf`, scope-paths.ts. */
export const groupOf = new ScopeValue<Group>()

/** The app's groups, in the order made. Writer: `routing`. Readers: `hooks`, scope-paths.ts. */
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

/** Writers: `routing`, and `rewrite` for the primary subdomain. Readers: those two, the route table and scope-paths.ts. */
export const domainsOf = perApp((): Domains => ({ subdomains: new Set() }))
