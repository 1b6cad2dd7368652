// A streaming client sends its headers before it knows that it has nothing to send.
import type { FastifyRequest, preParsingHookHandler } from 'fastify'
import { Readable } from 'node:stream'
import { setImmediate } from 'node:timers/promises'
import { multipartFormat } from '../../lib/codecs/form.js'
import type { FormatRegistry } from '../../lib/codecs/registry.js'
import { hasBody, planOf, type BodyPlan } from './body-plan.js'

/** Whether a body is announced without its length: chunked, or in an HTTP/2 stream that is still open. */
export function hasUnknownLength(request: FastifyRequest): boolean {
  return request.headers['content-length'] === undefined && hasBody(request)
}

/**
 * A hook that lets a streamed body pass if it proves to be empty, where its type would have it refused. It waits for no
 * other body, since a handler may answer before the client sends. `refusesUntyped` is for a body with no `Content-Type`,
 * on a route that asks for no particular body.
 */
export function emptinessCheck(
  formats: FormatRegistry,
  refusesUntyped: (request: FastifyRequest) => boolean,
): preParsingHookHandler {
  function wouldRefuse(request: FastifyRequest, plan: BodyPlan): boolean {
    const { mediaType = '', headers } = request
    if (mediaType === '') return plan.asksForType || refusesUntyped(request)
    const format = formats.forMediaType(mediaType)
    if (format === multipartFormat && !/boundary/i.test(headers['content-type']!)) return true
    return format !== undefined && plan.refusalOf(mediaType, format) !== undefined
  }
  return function checkEmptiness(request, _reply, stream, done) {
    const plan = hasUnknownLength(request) ? planOf(request) : undefined
    if (plan === undefined || !wouldRefuse(request, plan)) return done(null, stream)
    noteIfEmpty(request).then(() => {
      // The wait may have used up the request's `end` event, which the next reader needs.
      if (!hasBody(request)) return done(null, Readable.from([], { objectMode: false }))
      // Over HTTP/2, Fastify would take content with no type and no length for none.
      const isUnseen = request.raw.httpVersionMajor === 2 && !request.mediaType
      done((isUnseen && plan.refusalOf('', undefined)) || null, stream)
    }, done)
  }
}

/**
 * Waits for the first byte of a body, and takes none. If there is none, the request gets the headers that
 * decoding gives it under RFC 9112, section 7.1.3, and is from then on like any other with no content.
 */
export async function noteIfEmpty({ raw }: FastifyRequest): Promise<void> {
  // Node may still be parsing the packet that brought the headers.
  await setImmediate()
  if (raw.readableDidRead || raw.readableFlowing !== null || raw.destroyed) return
  if (!raw.complete && raw.readableLength === 0) await untilReadable(raw)
  if (raw.readableLength > 0 || raw.readableAborted) return
  delete raw.headers['transfer-encoding']
  raw.headers['content-length'] = '0'
}

/** Resolves when a stream has data, has ended or has closed. */
function untilReadable(stream: Readable): Promise<void> {
  const events = ['readable', 'end', 'close']
  return new Promise((resolve) => {
    function done(): void {
      for (const event of events) stream.off(event, done)
      resolve()
    }
    for (const event of events) stream.on(event, done)
  })
}
