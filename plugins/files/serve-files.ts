import type { FastifyReply, FastifyRequest } from 'fastify'
import { answered } from '../../lib/compat/reply-send.js'
import { checkOptions } from '../../lib/core/options.js'
import { sendFailure } from '../../lib/results/send.js'
import { serveRules, type ServeOptions } from './options.js'
import { settingsOf } from './settings.js'
import type { FileServer } from './file-server.js'

/**
 * A handler that serves a root from a route of your own. The route's last parameter names the file.
 *
 * @example
 * app.get('/reports/*', { onRequest: guard }, serveFiles({ root: 'reports', list: true }))
 */
export function serveFiles(options: ServeOptions): (request: FastifyRequest, reply: FastifyReply) => void {
  checkOptions('serveFiles', options, serveRules, ['root'])
  const settings = settingsOf('serveFiles', options)
  let fileServer: FileServer | undefined
  let opening: Promise<FileServer> | undefined

  return function files(request, reply): unknown {
    const params = request.params as Record<string, string | number | undefined>
    const name = String(params['*'] ?? Object.values(params).at(-1) ?? '')
    const served =
      fileServer === undefined
        ? (opening ??= import('./file-server.js').then(({ openFileServer }) =>
            openFileServer(settings),
          )).then((opened) => (fileServer = opened).serve(request, reply, name))
        : fileServer.serve(request, reply, name)
    if (!(served instanceof Promise)) return served
    // The promise never rejects, since a handler that calls this one need not return it.
    return served.catch((error) => {
      sendFailure(reply, error)
      return answered(reply)
    })
  }
}
