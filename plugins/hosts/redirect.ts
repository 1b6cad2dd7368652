import type { RequestListener } from 'node:http'
import { movedStatus } from '../../lib/http/url.js'

const AUTHORITY = /^(\[[\da-f:.]+\]|[\w.-]+)(?::\d*)?$/i

/** Sends each request to the same name and path over HTTPS. A host without a port, such as a Unix socket, counts as 443. */
export function redirectToHttps(port: () => number | undefined): RequestListener {
  return ({ method, url = '', headers }, response) => {
    const name = AUTHORITY.exec(headers.host ?? '')?.[1]
    if (name === undefined || !url.startsWith('/'))
      return void response.writeHead(400, { 'content-length': 0 }).end()
    const number = port() || 443
    const location = `https://${name}${number === 443 ? '' : `:${number}`}${url}`
    response.writeHead(movedStatus(method!), { location, 'content-length': 0 }).end()
  }
}
