// A folder's routes stream their files through @fastify/static.
import type { FastifyInstance, FastifyReply } from 'fastify'
import { once } from 'node:events'
import { basename, dirname } from 'node:path'
import type { Readable } from 'node:stream'
import { inheritLateDecorators } from '../../lib/compat/late-decorators.js'
import { interceptSend } from '../../lib/compat/reply-send.js'
import { sendFailure } from '../../lib/results/send.js'
import { isNotFoundError } from './disk.js'
import type { Range } from './streams.js'

/** Conditions, ranges and headers are decided before, in the same way for disk, memory and cache. */
const BYTES_ONLY = {
  acceptRanges: false,
  cacheControl: false,
  contentType: false,
  etag: false,
  index: false,
  lastModified: false,
} as const

/** On the replies of a scope that `withStatic` made: the instance that the folder was registered on. */
const kParent = Symbol('parent of the @fastify/static scope')

/**
 * Calls `addRoutes` with a scope that has @fastify/static, so that `sendFile` and `download` stay free
 * in the app. Where the app has its own, it gets the app: hooks and not-found handlers that run for
 * these routes must find the `sendFile` that has their root.
 */
export async function withStatic(
  app: FastifyInstance,
  addRoutes: (scope: FastifyInstance) => void,
): Promise<void> {
  if (app.hasReplyDecorator('sendFile') || app.hasReplyDecorator('download')) return addRoutes(app)
  const { default: fastifyStatic } = await import('@fastify/static')
  await app.register(async function files(outer) {
    await outer.register(fastifyStatic, { ...BYTES_ONLY, serve: false })
    // A scope of their own lets the app's later `sendFile` and `download` override those of `outer`.
    await outer.register(async function fileRoutes(scope) {
      inheritLateDecorators(app, scope, ['sendFile', 'download'])
      scope.decorateReply(kParent, { getter: () => app })
      addRoutes(scope)
    })
  })
}

/** `sendFile` would judge these again, without knowing the file's ETag. */
const CONDITIONS = ['if-match', 'if-none-match', 'if-unmodified-since']

/**
 * Whether `reply.sendFile` is that of `withStatic`, since the app's own may filter paths or change headers.
 * It takes no name with a backslash, which the target of a link may have.
 */
export function canSendFile(reply: FastifyReply & { [kParent]?: FastifyInstance }, path: string): boolean {
  if (CONDITIONS.some((name) => name in reply.request.raw.headers)) return false
  return reply[kParent]?.hasReplyDecorator('sendFile') === false && !basename(path).includes('\\')
}

/** Hands `send` a range of a file once it is open. One that has gone, or may not be read, is a 404. */
export function sendFile(
  reply: FastifyReply,
  path: string,
  range: Range,
  send: (source: Readable) => void,
): void {
  function fail(error: unknown): void {
    if (!isNotFoundError(error)) sendFailure(reply, error)
    else if (!reply.sent) reply.callNotFound()
  }
  // `sendFile` has no option to pipe the file through another stream, or to wait until it is open.
  function takeNextPayload(): void {
    let isTaken = false
    interceptSend(reply, (payload) => {
      if (isTaken) return false
      const source = payload as Readable
      if (!reply.sent) reply.removeHeader('content-length')
      once(source, 'open')
        .then(() => send(source))
        .catch(fail)
      return (isTaken = true)
    })
  }
  reply.sendFile(basename(path), dirname(path), { ...range, onFile: takeNextPayload })
}
