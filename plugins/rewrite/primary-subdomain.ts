import type { FastifyInstance, FastifyRequest } from 'fastify'
import { isIP } from 'node:net'
import { basePath } from '../../lib/contracts/forwarding.js'
import { domainsOf } from '../../lib/contracts/groups.js'
import { refuseOption } from '../../lib/core/options.js'
import { hostnameOf, subdomainOf } from '../../lib/http/domains.js'
import { localLocation, splitUrl } from '../../lib/http/url.js'

/** Where to send a request for the root domain, or `undefined` for any other host. */
export type ToPrimary = (request: FastifyRequest, url: string) => string | undefined

export function primaryRedirect(app: FastifyInstance, subdomain: string, debug: boolean): ToPrimary {
  const domains = domainsOf(app)
  if (app.prefix !== '' || domains.primarySubdomain !== undefined) {
    refuseOption(
      'rewrite',
      "option 'primarySubdomain' holds for the whole app. Set it once, outside any prefix.",
    )
  }
  domains.primarySubdomain = subdomain
  const label = `${subdomain}.`

  const isRoot = (host: string): boolean => {
    // A name with no dot, such as localhost, is a machine and not a domain.
    if (!/^[\w-]+(?:\.[\w-]+)+\.?(?::\d+)?$/.test(host)) return false
    const hostname = hostnameOf({ host })
    if (isIP(hostname) !== 0) return false
    return domains.domain === undefined ? subdomainOf(hostname, domains) === '' : hostname === domains.domain
  }
  let lastNonRootHost: string | undefined

  return (request, url) => {
    const { host } = request
    if (host === lastNonRootHost || host.toLowerCase().startsWith(label) || !isRoot(host)) {
      lastNonRootHost = host
      return undefined
    }
    const [path, search] = splitUrl(url)
    if (!path.startsWith('/')) return undefined
    // The URL has no scheme, so the client keeps the one it used, even behind a proxy that ends TLS.
    const to = `//${label}${host}${localLocation(basePath(request) + path + search)}`
    if (debug) request.log.info({ from: url, to }, 'Redirected to the primary subdomain')
    return to
  }
}
