// The headers by which a guard may know its caller without declaring them. Readers: `cache`, `idempotency`.
import type { FastifyRequest } from 'fastify'
import { compareText, toList } from '../core/helpers.js'
import type { ScopedRoute } from './caller.js'
import { kRecord, type RouteConfig } from './routes.js'
import { kSecurity } from './security.js'

/** The headers that name no caller. They describe a message, its route through proxies, or one try. */
const IMPERSONAL = new Set([
  ...['idempotency-key', 'if-match', 'if-none-match', 'if-unmodified-since', 'cache-control', 'pragma'],
  ...['if-modified-since', 'if-range', 'range', 'dnt', 'upgrade-insecure-requests'],
  ...['content-type', 'content-length', 'content-encoding', 'accept', 'accept-encoding', 'accept-language'],
  ...['host', 'connection', 'keep-alive', 'te', 'transfer-encoding', 'expect', 'priority', 'date'],
  ...['user-agent', 'origin', 'referer', 'via', 'forwarded', 'x-real-ip', 'cf-ray', 'cf-connecting-ip'],
  ...['x-forwarded-for', 'x-forwarded-host', 'x-forwarded-port', 'x-forwarded-proto', 'x-amz-cf-id'],
  ...['traceparent', 'tracestate', 'baggage', 'sentry-trace', 'x-request-id', 'x-correlation-id'],
  ...['x-amzn-trace-id', 'x-cloud-trace-context'],
])

/** HTTP/2's own headers, those of browsers, and those of tracers. */
const IMPERSONAL_PREFIX = /^(?::|sec-|x-b3-|x-datadog-)/

export const isPersonal = (name: string): boolean => !IMPERSONAL.has(name) && !IMPERSONAL_PREFIX.test(name)

/** Whether a hook before the route's handler has no security scheme to say what it reads. */
export function hasUndeclaredGuard({ options }: ScopedRoute): boolean {
  const record = (options.config as RouteConfig | undefined)?.[kRecord]
  const hooks = record
    ? [...record.guards, ...record.laterHooks]
    : [options.onRequest, options.preValidation, options.preHandler].flatMap(toList<unknown>)
  return hooks.some((hook) => toList(Reflect.get(hook as object, kSecurity)).length === 0)
}

/** A request's custom headers as text for a key, both as the app sees them and as they were sent: a hook may delete one. */
export function customHeadersOf({ headers, raw: { rawHeaders } }: FastifyRequest): string {
  const fields: [name: string, value: unknown][] = Object.entries(headers)
  for (let at = 0; at < rawHeaders.length; at += 2)
    fields.push([rawHeaders[at]!.toLowerCase(), rawHeaders[at + 1]])
  return JSON.stringify(
    fields
      .filter(([name]) => isPersonal(name))
      .sort(([one], [other]) => compareText(one, other))
      .map(([name, value]) => [name, String(value)]),
  )
}
