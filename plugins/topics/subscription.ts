import { ownNotices } from '../../lib/contracts/responses.js'
import { IrisError } from '../../lib/core/errors.js'

/**
 * Stands in a subscription where messages may be missing. It has the form of a server-sent event.
 *
 * @example
 * for await (const message of app.topics.subscribe('scores')) show(message instanceof TopicGap ? await load() : message)
 */
export class TopicGap {
  readonly event = 'gap'
  /** `overflow`: the subscriber fell behind. `interrupted`: Redis was away, or the whole process fell behind. */
  readonly data: { readonly reason: 'overflow' | 'interrupted' }

  constructor(reason: TopicGap['data']['reason']) {
    this.data = { reason }
    ownNotices.add(this).add(this.data)
  }
}

const DONE = { done: true, value: undefined } as const

/** One subscriber's messages. Unlike a generator, it can be ended while it waits. */
export class Subscription implements AsyncIterableIterator<unknown> {
  #buffer: unknown[] = []
  readonly #waiting: ((result: IteratorResult<unknown>) => void)[] = []
  #hasEnded = false

  constructor(
    private readonly maxBuffered: number,
    private readonly onEnd: () => void,
  ) {}

  /** A full buffer is replaced by one gap, since a subscriber that must reload has no use for older messages. */
  push(message: unknown): void {
    const waiting = this.#waiting.shift()
    if (waiting !== undefined) return waiting({ done: false, value: message })
    if (this.#buffer.length >= this.maxBuffered) this.#buffer = [new TopicGap('overflow')]
    this.#buffer.push(message)
  }

  readonly end = (): void => {
    if (this.#hasEnded) return
    this.#hasEnded = true
    this.#buffer = []
    for (const waiting of this.#waiting.splice(0)) waiting(DONE)
    this.onEnd()
  }

  next(): Promise<IteratorResult<unknown>> {
    if (this.#hasEnded) return Promise.resolve(DONE)
    if (this.#buffer.length > 0) return Promise.resolve({ done: false, value: this.#buffer.shift() })
    return new Promise((resolve) => this.#waiting.push(resolve))
  }

  return(): Promise<IteratorResult<unknown>> {
    this.end()
    return Promise.resolve(DONE)
  }

  /** A handler that returns a subscription without `events()` would answer with its fields, and leave it open. */
  toJSON(): never {
    this.end()
    throw new IrisError(
      'IRIS_TOPIC',
      'A subscription cannot be sent as data. Give it to events(), or loop over it.',
    )
  }

  [Symbol.asyncIterator](): this {
    return this
  }
}
