import type { FastifySchema } from 'fastify'
import { isRecord } from '../core/helpers.js'
import type { Location } from '../core/http-error.js'

/** The keys of a route's `schema` that describe the request, in the order in which Fastify validates. */
export const LOCATIONS = {
  params: 'path',
  body: 'body',
  querystring: 'query',
  headers: 'header',
  cookies: 'cookie',
} as const satisfies Record<string, Location>

export type RequestPart = keyof typeof LOCATIONS

export const REQUEST_PARTS = Object.keys(LOCATIONS) as RequestPart[]

/** The schemas by media type, for a body or response that Fastify's `content` key describes. */
export function contentOf(schema: unknown): Record<string, { schema: unknown }> | undefined {
  return isRecord(schema) && isRecord(schema.content)
    ? (schema.content as Record<string, { schema: unknown }>)
    : undefined
}

/** A body or response schema itself, or the one for each of its media types. */
export function contentSchemasOf(schema: unknown): unknown[] {
  const content = contentOf(schema)
  return content === undefined ? [schema] : Object.values(content).map((entry) => entry.schema)
}

/** The response schema that Fastify would choose, whoever built it. */
export function responseSchemaFor(
  schema: FastifySchema | undefined,
  status: number,
  mediaType: string,
): unknown {
  const chosen = responseFor(schema, status)
  const content = contentOf(chosen)
  return content === undefined ? chosen : (content[mediaType] ?? content['*/*'])?.schema
}

/** What a route declares for a status: a schema, or one for each media type. */
export function responseFor(schema: FastifySchema | undefined, status: number): unknown {
  const responses = schema?.response as Record<string, unknown> | undefined
  if (responses === undefined) return undefined
  const family = Math.floor(status / 100)
  return responses[status] ?? responses[`${family}xx`] ?? responses[`${family}XX`] ?? responses.default
}

/** The schemas of a feed's events by name, as `@Events` declares them. */
export function eventSchemasOf(schema: FastifySchema | undefined): Record<string, unknown> | undefined {
  return (schema as { events?: Record<string, unknown> } | undefined)?.events
}
