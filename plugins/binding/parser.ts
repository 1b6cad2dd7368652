import type { FastifyInstance, FastifyRequest } from 'fastify'
import { kParsedBody, type WithParsedBody } from '../../lib/codecs/body.js'
import { charsetOf } from '../../lib/codecs/charset.js'
import type { ReadSettings } from '../../lib/codecs/codec.js'
import type { FormatRegistry } from '../../lib/codecs/registry.js'
import { toError } from '../../lib/errors/iris-error.js'
import { receive, type BodyStream } from './receive.js'
import { kBindsBody } from './routes.js'

type Done = (error: Error | null, body?: unknown) => void

/** One parser for every format. It is a pattern, so a parser that a user adds for an exact type comes first. */
export function addParser(app: FastifyInstance, formats: FormatRegistry, settings: ReadSettings): void {
  for (const type of ['application/json', 'text/plain']) removeDefaultParser(app, type)

  app.addContentTypeParser(formats.pattern(), (request: FastifyRequest, stream: BodyStream, done: Done) => {
    const { bodyLimit, config } = request.routeOptions
    const mediaType = request.mediaType!
    const format = formats.forMediaType(mediaType)!
    receive(request, stream, bodyLimit, (error, bytes) => {
      if (bytes === undefined || bytes.length === 0) return done(error)
      let body: unknown
      try {
        const header = request.headers['content-type']!
        const charset = header.length === mediaType.length ? undefined : charsetOf(header)
        const decoded = format.read!({ bytes, mediaType, charset }, settings)
        ;(request as WithParsedBody)[kParsedBody] = { format: format.name, decoded, bytes }
        body = decoded.plain === undefined || kBindsBody in config ? decoded.tree : decoded.plain()
      } catch (thrown) {
        return done(toError(thrown))
      }
      done(null, body)
    })
  })
}

function removeDefaultParser(app: FastifyInstance, type: string): void {
  try {
    // Fastify lets only its own parser be replaced, and has no other way to tell it from a user's.
    app.addContentTypeParser(type, () => undefined)
  } catch {
    return
  }
  app.removeContentTypeParser(type)
}
