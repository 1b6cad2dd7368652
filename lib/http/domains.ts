import type { IncomingHttpHeaders } from 'node:http'
import { isIP } from 'node:net'
import packages from '../core/packages.cjs'

/** How an app's host names divide into a root domain and subdomains. */
export interface Domains {
  /** The root domain, where the public suffix list would find another. */
  domain?: string
  /** A subdomain, such as `www`, that is served as the root. */
  primarySubdomain?: string
  /** The subdomains of groups: names, `*` and `*.name`. */
  subdomains: Set<string>
}

/** The `Host` header, or what HTTP/2 has in its place. */
export function hostOf(headers: IncomingHttpHeaders): string {
  return headers.host ?? (headers[':authority'] as string | undefined) ?? ''
}

/** The name in the `Host` header: lower case, without port or final dot. */
export function hostnameOf(headers: IncomingHttpHeaders): string {
  return hostOf(headers)
    .toLowerCase()
    .replace(/\.?(?::\d*)?$/, '')
}

/** The labels before the root domain, or `''`. An IP address has none. */
export function subdomainOf(hostname: string, { domain }: Domains): string {
  if (hostname === domain || !/^[\w.-]+$/.test(hostname) || isIP(hostname) !== 0) return ''
  for (const root of [domain, 'localhost']) {
    if (root !== undefined && hostname.endsWith(`.${root}`)) return hostname.slice(0, -root.length - 1)
  }
  // With `extractHostname`, tldts gives no subdomain for an invalid name such as `a-.example.com`, which
  // would then be served as the root domain.
  return packages.tldts().getSubdomain(hostname, { allowPrivateDomains: true, extractHostname: false }) ?? ''
}

/** The declared subdomain that serves this host: its exact name, else the longest wildcard. */
export function matchSubdomain(headers: IncomingHttpHeaders, domains: Domains): string | undefined {
  const { subdomains, primarySubdomain } = domains
  if (subdomains.size === 0) return undefined
  const name = subdomainOf(hostnameOf(headers), domains)
  if (name === '') return undefined
  if (subdomains.has(name)) return name
  if (name === primarySubdomain) return undefined
  let longest: string | undefined
  for (const pattern of subdomains) {
    const fits = pattern.startsWith('*') && name.endsWith(pattern.slice(1))
    if (fits && pattern.length > (longest?.length ?? 0)) longest = pattern
  }
  return longest
}
