import { setTimeout as sleep } from 'node:timers/promises'
import type { LogName } from '../../lib/contracts/shared.js'
import { close, openDuplicate, send, type OwnClient } from './client.js'
import type { ScriptRunner } from './script-runner.js'

/** An entry of the stream. It names the one before it, so that a reader can tell if any between them is gone. */
export interface StreamEntry {
  id: string
  previous: string
  /** `test` proves the round trip at the start, and `loss` says that Redis has lost messages that it had accepted. */
  channel: LogName | 'test' | 'loss'
  text: string
  /** The same in each copy of a message that the client sent again. */
  nonce?: string
}

export const ENTRIES_PER_READ = 200

/** Milliseconds for which one read waits for a message. Its empty answer shows that the connection is alive. */
const BLOCK = 500
const POLL_INTERVAL = 50
const RECONNECT_DELAY = 2000

/**
 * Waits for a stream's entries on a second connection, since a read that waits holds its connection. The
 * app's client may reach a Redis that a new one cannot, so without that connection it lets the caller poll.
 */
export class BlockingReader {
  #client: OwnClient | undefined
  #isConnecting = false

  constructor(
    private readonly redis: ScriptRunner,
    private readonly key: string,
  ) {
    redis.closed.addEventListener('abort', () => this.#disconnect())
  }

  /** The entries after an id, or none once it has waited for long enough. It rejects if it loses its connection. */
  async readAfter(id: string): Promise<StreamEntry[]> {
    if (!this.redis.client.isOpen) this.#disconnect()
    if (this.#client === undefined) {
      if (!this.#isConnecting) void this.#connect()
      return sleep(POLL_INTERVAL, [], { ref: false })
    }
    try {
      return await this.#read(this.#client, id, BLOCK)
    } catch (error) {
      this.#disconnect()
      throw error
    }
  }

  async #read(client: OwnClient, id: string, block: number): Promise<StreamEntry[]> {
    const reply = await send(client, block + this.redis.timeout, (commands) =>
      commands.xRead({ key: this.key, id }, { COUNT: ENTRIES_PER_READ, BLOCK: block }),
    )
    return reply?.[0]?.messages.map(({ id, message }) => ({ ...message, id }) as StreamEntry) ?? []
  }

  async #connect(): Promise<void> {
    const { client, timeout, closed } = this.redis
    this.#isConnecting = true
    const test = (duplicate: OwnClient): Promise<unknown> => this.#read(duplicate, '$', 1)
    this.#client = await openDuplicate(client, timeout, closed, test).catch(() => undefined)
    if (this.#client === undefined) await sleep(RECONNECT_DELAY, undefined, { ref: false })
    this.#isConnecting = false
  }

  #disconnect(): void {
    void close(this.#client)
    this.#client = undefined
  }
}
