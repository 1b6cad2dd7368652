import { sharedMessages } from '../../lib/contracts/shared.js'
import { jsonLossIn } from '../../lib/core/data.js'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord, once } from '../../lib/core/helpers.js'
import { endOfString, pack, parseFrozen, unpack } from '../../lib/core/json.js'
import packages from '../../lib/core/packages.cjs'

export function checkTopic(method: string, topic: unknown): void {
  if (typeof topic !== 'string' || topic === '')
    refuse(`topics.${method}: the topic must be text, and not empty.`)
}

/** A topic and its message as JSON. A message takes this form in memory too, so that `shared` changes nothing. */
export function encodeMessage(topic: string, message: unknown, maxSize: number): string {
  if (message === undefined) refuse('topics.publish: the message is undefined.')
  const loss = jsonLossIn(message)
  if (loss !== undefined) refuse(`topics.publish: the message holds ${loss}, which JSON cannot keep.`)
  const text = JSON.stringify([topic, message])
  const size = Buffer.byteLength(text)
  if (size > maxSize)
    refuse(
      `topics.publish: the message has ${size} bytes, and 'maxMessageSize' is ${maxSize}. Send less, or raise it.`,
    )
  return text
}

export function topicOf(text: string): string {
  return JSON.parse(text.slice(1, endOfString(text, 1) + 1)) as string
}

/** Roughly what a message takes on the heap beside its text. */
const OVERHEAD = 64

/** The values of the latest messages, up to this many bytes of JSON, so that each is parsed once for all subscribers. */
const PARSED_BYTES = 256 * 1024
const parsed = once(
  () => new (packages.lruCache().LRUCache)<Message, [string, unknown]>({ maxSize: PARSED_BYTES }),
)

/** A message that subscriptions hold. It waits as text, since its value can take twenty times as much memory. */
export class Message {
  /** How many subscriptions have it unread. */
  holders = 0
  readonly #packed: string

  constructor(text: string) {
    this.#packed = pack(text)
  }

  get size(): number {
    return OVERHEAD + this.#packed.length
  }

  /** The value is frozen, since subscribers share it. */
  read(): unknown {
    const known = parsed().get(this)
    if (known !== undefined) return known[1]
    const pair = parseFrozen(unpack(this.#packed)) as [string, unknown]
    parsed().set(this, pair, { size: Math.min(this.size, PARSED_BYTES) })
    const [, value] = pair
    for (const part of [value, isRecord(value) && value.data])
      if (typeof part === 'object' && part !== null) sharedMessages.add(part)
    return value
  }
}

function refuse(problem: string): never {
  throw new IrisError('IRIS_TOPIC', problem)
}
