import { errorCodes, type FastifyRequest } from 'fastify'
import type { Readable } from 'node:stream'
import { cutShort } from '../../lib/codecs/codec.js'
import { fitsBuffer, takeBuffered } from '../../lib/compat/bodies.js'

/** A body's stream. A `preParsing` hook that decodes it counts the original bytes in `receivedEncodedLength`. */
export type BodyStream = Readable & { receivedEncodedLength?: number }

export type Received = (error: Error | null, bytes?: Buffer) => void

export function tooLarge(): Error {
  return new errorCodes.FST_ERR_CTP_BODY_TOO_LARGE()
}

/** Reads a whole body under a limit, with the errors that Fastify's own reader gives. */
export function receive(request: FastifyRequest, stream: BodyStream, limit: number, done: Received): void {
  const declared = Number(request.headers['content-length'])
  if (declared > limit) return done(tooLarge())
  if (!fitsBuffer(stream, declared)) return collect(stream, declared, limit, done)
  takeBuffered(stream, declared, (bytes) => {
    if (bytes !== undefined) done(null, bytes)
    else if (stream.destroyed) done(cutShort())
    else collect(stream, declared, limit, done)
  })
}

function collect(stream: BodyStream, declared: number, limit: number, done: Received): void {
  const collector = new Collector()
  let isOver = false

  function onData(chunk: Buffer | string): void {
    collector.add(typeof chunk === 'string' ? Buffer.from(chunk) : chunk)
    if (collector.length > limit || (stream.receivedEncodedLength ?? 0) > limit) onEnd(tooLarge())
  }
  function onEnd(error?: Error & { statusCode?: number }): void {
    if (isOver) return
    isOver = true
    if (error !== undefined) {
      stream.off('data', onData)
      error.statusCode ??= 400
      done(error)
    } else if (declared >= 0 && declared !== (stream.receivedEncodedLength || collector.length)) {
      done(new errorCodes.FST_ERR_CTP_INVALID_CONTENT_LENGTH())
    } else {
      done(null, collector.bytes())
    }
  }
  stream.on('data', onData).on('end', onEnd).on('error', onEnd).resume()
}

/** How many chunks are joined at a time. */
const BATCH = 128

/** Gathers chunks. They are joined in batches, so that a body sent byte by byte holds no object for each byte. */
export class Collector {
  length = 0
  #pieces: Buffer[] = []
  #count = 0

  add(chunk: Buffer): void {
    this.length += chunk.length
    this.#pieces.push(chunk)
    if (++this.#count % BATCH === 0) this.#pieces.push(Buffer.concat(this.#pieces.splice(-BATCH)))
  }

  bytes(): Buffer {
    if (this.#pieces.length !== 1) this.#pieces = [Buffer.concat(this.#pieces)]
    return this.#pieces[0]!
  }
}
