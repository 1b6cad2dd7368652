// Who asks: what a route declares about its caller, for features that give one request's answer to another.
import type { FastifyRequest } from 'fastify'
import { ScopeValue } from '../compat/scopes.js'
import packages from '../core/packages.cjs'
import { describeSchema } from '../schemas/dialects/index.js'
import { childrenOf, descendants, spellingsOf, type Shape } from '../schemas/shape.js'
import { appMountOf } from './groups.js'
import { kOrigin, type RouteConfig, type RouteRecord } from './routes.js'
import { headerOfScheme, identityHeadersOf, securityOf } from './security.js'

/** The names of headers are in lower case. */
export interface Caller {
  /** The headers that the route's arguments and schemas take. */
  headers: string[]
  /** The cookies that they take. */
  cookies: string[]
  /** The headers that identify a caller to the route's guards and sessions, beside `CREDENTIAL_HEADERS`. */
  identityHeaders: string[]
  /** Set if these lists may not tell all callers apart. It names the cause: `the interceptor Audit`. */
  unknown: string | undefined
}

/** The headers that identify a caller on any route. */
export const CREDENTIAL_HEADERS: readonly string[] = [
  'authorization',
  'proxy-authorization',
  'cookie',
  'x-api-key',
  // A proxy that ends TLS passes on the client's certificate in one of the rest.
  'client-cert', // RFC 9440
  'x-forwarded-client-cert', // Envoy
  'ssl-client-cert', // ingress-nginx
  'x-forwarded-tls-client-cert', // Traefik
  'x-forwarded-tls-client-cert-info',
  'x-amzn-mtls-clientcert', // AWS Application Load Balancer
  'x-amzn-mtls-clientcert-leaf',
  'x-arr-clientcert', // Azure App Service
]

/** Gives the ids of the sessions that a request names. Writer: `sessions`. Reader: `idempotency`. */
export const sessionIdsOf = new ScopeValue<(request: FastifyRequest) => string[]>()

export type ScopedRoute = Pick<RouteRecord, 'scope' | 'options'>

/** Call it once the app is ready, since a guard or a shared schema may be added after the route. Readers: `cache`, `idempotency`. */
export function callerOf(route: ScopedRoute): Caller {
  const headers = namesIn(route, 'headers')
  const cookies = namesIn(route, 'cookies')
  return {
    headers: lowerCase(headers.names),
    cookies: cookies.names,
    identityHeaders: lowerCase(identityHeaders(route)),
    unknown: routeOriginOf(route)?.callerReader ?? headers.unknown ?? cookies.unknown,
  }
}

export const routeOriginOf = ({ options }: ScopedRoute): RouteRecord['origin'] =>
  (options.config as RouteConfig | undefined)?.[kOrigin]

const lowerCase = (names: readonly string[]): string[] => [
  ...new Set(names.map((name) => name.toLowerCase())),
]

/** A mounted app stands behind the guards of the scope that it is mounted in. */
function identityHeaders(route: ScopedRoute): string[] {
  const parent = appMountOf(route.scope).mount?.parent
  return [
    ...securityOf(route).flatMap(({ scheme }) => headerOfScheme(scheme)),
    ...identityHeadersOf(route.scope),
    ...(parent === undefined
      ? []
      : identityHeaders({ scope: parent, options: {} as ScopedRoute['options'] })),
  ]
}

function namesIn(route: ScopedRoute, part: 'headers' | 'cookies'): { names: string[]; unknown?: string } {
  const schema = (route.options.schema as Record<string, unknown> | undefined)?.[part]
  if (schema === undefined) return { names: [] }
  const { shape, faults } = describeSchema(schema, 'input', route.scope)
  // On a plain route, a schema that allows any other key only leaves those keys in the request.
  const { names, isPartial } = keysOf(shape, routeOriginOf(route) !== undefined)
  return {
    names,
    unknown: faults.length > 0 || isPartial ? `a schema whose ${part} cannot be listed` : undefined,
  }
}

/** The keys that a schema takes. With `getsOpenKeys`, the app is also handed those that it merely allows. */
export function keysOf(root: Shape, getsOpenKeys: boolean): { names: string[]; isPartial: boolean } {
  const shapes = [...descendants(root, shapesOfSameValue)]
  const names = shapes.flatMap((shape) => [
    ...(shape.kind === 'object' ? shape.fields.flatMap(spellingsOf) : []),
    ...Object.keys(shape.schema.properties ?? {}),
  ])
  const takesOthers = shapes.some(
    (shape) =>
      shape.kind === 'object' &&
      (shape.patterns.length > 0 ||
        (typeof shape.rest !== 'string' && (shape.rest.kind !== 'any' || getsOpenKeys))),
  )
  const isOpaque = names.length === 0 && shapes.every(({ kind }) => kind !== 'object')
  return { names: [...new Set(names)], isPartial: takesOthers || isOpaque }
}

/** The shapes that apply to the same value as this one: its branches, its parts and what it refers to. */
function shapesOfSameValue(shape: Shape): Shape[] {
  const { $ref, if: condition, then, else: otherwise, allOf, anyOf, oneOf } = shape.subschemas ?? {}
  return [
    ...(['link', 'union', 'all'].includes(shape.kind) ? childrenOf(shape) : []),
    ...[$ref, condition, then, otherwise, allOf, anyOf, oneOf].flatMap((each) => each ?? []),
  ]
}

/** Gives a function that lists those of these headers that a request has, or had when it arrived. */
export function headerFinder(names: readonly string[]): (request: FastifyRequest) => string[] {
  const wanted = new Set(lowerCase(names))
  const lengths = new Set(names.map((name) => name.length))
  return ({ headers, raw: { rawHeaders } }) => {
    const found: string[] = []
    for (const name in headers) if (wanted.has(name) && headers[name] !== undefined) found.push(name)
    for (let at = 0; at < rawHeaders.length; at += 2) {
      if (!lengths.has(rawHeaders[at]!.length)) continue
      const name = rawHeaders[at]!.toLowerCase()
      if (wanted.has(name) && !found.includes(name)) found.push(name)
    }
    return found
  }
}

/**
 * The values of these headers and cookies, as text for a key. A header counts as the app sees it and as the client
 * sent it: a hook may have read it, to find the user, before it or a `headers` schema replaced or deleted it.
 */
export function valuesOf(
  { headers, raw: { rawHeaders } }: FastifyRequest,
  headerNames: readonly string[],
  cookieNames: readonly string[] = [],
): string {
  let text = ''
  for (const name of headerNames) {
    const seen = headers[name]
    // An absent header must differ from every text that a client could send.
    text += seen === undefined ? '\n' : `\n=${String(seen)}`
    for (let at = 0; at < rawHeaders.length; at += 2) {
      const sentName = rawHeaders[at]!
      if (sentName.length === name.length && rawHeaders[at + 1] !== seen && sentName.toLowerCase() === name)
        text += `\r${rawHeaders[at + 1]}`
    }
  }
  if (cookieNames.length === 0) return text
  const cookies = packages.cookie().parse(headers.cookie ?? '')
  return `${text}\n${JSON.stringify(cookieNames.map((name) => cookies[name]))}`
}

/** Whether an app's function has named a caller. An object would read `[object Object]`, and give everyone one name. */
export function isCallerId(value: unknown): value is string | number | bigint {
  return typeof value === 'string' || typeof value === 'bigint' || Number.isFinite(value)
}
