// Binds a part of a request that several schemas read, such as the query under `Query(Filter)` and `Query('page')`.
import type { FastifyRequest } from 'fastify'
import { boundOf } from '../../lib/contracts/binding.js'
import { LOCATIONS, type RequestPart } from '../../lib/http/route-schemas.js'
import type { Binder } from '../../lib/schemas/bind/binder.js'
import { isFields } from '../../lib/schemas/values.js'
import { PendingValidation, ValidationFailure, whenSettled } from '../../lib/schemas/walk/context.js'
import { refusalError, SOURCES, type BindPart } from './sources.js'

type Fields = Record<string, unknown>

/** Each binder gets the part without the keys that only the others declare. The request gets the fields of all. */
export function sharedPartBinder(part: RequestPart, binders: readonly Binder[]): BindPart {
  const { raw, readerFor, store } = SOURCES[part]
  const nameOf = (key: string): string => (part === 'headers' ? key.toLowerCase() : key)
  const namesOf = ({ outline }: Binder): string[] => [...outline.spellings].map(nameOf)
  const nests = part === 'querystring' || part === 'body'

  const readers = binders.map((binder) => {
    const read = readerFor(binder)
    const foreign = new Set(binders.flatMap(namesOf).filter((name) => !namesOf(binder).includes(name)))
    const isOwn = ([key]: [string, unknown]): boolean =>
      binder.outline.declares(key) || !(foreign.has(key) || (nests && foreign.has(key.split(/[.[]/, 1)[0]!)))
    return (source: unknown, request: FastifyRequest) =>
      read(
        isFields(source) ? Object.fromEntries(Object.entries(source).filter(isOwn)) : source,
        request,
        true,
      )
  })

  return (request) => {
    const source = raw(request)
    const outcomes = readers.map((read) => read(source, request))
    const pending = whenSettled(outcomes, (values) => {
      const issues = values.flatMap((each) => (each instanceof ValidationFailure ? each.issues : []))
      if (issues.length > 0) throw refusalError(LOCATIONS[part], issues.slice(0, binders[0]!.limits.errors))
      const joined = Object.fromEntries(values.filter(isFields).flatMap((each) => Object.entries(each)))
      store(request, { ...joined })
      const shared = (boundOf(request).shared ??= {})
      shared[part] = (index) => {
        if (part === 'headers' || part === 'cookies') return values[index]
        const latest = request[part === 'querystring' ? 'query' : part]
        return withChanges(values[index], binders[index]!.outline.spellings, joined, latest)
      }
    })
    return pending instanceof PendingValidation ? (pending.outcome as Promise<void>) : undefined
  }
}

/** A hook may change the request's fields after validation, and an argument must then get what the hook has set. */
function withChanges(value: unknown, keys: Iterable<string>, bound: Fields, latest: unknown): unknown {
  if (!isFields(value) || !isFields(latest)) return value
  for (const key of keys) if (latest[key] !== bound[key]) value[key] = latest[key]
  return value
}
