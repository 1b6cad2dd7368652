import type { RouteOptions, RouteShorthandOptions } from 'fastify'
import { isRecord, toList } from '../core/helpers.js'
import { withDefaults } from '../core/options.js'
import { REQUEST_PARTS } from '../http/route-schemas.js'
import type { Class } from '../injection/token.js'
import { routeOptions } from './decorators.js'
import type { Endpoint } from './endpoints.js'
import type { Fail } from './sources.js'

/** The options of every `@Route` on a class and its method, as one. A subclass may replace a schema of its parent. */
export function optionsOf(type: Class, { member, options = {} }: Endpoint, fail: Fail): RouteOptions {
  const nearest = [...routeOptions.nearest(type), ...routeOptions.nearest(type, member)]
  const schemas = [...nearest.map(({ data }) => data), options].map(({ schema }) => (schema ?? {}) as Schemas)
  for (const part of REQUEST_PARTS) {
    const given = schemas.flatMap((each) => each[part] ?? [])
    if (given.every((each) => isKeptBy(given.at(-1)!, each))) continue
    fail(
      'IRIS_SCHEMA',
      `two @Route give it a schema of the ${part}, and the later would replace the earlier. Give the later the fields of both, or remove one.`,
    )
  }
  return mergeOptions([...routeOptions.all(type), ...routeOptions.all(type, member), options])
}

type Schemas = Record<string, { properties?: object } | undefined>

function isKeptBy(later: { properties?: object }, earlier: { properties?: object }): boolean {
  const keys = earlier.properties && Object.keys(earlier.properties)
  return later === earlier || (keys?.every((key) => key in (later.properties ?? {})) ?? false)
}

const HOOKS = [
  ...['onRequest', 'preParsing', 'preValidation', 'preHandler', 'preSerialization'],
  ...['onSend', 'onResponse', 'onTimeout', 'onError', 'onRequestAbort'],
]

/** Later options win, but hooks add up, and `schema`, `config` and `constraints` merge by key. So do `cache` and `config.idempotent`. */
function mergeOptions(list: readonly RouteShorthandOptions[]): RouteOptions {
  // Fastify copies this and adds keys. From an ordinary object, V8 would give each copy its own hidden class.
  const merged = Object.create(null) as RouteOptions & Record<string, unknown>
  for (const [key, value] of list.flatMap((options): [string, unknown][] => Object.entries(options))) {
    if (value === undefined) continue
    if (HOOKS.includes(key)) merged[key] = [...toList(merged[key]), ...toList(value)]
    else if (key === 'cache') merged[key] = mergeSettings(merged[key], value) as never
    else if (key === 'config' && 'idempotent' in (value as object)) {
      const { idempotent } = value as { idempotent: unknown }
      merged.config = {
        ...merged.config,
        ...value,
        idempotent: mergeSettings(merged.config?.idempotent, idempotent) as never,
      }
    } else if (['schema', 'config', 'constraints'].includes(key))
      merged[key] = { ...(merged[key] as object), ...value }
    else merged[key] = value
  }
  return merged
}

/** A method's settings add to its class's, which may say whose answer it is. A number is a `ttl`, and `false` turns all off. */
function mergeSettings(earlier: unknown, later: unknown): unknown {
  const fieldsOf = (given: unknown): object =>
    typeof given === 'number' ? { ttl: given } : isRecord(given) ? given : {}
  return later === false || !earlier ? later : withDefaults(fieldsOf(earlier), fieldsOf(later))
}
