import { negotiate } from '@fastify/accept-negotiator'
import type { Transform } from 'node:stream'
import { promisify } from 'node:util'
import zlib from 'node:zlib'

export type Encoding = 'br' | 'gzip' | 'deflate'

/** Chooses among `offers` by the client's weights, and between equals by their order. */
export function chooseEncoding<Offer extends Encoding>(
  header: string | string[] | undefined,
  offers: readonly Offer[],
): Offer | undefined {
  if (typeof header !== 'string') return undefined
  const chosen = negotiate<Offer | 'identity'>(header.toLowerCase(), [...offers, 'identity'])
  return chosen === null || chosen === 'identity' ? undefined : chosen
}

const COMPRESSIBLE =
  /^(?:text\/[^;\s]+|[^;]+[/+](?:json|xml|yaml)|application\/(?:javascript|wasm|toml|x-ndjson|x-www-form-urlencoded)|font\/[ot]tf|image\/(?:bmp|x-icon|vnd\.microsoft\.icon))\s*(?:;|$)/i

export function isCompressible(type: string): boolean {
  return COMPRESSIBLE.test(type)
}

const { BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY, BROTLI_PARAM_SIZE_HINT, Z_SYNC_FLUSH } = zlib.constants

const CODECS = {
  br: {
    now: zlib.brotliCompressSync,
    later: promisify(zlib.brotliCompress),
    open: zlib.createBrotliCompress,
  },
  gzip: { now: zlib.gzipSync, later: promisify(zlib.gzip), open: zlib.createGzip },
  deflate: { now: zlib.deflateSync, later: promisify(zlib.deflate), open: zlib.createDeflate },
}

function tuning(encoding: Encoding, level: number, size: number): zlib.BrotliOptions & zlib.ZlibOptions {
  if (encoding !== 'br') return { level }
  return { params: { [BROTLI_PARAM_QUALITY]: level, [BROTLI_PARAM_SIZE_HINT]: size } }
}

export function encodeSync(bytes: Buffer, encoding: Encoding, level: number): Buffer {
  return CODECS[encoding].now(bytes, tuning(encoding, level, bytes.length))
}

export function encode(bytes: Buffer, encoding: Encoding, level: number): Promise<Buffer> {
  return CODECS[encoding].later(bytes, tuning(encoding, level, bytes.length))
}

/** It flushes each chunk, so that a stream which pauses has delivered all that it wrote. */
export function encoder(encoding: Encoding, level: number): Transform {
  const flush = encoding === 'br' ? BROTLI_OPERATION_FLUSH : Z_SYNC_FLUSH
  return CODECS[encoding].open({ ...tuning(encoding, level, 0), flush })
}
