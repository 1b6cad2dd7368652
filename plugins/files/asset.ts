// An asset is all that is needed to answer with one file, from a root or from `file()`.
import type { Headers } from '../../lib/core/http-error.js'
import { toBytes } from '../../lib/core/options.js'
import {
  canEncode,
  encode,
  encodingChooser,
  isCompressible,
  type EncodingChooser,
} from '../../lib/http/encodings.js'
import { parseHttpDate, type Validators } from '../../lib/http/preconditions.js'
import { typeOf } from './content-type.js'
import { ignoreNotFound } from './disk.js'
import { decompressesTo, tagOfEntry } from './hashes.js'
import { enabledOptions, type AttachmentOptions, type DeliveryOptions } from './options.js'
import type { Entry, FileSource } from './source.js'

/** Compression levels. They are the same with and without the cache, since one ETag must stand for the same bytes. */
const LEVELS = { zstd: 6, br: 5, gzip: 6 }

type FileEncoding = keyof typeof LEVELS

const ENCODINGS = (['zstd', 'br', 'gzip'] as const).filter(canEncode)

/** The endings of precompressed files. Node 24 reads only the first frame of zstd, so a `.zst` file cannot be verified. */
const SUFFIXES = { br: '.br', gzip: '.gz' }

/** Reproducible builds give every file one time, such as 1970 (Nix), 1980 (zip), 1985 (npm) or 2000 (Bazel). */
const LATEST_FIXED_TIME = Date.UTC(2000, 0, 1)

/** A file in one encoding. */
export interface Variant extends Validators {
  /** The headers of a 200 that come from the file itself. */
  headers: Record<string, string>
  /** The file that holds these bytes, unless they are made by compressing the original. */
  entry: Entry | undefined
  load(): Promise<Buffer>
  /** Set while the file is in the cache. */
  bytes: Buffer | undefined
}

export interface Asset {
  plain: Variant
  encoded: Partial<Record<FileEncoding, Variant>>
  /** Set if the answer depends on `Accept-Encoding`. */
  chooseEncoding: EncodingChooser<FileEncoding> | undefined
  /** The program's own. */
  headers: Headers
  /** For a reply that has none. */
  cacheControl: string
  /** The rate of a download. */
  limit: AttachmentOptions | undefined
}

export interface AssetOptions extends Pick<DeliveryOptions, 'compress' | 'maxHashSize'> {
  type: string
  /** By names in lower case. An `etag` or `last-modified` replaces the file's own, also in conditions. */
  headers: Headers
  cacheControl: string
  /** The rate of a download. */
  limit: AttachmentOptions | undefined
  /** Whether to look for `.br` and `.gz` files. A client that takes no encoding needs none. */
  wantsSiblings: boolean
}

/** Without `public`, which would let shared caches keep what a password guards. */
export function cacheControlOf({ maxAge, immutable }: DeliveryOptions): string {
  return maxAge ? `max-age=${maxAge}${immutable ? ', immutable' : ''}` : 'no-cache'
}

export function inLowerCase<Value>(headers: Readonly<Record<string, Value>> = {}): Record<string, Value> {
  return Object.fromEntries(Object.entries(headers).map(([name, value]) => [name.toLowerCase(), value]))
}

export async function loadAsset(
  source: Pick<FileSource, 'find'>,
  name: string,
  entry: Entry,
  options: AssetOptions,
): Promise<Asset> {
  const { type, cacheControl, limit } = options
  const { etag: ownTag, 'last-modified': ownDate, ...headers } = options.headers
  const maxHashSize = toBytes(options.maxHashSize ?? 64 * 2 ** 20)
  const modified = ownDate === undefined ? modifiedOf(entry) : parseHttpDate(String(ownDate))
  const lastModified =
    ownDate?.toString() ?? (modified === undefined ? undefined : new Date(modified).toUTCString())

  function variant(tag: string, from: Entry | undefined, encoding?: FileEncoding): Variant {
    const suffix = encoding === undefined ? '' : `-${encoding}`
    const etag = ownTag?.toString().replace(/"?$/, `${suffix}$&`) ?? `"${tag}${suffix}${from ? '' : '-made'}"`
    const own: Variant['headers'] = { 'content-type': type, etag, 'x-content-type-options': 'nosniff' }
    if (lastModified !== undefined) own['last-modified'] = lastModified
    if (encoding === undefined) own['accept-ranges'] = 'bytes'
    else own['content-encoding'] = encoding
    const load = async (): Promise<Buffer> =>
      from?.read() ?? encode(plain.bytes ?? (await entry.read()), encoding!, LEVELS[encoding!])
    return { etag, modified, headers: own, entry: from, load, bytes: undefined }
  }

  async function siblingIn(encoding: keyof typeof SUFFIXES): Promise<Variant | undefined> {
    const sibling = await source.find(name + SUFFIXES[encoding])
    if (sibling?.isFolder !== false || !(await decompressesTo(sibling, encoding, entry))) return undefined
    return variant(await tagOfEntry(sibling, maxHashSize), sibling, encoding)
  }

  const tag = await tagOfEntry(entry, maxHashSize)
  const plain = variant(tag, entry)
  const asset: Asset = { plain, encoded: {}, chooseEncoding: undefined, headers, cacheControl, limit }
  // A browser shows an `.svgz` only if it is told of the encoding. A download keeps its bytes.
  const isGzipped =
    /\.svgz$/i.test(name) &&
    type === typeOf(name) &&
    !/^attachment/i.test(String(headers['content-disposition']))
  if (isGzipped) plain.headers['content-encoding'] = 'gzip'
  const compress = enabledOptions(options.compress ?? true)
  if (compress === undefined || isGzipped || !isCompressible(type)) return asset

  // Siblings are offered first: they cost nothing, and were compressed harder than a request has time for.
  if (options.wantsSiblings) {
    const [br, gzip] = await Promise.all([
      siblingIn('br').catch(ignoreNotFound),
      siblingIn('gzip').catch(ignoreNotFound),
    ])
    asset.encoded = { ...(br && { br }), ...(gzip && { gzip }) }
  }
  const { minSize = 1024, maxSize = 8 * 2 ** 20 } = compress
  if (entry.size >= toBytes(minSize) && entry.size <= toBytes(maxSize))
    for (const encoding of ENCODINGS) asset.encoded[encoding] ??= variant(tag, undefined, encoding)
  asset.chooseEncoding = encodingChooser(Object.keys(asset.encoded) as FileEncoding[])
  return asset
}

/** A file's `Last-Modified` in milliseconds. A time that a build has fixed says nothing, and none may lie ahead. */
function modifiedOf({ modified }: Entry): number | undefined {
  const time = Math.floor(Math.min(modified, Date.now()) / 1000) * 1000
  return time > LATEST_FIXED_TIME ? time : undefined
}
