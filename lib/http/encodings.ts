import type { Transform } from 'node:stream'
import { promisify } from 'node:util'
import zlib from 'node:zlib'
import packages from '../core/packages.cjs'

export type Encoding = 'br' | 'gzip' | 'deflate'

/** Picks the encoding for an `Accept-Encoding` header, or `undefined` to send the body as it is. */
export type EncodingChooser<Offer> = (header: string | string[] | undefined) => Offer | undefined

/** Clients send few distinct headers, so a small memo spares nearly every request the parsing. */
const MEMO = { max: 64 }

/** The client's weights decide, and between equal weights the order of `offers`. */
export function encodingChooser<Offer extends Encoding>(offers: readonly Offer[]): EncodingChooser<Offer> {
  const preferred = [...offers, 'identity']
  const memo = new (packages.lruCache().LRUCache)<string, Offer | 'identity'>(MEMO)
  return (header) => {
    if (typeof header !== 'string') return undefined
    let chosen = memo.get(header)
    if (chosen === undefined) {
      // The typings of negotiator lack the option `preferred`.
      const negotiator: { encoding(available: string[], options: object): string | undefined } =
        new (packages.negotiator())({ headers: { 'accept-encoding': header } })
      chosen = (negotiator.encoding(preferred, { preferred }) as Offer | undefined) ?? 'identity'
      memo.set(header, chosen)
    }
    return chosen === 'identity' ? undefined : chosen
  }
}

const COMPRESSIBLE =
  /^(?:text\/[^;\s]+|[^;]+[/+](?:json|xml|yaml)|application\/(?:javascript|wasm|toml|x-ndjson|x-www-form-urlencoded)|font\/[ot]tf|image\/(?:bmp|x-icon|vnd\.microsoft\.icon))\s*(?:;|$)/i

export function isCompressible(type: string): boolean {
  return COMPRESSIBLE.test(type)
}

const { BROTLI_OPERATION_FLUSH, BROTLI_PARAM_QUALITY, BROTLI_PARAM_SIZE_HINT, Z_SYNC_FLUSH } = zlib.constants

const CODECS = {
  br: {
    sync: zlib.brotliCompressSync,
    async: promisify(zlib.brotliCompress),
    stream: zlib.createBrotliCompress,
  },
  gzip: { sync: zlib.gzipSync, async: promisify(zlib.gzip), stream: zlib.createGzip },
  deflate: { sync: zlib.deflateSync, async: promisify(zlib.deflate), stream: zlib.createDeflate },
}

function zlibOptions(encoding: Encoding, level: number, size: number): zlib.BrotliOptions & zlib.ZlibOptions {
  if (encoding !== 'br') return { level }
  return { params: { [BROTLI_PARAM_QUALITY]: level, [BROTLI_PARAM_SIZE_HINT]: size } }
}

export function encodeSync(bytes: Buffer, encoding: Encoding, level: number): Buffer {
  return CODECS[encoding].sync(bytes, zlibOptions(encoding, level, bytes.length))
}

export function encode(bytes: Buffer, encoding: Encoding, level: number): Promise<Buffer> {
  return CODECS[encoding].async(bytes, zlibOptions(encoding, level, bytes.length))
}

/** The stream flushes each chunk, so that a source which pauses has delivered all that it wrote. */
export function encoder(encoding: Encoding, level: number): Transform {
  const flush = encoding === 'br' ? BROTLI_OPERATION_FLUSH : Z_SYNC_FLUSH
  return CODECS[encoding].stream({ ...zlibOptions(encoding, level, 0), flush })
}
