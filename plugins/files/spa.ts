import { routesOf } from '../../lib/contracts/routes.js'
import { foldCase, pathReader } from '../../lib/http/url.js'
import { knownType } from './content-type.js'
import type { SpaOptions } from './options.js'
import { rootPath, type Asked } from './route-ownership.js'
import { asFolder, baseName } from './source.js'

/** These are extensions too, but of no file that a site would serve. */
const DOMAIN = /\.(?:com|org)$/i

/** Whether a name that is no file is a page of a single-page app, and not an asset or a call to an API. */
export function isSpaPage(asked: Asked, { exclude = ['/api'] }: SpaOptions): boolean {
  const { server, headers } = asked.request
  const path = foldCase(server, `${asked.name}/`)
  if (exclude.some((folder) => path.startsWith(foldCase(server, asFolder(folder))))) return false
  if (knownType(asked.name) !== undefined && !DOMAIN.test(asked.name)) return false
  const { accept = '*/*', 'sec-fetch-dest': destination = 'document' } = headers
  if (accept.includes('text/html')) return true
  // Link previews and health checks take anything, and so do the clients of an API.
  return (
    accept === '*/*' &&
    destination === 'document' &&
    !baseName(asked.name).includes('.') &&
    !isNearRoute(asked)
  )
}

/** Whether a declared route starts with the same segment under the prefix. */
function isNearRoute(asked: Asked): boolean {
  const { server, url } = asked.request
  const depth = rootPath(asked).split('/').length
  const startOf = (path: string): string => foldCase(server, path).split('/', depth).join('/')
  const start = startOf(pathReader(server)(url))
  return routesOf(server).some(({ path }) => startOf(path) === start)
}
