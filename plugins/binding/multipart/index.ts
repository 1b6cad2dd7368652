import type { FastifyRequest } from 'fastify'
import { errorCodes } from 'fastify'
import type { Readable } from 'node:stream'
import { charsetOf } from '../../../lib/codecs/charset.js'
import { malformed, tooMany } from '../../../lib/codecs/codec.js'
import { hasBody } from '../../../lib/compat/bodies.js'
import type { ParsedBody } from '../../../lib/contracts/binding.js'
import { hasUploads } from '../../../lib/contracts/media.js'
import { toError } from '../../../lib/core/errors.js'
import packages from '../../../lib/core/packages.cjs'
import { MultipartForm, type FormContext, type Part } from './form.js'
import { parametersOf, type RawHeaders } from './part-headers.js'
import { paddingRemover } from './padding.js'
import { cutShort, tooLarge } from '../receive.js'
import { Spool } from '../spool.js'

/**
 * Dicer would cut headers at its limits in silence, so it gets none: `bodyLimit` bounds them. Nor does a part
 * ever hold it back: each is emptied after each write, and the request itself is paused while a disk is behind.
 */
const UNLIMITED = { maxHeaderSize: Infinity, maxHeaderPairs: Infinity, partHwm: 2 ** 30 }

/** Reads a multipart body as it arrives, and stops at the first limit that it passes. Throws if it cannot begin. */
export function readMultipart(
  request: FastifyRequest,
  stream: Readable,
  context: FormContext,
  done: (error: Error | null, body?: ParsedBody) => void,
): void {
  const { bodyLimit, settings, shape } = context
  const header = request.headers['content-type']!
  const boundary = parametersOf(header).get('boundary')
  if (!boundary && !hasBody(request.raw)) return done(null)
  if (!boundary || Buffer.byteLength(boundary) > 200)
    throw malformed('multipart', 'Content-Type names no usable boundary')
  const declared = Number(request.headers['content-length'])
  if (declared > bodyLimit && !hasUploads(shape)) throw tooLarge()
  if (stream.readableAborted) throw cutShort()

  const form = new MultipartForm(request, context, charsetOf(header), { stream, fail })
  const dicer = new (packages.busboy().Dicer)({ boundary, ...UNLIMITED })
  const unpadded = paddingRemover(boundary)
  /** .NET sends a form with no fields as one part with no headers, which is all that this length has room for. */
  const emptyLength = `--${boundary}\r\n\r\n--${boundary}--\r\n`.length
  /** The content of the latest part, and once its headers are complete, the part. */
  let content: Readable | undefined
  let part: Part | undefined
  let count = 0
  let received = 0
  /** The request, Dicer, and each part that is not yet stored. */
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

  /** Reading at once, not by events, keeps the parts in order and the sizes up to date with each chunk. */
  function readContent(): void {
    if (part === undefined) return
    for (let chunk; (chunk = content!.read() as Buffer | null) !== null;) form.write(part, chunk)
  }

  function closePart(): void {
    if (content === undefined) return
    if (part === undefined) throw malformed('multipart', 'the headers of a part do not end in a blank line')
    readContent()
    form.close(part, settle)
    content = part = undefined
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
  const unclosed = (): void => fail(malformed('multipart', 'it ends before its closing boundary'))

  // What these two listeners throw ends the `write` that called them, so the rest of a refused chunk is not split.
  dicer.on('part', (next) => {
    closePart()
    if (++count > settings.limits.parts) throw tooMany(settings.limits.parts, 'parts')
    content = next.on('error', unclosed).on('header', (headers: RawHeaders) => {
      part = form.open(headers)
      pending++
    })
  })
  const onFinish = guarded<void>(() => {
    if (part !== undefined || received > emptyLength) closePart()
    settle()
  })
  dicer.on('error', unclosed).once('finish', onFinish)

  const onData = guarded((chunk: Buffer | string) => {
    received += Buffer.byteLength(chunk)
    if (dicer.writable) dicer.write(unpadded(typeof chunk === 'string' ? Buffer.from(chunk) : chunk))
    readContent()
    if (received > bodyLimit + form.allowance) throw tooLarge()
  })
  const onEnd = guarded<void>(() => {
    if (received === 0) return done(null)
    dicer.end()
    settle()
  })
  stream
    .on('data', onData)
    .on('end', onEnd)
    .on('error', (cause) => fail(cutShort(cause)))
  stream.on('close', () => stream.readableEnded || fail(cutShort())).resume()
}
