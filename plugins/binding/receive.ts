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

/** A chunk shorter than this is copied, since its `Buffer` object would add too much to its bytes. */
const SMALL = 4096

/** Gathers chunks. Small ones are copied together, so that a body sent byte by byte holds no object for each byte. */
export class Collector {
  length = 0
  #pieces: Buffer[] = []
  /** Takes the small chunks that follow the pieces. */
  #tail: Buffer | undefined
  #tailLength = 0

  add(chunk: Buffer): void {
    this.length += chunk.length
    const isKept = chunk.length >= SMALL || this.#pieces.length === 0
    if (isKept || this.#tailLength + chunk.length > SMALL) this.#closeTail()
    if (isKept) this.#pieces.push(chunk)
    else this.#tailLength += chunk.copy((this.#tail ??= Buffer.alloc(SMALL)), this.#tailLength)
  }

  bytes(): Buffer {
    this.#closeTail()
    if (this.#pieces.length !== 1) this.#pieces = [Buffer.concat(this.#pieces)]
    return this.#pieces[0]!
  }

  #closeTail(): void {
    if (this.#tailLength > 0) this.#pieces.push(this.#tail!.subarray(0, this.#tailLength))
    this.#tail = undefined
    this.#tailLength = 0
  }
}
