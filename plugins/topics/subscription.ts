import { ownNotices } from '../../lib/contracts/responses.js'
import { IrisError } from '../../lib/core/errors.js'
import type { Message } from './message.js'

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

/** What a subscription holds: a message, or a gap. */
type Item = Pick<Message, 'size' | 'holders' | 'read'>

export function gapOf(reason: TopicGap['data']['reason']): Item {
  return { size: 0, holders: 0, read: () => new TopicGap(reason) }
}

const DONE = { done: true, value: undefined } as const

/** What all subscriptions of an app have unread. A message that several hold counts once. */
export interface Unread {
  size: number
}

/** One subscriber's messages. Unlike a generator, it can be ended while it waits. */
export class Subscription implements AsyncIterableIterator<unknown> {
  readonly #buffer: Item[] = []
  /** The bytes of its unread messages. */
  size = 0
  readonly #waiting: ((result: IteratorResult<unknown>) => void)[] = []
  #hasEnded = false

  constructor(
    private readonly maxBuffered: number,
    private readonly unread: Unread,
    private readonly onEnd: () => void,
  ) {}

  push(item: Item): void {
    const waiting = this.#waiting.shift()
    if (waiting !== undefined) return waiting({ done: false, value: item.read() })
    if (this.#buffer.length >= this.maxBuffered) this.overflow()
    this.#buffer.push(item)
    this.size += item.size
    if (item.holders++ === 0) this.unread.size += item.size
  }

  /** Replaces all that is unread by one gap, since a subscriber that must reload has no use for older messages. */
  overflow(): void {
    this.#clear()
    this.#buffer.push(gapOf('overflow'))
  }

  readonly end = (): void => {
    if (this.#hasEnded) return
    this.#hasEnded = true
    this.#clear()
    for (const waiting of this.#waiting.splice(0)) waiting(DONE)
    this.onEnd()
  }

  #clear(): void {
    for (const item of this.#buffer.splice(0)) this.#release(item)
  }

  #release(item: Item): void {
    this.size -= item.size
    if (--item.holders === 0) this.unread.size -= item.size
  }

  next(): Promise<IteratorResult<unknown>> {
    if (this.#hasEnded) return Promise.resolve(DONE)
    const item = this.#buffer.shift()
    if (item === undefined) return new Promise((resolve) => this.#waiting.push(resolve))
    this.#release(item)
    return Promise.resolve({ done: false, value: item.read() })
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
