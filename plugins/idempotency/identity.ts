// Which key a request names, and whose it is.
import type { FastifyRequest } from 'fastify'
import { hash } from 'node:crypto'
import type { TLSSocket } from 'node:tls'
import {
  callerOf,
  cookieValues,
  CREDENTIAL_HEADERS,
  headerValues,
  sessionIdsOf,
} from '../../lib/contracts/caller.js'
import { basePath } from '../../lib/contracts/forwarding.js'
import { MAX_KEY_LENGTH, type IdempotentOptions } from '../../lib/contracts/idempotency.js'
import { kRecord, nameOfRoute, type RouteConfig, type RouteRecord } from '../../lib/contracts/routes.js'
import { kSecurity } from '../../lib/contracts/security.js'
import { IrisError } from '../../lib/core/errors.js'
import { toList } from '../../lib/core/helpers.js'
import { HttpError } from '../../lib/core/http-error.js'

export type Route = Pick<RouteRecord, 'scope' | 'options'>

/** A string of RFC 9651, as the draft has it, or the same text with no quotes, spaces or commas. */
const KEY = /^(?:"((?:[ !#-[\]-~]|\\["\\])+)"|([!#-+\--~]+))$/

export function keyIn(header: string): string {
  const [, quoted, bare] = KEY.exec(header) ?? []
  const key = bare ?? quoted?.replace(/\\(.)/g, '$1')
  if (key !== undefined && key.length <= MAX_KEY_LENGTH) return key
  throw new HttpError(
    400,
    `Idempotency-Key must be one value of 1 to ${MAX_KEY_LENGTH} ASCII characters, such as a UUID`,
  )
}

export interface Identity {
  /** A hash of the route, the caller and the key. */
  id: string
  /** What else the answer may depend on. A retry must repeat it, as it must the body. */
  context: string
}

/** The headers that describe a message, its route through proxies, or one try. None of them names a caller. */
const IMPERSONAL = new Set([
  ...[
    'idempotency-key',
    'if-match',
    'if-none-match',
    'if-unmodified-since',
    'cache-control',
    'pragma',
    'date',
  ],
  ...['content-type', 'content-length', 'content-encoding', 'accept', 'accept-encoding', 'accept-language'],
  ...['host', 'connection', 'keep-alive', 'te', 'transfer-encoding', 'expect', 'priority'],
  ...['user-agent', 'origin', 'referer', 'via', 'forwarded', 'x-real-ip', 'cf-ray', 'cf-connecting-ip'],
  ...['x-forwarded-for', 'x-forwarded-host', 'x-forwarded-port', 'x-forwarded-proto', 'x-amz-cf-id'],
  ...['traceparent', 'tracestate', 'baggage', 'sentry-trace', 'x-request-id', 'x-correlation-id'],
  ...['x-amzn-trace-id', 'x-cloud-trace-context'],
])

/** HTTP/2's own headers, those of browsers, and those of tracers. */
const IMPERSONAL_PREFIX = /^(?::|sec-|x-b3-|x-datadog-)/

const isPersonal = (name: string): boolean => !IMPERSONAL.has(name) && !IMPERSONAL_PREFIX.test(name)

export type Identify = (request: FastifyRequest, key: string) => Promise<Identity>

/** Call it at the first request, since an app may be ready before it is mounted behind another's guards. */
export function identifier(route: Route, { caller }: IdempotentOptions): Identify {
  const { headers, cookies, identityHeaders } = callerOf(route)
  const declared = headers.filter(isPersonal)
  const credentials = [...new Set([...CREDENTIAL_HEADERS, ...identityHeaders])]
  const besideCookie = credentials.filter((name) => name !== 'cookie')
  const sessionIds = sessionIdsOf.nearest(route.scope)
  const record = (route.options.config as RouteConfig)[kRecord]
  const path = record?.path ?? route.options.url
  const hasSilentGuard = [
    ...(record?.guards ?? toList<unknown>(route.options.onRequest)),
    ...(record?.laterHooks ?? []),
  ].some((hook) => toList(Reflect.get(hook as object, kSecurity)).length === 0)

  function credentialsOf(request: FastifyRequest): string[] {
    // Other cookies, such as a load balancer's, change between tries.
    const ids = sessionIds?.(request) ?? []
    const names = ids.length > 0 ? besideCookie : credentials
    const sent = new Set(
      request.raw.rawHeaders.filter((_each, at) => at % 2 === 0).map((name) => name.toLowerCase()),
    )
    const present = names.filter((name) => sent.has(name) || name in request.headers)
    const certificate = (request.socket as Partial<TLSSocket>).getPeerCertificate?.().fingerprint256
    return [...ids, ...present.map((name) => name + headerValues(request, [name])), ...toList(certificate)]
  }

  return async (request, key) => {
    const inputs =
      headerValues(request, declared) + (cookies.length > 0 ? cookieValues(request, cookies) : '')
    const place = [request.method, request.hostname.toLowerCase(), basePath(request), path]
    const idOf = (owner: unknown): string =>
      hash('sha256', JSON.stringify([...place, owner, key]), 'base64url')
    if (caller !== undefined) return { id: idOf(textOf(await caller(request), route)), context: inputs }
    const sent = credentialsOf(request)
    // Such a guard may know its callers by any header, and none of them may get the answer of another.
    const others =
      hasSilentGuard && sent.length === 0 ? Object.keys(request.headers).filter(isPersonal).sort() : []
    return { id: idOf([inputs, ...sent]), context: others.join() + headerValues(request, others) }
  }
}

/** Refuses an object or nothing, which would give everyone the same keys. */
function textOf(value: unknown, { options }: Route): string {
  if (typeof value === 'string' || typeof value === 'bigint' || Number.isFinite(value)) return String(value)
  throw new IrisError(
    'IRIS_IDEMPOTENT',
    `${nameOfRoute(options)}: 'caller' must return a string or a number.`,
  )
}
