import { LRUCache } from 'lru-cache'
import { compact } from '../../lib/core/helpers.js'
import { toBytes } from '../../lib/core/options.js'
import type { Asset, Variant } from './asset.js'
import type { FileCacheOptions } from './options.js'

/** A file of a root, ready to be sent. */
export interface RootFile {
  name: string
  asset: Asset
  isIndex: boolean
  /** The name of the file that this one is the `.br` or `.gz` of. */
  original: string | undefined
  /** Changes whenever an answer with this file would. */
  version: string
}

export type Found = RootFile | 'folder' | undefined

/** The bytes of heap that a cached file's objects take, and those of each of its encodings, as measured. */
const OVERHEAD = { file: 400, variant: 1024 }

export const variantsOf = ({ plain, encoded }: Asset): Variant[] => [plain, ...Object.values(encoded)]

/** Keeps the files that `find` gives, with their bytes in every encoding. */
export class FileCache {
  /** Of a file that is too large, only the version is kept, so that it is not compressed in vain again. */
  readonly #files: LRUCache<string, { file: RootFile | undefined; version: string; expires: number }>
  readonly #checks = new Map<string, Promise<Found>>()
  readonly #maxFileSize: number
  readonly #interval: number

  constructor(
    { maxSize = '64mb', maxFileSize = '2mb', checkEvery = 1 }: FileCacheOptions,
    private readonly findInRoot: (name: string, known: RootFile | undefined) => Promise<Found>,
  ) {
    this.#files = new LRUCache({ maxSize: toBytes(maxSize) })
    this.#maxFileSize = Math.min(toBytes(maxFileSize), toBytes(maxSize))
    this.#interval = checkEvery * 1000
  }

  /** A file whose bytes are held, and that needs no check yet. */
  fresh(name: string): RootFile | undefined {
    const known = this.#files.get(name)
    return known !== undefined && performance.now() < known.expires ? known.file : undefined
  }

  async find(name: string): Promise<Found> {
    const known = this.fresh(name) ?? this.#checks.get(name)
    if (known !== undefined) return known
    // The name is a slice of a request's URL, and would keep all of it, with the query, in memory.
    const check = this.#check(structuredClone(name)).finally(() => this.#checks.delete(name))
    this.#checks.set(name, check)
    return check
  }

  async #check(name: string): Promise<Found> {
    const expires = performance.now() + this.#interval
    const file = await this.findInRoot(name, this.#files.peek(name)?.file)
    const known = this.#files.peek(name)
    if (typeof file === 'object' && known?.version === file.version) {
      known.expires = expires
      return known.file ?? file
    }
    this.#files.delete(name)
    if (typeof file !== 'object') return file
    const held = (await this.#hold(file)) ? file : undefined
    this.#files.set(name, { file: held, version: file.version, expires }, { size: heapSizeOf(file) })
    return file
  }

  /** Loads the bytes of all of a file's encodings, or of none. */
  async #hold(file: RootFile): Promise<boolean> {
    const variants = variantsOf(file.asset)
    if (variants.some(({ entry }) => entry !== undefined && entry.size > this.#maxFileSize)) return false
    for (const variant of variants) variant.bytes = compact(await variant.load())
    const isBeingWritten = variants.some(({ entry, bytes }) => entry && entry.size !== bytes!.length)
    if (!isBeingWritten && heapSizeOf(file) <= this.#files.maxSize) return true
    for (const variant of variants) variant.bytes = undefined
    return false
  }
}

function heapSizeOf({ name, asset }: RootFile): number {
  let size = OVERHEAD.file + 2 * (name + String(asset.headers['content-disposition'] ?? '')).length
  for (const { entry, bytes } of variantsOf(asset))
    size += OVERHEAD.variant + 2 * (entry?.path?.length ?? 0) + (bytes?.length ?? 0)
  return size
}
