import type { FastifyInstance, RawRequestDefaultExpression as RawRequest } from 'fastify'
import { routerOptionsOf, type RouterOptions } from '../../lib/compat/router.js'
import { strippedFrom } from '../../lib/contracts/forwarding.js'
import { covers, domainsOf, groupOf } from '../../lib/contracts/groups.js'
import { matchSubdomain } from '../../lib/http/domains.js'
import { decoded, splitUrl } from '../../lib/http/url.js'
import { parameterNames, parseTemplate } from '../../lib/paths/template.js'
import type { RequestUrl } from './apply.js'

const ORIGIN = /^https?:\/\/(?:[\w.-]+|\[[\da-f:.]+\])(?::\d*)?$/i

/** Reads URLs as the router does, for the rules of one scope. */
export class UrlReader {
  readonly router: RouterOptions
  /** The start of every URL in the scope, if the prefix has no parameter. */
  readonly fixedPrefix: string | undefined
  readonly #depth: number
  readonly #subdomain: string | undefined

  constructor(private readonly scope: FastifyInstance) {
    const prefix = scope.prefix.replace(/\/$/, '')
    const segments = parseTemplate(prefix)
    this.router = routerOptionsOf(scope)
    this.fixedPrefix = prefix.includes(':') || parameterNames(segments).length > 0 ? undefined : prefix
    this.#depth = segments.length
    this.#subdomain = groupOf.nearest(scope)?.subdomain
  }

  /** Splits a URL for the rules. Returns `undefined` if it is outside the scope, or if the router will refuse it. */
  read(raw: RawRequest, url: string, origin: string | undefined): RequestUrl | undefined {
    const { useSemicolonDelimiter, ignoreDuplicateSlashes } = this.router
    const [whole, search] = splitUrl(useSemicolonDelimiter ? url.replace(/^([^?#;]*);/, '$1?') : url)
    if (!whole.startsWith('/') || decoded(whole) === undefined) return undefined
    if (!covers(this.scope, whole) || !this.#isOnSubdomain(raw)) return undefined
    const parts = (ignoreDuplicateSlashes ? whole.replace(/\/{2,}/g, '/') : whole).split('/')
    const prefix = parts.splice(0, this.#depth)
    return {
      origin: origin !== undefined && ORIGIN.test(origin) ? origin.toLowerCase() : undefined,
      base: this.stripped(raw) + prefix.join('/'),
      path: `/${parts.join('/')}`,
      search,
    }
  }

  /** What a proxy and mounts have removed from the start of the path. */
  stripped(raw: RawRequest): string {
    return strippedFrom(this.scope, raw)
  }

  #isOnSubdomain({ headers }: RawRequest): boolean {
    return this.#subdomain === undefined || this.#subdomain === matchSubdomain(headers, domainsOf(this.scope))
  }
}
