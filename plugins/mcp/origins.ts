import type { FastifyRequest, onRequestHookHandler } from 'fastify'
import { isIP } from 'node:net'
import { HttpError } from '../../lib/core/http-error.js'
import { hostnameOf } from '../../lib/http/domains.js'
import { certainAddressOf } from '../../lib/http/forwarded.js'
import { OriginList, senderOf } from '../../lib/http/origins.js'

const LOOPBACK = /^(?:(?:::ffff:)?127\.|::1$)/

/** Whether the request's host is one that no DNS server can point elsewhere. */
function hasFixedHost({ headers }: FastifyRequest): boolean {
  const hostname = hostnameOf(headers)
  return /(?:^|\.)localhost$/.test(hostname) || isIP(hostname.replace(/^\[(.*)\]$/, '$1')) !== 0
}

/**
 * Refuses pages of other origins. A page that has rebound its name to this server looks like one of our own,
 * so a name counts as ours only if it is listed.
 */
export function originGuard(origins: readonly string[]): onRequestHookHandler {
  const listed = new OriginList(origins)
  function refusalOf(request: FastifyRequest): string | undefined {
    const { origin } = request.headers
    if (origin !== undefined) {
      const isAllowed = listed.has(origin) || (hasFixedHost(request) && senderOf(request) === 'own')
      return isAllowed ? undefined : "The page's origin is not among the MCP server's origins"
    }
    if (hasFixedHost(request) || !LOOPBACK.test(certainAddressOf(request) ?? '')) return undefined
    const isListed = listed.has(`http://${request.host}`) || listed.has(`https://${request.host}`)
    return isListed ? undefined : "The host is not local, and not among the MCP server's origins"
  }
  return function mcpOrigin(request, _reply, done) {
    const refusal = refusalOf(request)
    done(refusal === undefined ? undefined : new HttpError(403, refusal))
  }
}
