import type { FastifyReply, onSendHookHandler } from 'fastify'
import { pipeline, Readable } from 'node:stream'
import type { ReadableStream } from 'node:stream/web'
import { holdReply } from '../../lib/compat/reply-send.js'
import { kEncodingChosen, kCachedBody, type MarkedReply } from '../../lib/contracts/responses.js'
import { toBytes, withDefaults } from '../../lib/core/options.js'
import {
  canEncode,
  encode,
  encoder,
  encodeSync,
  encodingChooser,
  isCompressible,
  type Encoding,
} from '../../lib/http/encodings.js'
import { addVary } from '../../lib/http/headers.js'
import { kVersioned, type VersionedReply } from '../../lib/http/versions.js'
import { unwrapResponse } from '../../lib/results/fetched.js'
import { defaultLevels, defaults, type RouteCompressOptions } from './options.js'

/** Up to this size, compressing takes less time than a trip to the thread pool and back. */
const SYNC_LIMIT = 16 * 1024

type Done = (error: Error | null, payload?: unknown) => void

export function compressHook(options: RouteCompressOptions): onSendHookHandler {
  const { encodings, minSize, level, types } = withDefaults(defaults, options)
  const chooseEncoding = encodingChooser(encodings.filter(canEncode))
  const minBytes = toBytes(minSize)
  const levels =
    typeof level === 'number'
      ? { zstd: level, br: level, gzip: level, deflate: level }
      : { ...defaultLevels, ...level }
  const isWantedType = types === undefined ? isCompressible : (type: string) => type.search(types) !== -1

  return function compress(request, reply: MarkedReply, given, done) {
    if (reply[kEncodingChosen]) return done(null, given)
    const payload = unwrapResponse(reply, given)
    // A 304 must repeat the `Vary` of the 200 that it stands for, which may have been compressed.
    if (reply.raw.statusCode === 304) addVary(reply, 'Accept-Encoding')
    if (payload === undefined || payload === null || sizeOf(reply, payload) < minBytes)
      return done(null, payload)
    const type = String(reply.getHeader('content-type') ?? '')
    if (!isWantedType(type) || mustNotEncode(reply, type)) return done(null, payload)

    addVary(reply, 'Accept-Encoding')
    const encoding = chooseEncoding(request.headers['accept-encoding'])
    if (encoding === undefined) return done(null, payload)
    if (typeof payload === 'string' || Buffer.isBuffer(payload))
      return sendBytes(reply, payload, encoding, levels[encoding], done)
    sendStream(reply, payload, encoding, levels[encoding], done)
  }
}

/** The size in bytes: Infinity for a stream of unknown length, and -1 for what cannot be compressed. */
function sizeOf(reply: FastifyReply, payload: NonNullable<unknown>): number {
  if (typeof payload === 'string' || Buffer.isBuffer(payload)) return Buffer.byteLength(payload)
  const isStream = typeof payload === 'object' && ('pipe' in payload || 'getReader' in payload)
  return isStream ? Number(reply.getHeader('content-length') ?? Infinity) : -1
}

function mustNotEncode(reply: FastifyReply, type: string): boolean {
  const status = reply.raw.statusCode
  return (
    status === 204 ||
    status === 206 ||
    status === 304 ||
    reply.raw.headersSent ||
    reply.hasHeader('content-encoding') ||
    reply.hasHeader('content-range') ||
    /^text\/event-stream/i.test(type) ||
    /\bno-transform\b/i.test(String(reply.getHeader('cache-control') ?? ''))
  )
}

/**
 * Also changes the ETag and drops `Accept-Ranges`, since both refer to the uncompressed bytes. A version's tag stays
 * strong, for `If-Match`. Any other becomes weak, which is all that the code that compares it would recognise.
 */
function markEncoded(reply: VersionedReply, encoding: Encoding): void {
  reply.header('content-encoding', encoding).removeHeader('content-length').removeHeader('accept-ranges')
  const etag = reply.getHeader('etag')
  if (typeof etag !== 'string' || !etag.startsWith('"')) return
  reply.header('etag', reply[kVersioned] ? `${etag.slice(0, -1)}-${encoding}"` : `W/${etag}`)
}

function sendBytes(
  reply: MarkedReply,
  body: string | Buffer,
  encoding: Encoding,
  level: number,
  done: Done,
): void {
  const cached = reply[kCachedBody]?.body === body ? reply[kCachedBody] : undefined
  const finish = (encoded: Buffer): void => {
    cached?.setEncoded(encoding, encoded)
    markEncoded(reply, encoding)
    done(null, cached?.getEncoded(encoding) ?? encoded)
  }
  const kept = cached?.getEncoded(encoding)
  if (kept !== undefined) return finish(kept)
  const bytes = typeof body === 'string' ? Buffer.from(body) : body
  if (bytes.length <= SYNC_LIMIT) return finish(encodeSync(bytes, encoding, level))

  const release = holdReply(reply)
  encode(bytes, encoding, level)
    .finally(release)
    // An error, such as a timeout, may have been sent meanwhile.
    .then((encoded) => (reply.sent || reply.raw.headersSent ? undefined : finish(encoded)))
    .catch(done)
}

function sendStream(reply: FastifyReply, body: object, encoding: Encoding, level: number, done: Done): void {
  const source = 'pipe' in body ? (body as Readable) : Readable.fromWeb(body as ReadableStream)
  const stream = pipeline(source, encoder(encoding, level), () => undefined)
  const release = holdReply(reply)
  markEncoded(reply, encoding)
  // Before its first bytes, a stream's failure is answered like any other error.
  stream.prependOnceListener('error', () => {
    release()
    reply.removeHeader('content-encoding')
  })
  done(null, stream)
}
