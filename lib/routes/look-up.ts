import type { FastifyRequest } from 'fastify'
import { siteOf } from '../http/domains.js'
import { matchSubdomain, subdomainsOf } from './scopes.js'

/** The router constraints that `routing` adds. */
export const PATH = 'irisPath'
export const SUBDOMAIN = 'irisSubdomain'

/** Looks up a path as the router would for this request. Gives its raw parameters, or `undefined`. */
export function lookUp(
  request: FastifyRequest,
  method: string,
  path: string,
): Record<string, unknown> | undefined {
  const { server, headers } = request
  const constraints = {
    [PATH]: { method, url: path },
    [SUBDOMAIN]: matchSubdomain(headers, subdomainsOf(server), siteOf(server)),
    host: headers.host ?? headers[':authority'],
    version: server.hasConstraintStrategy('version') ? headers['accept-version'] : undefined,
  }
  return server.findRoute({ method, url: path, constraints: constraints as never })?.params
}
