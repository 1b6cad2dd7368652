import type { FastifyRequest } from 'fastify'
import { is, type Rules } from '../../lib/core/options.js'
import { isName, type CookieOptions } from '../../lib/http/cookies.js'
import { isOrigin } from '../../lib/http/origins.js'

export interface CsrfOptions {
  /** The request header that carries the token. Default: `X-CSRF-Token`. */
  header?: string
  /** The form field that carries the token. Default: `_csrf`. */
  field?: string
  /** The cookie that tokens are checked against. Default: `csrf`, HttpOnly, SameSite=Lax. */
  cookie?: CookieOptions
  /** Other origins whose pages may send unsafe requests. They still need a token. Default: none. */
  trustedOrigins?: readonly string[]
  /** Returns `true` for a request that needs no check. It runs before the body is read. Default: none is exempt. */
  exempt?: (request: FastifyRequest) => boolean
}

export const defaults = {
  header: 'X-CSRF-Token',
  field: '_csrf',
  cookie: {} as CookieOptions,
  trustedOrigins: [] as readonly string[],
}

export type Settings = CsrfOptions & typeof defaults

export const rules: Rules<CsrfOptions> = {
  header: isName,
  field: isName,
  cookie: is.object,
  trustedOrigins: is.listOf(isOrigin),
  exempt: is.function,
}

export const routeRule = is.oneOf(undefined, true, false, 'origin')
