import { LRUCache } from 'lru-cache'
import { compact } from '../../lib/core/helpers.js'
import { isCompressible } from '../../lib/http/encodings.js'
import { describeAsset, findSiblings, type Asset, type Siblings } from './asset.js'
import { dispositionOf, HTML_TYPE, isGzippedImage, typeOf } from './content-type.js'
import type { RenderMarkdown } from './markdown.js'
import type { Settings } from './settings.js'
import { baseName, type Entry, type Source } from './source.js'
import { withContentTag } from './validators.js'

/** A file of a root, ready to be sent. */
export interface ResolvedFile {
  name: string
  asset: Asset
  isIndex: boolean
  /** The name of the file that this one is the `.br` or `.gz` of. */
  original: string | undefined
  version: string
  /** When the cache must look at the disk again. */
  expires: number
}

/** The bytes of heap that a cached file's objects take, and those of each of its encodings, as measured. */
const OVERHEAD = { file: 400, variant: 1024 }

const MAX_OVERSIZED = 1000

/** Finds the files of a root, through the cache if there is one. */
export class FileCache {
  readonly #cache: LRUCache<string, ResolvedFile> | undefined
  /** The versions of files whose variants together passed the budget, so that they are not compressed in vain again. */
  readonly #oversized = new LRUCache<string, string>({ maxSize: MAX_OVERSIZED, sizeCalculation: () => 1 })
  readonly #checks = new Map<string, Promise<ResolvedFile | 'folder' | undefined>>()

  constructor(
    private readonly source: Source,
    private readonly settings: Settings,
    private readonly render: RenderMarkdown | undefined,
  ) {
    this.#cache = settings.cache && new LRUCache({ maxSize: settings.cache.maxSize })
  }

  /** A cached file that needs no check yet. */
  fresh(name: string): ResolvedFile | undefined {
    const found = this.#cache?.get(name)
    return found !== undefined && performance.now() < found.expires ? found : undefined
  }

  async find(name: string, wantsEncoded: boolean): Promise<ResolvedFile | 'folder' | undefined> {
    if (this.#cache === undefined) return this.#resolve(name, wantsEncoded)
    const known = this.fresh(name) ?? this.#checks.get(name)
    if (known !== undefined) return known
    // The name is a slice of a request's URL, and would keep all of it, with the query, in memory.
    const check = this.#resolve(structuredClone(name), true).finally(() => this.#checks.delete(name))
    this.#checks.set(name, check)
    return check
  }

  async #resolve(name: string, wantsEncoded: boolean): Promise<ResolvedFile | 'folder' | undefined> {
    const { source, settings } = this
    const expires = performance.now() + (settings.cache?.interval ?? 0)
    const entry = await source.find(name)
    if (entry === undefined || entry.isFolder) {
      this.#cache?.delete(name)
      return entry && 'folder'
    }
    const isIndex = baseName(name) === settings.index
    const type = typeOf(name)
    const isRendered =
      type.startsWith('text/markdown') &&
      entry.size <= (settings.markdown?.maxSize ?? -1) &&
      (isIndex || settings.attachments === undefined)
    const siblings =
      wantsEncoded && settings.compress && !isRendered && isCompressible(type)
        ? await findSiblings((other) => source.find(other), name, entry, settings.maxHashSize)
        : {}
    const original = /\.(?:br|gz)$/.test(name) ? await this.#originalOf(name) : undefined

    const version = `${entry.version} ${siblings.br?.version} ${siblings.gzip?.version} ${original}`
    const cached = this.#cache?.peek(name)
    if (cached?.version === version) return Object.assign(cached, { expires })
    this.#cache?.delete(name)

    const asset = isRendered
      ? this.#describe(name, await this.render!(entry, name), {}, HTML_TYPE, isIndex)
      : this.#describe(name, await withContentTag(entry, settings.maxHashSize), siblings, type, isIndex)
    const found = { name, asset, isIndex, original, version, expires }
    if (this.#cache !== undefined) await this.#store(found)
    return found
  }

  async #originalOf(name: string): Promise<string | undefined> {
    const original = name.slice(0, -3)
    const isSibling = isCompressible(typeOf(original)) && (await this.source.find(original)) !== undefined
    return isSibling ? original : undefined
  }

  #describe(name: string, entry: Entry, siblings: Siblings, type: string, isIndex: boolean): Asset {
    const { compress, cacheControl, headers } = this.settings
    const attachments = isIndex ? undefined : this.settings.attachments
    return describeAsset(entry, siblings, {
      type,
      isGzipped: attachments === undefined && isGzippedImage(name),
      compress,
      // An index names the other files, so a new release is seen only if it is asked for again.
      cacheControl: isIndex ? 'no-cache' : cacheControl,
      headers: attachments
        ? { ...headers, 'content-disposition': dispositionOf(attachments.name?.(name) ?? name) }
        : headers,
      throttle: attachments?.throttle,
    })
  }

  async #store(found: ResolvedFile): Promise<void> {
    const { maxFileSize, maxSize } = this.settings.cache!
    const variants = [found.asset.plain, ...Object.values(found.asset.encoded)]
    if (variants.some(({ entry }) => (entry?.size ?? 0) > Math.min(maxFileSize, maxSize))) return
    if (this.#oversized.get(found.name) === found.version) return
    let size = OVERHEAD.file + 2 * found.name.length
    for (const variant of variants) {
      variant.bytes = compact(await variant.load())
      const texts = (variant.entry?.path ?? '') + (variant.headers['content-disposition'] ?? '')
      size += OVERHEAD.variant + 2 * texts.length + variant.bytes.length
      // The file is being written. What was read answers this request, whole, and is not kept.
      if (variant.entry !== undefined && variant.bytes.length !== variant.entry.size) {
        variant.entry = { ...variant.entry, size: variant.bytes.length }
        return
      }
    }
    if (size > maxSize) this.#oversized.set(found.name, found.version)
    else this.#cache!.set(found.name, found, { size })
  }
}
