import type { FastifyRequest } from 'fastify'
import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import {
  callerOf,
  CREDENTIAL_HEADERS,
  headerFinder,
  isCallerId,
  routeOriginOf,
  valuesOf,
  type ScopedRoute,
} from '../../lib/contracts/caller.js'
import { customHeadersOf, hasUndeclaredGuard } from '../../lib/contracts/custom-headers.js'
import { basePath } from '../../lib/contracts/forwarding.js'
import { IrisError } from '../../lib/core/errors.js'
import type { RouteCacheOptions, Settings } from './options.js'

/** Returns a request's key, or `undefined` if it must neither use nor fill the cache. */
export type KeyMaker = (request: FastifyRequest) => string | undefined

/** The router reads `Host`, while `request.host` may come from a trusted proxy. */
const ROUTING_HEADERS = ['host', ':authority', 'accept-version']

let routeCount = 0

/** The key starts with a number for the route, so no URL or constraint finds the response of another route. */
export function keyMaker({ key, credentials }: Settings, route: ScopedRoute): KeyMaker {
  const routeNumber = routeCount++
  const caller = callerOf(route)
  // A plain handler can read whatever its guard has found. A method's arguments are checked at the start.
  const mayKnowCaller =
    key === undefined && !hasOwnVary(route) && routeOriginOf(route) === undefined && hasUndeclaredGuard(route)
  // The app's `key` says who shares a response, in place of the headers that identify a caller.
  const headers = [...ROUTING_HEADERS, ...caller.headers, ...(key ? [] : caller.identityHeaders)]
  const credentialsIn = headerFinder([...CREDENTIAL_HEADERS, ...credentials])

  function ownerOf(request: FastifyRequest): string | undefined {
    if (key === undefined)
      return credentialsIn(request).length > 0 || mayHaveCertificate(request.socket) ? undefined : ''
    const owner = key(request)
    if (owner === undefined) return undefined
    if (isCallerId(owner)) return typeof owner === 'string' ? JSON.stringify(owner) : String(owner)
    throw new IrisError(
      'IRIS_CACHE_KEY',
      "cache: option 'key' must return a string, a number or undefined, and cannot be async.",
    )
  }

  return (request) => {
    const { method } = request
    if (method !== 'GET' && method !== 'HEAD') return undefined
    if (request.headers.upgrade !== undefined || request.validationError !== undefined) return undefined
    const owner = ownerOf(request)
    if (owner === undefined) return undefined
    // A rewrite or a mount changes the URL, so both are in the key.
    const { protocol, host, url, originalUrl } = request
    const target = `${protocol}\n${host}\n${basePath(request)}\n${url}\n${originalUrl === url ? '' : originalUrl}`
    const custom = mayKnowCaller ? `\n${customHeadersOf(request)}` : ''
    return `${routeNumber}\n${owner}\n${target}${valuesOf(request, headers, caller.cookies)}${custom}`
  }
}

/** The plugin's `vary` does not say which headers this route reads. */
export function hasOwnVary({ options }: ScopedRoute): boolean {
  return (options.cache as RouteCacheOptions).vary !== undefined
}

/** A certificate identifies its client whether or not it was verified. A closed socket cannot tell of one. */
function mayHaveCertificate(socket: Socket): boolean {
  const tls = socket as Partial<TLSSocket>
  return socket.destroyed || tls.authorized === true || tls.getPeerCertificate?.().raw !== undefined
}
