import { describeRoute, type RouteOrigin } from '../contracts/routes.js'
import { IrisError } from '../core/errors.js'
import { groupBy } from '../core/helpers.js'
import type { DescribedRoute } from './model.js'

export const capitalize = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1)

export function operationTagOf({ controller }: RouteOrigin): string {
  return controller.replace(/(?<=.)Controller$/, '') || 'Controller'
}

/** `get`, `movies`, `by` and `id` for `GET /movies/{id}`. */
export function wordsOfPath({ method, path }: DescribedRoute): string[] {
  return [method.toLowerCase(), ...(path.text.replaceAll('{', ' by ').match(/[\p{L}\d]+/gu) ?? [])]
}

function idFromPath(endpoint: DescribedRoute): string {
  return wordsOfPath(endpoint).reduce((id, word) => id + capitalize(word))
}

function preferredIdOf(endpoint: DescribedRoute): string {
  const { origin, options } = endpoint.record
  return (
    options.schema?.operationId ??
    (origin === undefined ? idFromPath(endpoint) : `${operationTagOf(origin)}_${origin.method}`)
  )
}

/** The name, or else the first of `name2`, `name3` and so on that is free. */
export function freeName(name: string, taken: { has: (name: string) => boolean }): string {
  let free = name
  for (let count = 2; taken.has(free); count++) free = `${name}${count}`
  return free
}

/** An id for each endpoint that does not depend on their order. Where several would share one, each adds its method and path. */
export function operationIds(endpoints: readonly DescribedRoute[]): Map<DescribedRoute, string> {
  const groups = [...groupBy(endpoints, preferredIdOf)]
  const owners = new Map(groups.flatMap(([id, group]) => (group.length === 1 ? [[id, group[0]!]] : [])))
  for (const [id, group] of groups.filter(([id]) => !owners.has(id))) {
    refuseSharedId(id, group)
    for (const endpoint of group.toSorted((a, b) => (a.path.text < b.path.text ? -1 : 1))) {
      const wanted = id === idFromPath(endpoint) ? id : `${id}_${idFromPath(endpoint)}`
      owners.set(freeName(wanted, owners), endpoint)
    }
  }
  return new Map([...owners].map(([id, endpoint]) => [endpoint, id]))
}

function refuseSharedId(id: string, group: readonly DescribedRoute[]): void {
  const stated = group.filter(({ record }) => record.options.schema?.operationId !== undefined)
  const [first, second] = new Set(stated.map(({ record }) => describeRoute(record)))
  if (second === undefined) return
  throw new IrisError(
    'IRIS_OPENAPI',
    `openapi: ${first} and ${second} both have the operationId '${id}'. Change one.`,
  )
}
