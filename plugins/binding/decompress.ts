import type { FastifyRequest } from 'fastify'
import { constants } from 'node:buffer'
import type { gunzip } from 'node:zlib'
import { HttpError } from '../../lib/core/http-error.js'
import { zlib } from '../../lib/core/node-modules.js'
import type { BodyStream, Received } from './receive.js'

type Method = 'gunzip' | 'inflate' | 'inflateRaw' | 'brotliDecompress' | 'zstdDecompress'

function methodFor(encoding: string, bytes: Buffer): Method | undefined {
  if (encoding === 'gzip' || encoding === 'x-gzip') return 'gunzip'
  if (encoding === 'br') return 'brotliDecompress'
  if (encoding === 'zstd' && zlib().zstdDecompress !== undefined) return 'zstdDecompress'
  if (encoding !== 'deflate') return undefined
  // Some clients leave out the zlib wrapper that `deflate` calls for.
  const isWrapped = bytes.length > 1 && (bytes[0]! & 0x0f) === 8 && bytes.readUInt16BE() % 31 === 0
  return isWrapped ? 'inflate' : 'inflateRaw'
}

/** Follows the blocks of RFC 8878, section 3.1.1. Node 24 takes a frame that is cut short, and drops a second one. */
function isOneZstdFrame(bytes: Buffer): boolean {
  const descriptor = bytes[4] ?? 0
  const isSingleSegment = (descriptor & 0x20) !== 0
  const sizeField = [isSingleSegment ? 1 : 0, 2, 4, 8][descriptor >> 6]!
  let at = 5 + (isSingleSegment ? 0 : 1) + [0, 1, 2, 4][descriptor & 3]! + sizeField
  while (at + 3 <= bytes.length) {
    const header = bytes.readUIntLE(at, 3)
    const repeatsOneByte = (header & 6) === 2
    at += 3 + (repeatsOneByte ? 1 : header >> 3)
    if (header & 1) return bytes.readUInt32LE() === 0xfd2fb528 && at + (descriptor & 4) === bytes.length
  }
  return false
}

/** RFC 9659 allows zstd a window of 8 MB, which bounds the decoder's memory. */
const ZSTD_WINDOW_LOG = 23

/** The value of `Content-Encoding`, or `undefined` if the body is not encoded, or a `preParsing` hook has decoded it. */
export function encodingOf({ headers }: FastifyRequest, stream: BodyStream): string | undefined {
  if (stream.receivedEncodedLength !== undefined) return undefined
  const encoding = headers['content-encoding']?.trim().toLowerCase()
  return encoding === 'identity' || encoding === '' ? undefined : encoding
}

/** Stops as soon as the result would pass `limit`. */
export function decompress(bytes: Buffer, encoding: string, limit: number, done: Received): void {
  if (bytes.length === 0) return done(null, bytes)
  const method = methodFor(encoding, bytes)
  if (method === undefined) {
    const known = `gzip, deflate, br${zlib().zstdDecompress === undefined ? '' : ', zstd'}`
    const headers = { 'accept-encoding': known }
    return done(new HttpError(415, `Content-Encoding must be one of ${known}`, { headers }))
  }
  const isZstd = method === 'zstdDecompress'
  if (isZstd && !isOneZstdFrame(bytes))
    return done(new HttpError(400, 'The body is not one whole frame of zstd'))
  const options = {
    maxOutputLength: Math.min(limit, constants.MAX_LENGTH),
    params: isZstd ? { [zlib().constants.ZSTD_d_windowLogMax]: ZSTD_WINDOW_LOG } : undefined,
  }
  const run: typeof gunzip = zlib()[method]!
  run(bytes, options, (cause: NodeJS.ErrnoException | null, result: Buffer) => {
    if (cause === null) done(null, result)
    else if (cause.code === 'ERR_BUFFER_TOO_LARGE')
      done(new HttpError(413, `Decompressed, the body is larger than ${limit} bytes`))
    else done(new HttpError(400, `The body is not valid ${encoding}`, { cause }))
  })
}
