import { isOnDisk } from '../../lib/core/options.js'
import { isCompressible } from '../../lib/http/encodings.js'
import { cacheControlOf, inLowerCase, loadAsset } from './asset.js'
import { dispositionOf, HTML_TYPE, typeOf } from './content-type.js'
import { FileCache, variantsOf, type Found, type RootFile } from './file-cache.js'
import { markdownRenderer } from './markdown.js'
import { enabledOptions, type ServeOptions } from './options.js'
import { baseName, type FileSource } from './source.js'

/** The files of a root, as its options say that they are sent. */
export interface Root {
  source: FileSource
  /** The name of the file that answers for its folder. */
  index: string | false
  cache: FileCache | undefined
  /** Goes through the cache, if there is one. */
  find(name: string, wantsEncoded: boolean): Promise<Found>
}

export async function openRoot(source: FileSource, options: ServeOptions): Promise<Root> {
  const { index = 'index.html', compress, maxHashSize } = options
  const { 'cache-control': ownCacheControl, ...headers } = inLowerCase(options.headers)
  const markdown = enabledOptions(options.markdown)
  const render = markdown && (await markdownRenderer(markdown))

  async function originalOf(name: string): Promise<string | undefined> {
    const original = name.slice(0, -3)
    return isCompressible(typeOf(original)) && (await source.find(original)) ? original : undefined
  }

  /** `known` is the file as the cache has it. */
  async function find(name: string, wantsEncoded: boolean, known?: RootFile): Promise<Found> {
    const entry = await source.find(name)
    if (entry === undefined || entry.isFolder) return entry && 'folder'
    // Only a page has its entry's version, and it is not rendered again.
    if (known !== undefined && known.version === entry.version) return known
    const isIndex = baseName(name) === index
    const download = isIndex ? undefined : enabledOptions(options.attachments)
    const type = typeOf(name)
    const page = type.startsWith('text/markdown') && !download ? await render?.(entry, name) : undefined
    const asset = await loadAsset(source, name, page ?? entry, {
      compress,
      maxHashSize,
      type: page ? HTML_TYPE : type,
      headers: download
        ? { ...headers, 'content-disposition': dispositionOf(download.name?.(name) ?? name) }
        : headers,
      // An index names the other files, so a new release is seen only if it is asked for again.
      cacheControl: ownCacheControl ?? (isIndex ? 'no-cache' : cacheControlOf(options)),
      limit: download,
      wantsSiblings: wantsEncoded && !page,
    })
    const original = /\.(?:br|gz)$/.test(name) ? await originalOf(name) : undefined
    const version =
      (page && entry.version) ?? [entry.tag, original, ...variantsOf(asset).map(({ etag }) => etag)].join()
    return { name, asset, isIndex, original, version }
  }

  const cacheOptions = enabledOptions(options.cache ?? !isOnDisk(options.root))
  const cache = cacheOptions && new FileCache(cacheOptions, (name, known) => find(name, true, known))
  return { source, index, cache, find: cache ? (name) => cache.find(name) : find }
}
