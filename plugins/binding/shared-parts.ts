// Binds a part of a request that several schemas read, such as the query under `Query(Filter)` and `Query('page')`.
import { boundOf } from '../../lib/contracts/binding.js'
import { LOCATIONS, type RequestPart } from '../../lib/http/route-schemas.js'
import type { Binder } from '../../lib/schemas/bind/binder.js'
import { isFields } from '../../lib/schemas/values.js'
import { PendingValidation, ValidationFailure, whenSettled } from '../../lib/schemas/walk/context.js'
import { refusalError, SOURCES, type BindPart } from './sources.js'

type Fields = Record<string, unknown>

/** Each binder gets the part without the keys that only the others declare. The request gets the fields of all. */
export function sharedPartBinder(part: RequestPart, binders: readonly Binder[]): BindPart {
  const { raw, bind, store } = SOURCES[part]
  const keysOf = (binder: Binder): string[] => (part === 'headers' ? binder.lowerCaseKeys() : binder.keys())
  const foreignKeys = binders.map(
    (binder) => new Set(binders.flatMap(keysOf).filter((key) => !keysOf(binder).includes(key))),
  )
  const nests = part === 'querystring' || part === 'body'

  function sourceFor(source: unknown, index: number): unknown {
    if (!isFields(source)) return source
    const foreign = foreignKeys[index]!
    const isForeign = (key: string): boolean =>
      foreign.has(key) ||
      (nests && foreign.has(key.split(/[.[]/, 1)[0]!) && !binders[index]!.keys().includes(key))
    return Object.fromEntries(Object.entries(source).filter(([key]) => !isForeign(key)))
  }

  return (request) => {
    const source = raw(request)
    const outcomes = binders.map((binder, index) =>
      bind(sourceFor(source, index) as never, request, binder, true),
    )
    const pending = whenSettled(outcomes, (values) => {
      const issues = values.flatMap((each) => (each instanceof ValidationFailure ? each.issues : []))
      if (issues.length > 0) throw refusalError(LOCATIONS[part], issues.slice(0, binders[0]!.limits.errors))
      const joined = Object.fromEntries(values.filter(isFields).flatMap((each) => Object.entries(each)))
      store(request, { ...joined })
      const shared = (boundOf(request).shared ??= {})
      shared[part] = (index) => {
        if (part === 'headers' || part === 'cookies') return values[index]
        const latest = request[part === 'querystring' ? 'query' : part]
        return withChanges(values[index], binders[index]!.keys(), joined, latest)
      }
    })
    return pending instanceof PendingValidation ? (pending.outcome as Promise<void>) : undefined
  }
}

/** A hook may change the request's fields after validation, and an argument must then get what the hook has set. */
function withChanges(value: unknown, keys: readonly string[], bound: Fields, latest: unknown): unknown {
  if (!isFields(value) || !isFields(latest)) return value
  for (const key of keys) if (latest[key] !== bound[key]) value[key] = latest[key]
  return value
}
