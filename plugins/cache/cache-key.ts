import type { FastifyRequest } from 'fastify'
import type { Socket } from 'node:net'
import type { TLSSocket } from 'node:tls'
import { cookieValues, CREDENTIAL_HEADERS, headerValues, type Caller } from '../../lib/contracts/caller.js'
import { basePath } from '../../lib/contracts/forwarding.js'
import { IrisError } from '../../lib/core/errors.js'
import type { Settings } from './options.js'

/** Returns a request's key, or `undefined` if it must neither use nor fill the cache. */
export type KeyMaker = (request: FastifyRequest) => string | undefined

/** The router reads `Host`, while `request.host` may come from a trusted proxy. */
const ROUTING_HEADERS = ['host', ':authority', 'accept-version']

let routeCount = 0

/** The key starts with a number for the route, so no URL or constraint finds the response of another route. */
export function keyMaker({ key, credentials }: Settings, caller: Caller): KeyMaker {
  const route = routeCount++
  const { cookies } = caller
  // The app's `key` says who shares a response, in place of the headers that identify a caller.
  const headers = [...ROUTING_HEADERS, ...caller.headers, ...(key ? [] : caller.identityHeaders)]
  const hasCredentials = headerTest([...CREDENTIAL_HEADERS, ...credentials.map((name) => name.toLowerCase())])

  function ownerOf(request: FastifyRequest): string | undefined {
    if (key === undefined)
      return hasCredentials(request) || mayHaveCertificate(request.socket) ? undefined : ''
    const owner = key(request)
    return owner === undefined ? undefined : textOf(owner)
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
    const inputs = headerValues(request, headers) + (cookies.length > 0 ? cookieValues(request, cookies) : '')
    return `${route}\n${owner}\n${target}${inputs}`
  }
}

/** Tests whether a request has one of these headers, or had it when it arrived. */
function headerTest(names: readonly string[]): (request: FastifyRequest) => boolean {
  const wanted = new Set(names)
  const lengths = new Set(names.map((name) => name.length))
  return ({ headers, raw: { rawHeaders } }) => {
    for (const name in headers) if (wanted.has(name) && headers[name] !== undefined) return true
    for (let at = 0; at < rawHeaders.length; at += 2) {
      const name = rawHeaders[at]!
      if (lengths.has(name.length) && wanted.has(name.toLowerCase())) return true
    }
    return false
  }
}

/** A certificate identifies its client whether or not it was verified. A closed socket cannot tell of one. */
function mayHaveCertificate(socket: Socket): boolean {
  const tls = socket as Partial<TLSSocket>
  return socket.destroyed || tls.authorized === true || tls.getPeerCertificate?.().raw !== undefined
}

/** Refuses an object, which would read `[object Object]` and so give everyone one key. */
function textOf(value: unknown): string {
  if (typeof value === 'string') return JSON.stringify(value)
  if (typeof value === 'bigint' || Number.isFinite(value)) return String(value)
  throw new IrisError(
    'IRIS_CACHE_KEY',
    "cache: option 'key' must return a string, a number or undefined, and cannot be async.",
  )
}
