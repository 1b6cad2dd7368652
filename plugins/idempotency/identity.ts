// Which key a request names, and whose it is.
import type { FastifyRequest } from 'fastify'
import { hash } from 'node:crypto'
import type { TLSSocket } from 'node:tls'
import { crc32 } from 'node:zlib'
import {
  callerOf,
  CREDENTIAL_HEADERS,
  headerFinder,
  isCallerId,
  routeOriginOf,
  sessionIdsOf,
  valuesOf,
  type ScopedRoute,
} from '../../lib/contracts/caller.js'
import { customHeadersOf, hasUndeclaredGuard, isPersonal } from '../../lib/contracts/custom-headers.js'
import { basePath } from '../../lib/contracts/forwarding.js'
import { MAX_KEY_LENGTH, type IdempotentOptions } from '../../lib/contracts/idempotency.js'
import { kRecord, nameOfRoute, type RouteConfig } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { toList } from '../../lib/core/helpers.js'
import { HttpError } from '../../lib/core/http-error.js'
import type { Applicant } from './store.js'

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

export interface Identity extends Pick<Applicant, 'id' | 'caller'> {
  /** What else the answer may depend on. A retry must repeat it, as it must the body. */
  context: string
}

export type Identify = (request: FastifyRequest, key: string) => Promise<Identity>

/** Call it at the first request, since an app may be ready before it is mounted behind another's guards. */
export function identifier(route: ScopedRoute, { caller }: IdempotentOptions): Identify {
  const { headers, cookies, identityHeaders } = callerOf(route)
  const declared = headers.filter(isPersonal)
  const credentialsIn = headerFinder([...CREDENTIAL_HEADERS, ...identityHeaders])
  const sessionIds = sessionIdsOf.nearest(route.scope)
  const path = (route.options.config as RouteConfig)[kRecord]?.path ?? route.options.url
  const mayReadAnyHeader = routeOriginOf(route)?.takesRequest === true || hasUndeclaredGuard(route)

  /** `Cookie` stands apart, since it also holds what a load balancer or a page's scripts set. A session replaces it. */
  function credentialsOf(request: FastifyRequest): { credentials: string[]; cookie: string[] } {
    const ids = sessionIds?.(request) ?? []
    const names = credentialsIn(request).sort()
    const textOf = (name: string): string => name + valuesOf(request, [name])
    const certificate = (request.socket as Partial<TLSSocket>).getPeerCertificate?.().fingerprint256
    return {
      credentials: [...ids, ...names.filter((name) => name !== 'cookie').map(textOf), ...toList(certificate)],
      cookie: ids.length === 0 && names.includes('cookie') ? [textOf('cookie')] : [],
    }
  }

  return async (request, key) => {
    const place = [request.method, request.hostname.toLowerCase(), basePath(request), path]
    const idOf = (owner: unknown): string =>
      hash('sha256', JSON.stringify([...place, owner, key]), 'base64url')
    const inputs = valuesOf(request, declared, cookies)
    if (caller !== undefined) {
      const name = await caller(request)
      if (isCallerId(name)) return { id: idOf(String(name)), caller: crc32(String(name)), context: inputs }
      const problem = `${nameOfRoute(route.options)}: 'caller' must return a string or a number.`
      throw new IrisError('IRIS_IDEMPOTENT', problem)
    }
    const { credentials, cookie } = credentialsOf(request)
    // Beside other credentials, a cookie that has changed refuses the retry, which would otherwise run again.
    // With none, the route may know its callers by any header, and none of them may get the answer of another.
    const [owner, context] =
      credentials.length > 0
        ? [credentials, cookie.join()]
        : [cookie, mayReadAnyHeader ? customHeadersOf(request) : '']
    return { id: idOf([inputs, ...owner]), caller: crc32(owner.join()), context }
  }
}
