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

const DONE = { done: true, value: undefined } as const

/** What all subscriptions of an app have unread. A message that several hold counts once. */
export interface Unread {
  size: number
}

/** One subscriber's messages. Unlike a generator, it can be ended while it waits. */
export class Subscription implements AsyncIterableIterator<unknown> {
  readonly #buffer: (Message | TopicGap)[] = []
  #size = 0
  readonly #waiting: ((result: IteratorResult<unknown>) => void)[] = []
  #hasEnded = false

  constructor(
    private readonly maxBuffered: number,
    private readonly unread: Unread,
    private readonly onEnd: () => void,
  ) {}

  /** The bytes of its unread messages. */
  get size(): number {
    return this.#size
  }

  push(item: Message | TopicGap): void {
    const waiting = this.#waiting.shift()
    if (waiting !== undefined) return waiting(resultOf(item))
    if (this.#buffer.length >= this.maxBuffered) this.overflow()
    this.#buffer.push(item)
    if (item instanceof TopicGap) return
    this.#size += item.size
    if (item.holders++ === 0) this.unread.size += item.size
  }

  /** Replaces all that is unread by one gap, since a subscriber that must reload has no use for older messages. */
  overflow(): void {
    this.#clear()
    this.#buffer.push(new TopicGap('overflow'))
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

  #release(item: Message | TopicGap): void {
    if (item instanceof TopicGap) return
    this.#size -= item.size
    if (--item.holders === 0) this.unread.size -= item.size
  }

  next(): Promise<IteratorResult<unknown>> {
    if (this.#hasEnded) return Promise.resolve(DONE)
    const item = this.#buffer.shift()
    if (item === undefined) return new Promise((resolve) => this.#waiting.push(resolve))
    this.#release(item)
    return Promise.resolve(resultOf(item))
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

function resultOf(item: Message | TopicGap): IteratorResult<unknown> {
  return { done: false, value: item instanceof TopicGap ? item : item.read() }
}
