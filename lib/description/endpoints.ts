import type { FastifyInstance } from 'fastify'
import { isWithin } from '../compat/scopes.js'
import { appMountOf, publicPath } from '../contracts/groups.js'
import { registeredIn } from '../contracts/isolation.js'
import { routesOf, type RouteRecord } from '../contracts/routes.js'
import type { DescribedRoute } from './model.js'
import { pathsOf } from './path-parameters.js'

/** The methods that OpenAPI 3.1 can describe. */
const METHODS = ['GET', 'PUT', 'POST', 'DELETE', 'OPTIONS', 'HEAD', 'PATCH', 'TRACE']

/** The routes of a scope, of those below it and of the apps mounted there. */
async function recordsIn(scope: FastifyInstance): Promise<RouteRecord[]> {
  const records = routesOf(scope).filter((record) => isWithin(record.scope, scope))
  for (const child of appMountOf(scope).children) {
    if (!isWithin(appMountOf(child).mount!.parent, scope)) continue
    await child.ready()
    records.push(...(await recordsIn(child)))
  }
  return records
}

/** The endpoints that the document describes, in the order declared. */
export async function endpointsIn(scope: FastifyInstance): Promise<DescribedRoute[]> {
  return (await recordsIn(registeredIn(scope))).flatMap((record) => {
    const { hide, tags } = record.options.schema ?? {}
    if (hide === true || tags?.includes('X-HIDDEN') || record.path === '*') return []
    const methods = record.methods.filter(
      (method) => METHODS.includes(method) && !(method === 'HEAD' && record.methods.includes('GET')),
    )
    return pathsOf(publicPath(record.scope, record.path)).flatMap((path) =>
      methods.map((method) => ({ record, method, path })),
    )
  })
}

/** The scopes that the app of this one is mounted in, the outermost first. It stands behind their guards. */
export function mountParentsOf(scope: FastifyInstance): FastifyInstance[] {
  const parent = appMountOf(scope).mount?.parent
  return parent === undefined ? [] : [...mountParentsOf(parent), parent]
}
