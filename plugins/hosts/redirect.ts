import type { RequestListener } from 'node:http'

const AUTHORITY = /^(\[[\da-f:.]+\]|[\w.-]+)(?::\d*)?$/i

/** Sends each request to the same name and path over HTTPS. No `port`, or 0, is that of a host with none. */
export function redirectToHttps(port: () => number | undefined): RequestListener {
  return ({ method, url = '', headers }, response) => {
    const name = AUTHORITY.exec(headers.host ?? '')?.[1]
    if (name === undefined || !url.startsWith('/')) {
      response.writeHead(400, { 'content-length': 0 }).end()
      return
    }
    const number = port() || 443
    const location = `https://${name}${number === 443 ? '' : `:${number}`}${url}`
    // After a 301 a client may turn a POST into a GET.
    response
      .writeHead(method === 'GET' || method === 'HEAD' ? 301 : 308, { location, 'content-length': 0 })
      .end()
  }
}
