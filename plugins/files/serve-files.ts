import type { FastifyReply, FastifyRequest } from 'fastify'
import { answered } from '../../lib/compat/reply-send.js'
import { once } from '../../lib/core/helpers.js'
import { checkOptions } from '../../lib/core/options.js'
import { sendFailure } from '../../lib/results/send.js'
import { checkedSource, serveRules } from './checks.js'
import type { FileServer } from './file-server.js'
import type { ServeOptions } from './options.js'

/**
 * A handler that serves a root from a route of your own. The route's last parameter names the file.
 *
 * @example
 * app.get('/reports/*', { onRequest: guard }, serveFiles({ root: 'reports', list: true }))
 */
export function serveFiles(options: ServeOptions): (request: FastifyRequest, reply: FastifyReply) => void {
  checkOptions('serveFiles', options, serveRules, ['root'])
  const source = checkedSource('serveFiles', options)
  let server: FileServer | undefined
  const open = once(async () => {
    const { openFileServer } = await import('./file-server.js')
    return (server = await openFileServer(source, options))
  })

  return function files(request, reply): unknown {
    const params = request.params as Record<string, string | number | undefined>
    const name = String(params['*'] ?? Object.values(params).at(-1) ?? '')
    const served = server
      ? server.serve(request, reply, name)
      : open().then((opened) => opened.serve(request, reply, name))
    if (!(served instanceof Promise)) return served
    // The promise never rejects, since a handler that calls this one need not return it.
    return served.catch((error) => {
      sendFailure(reply, error)
      return answered(reply)
    })
  }
}
