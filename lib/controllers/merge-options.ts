import type { RouteOptions, RouteShorthandOptions } from 'fastify'
import { isDeepStrictEqual } from 'node:util'
import { toList } from '../core/helpers.js'
import { REQUEST_PARTS } from '../http/route-schemas.js'
import type { Class } from '../injection/token.js'
import { routeOptions } from './decorators.js'
import type { Endpoint } from './endpoints.js'
import type { Fail } from './sources.js'

/** The options of every `@Route` on a class and its method, as one. A subclass may replace those of its parent. */
export function optionsOf(type: Class, { member, options = {} }: Endpoint, fail: Fail): RouteOptions {
  const sites = [undefined, member].map((name) => routeOptions.nearest(type, name).map(({ data }) => data))
  for (const site of sites) refuseRivals(site, fail)
  refuseLosses([...sites.flat(), options], fail)
  return mergeOptions([...routeOptions.all(type), ...routeOptions.all(type, member), options])
}

/** Two decorators in one place that set a key of `config`, such as two `@Roles`, would leave only one in force. */
function refuseRivals(site: readonly RouteShorthandOptions[], fail: Fail): void {
  const seen = new Map<string, unknown>()
  for (const [key, value] of site.flatMap(({ config }) => Object.entries(config ?? {}))) {
    if (seen.has(key) && !isDeepStrictEqual(seen.get(key), value))
      fail('IRIS_CONTROLLER', `two decorators in one place give it the option 'config.${key}'. Keep one.`)
    seen.set(key, value)
  }
}

/** The options that a later one replaces whole, each with those of its names that must not go unsaid. */
const REPLACED: { path: string[]; namesIn: (value: Fields) => string[] }[] = [
  ...REQUEST_PARTS.map((part) => ({ path: ['schema', part], namesIn: fieldsNamedBy })),
  // These say whose answer it is. To keep one and to drop it could each give a caller another's.
  { path: ['cache'], namesIn: (value) => ['key', 'vary'].filter((name) => name in value) },
  { path: ['config', 'idempotent'], namesIn: (value) => ['caller'].filter((name) => name in value) },
]

type Fields = Record<string, unknown>

function fieldsNamedBy({ properties, shape, required, $ref, allOf }: Fields): string[] {
  const parts = toList(allOf as Fields[] | undefined).flatMap(fieldsNamedBy)
  return [
    ...Object.keys(properties ?? shape ?? {}),
    ...[required ?? [], $ref ?? []].flat().map(String),
    ...parts,
  ]
}

function refuseLosses(list: readonly object[], fail: Fail): void {
  if (list.length < 2) return
  for (const { path, namesIn } of REPLACED) {
    const given = list.flatMap(
      (options) => path.reduce<unknown>((at, key) => (at as Fields)?.[key], options) ?? [],
    )
    if (given.length < 2 || given.at(-1) === false) continue
    const names = given.map((each) => namesIn(Object(each) as Fields))
    const lost = names.flat().find((name) => !names.at(-1)!.includes(name))
    if (lost === undefined) continue
    fail(
      'IRIS_CONTROLLER',
      `two decorators give it the option '${path.join('.')}', and the later would drop '${lost}'. ` +
        (path[0] === 'schema'
          ? 'Give the later the fields of both.'
          : `Repeat it there, or write ${lost}: undefined.`),
    )
  }
}

const HOOKS = [
  ...['onRequest', 'preParsing', 'preValidation', 'preHandler', 'preSerialization'],
  ...['onSend', 'onResponse', 'onTimeout', 'onError', 'onRequestAbort'],
]

/** Later options win, but hooks add up, and `schema`, `config` and `constraints` merge by key. */
function mergeOptions(list: readonly RouteShorthandOptions[]): RouteOptions {
  // Fastify copies this and adds keys. From an ordinary object, V8 would give each copy its own hidden class.
  const merged = Object.create(null) as RouteOptions & Record<string, unknown>
  for (const [key, value] of list.flatMap((options): [string, unknown][] => Object.entries(options))) {
    if (value === undefined) continue
    if (HOOKS.includes(key)) merged[key] = [...toList(merged[key]), ...toList(value)]
    else if (['schema', 'config', 'constraints'].includes(key))
      merged[key] = { ...(merged[key] as object), ...value }
    else merged[key] = value
  }
  return merged
}
