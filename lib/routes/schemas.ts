import type { TSchema } from '@sinclair/typebox'
import type { FastifySchema, RouteOptions } from 'fastify'
import { toList } from '../http/hooks.js'
import { isRecord } from '../plugin/options.js'
import { isTypeBox } from '../schemas/shape.js'
import { describeRoute, kOrigin, kRecord, type RouteConfig } from './table.js'

/** Names a route in a start-up error, with or without `routing`. */
export function nameOfRoute(route: Pick<RouteOptions, 'config' | 'method' | 'url'>): string {
  const config: RouteConfig | undefined = route.config
  const methods = toList<string>(route.method)
  return describeRoute(config?.[kRecord] ?? { origin: config?.[kOrigin], methods, path: route.url })
}

/** The schemas by media type, for a body or response that Fastify's `content` key describes. */
export function contentOf(schema: unknown): Record<string, { schema: unknown }> | undefined {
  return isRecord(schema) && isRecord(schema.content)
    ? (schema.content as Record<string, { schema: unknown }>)
    : undefined
}

/** A body or response schema itself, or the one for each of its media types. */
export function variantsOf(schema: unknown): unknown[] {
  const content = contentOf(schema)
  return content === undefined ? [schema] : Object.values(content).map((entry) => entry.schema)
}

/** The response schema that Fastify would choose, whoever built it. */
export function responseSchemaFor(
  schema: FastifySchema | undefined,
  status: number,
  mediaType: string,
): unknown {
  const responses = schema?.response as Record<string, unknown> | undefined
  if (responses === undefined) return undefined
  const family = Math.floor(status / 100)
  const chosen =
    responses[status] ?? responses[`${family}xx`] ?? responses[`${family}XX`] ?? responses.default
  const content = contentOf(chosen)
  return content === undefined ? chosen : (content[mediaType] ?? content['*/*'])?.schema
}

export function typeBoxVariantsOf(schema: unknown): TSchema[] {
  return variantsOf(schema).filter(isTypeBox)
}
