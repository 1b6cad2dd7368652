import type { FastifyInstance, RawRequestDefaultExpression as RawRequest } from 'fastify'
import { routerOptionsOf } from '../../lib/compat/router.js'
import { strippedFrom } from '../../lib/contracts/forwarding.js'
import { groupOf } from '../../lib/contracts/groups.js'
import { covers } from '../../lib/contracts/scope-paths.js'
import { decoded, encodeLocation, splitUrl } from '../../lib/http/url.js'
import { parseTemplate } from '../../lib/paths/template.js'
import { applyRule, type RequestUrl } from './apply.js'
import { RuleSet } from './rule-set.js'
import { INTERNAL, type RewriteRule } from './rule.js'

export interface RuleMatch {
  rule: RewriteRule
  /** The rule's target, or `undefined` if the request is at that URL already. */
  to: string | undefined
  debug: boolean
}

/** Gives the first rule that applies to a request, among those whose order is less than `before`. */
export type ScopedRules = (
  raw: RawRequest,
  url: string,
  origin: RequestUrl['origin'],
  before: number,
) => RuleMatch | undefined

export function scopedRules(
  scope: FastifyInstance,
  rules: readonly RewriteRule[],
  debug: boolean,
): ScopedRules {
  const set = new RuleSet(rules)
  const read = urlReader(scope)
  return (raw, sent, origin, before) => {
    const url = read(raw, sent, origin)
    if (url === undefined) return undefined
    for (const rule of set.matching(url)) {
      const result = rule.order < before ? applyRule(rule, url) : undefined
      if (result === undefined) continue
      const local = localPart(result, origin())
      if (local === encodeLocation(url.base + url.path + url.search)) return { rule, to: undefined, debug }
      if (rule.code !== INTERNAL) return { rule, to: result, debug }
      // An app can serve only what lies under its mount and its `basePath`.
      const mount = encodeLocation(strippedFrom(scope, raw))
      if (local?.startsWith(`${mount}/`)) return { rule, to: local.slice(mount.length), debug }
    }
    return undefined
  }
}

/** Splits a URL as the router reads it. The result is `undefined` outside the scope, or if the router will refuse it. */
function urlReader(
  scope: FastifyInstance,
): (raw: RawRequest, url: string, origin: RequestUrl['origin']) => RequestUrl | undefined {
  const { useSemicolonDelimiter, ignoreDuplicateSlashes } = routerOptionsOf(scope)
  const depth = parseTemplate(scope.prefix.replace(/\/$/, '')).length
  const isWholeApp = depth === 1 && groupOf.nearest(scope)?.subdomain === undefined
  return (raw, url, origin) => {
    const [sent, search] = splitUrl(useSemicolonDelimiter ? url.replace(/^([^?#;]*);/, '$1?') : url)
    if (!sent.startsWith('/') || decoded(sent) === undefined) return undefined
    // Reading the headers makes Node parse them.
    if (!isWholeApp && !covers(scope, sent, raw.headers)) return undefined
    const whole = ignoreDuplicateSlashes ? sent.replace(/\/{2,}/g, '/') : sent
    const prefix = depth === 1 ? '' : whole.split('/', depth).join('/')
    return {
      origin,
      base: strippedFrom(scope, raw) + prefix,
      path: whole.slice(prefix.length) || '/',
      search,
    }
  }
}

/** The path and query of a URL, if it is on the request's origin. */
function localPart(url: string, origin: string | undefined): string | undefined {
  if (/^\/(?!\/)/.test(url)) return url
  const own = url.startsWith('//') ? origin?.replace(/^\w+:/, '') : origin
  return own !== undefined && url.startsWith(`${own}/`) ? url.slice(own.length) : undefined
}
