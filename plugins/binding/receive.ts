import { errorCodes, type FastifyRequest } from 'fastify'
import type { Readable } from 'node:stream'
import { Collector } from '../../lib/codecs/collector.js'

/** A body's stream. One that a `preParsing` hook has decoded says how much it took in. */
export type BodyStream = Readable & { receivedEncodedLength?: number }

export function tooLarge(): Error {
  return new errorCodes.FST_ERR_CTP_BODY_TOO_LARGE()
}

/** Reads a whole body under a limit, with the errors that Fastify's own reader gives. */
export function receive(
  request: FastifyRequest,
  stream: BodyStream,
  limit: number,
  done: (error: Error | null, bytes?: Buffer) => void,
): void {
  const declared = Number(request.headers['content-length'])
  if (declared > limit) return done(tooLarge())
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
