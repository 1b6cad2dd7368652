// Answers which scopes a URL lies in, by the rules that the router has for routes.
import type { FastifyInstance, FastifyRequest } from 'fastify'
import { routerOptionsOf } from '../compat/router.js'
import { isWithin, perApp, scopesAround } from '../compat/scopes.js'
import { compareText, memoized } from '../core/helpers.js'
import packages from '../core/packages.cjs'
import { matchSubdomain } from '../http/domains.js'
import { decoded, foldCase, pathReader } from '../http/url.js'
import {
  fitsText,
  fixedTextsOf,
  isParameter,
  isPlainText,
  parseTemplate,
  type FixedText,
  type Parameter,
  type Segment,
} from '../paths/template.js'
import { domainsOf, groupOf, groupsOf } from './groups.js'

/** Tests decoded text against a parameter's type and functions. Writer: `routing`. */
export const parameterTestOf = perApp(
  (): { accepts?: (parameter: Parameter, text: string) => boolean } => ({}),
)

/** How a segment of a URL fits one of a prefix. The router tries the higher first. */
const RANK = { fixed: '3', tested: '2', plain: '1', failed: '0' }

interface PrefixSegment {
  /** In the router's letter case. */
  text: FixedText
  /** For a parameter with a type or a pattern. It gets the segment as it was sent. */
  accepts: ((sent: string) => boolean) | undefined
}

const prefixOf = memoized((scope: FastifyInstance): PrefixSegment[] => {
  const prefix = scope.prefix.replace(/\/$/, '')
  const segments = parseTemplate(prefix)
  return fixedTextsOf(foldCase(scope, prefix)).map((text, index) => ({
    text,
    accepts: text[1] === undefined ? undefined : testOf(scope, segments[index] ?? ''),
  }))
})

function testOf(scope: FastifyInstance, segment: Segment): PrefixSegment['accepts'] {
  if (isParameter(segment))
    return isPlainText(segment)
      ? undefined
      : (sent) => parameterTestOf(scope).accepts?.(segment, decoded(sent) ?? sent) ?? false
  if (/^:\w+$/.test(segment)) return undefined
  // The app's router has judged the pattern already.
  const router = packages.router()({ ...routerOptionsOf(scope), allowUnsafeRegex: true })
  router.on('GET', `/${segment}`, () => undefined)
  return (sent) => router.find('GET', `/${sent}`) !== null
}

/** A `RANK` for each segment of a scope's prefix, or `undefined` if the URL lacks its fixed text or is for another host. */
function ranksOf(
  scope: FastifyInstance,
  url: string,
  headers: FastifyRequest['headers'],
): string | undefined {
  const prefix = prefixOf(scope)
  const parts = prefix.length === 1 ? [''] : pathReader(scope)(url).split('/', prefix.length)
  let ranks = ''
  for (const [index, { text, accepts }] of prefix.entries()) {
    const sent = parts[index]
    if (sent === undefined || !fitsText(text, foldCase(scope, decoded(sent) ?? sent))) return undefined
    if (accepts !== undefined) ranks += accepts(sent) ? RANK.tested : RANK.failed
    else ranks += text[1] === undefined ? RANK.fixed : RANK.plain
  }
  return servesHost(scope, headers) ? ranks : undefined
}

/** A scope with neither a prefix nor a subdomain serves every host. Any other serves those that its routes have. */
function servesHost(scope: FastifyInstance, headers: FastifyRequest['headers']): boolean {
  const own = groupOf.nearest(scope)?.subdomain
  if (own === undefined && prefixOf(scope).length === 1) return true
  const asked = matchSubdomain(headers, domainsOf(scope))
  if (own === asked || asked === undefined) return own === asked
  return groupsOf(scope).some((group) => group.subdomain === asked && isWithin(group.scope, scope))
}

/** Whether the router would take a URL to be at or under a scope's prefix, on one of its hosts. Reader: `rewrite`. */
export function covers(scope: FastifyInstance, url: string, headers: FastifyRequest['headers']): boolean {
  return ranksOf(scope, url, headers)?.includes(RANK.failed) === false
}

/**
 * Orders the scopes that a request with no route lies in, the closest first. A value that fails a parameter's type
 * still belongs to its scope, after those that take it.
 */
export function scopesCovering(
  { url, headers, server }: FastifyRequest,
  scopes: Iterable<FastifyInstance>,
): FastifyInstance[] {
  const subdomain = matchSubdomain(headers, domainsOf(server))
  const covering = [...scopes].flatMap((scope) => {
    const ranks = ranksOf(scope, url, headers)
    const isOwnHost = groupOf.nearest(scope)?.subdomain === subdomain
    return ranks === undefined ? [] : { scope, ranks, isOwnHost }
  })
  // Of two scopes with one prefix, a request that reached no route of the inner belongs to the outer.
  return covering
    .sort(
      (a, b) =>
        b.ranks.length - a.ranks.length ||
        compareText(b.ranks, a.ranks) ||
        Number(b.isOwnHost) - Number(a.isOwnHost) ||
        scopesAround(a.scope).length - scopesAround(b.scope).length,
    )
    .map(({ scope }) => scope)
}
