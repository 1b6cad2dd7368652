import type { FastifyInstance } from 'fastify'
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import { listenersOf, requireShared, sharedOf } from '../../lib/contracts/shared.js'
import { refuseOption } from '../../lib/core/options.js'
import packages from '../../lib/core/packages.cjs'
import { decoded, foldCase, pathReader } from '../../lib/http/url.js'

const RETRY_DELAY = 250

/** The bytes for the paths that were cleared. At about 200 each, that is 20,000. */
const MEMORY = 4 * 2 ** 20

/** Clearing a deeper path clears all that share this many of its segments, which bounds the work for one URL. */
const MAX_DEPTH = 32

/**
 * Carries out `clearCache`: in this process at once, and with `shared` in the others too. It only notes
 * the path, whatever the size of the cache. A response is compared with the notes when it is next wanted.
 */
export class Invalidation {
  /** Counts the clearings, and so is their clock. */
  epoch = 0
  /** When each path was last cleared. Once a note is evicted, its moment counts as a clearing of everything. */
  readonly #clearedAt = new (packages.lruCache().LRUCache)<string, number>({
    maxSize: MEMORY,
    sizeCalculation: (_epoch, path) => Math.min(150 + 2 * path.length, MEMORY),
    dispose: (epoch, _path, reason) => {
      if (reason === 'evict') this.#allClearedAt = Math.max(this.#allClearedAt, epoch)
    },
  })
  /** `Infinity` while this process would not hear of another's `clearCache`. */
  #allClearedAt = 0
  /** Marks this process's messages, whose paths it has cleared already. */
  readonly #sender = randomUUID()
  readonly #readPath: (url: string) => string
  /** Whether a message is still owed to the other processes. */
  #isOwing = false
  #isRetrying = false
  #stage: 'starting' | 'ready' | 'closed' = 'starting'

  constructor(private readonly app: FastifyInstance) {
    this.#readPath = pathReader(app)
    listenersOf(app).set('cache', {
      message: (text) => {
        const [sender, path] = JSON.parse(text) as [string, string]
        if (sender !== this.#sender) this.#note(path)
      },
      away: () => (this.#allClearedAt = Infinity),
      gap: () => (this.#allClearedAt = ++this.epoch),
    })
    app.addHook('onReady', async () => void (this.#stage = 'ready'))
    app.addHook('onClose', async () => void (this.#stage = 'closed'))
  }

  clear(path = '/'): void {
    if (typeof path !== 'string' || !path.startsWith('/'))
      refuseOption('clearCache', "the path must start with '/'.")
    this.#note(path)
    if (this.#stage !== 'starting') requireShared(this.app, 'clearCache')
    this.#tellOthers(path)?.catch((err: unknown) => this.#retry(err))
  }

  /** Whether a URL's path, or one above it, has been cleared since that moment. */
  isCleared(url: string, since: number): boolean {
    if (this.#allClearedAt > since) return true
    if (since === this.epoch) return false
    return this.#prefixesOf(this.#pathIn(url)).some((prefix) => (this.#clearedAt.peek(prefix) ?? 0) > since)
  }

  /** The path may be written as in a URL, or with its parameters as the handler got them. */
  #note(path: string): void {
    this.epoch++
    for (const spelling of [this.#pathIn(path), path])
      this.#clearedAt.set(this.#prefixesOf(spelling).at(-1)!, this.epoch)
  }

  #pathIn(url: string): string {
    const path = this.#readPath(url)
    return decoded(path) ?? path
  }

  /** `''`, `/a` and `/a/b` for `/a/b`, in one spelling for all that the app's router takes for the same. */
  #prefixesOf(path: string): string[] {
    const segments = foldCase(this.app, path)
      .replace(/\/$/, '')
      .split('/', 1 + MAX_DEPTH)
    return segments.map((_segment, depth) => segments.slice(0, depth + 1).join('/'))
  }

  #tellOthers(path: string): Promise<void> | undefined {
    return sharedOf(this.app).state?.broadcast('cache', JSON.stringify([this.#sender, path]))
  }

  /** Tries again for `/`, so that one message stands for all that were not sent. */
  async #retry(err: unknown): Promise<void> {
    this.#isOwing = true
    if (this.#isRetrying) return
    this.app.log.warn({ err }, 'clearCache has not reached the other processes yet')
    this.#isRetrying = true
    while (this.#isOwing) {
      await sleep(RETRY_DELAY, undefined, { ref: false })
      if (this.#stage === 'closed') return
      this.#isOwing = false
      await this.#tellOthers('/')?.catch(() => (this.#isOwing = true))
    }
    this.#isRetrying = false
  }
}
