// The messages of all processes go through one Redis stream. Unlike Redis's pub/sub, a stream has one order,
// lets a reader go on where it was cut off, shows what it missed, and behaves the same on a cluster.
import type { FastifyBaseLogger } from 'fastify'
import { randomUUID } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import type { LogName, ChannelListener } from '../../lib/contracts/shared.js'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import { BlockingReader, ENTRIES_PER_READ, type StreamEntry } from './blocking-reader.js'
import { FIND_REFUSAL, type ScriptRunner } from './script-runner.js'

const EMPTY = '0-0'

const FIND_LAST = `
local entry = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
local last = entry and entry[1] or '${EMPTY}'`

const APPEND = `${FIND_LAST}
return redis.call('XADD', KEYS[1], 'MAXLEN', '~', ARGV[1], '*',
  'previous', last, 'channel', ARGV[2], 'text', ARGV[3], 'nonce', ARGV[4])`

/** Returns the last id, Redis's refusal of writes, and the entries from the id in its argument on, if it has one. */
const READ = `${FIND_LAST}${FIND_REFUSAL}
return {last, refusal, ARGV[1] and redis.call('XRANGE', KEYS[1], ARGV[1], '+', 'COUNT', ${ENTRIES_PER_READ}) or {}}`

type ReadReply = [last: string, refusal: string, entries: [id: string, fields: string[]][]]

const RETRY_DELAY = 250
const REMEMBERED_NONCES = 1000

export class MessageLog {
  /** The id of the last entry that the listeners were given. */
  #cursor: string | undefined
  #lastAppended = EMPTY
  readonly #nonces = new Set<string>()
  #isAway = false

  constructor(
    private readonly redis: ScriptRunner,
    private readonly key: string,
    private readonly backlog: number,
    private readonly listeners: ReadonlyMap<LogName, ChannelListener>,
    private readonly log: FastifyBaseLogger,
  ) {}

  async append(channel: LogName, text: string): Promise<void> {
    this.#lastAppended = await this.#add(channel, text)
  }

  /** Proves that a message goes round, and then follows the stream. A Redis that is away or full does not stop the start. */
  async start(): Promise<void> {
    const goesRound = await this.#test().catch((error: Error) => {
      const cause = error.cause ?? error
      if (isLasting(cause)) throw unusable(cause)
      this.#reportAway(cause)
    })
    if (goesRound === false) throw unusable(new Error('it was sent, and never came back'))
    void this.#follow()
  }

  async #test(): Promise<boolean> {
    await this.#poll()
    const id = await this.#add('test')
    while (isBefore(this.#cursor!, id)) if ((await this.#poll()) === 0) return false
    return true
  }

  #add(channel: StreamEntry['channel'], text = ''): Promise<string> {
    return this.redis.run(
      APPEND,
      [this.key],
      [String(this.backlog), channel, text, randomUUID()],
    ) as Promise<string>
  }

  async #follow(): Promise<void> {
    const reader = new BlockingReader(this.redis, this.key)
    while (!this.redis.closed.aborted) {
      try {
        const entries = this.#isAway ? [] : await reader.readAfter(this.#cursor!)
        for (const entry of entries) this.#deliver(entry)
        if (entries.length === 0) while ((await this.#poll()) === ENTRIES_PER_READ);
      } catch (error) {
        if (this.redis.closed.aborted) break
        this.#reportAway(error)
      }
      if (this.#isAway) await sleep(RETRY_DELAY, undefined, { ref: false })
    }
  }

  /** Reads through the connection that also writes, and tells how many entries came. */
  async #poll(): Promise<number> {
    const from = this.#cursor === undefined ? [] : [successorOf(this.#cursor)]
    const [last, refusal, entries] = (await this.redis.run(READ, [this.key], from)) as ReadReply
    if (this.#isAway && (refusal === '' || entries.length > 0)) this.#reportGap()
    if (isBefore(last, (this.#cursor ??= last))) this.#jumpTo(last)
    for (const [id, [, previous, , channel, , text, , nonce]] of entries)
      this.#deliver({ id, previous, channel, text, nonce } as StreamEntry)
    // While Redis refuses writes, other processes may have messages that they cannot send.
    if (refusal !== '') throw new Error(refusal)
    return entries.length
  }

  #deliver({ id, previous, channel, text, nonce = id }: StreamEntry): void {
    if (previous !== this.#cursor) this.#jumpTo(previous)
    this.#cursor = id
    if (this.#nonces.has(nonce)) return
    if (this.#nonces.add(nonce).size > REMEMBERED_NONCES)
      this.#nonces.delete(this.#nonces.values().next().value!)
    if (channel === 'loss') this.#reportGap()
    else if (channel !== 'test') this.listeners.get(channel)?.message(text)
  }

  /**
   * Goes on after another entry than the last one read. An earlier one means that Redis has lost its latest
   * writes, as when a replica takes over. A process that had not read them can learn so only from their sender.
   */
  #jumpTo(id: string): void {
    const hasLostOurs = id !== EMPTY && isBefore(id, this.#cursor!) && isBefore(id, this.#lastAppended)
    if (hasLostOurs) this.#add('loss').catch((error: unknown) => this.#reportAway(error))
    this.#cursor = id
    this.#reportGap()
  }

  #reportAway(err: unknown): void {
    if (!this.#isAway)
      this.log.warn({ err }, 'Messages between processes have stopped, as Redis is away or refuses writes')
    this.#isAway = true
    for (const listener of this.listeners.values()) listener.away?.()
  }

  #reportGap(): void {
    this.#isAway = false
    for (const listener of this.listeners.values()) listener.gap()
  }
}

/** Whether a failure lies in the client or in Redis's set-up. Redis 6 words every error of a script as ERR. */
function isLasting(error: unknown): boolean {
  return (
    error instanceof TypeError ||
    /^(?:ERR|NOAUTH|NOPERM|READONLY|WRONGTYPE)\b(?!.*(?:OOM|MISCONF))/.test(messageOf(error))
  )
}

function unusable(cause: unknown): IrisError {
  return new IrisError(
    'IRIS_OPTION_INVALID',
    `shared: a test message did not go round through the client in 'redis' (${messageOf(cause)}). ` +
      "It must reach a master, and be allowed to run scripts and to write the keys under 'prefix'.",
    { cause },
  )
}

/** A stream's id is a time in milliseconds, a dash and a count. */
function partsOf(id: string): [time: number, count: number] {
  return id.split('-').map(Number) as [number, number]
}

function isBefore(id: string, other: string): boolean {
  const [[time, count], [otherTime, otherCount]] = [partsOf(id), partsOf(other)]
  return time === otherTime ? count < otherCount : time < otherTime
}

function successorOf(id: string): string {
  const [time, count] = partsOf(id)
  return `${time}-${count + 1}`
}
