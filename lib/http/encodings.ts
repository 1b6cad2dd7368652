import type { Transform } from 'node:stream'
import type { brotliCompress, BrotliOptions, ZlibOptions } from 'node:zlib'
import { util, zlib } from '../core/node-modules.js'
import packages from '../core/packages.cjs'

export type Encoding = 'zstd' | 'br' | 'gzip' | 'deflate'

/** Picks the encoding for an `Accept-Encoding` header, or `undefined` to send the body as it is. */
export type EncodingChooser<Offer> = (header: string | string[] | undefined) => Offer | undefined

/** Clients send few distinct headers, so a small memo spares nearly every request the parsing. */
const MEMO = { max: 64 }

/** By their offers, so that all who offer the same share one memo. */
const choosers = new Map<string, EncodingChooser<Encoding>>()

/** The client's weights decide, and between equal weights the order of `offers`. */
export function encodingChooser<Offer extends Encoding>(offers: readonly Offer[]): EncodingChooser<Offer> {
  const key = offers.join()
  if (!choosers.has(key)) choosers.set(key, newChooser(offers))
  return choosers.get(key) as EncodingChooser<Offer>
}

function newChooser<Offer extends Encoding>(offers: readonly Offer[]): EncodingChooser<Offer> {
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

/** The names in `node:zlib`. */
const METHODS = {
  zstd: { method: 'zstdCompress', stream: 'createZstdCompress', flush: 'ZSTD_e_flush' },
  br: { method: 'brotliCompress', stream: 'createBrotliCompress', flush: 'BROTLI_OPERATION_FLUSH' },
  gzip: { method: 'gzip', stream: 'createGzip', flush: 'Z_SYNC_FLUSH' },
  deflate: { method: 'deflate', stream: 'createDeflate', flush: 'Z_SYNC_FLUSH' },
} as const

/** Whether this version of Node has the encoding. */
export function canEncode(encoding: Encoding): boolean {
  return zlib()[METHODS[encoding].method] !== undefined
}

function zlibOptions(encoding: Encoding, level: number, size: number): BrotliOptions & ZlibOptions {
  const { BROTLI_PARAM_QUALITY, BROTLI_PARAM_SIZE_HINT, ZSTD_c_compressionLevel } = zlib().constants
  if (encoding === 'zstd') return { params: { [ZSTD_c_compressionLevel]: level } }
  if (encoding === 'br') return { params: { [BROTLI_PARAM_QUALITY]: level, [BROTLI_PARAM_SIZE_HINT]: size } }
  return { level }
}

export function encodeSync(bytes: Buffer, encoding: Encoding, level: number): Buffer {
  const options = zlibOptions(encoding, level, bytes.length)
  // A chunk under 4 kB comes from Node's pool. The default is 16 kB of its own, which hastens major collections.
  options.chunkSize = 2048
  return zlib()[`${METHODS[encoding].method}Sync`]!(bytes, options)
}

export function encode(bytes: Buffer, encoding: Encoding, level: number): Promise<Buffer> {
  const compress: typeof brotliCompress = zlib()[METHODS[encoding].method]!
  return util.promisify(compress)(bytes, zlibOptions(encoding, level, bytes.length))
}

/** The stream flushes each chunk, so that a source which pauses has delivered all that it wrote. */
export function encoder(encoding: Encoding, level: number): Transform {
  const { stream, flush } = METHODS[encoding]
  return zlib()[stream]!({ ...zlibOptions(encoding, level, 0), flush: zlib().constants[flush] })
}
