import type { FastifyInstance } from 'fastify'
import { randomUUID } from 'node:crypto'
import { listenersOf, requireShared, sharedOf } from '../../lib/contracts/shared.js'
import { decoded, foldCase, pathReader } from '../../lib/http/url.js'
import type { Store } from './store.js'

const RETRY_DELAY = 250

/** Carries out `clearCache`: in this process at once, and with `shared` in the others too. */
export class Invalidation {
  readonly stores: Store[] = []
  /** Marks this process's messages, whose paths it has cleared already. */
  readonly #sender = randomUUID()
  readonly #readPath: (url: string) => string
  #retry: NodeJS.Timeout | undefined
  #isFailing = false
  #isReady = false
  #isClosed = false

  constructor(private readonly app: FastifyInstance) {
    this.#readPath = pathReader(app)
    listenersOf(app).set('cache', {
      message: (text) => this.#receive(text),
      away: () => this.#dropAll({ suspend: true }),
      gap: () => this.#dropAll({ suspend: false }),
    })
    app.addHook('onReady', async () => void (this.#isReady = true))
    app.addHook('onClose', async () => {
      this.#isClosed = true
      clearTimeout(this.#retry)
    })
  }

  clear(path: string): void {
    this.#clearHere(path)
    if (this.#isReady) requireShared(this.app, 'clearCache')
    this.#tellOthers(path)
  }

  /** A URL's path with a final slash, in one spelling for all that the app's router takes for the same. */
  folderOf(url: string): string {
    const path = this.#readPath(url)
    return this.#asFolder(decoded(path) ?? path)
  }

  #asFolder(path: string): string {
    return foldCase(this.app, path).replace(/\/?$/, '/')
  }

  #receive(text: string): void {
    const [sender, path] = JSON.parse(text) as [string, string]
    if (sender !== this.#sender) this.#clearHere(path)
  }

  #dropAll({ suspend }: { suspend: boolean }): void {
    for (const store of this.stores) store.isSuspended = suspend
    this.#clearHere('/')
  }

  /** The path may be written as in a URL, or with its parameters as the handler got them. */
  #clearHere(path: string): void {
    for (const folder of new Set([this.folderOf(path), this.#asFolder(path)]))
      for (const store of this.stores) store.clear(folder)
  }

  /** After a failure it tries again for `/`, so that one message stands for all that were not sent. */
  #tellOthers(path: string): void {
    sharedOf(this.app)
      .state?.broadcast('cache', JSON.stringify([this.#sender, path]))
      .then(
        () => (this.#isFailing = false),
        (err: unknown) => {
          if (!this.#isFailing)
            this.app.log.warn({ err }, 'clearCache has not reached the other processes yet')
          this.#isFailing = true
          if (this.#isClosed) return
          this.#retry ??= setTimeout(() => {
            this.#retry = undefined
            this.#tellOthers('/')
          }, RETRY_DELAY).unref()
        },
      )
  }
}
