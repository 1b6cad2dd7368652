import type { FastifyInstance } from 'fastify'
import { closing } from '../../lib/contracts/lifecycle.js'
import { listenersOf, requireShared, sharedOf } from '../../lib/contracts/shared.js'
import type { Unchecked } from '../../lib/core/helpers.js'
import { checkOptions, is, refuseOption, rule, type Rules } from '../../lib/core/options.js'
import { checkTopic, encodeMessage, Message, topicOf } from './message.js'
import { gapOf, Subscription, type TopicGap, type Unread } from './subscription.js'

export interface SubscribeOptions {
  /** Ends the subscription. */
  signal?: AbortSignal
  /** How many unread messages are kept. Default: the plugin's. */
  maxBuffered?: number
}

/** Publish and subscribe: in this process, or with `shared` in all of them. */
export interface Topics {
  /** Sends a value, as JSON, to the topic's present subscribers. It rejects with a 503 if Redis is away. */
  publish(topic: string, message: unknown): Promise<void>
  /** The messages that are published from now on, with a `TopicGap` where some may be missing. */
  subscribe<Message = Unchecked>(
    topic: string,
    options?: SubscribeOptions,
  ): AsyncIterableIterator<Message | TopicGap>
}

const rules: Rules<SubscribeOptions> = {
  signal: rule('an AbortSignal', (value) => value instanceof AbortSignal),
  maxBuffered: is.integer(2),
}

export class AppTopics implements Topics {
  readonly #subscriptions = new Map<string, Set<Subscription>>()
  readonly #unread: Unread = { size: 0 }
  #isReady = false
  #isUsed = false
  #isClosed = false

  constructor(
    private readonly app: FastifyInstance,
    private readonly limits: { maxBuffered: number; maxMessageSize: number; maxMemory: number },
  ) {
    listenersOf(app).set('topics', {
      message: (text) => this.#deliver(text),
      gap: () => this.#all().forEach((subscription) => subscription.push(gapOf('interrupted'))),
    })
    app.addHook('onReady', async () => {
      this.#isReady = true
      if (this.#isUsed) this.noteUse()
    })
    app.addHook('preClose', async () => this.#close())
    // A mounted app's own `preClose` runs only after its parent has waited for every request.
    closing(app).signal.addEventListener('abort', () => this.#close())
  }

  async publish(topic: string, message: unknown): Promise<void> {
    checkTopic('publish', topic)
    const text = encodeMessage(topic, message, this.limits.maxMessageSize)
    const { state } = sharedOf(this.app)
    if (state !== undefined) return state.broadcast('topics', text)
    this.noteUse()
    this.#deliver(text)
  }

  subscribe<Value>(topic: string, options: SubscribeOptions = {}): AsyncIterableIterator<Value | TopicGap> {
    checkTopic('subscribe', topic)
    if (options instanceof AbortSignal) refuseOption('topics.subscribe', 'give the signal as { signal }.')
    checkOptions('topics.subscribe', options, rules)
    this.noteUse()
    const { signal, maxBuffered = this.limits.maxBuffered } = options
    const others = this.#subscriptions.get(topic) ?? new Set()
    const subscription = new Subscription(maxBuffered, this.#unread, () => {
      signal?.removeEventListener('abort', subscription.end)
      others.delete(subscription)
      if (others.size === 0) this.#subscriptions.delete(topic)
    })
    this.#subscriptions.set(topic, others.add(subscription))
    signal?.addEventListener('abort', subscription.end)
    if (this.#isClosed || signal?.aborted) subscription.end()
    return subscription as AsyncIterableIterator<Value | TopicGap>
  }

  /** Throws in one of several workers. A use before the app is ready is judged then, since `shared` may be registered last. */
  noteUse(): void {
    this.#isUsed = true
    if (this.#isReady) requireShared(this.app, 'a topic')
  }

  #deliver(text: string): void {
    const subscriptions = this.#subscriptions.get(topicOf(text))
    if (subscriptions === undefined) return
    const message = new Message(text)
    for (const subscription of subscriptions) subscription.push(message)
    if (this.#unread.size > this.limits.maxMemory) this.#makeRoom()
  }

  /** Drops the messages of those who are furthest behind. It frees half of the budget, so that it is seldom needed. */
  #makeRoom(): void {
    for (const subscription of this.#all().sort((a, b) => b.size - a.size)) {
      if (this.#unread.size <= this.limits.maxMemory / 2) return
      subscription.overflow()
    }
  }

  #close(): void {
    this.#isClosed = true
    for (const subscription of this.#all()) subscription.end()
  }

  #all(): Subscription[] {
    return [...this.#subscriptions.values()].flatMap((subscriptions) => [...subscriptions])
  }
}
