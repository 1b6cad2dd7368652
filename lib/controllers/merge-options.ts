import type { RouteOptions, RouteShorthandOptions } from 'fastify'
import { toList } from '../core/helpers.js'
import { REQUEST_PARTS } from '../http/route-schemas.js'
import type { Class } from '../injection/token.js'
import { routeOptions } from './decorators.js'
import type { Endpoint } from './endpoints.js'
import type { Fail } from './sources.js'

/** The options of every `@Route` on a class and its method, as one. An override may replace a schema of the original. */
export function optionsOf(type: Class, { member, options = {} }: Endpoint, fail: Fail): RouteOptions {
  const ofClass = mergeOptions(routeOptions.all(type))
  const together = [ofClass, ...routeOptions.nearest(type, member).map(({ data }) => data), options]
  for (const part of REQUEST_PARTS) {
    const schemas = together.flatMap(
      ({ schema }) => (schema as Record<string, unknown> | undefined)?.[part] ?? [],
    )
    if (new Set(schemas).size < 2) continue
    fail(
      'IRIS_SCHEMA',
      `two @Route give it a schema of the ${part}, and one would replace the other. Join them, or give one to an argument.`,
    )
  }
  return mergeOptions([ofClass, ...routeOptions.all(type, member), options])
}

const HOOKS = [
  ...['onRequest', 'preParsing', 'preValidation', 'preHandler', 'preSerialization'],
  ...['onSend', 'onResponse', 'onTimeout', 'onError', 'onRequestAbort'],
]

/** Later options win, but hooks add up, and `schema`, its `response`, `config` and `constraints` merge by key. */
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
  const responses = list.flatMap(({ schema }) => schema?.response ?? [])
  if (responses.length > 1) merged.schema!.response = Object.assign({}, ...responses)
  return merged
}
