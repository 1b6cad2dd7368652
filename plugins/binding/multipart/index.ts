import { errorCodes, type FastifyRequest } from 'fastify'
import type { Readable } from 'node:stream'
import { cutShort } from '../../../lib/codecs/codec.js'
import { boundaryOf, MultipartFraming } from '../../../lib/codecs/multipart-framing.js'
import { hasBody } from '../../../lib/compat/bodies.js'
import { PartSplitter } from '../../../lib/compat/multipart.js'
import type { ParsedBody } from '../../../lib/contracts/binding.js'
import { hasUploads } from '../../../lib/contracts/media.js'
import { toError } from '../../../lib/core/errors.js'
import { tooLarge } from '../receive.js'
import { Spool } from '../spool.js'
import { formOf } from './fields.js'
import { PartStore, type FormContext } from './store.js'

/** Reads a multipart body as it arrives, and stops at the first limit that it passes. */
export function readMultipart(
  request: FastifyRequest,
  stream: Readable,
  context: FormContext,
  done: (error: Error | null, body?: ParsedBody) => void,
): void {
  const { bodyLimit, settings, shape } = context
  const header = request.headers['content-type']!
  if (!hasBody(request.raw) && !/boundary/i.test(header)) return done(null)
  const declared = Number(request.headers['content-length'])
  if (declared > bodyLimit && !hasUploads(shape)) return done(tooLarge())
  if (stream.readableAborted) return done(cutShort())
  let boundary: string
  try {
    boundary = boundaryOf(header)
  } catch (error) {
    return done(toError(error))
  }
  const framing = new MultipartFraming(boundary, settings.limits)
  const store = new PartStore(request, context, stream, fail)
  const splitter = new PartSplitter(boundary, store)
  let received = 0
  let isOver = false

  function fail(error: unknown): void {
    if (isOver) return
    isOver = true
    stream.resume()
    Spool.release(request)
    done(toError(error))
  }

  function onData(chunk: Buffer | string): void {
    if (isOver) return
    try {
      framing.push(chunk, (bytes) => splitter.write(bytes))
      if (framing.isClosed) splitter.closePart()
      if ((received += Buffer.byteLength(chunk)) > bodyLimit + store.allowance) throw tooLarge()
    } catch (error) {
      fail(error)
    }
  }

  async function finish(): Promise<ParsedBody | undefined> {
    if (isOver || received === 0) return undefined
    framing.end()
    // Another stream may have been decoded, and be longer than the header says.
    if (stream === request.raw && declared >= 0 && declared !== received)
      throw new errorCodes.FST_ERR_CTP_INVALID_CONTENT_LENGTH()
    if (store.writes.length > 0) await Promise.all(store.writes)
    return formOf(store, context)
  }

  stream
    .on('data', onData)
    .on('end', () => void finish().then((body) => isOver || done(null, body), fail))
    .on('error', (cause) => fail(cutShort(cause)))
    .on('close', () => stream.readableEnded || fail(cutShort()))
    .resume()
}
