import type { FastifyRequest } from 'fastify'
import { routesOf } from '../../lib/contracts/routes.js'
import { foldCase, pathReader } from '../../lib/http/url.js'
import { knownType } from './content-type.js'
import { rootPath } from './route-ownership.js'
import { baseName } from './source.js'

/** These are extensions too, but of no file that a site would serve. */
const DOMAIN = /\.(?:com|org)$/i

/** Whether a name that is no file is a page of a single-page app, and not an asset or a call to an API. */
export function isSpaPage(request: FastifyRequest, name: string, excludes: readonly string[]): boolean {
  const path = foldCase(request.server, `${name}/`)
  if (excludes.some((folder) => path.startsWith(foldCase(request.server, folder)))) return false
  if (knownType(name) !== undefined && !DOMAIN.test(name)) return false
  const { accept = '*/*', 'sec-fetch-dest': destination = 'document' } = request.headers
  if (accept.includes('text/html')) return true
  return (
    accept === '*/*' &&
    destination === 'document' &&
    !baseName(name).includes('.') &&
    !isNearRoute(request, name)
  )
}

/** Whether a declared route starts with the same segment under the prefix. */
function isNearRoute(request: FastifyRequest, name: string): boolean {
  const { server, url } = request
  const depth = rootPath(request, name).split('/').length
  const start = foldCase(server, pathReader(server)(url)).split('/').slice(0, depth)
  return routesOf(server).some(({ path }) => {
    const segments = foldCase(server, path).split('/')
    return start.every((part, index) => part === segments[index])
  })
}
