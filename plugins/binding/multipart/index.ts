import type { FastifyRequest } from 'fastify'
import { errorCodes } from 'fastify'
import type { Readable } from 'node:stream'
import { cutShort, malformed, tooMany } from '../../../lib/codecs/codec.js'
import { boundaryOf, MultipartFraming } from '../../../lib/codecs/multipart-framing.js'
import { hasBody } from '../../../lib/compat/bodies.js'
import { PartSplitter } from '../../../lib/compat/multipart.js'
import type { ParsedBody } from '../../../lib/contracts/binding.js'
import { hasUploads } from '../../../lib/contracts/media.js'
import { toError } from '../../../lib/core/errors.js'
import { charsetOf } from '../../../lib/http/headers.js'
import { tooLarge } from '../receive.js'
import { Spool } from '../spool.js'
import { MultipartForm, type FormContext, type StoredPart } from './form.js'

/** Reads a multipart body as it arrives, and stops at the first limit that it passes. Throws if it cannot begin. */
export function readMultipart(
  request: FastifyRequest,
  stream: Readable,
  context: FormContext,
  done: (error: Error | null, body?: ParsedBody) => void,
): void {
  const { bodyLimit, settings, shape } = context
  const header = request.headers['content-type']!
  if (!hasBody(request.raw) && !/boundary/i.test(header)) return done(null)
  const boundary = boundaryOf(header)
  const declared = Number(request.headers['content-length'])
  if (declared > bodyLimit && !hasUploads(shape)) throw tooLarge()
  if (stream.readableAborted) throw cutShort()

  const form = new MultipartForm(request, context, charsetOf(header), { stream, fail })
  const framing = new MultipartFraming(boundary, settings.limits)
  /** .NET sends a form with no fields as one part with no headers, which is all that this length has room for. */
  const emptyLength = `--${boundary}\r\n\r\n--${boundary}--\r\n`.length
  /** The latest part, once its headers are complete. */
  let part: StoredPart | undefined
  let count = 0
  let received = 0
  /** The request, the splitter, and each part that is not yet stored. */
  let pending = 2
  let isOver = false

  function fail(error: unknown): void {
    if (isOver) return
    isOver = true
    stream.resume()
    Spool.release(request)
    done(toError(error))
  }

  function guarded<Value>(step: (value: Value) => void): (value: Value) => void {
    return (value) => {
      try {
        if (!isOver) step(value)
      } catch (error) {
        fail(error)
      }
    }
  }

  function closePart(): void {
    if (count === 0) return
    if (part === undefined) throw malformed('multipart', 'the headers of a part do not end in a blank line')
    form.close(part, settle)
    part = undefined
  }

  const settle = guarded<void>(() => {
    if (--pending > 0) return
    if (received > bodyLimit + form.allowance) throw tooLarge()
    // Another stream may have been decoded, and be longer than the header says.
    if (stream === request.raw && declared >= 0 && declared !== received)
      throw new errorCodes.FST_ERR_CTP_INVALID_CONTENT_LENGTH()
    const body = form.toBody()
    isOver = true
    done(null, body)
  })

  const splitter: PartSplitter = new PartSplitter(boundary, {
    begin() {
      closePart()
      if (++count > settings.limits.parts) throw tooMany(settings.limits.parts, 'parts')
    },
    headers(headers) {
      part = form.open(headers)
      pending++
    },
    content: (chunk) => form.write(part!, chunk),
    finish: guarded<void>(() => {
      splitter.flush()
      if (part !== undefined || received > emptyLength) closePart()
      settle()
    }),
    unclosed: () => fail(malformed('multipart', 'it ends before its closing boundary')),
  })

  const onData = guarded((chunk: Buffer | string) => {
    received += Buffer.byteLength(chunk)
    splitter.write(framing.push(typeof chunk === 'string' ? Buffer.from(chunk) : chunk))
    if (received > bodyLimit + form.allowance) throw tooLarge()
  })
  const onEnd = guarded<void>(() => {
    if (received === 0) return done(null)
    splitter.end()
    settle()
  })
  stream
    .on('data', onData)
    .on('end', onEnd)
    .on('error', (cause) => fail(cutShort(cause)))
  stream.on('close', () => stream.readableEnded || fail(cutShort())).resume()
}
