import type { FastifyRequest } from 'fastify'
import { is, type Rules } from '../../lib/core/options.js'

/** A list, or one string with commas between the items. */
type List = string | readonly string[]

export interface CorsOptions {
  /**
   * Origins such as `'https://example.com'` and `'https://*.example.com'`, or `'*'` for all.
   * Default: `'*'`, or none if there is an `allowOriginsFunc`.
   */
  allowOrigins?: List
  /** Asked about an origin that `allowOrigins` lacks, in lower case. Only `true` allows it. Default: none. */
  allowOriginsFunc?: (origin: string, request: FastifyRequest) => boolean | PromiseLike<boolean>
  /** Default: GET, POST, HEAD, PUT, DELETE and PATCH. */
  allowMethods?: List
  /** The request headers that a page may send. Default: those that the preflight asks for. */
  allowHeaders?: List
  /** Lets a page send cookies and read the answer. Default: false. */
  allowCredentials?: boolean
  /** The response headers that a page may read, beside the standard few. Default: none. */
  exposeHeaders?: List
  /** Seconds for which a browser may keep a preflight's answer. 0 sends no header, and less sends 0. Default: 0. */
  maxAge?: number
  /** Lets a public page reach this server on a private network. Default: false. */
  allowPrivateNetwork?: boolean
  /** Returns true for a request that is to pass as if there were no CORS. Default: none. */
  skip?: (request: FastifyRequest) => boolean | PromiseLike<boolean>
}

export const DEFAULT_METHODS = 'GET, POST, HEAD, PUT, DELETE, PATCH'

const list = is.either(is.string, is.listOf(is.string))

export const rules: Rules<CorsOptions> = {
  allowOrigins: list,
  allowOriginsFunc: is.function,
  allowMethods: list,
  allowHeaders: list,
  allowCredentials: is.boolean,
  exposeHeaders: list,
  maxAge: { expected: 'a whole number of seconds', test: Number.isSafeInteger },
  allowPrivateNetwork: is.boolean,
  skip: is.function,
}

export function entriesOf(value: List): string[] {
  return [value]
    .flat()
    .flatMap((text) => text.split(','))
    .map((item) => item.trim())
    .filter(Boolean)
}
