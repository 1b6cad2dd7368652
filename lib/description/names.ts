import { describeRoute, type RouteOrigin } from '../contracts/routes.js'
import { IrisError } from '../core/errors.js'
import type { Endpoint } from './model.js'

export const capitalize = (word: string): string => word.charAt(0).toUpperCase() + word.slice(1)

export function tagOf({ controller }: RouteOrigin): string {
  return controller.replace(/(?<=.)Controller$/, '') || 'Controller'
}

/** `get`, `movies`, `by` and `id` for `GET /movies/{id}`. */
export function wordsOfPath({ method, path }: Endpoint): string[] {
  return [method.toLowerCase(), ...(path.text.replaceAll('{', ' by ').match(/[\p{L}\d]+/gu) ?? [])]
}

function idFromPath(endpoint: Endpoint): string {
  return wordsOfPath(endpoint).reduce((id, word) => id + capitalize(word))
}

function preferredIdOf(endpoint: Endpoint): string {
  const { origin, options } = endpoint.record
  return (
    options.schema?.operationId ??
    (origin === undefined ? idFromPath(endpoint) : `${tagOf(origin)}_${origin.method}`)
  )
}

/** An id for each endpoint that does not depend on their order. Where several would share one, each adds its method and path. */
export function operationIds(endpoints: readonly Endpoint[]): Map<Endpoint, string> {
  const groups = new Map<string, Endpoint[]>()
  for (const endpoint of endpoints)
    groups.set(preferredIdOf(endpoint), [...(groups.get(preferredIdOf(endpoint)) ?? []), endpoint])
  const ids = new Map<Endpoint, string>()
  const taken = new Set([...groups].filter(([, group]) => group.length === 1).map(([id]) => id))
  for (const [id, group] of groups) {
    refuseSharedId(id, group)
    if (group.length === 1) ids.set(group[0]!, id)
    else {
      for (const endpoint of group.toSorted((a, b) => (a.path.text < b.path.text ? -1 : 1))) {
        const wanted = id === idFromPath(endpoint) ? id : `${id}_${idFromPath(endpoint)}`
        let unique = wanted
        for (let count = 2; taken.has(unique); count++) unique = `${wanted}${count}`
        taken.add(unique)
        ids.set(endpoint, unique)
      }
    }
  }
  return ids
}

function refuseSharedId(id: string, group: readonly Endpoint[]): void {
  const stated = group.filter(({ record }) => record.options.schema?.operationId !== undefined)
  const [first, second] = new Set(stated.map(({ record }) => describeRoute(record)))
  if (second === undefined) return
  throw new IrisError(
    'IRIS_OPENAPI',
    `openapi: ${first} and ${second} both have the operationId '${id}'. Change one.`,
  )
}
