import {
  canEncode,
  encode,
  encodingChooser,
  isCompressible,
  type EncodingChooser,
} from '../../lib/http/encodings.js'
import { parseHttpDate, type Validators } from '../../lib/http/preconditions.js'
import { ignoreNotFound } from './disk.js'
import type { Delivery, Throttle } from './settings.js'
import type { Entry, Source } from './source.js'
import { decompressesTo, lastModifiedOf, withContentTag } from './validators.js'

export type FileEncoding = 'zstd' | SiblingEncoding
export type Siblings = Partial<Record<FileEncoding, Entry>>

/** Node 24 reads only the first frame of zstd, so a `.zst` file cannot be verified. */
type SiblingEncoding = 'br' | 'gzip'

const SIBLINGS = ['br', 'gzip'] as const
const SUFFIXES = { br: '.br', gzip: '.gz' }
const ENCODINGS = (['zstd', ...SIBLINGS] as const).filter(canEncode)

/** Compression levels. They are the same with and without the cache, since one ETag must stand for the same bytes. */
const LEVELS = { zstd: 6, br: 5, gzip: 6 }

/** A file in one encoding. */
export interface EncodedVariant extends Validators {
  /** The headers of a 200, except `Content-Length`, `Cache-Control` and `Vary`. */
  headers: Record<string, string>
  /** The file that holds these bytes, unless they are made by compressing the original. */
  entry: Entry | undefined
  load(): Promise<Buffer>
  /** Set while the file is in the cache. */
  bytes: Buffer | undefined
}

/** All that is needed to answer with one file. */
export interface Asset {
  cacheControl: string
  throttle: Throttle | undefined
  /** Whether the answer depends on `Accept-Encoding`. */
  varies: boolean
  plain: EncodedVariant
  chooseEncoding: EncodingChooser<FileEncoding>
  encoded: Partial<Record<FileEncoding, EncodedVariant>>
}

export interface AssetOptions extends Omit<Delivery, 'maxHashSize'> {
  type: string
  /** Whether the file is gzip of what its type says. */
  isGzipped?: boolean
  /** By names in lower case. An `etag` or `last-modified` here replaces the file's own. */
  headers: Readonly<Record<string, string>>
  throttle: Throttle | undefined
}

/** The `.br` and `.gz` files beside one, if they hold its very bytes. */
export async function findSiblings(
  find: Source['find'],
  name: string,
  original: Entry,
  maxHashSize: number,
): Promise<Siblings> {
  const verified = async (encoding: SiblingEncoding): Promise<Entry | undefined> => {
    const sibling = await find(name + SUFFIXES[encoding])
    const isSame = sibling?.isFolder === false && (await decompressesTo(sibling, encoding, original))
    return isSame ? withContentTag(sibling, maxHashSize) : undefined
  }
  const [br, gzip] = await Promise.all(SIBLINGS.map((encoding) => verified(encoding).catch(ignoreNotFound)))
  return { br, gzip }
}

const choosers = new Map<string, EncodingChooser<FileEncoding>>()

/** Files with the same encodings share a chooser, and so its memo. */
function chooserFor(offers: readonly FileEncoding[]): EncodingChooser<FileEncoding> {
  const key = offers.join()
  if (!choosers.has(key)) choosers.set(key, encodingChooser(offers))
  return choosers.get(key)!
}

export function describeAsset(entry: Entry, siblings: Siblings, options: AssetOptions): Asset {
  const { type, compress, throttle, isGzipped } = options
  const {
    'cache-control': cacheControl = options.cacheControl,
    etag: ownTag,
    'last-modified': ownDate,
    ...more
  } = options.headers
  const modified = ownDate === undefined ? lastModifiedOf(entry) : parseHttpDate(ownDate)
  const lastModified = ownDate ?? (modified === undefined ? undefined : new Date(modified).toUTCString())

  const variant = (
    from: Entry | undefined,
    load: EncodedVariant['load'],
    encoding?: FileEncoding,
  ): EncodedVariant => {
    const suffix = encoding === undefined ? '' : `-${encoding}`
    const tag = from === undefined ? `"${entry.tag}${suffix}-made"` : `"${from.tag}${suffix}"`
    const etag = ownTag?.replace(/"?$/, `${suffix}$&`) ?? tag
    const headers: Record<string, string> = {
      'content-type': type,
      etag,
      'x-content-type-options': 'nosniff',
    }
    if (lastModified !== undefined) headers['last-modified'] = lastModified
    if (encoding === undefined) headers['accept-ranges'] = 'bytes'
    if (encoding !== undefined || isGzipped) headers['content-encoding'] = encoding ?? 'gzip'
    return { etag, modified, headers: Object.assign(headers, more), entry: from, load, bytes: undefined }
  }

  const plain = variant(entry, () => entry.read())
  const varies = compress !== undefined && isCompressible(type) && !isGzipped
  const asset: Asset = {
    cacheControl,
    throttle,
    varies,
    plain,
    chooseEncoding: chooserFor([]),
    encoded: {},
  }
  if (!varies) return asset

  const canCompress = entry.size >= compress.minSize && entry.size <= compress.maxSize
  const ready = ENCODINGS.filter((encoding) => siblings[encoding] !== undefined)
  // Siblings come first: they cost nothing, and were compressed harder than a request has time for.
  const offers = canCompress ? [...new Set([...ready, ...ENCODINGS])] : ready
  asset.chooseEncoding = chooserFor(offers)
  for (const encoding of offers) {
    const sibling = siblings[encoding]
    const load = async (): Promise<Buffer> =>
      sibling?.read() ?? encode(plain.bytes ?? (await entry.read()), encoding, LEVELS[encoding])
    asset.encoded[encoding] = variant(sibling, load, encoding)
  }
  return asset
}
