import { constants } from 'node:buffer'
import type { gunzip } from 'node:zlib'
import { HttpError } from '../../lib/core/http-error.js'
import { zlib } from '../../lib/core/node-modules.js'

type Method = 'gunzip' | 'inflate' | 'inflateRaw' | 'brotliDecompress'

function methodFor(encoding: string, bytes: Buffer): Method | undefined {
  if (encoding === 'gzip' || encoding === 'x-gzip') return 'gunzip'
  if (encoding === 'br') return 'brotliDecompress'
  if (encoding !== 'deflate') return undefined
  // Some clients leave out the zlib wrapper that `deflate` calls for.
  const isWrapped = bytes.length > 1 && (bytes[0]! & 0x0f) === 8 && bytes.readUInt16BE() % 31 === 0
  return isWrapped ? 'inflate' : 'inflateRaw'
}

/** The value of `Content-Encoding`, or `undefined` if the body is not encoded. */
export function encodingIn(header: string | undefined): string | undefined {
  const encoding = header?.trim().toLowerCase()
  return encoding === 'identity' || encoding === '' ? undefined : encoding
}

/** Stops as soon as the result would pass `limit`. */
export function decompress(
  bytes: Buffer,
  encoding: string,
  limit: number,
  done: (error: Error | null, bytes?: Buffer) => void,
): void {
  if (bytes.length === 0) return done(null, bytes)
  const method = methodFor(encoding, bytes)
  if (method === undefined) {
    const headers = { 'accept-encoding': 'gzip, deflate, br' }
    return done(new HttpError(415, 'Content-Encoding must be one of gzip, deflate and br', { headers }))
  }
  const maxOutputLength = Math.min(limit, constants.MAX_LENGTH)
  const run: typeof gunzip = zlib()[method]
  run(bytes, { maxOutputLength }, (cause: NodeJS.ErrnoException | null, result: Buffer) => {
    if (cause === null) done(null, result)
    else if (cause.code === 'ERR_BUFFER_TOO_LARGE')
      done(new HttpError(413, `Decompressed, the body is larger than ${limit} bytes`))
    else done(new HttpError(400, `The body is not valid ${encoding}`, { cause }))
  })
}
