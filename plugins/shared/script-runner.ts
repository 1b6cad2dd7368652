import type { FastifyBaseLogger } from 'fastify'
import { setTimeout as sleep } from 'node:timers/promises'
import { HttpError } from '../../lib/core/http-error.js'
import { close, openDuplicate, send, type OwnClient, type RedisClient } from './client.js'

/** Sets `refusal` to the error with which Redis refuses writes, or to ''. It changes nothing. */
export const FIND_REFUSAL = `
local written = redis.pcall('SETNX', KEYS[1], '')
if written == 1 then redis.call('DEL', KEYS[1]) end
local refusal = type(written) == 'table' and written.err or ''`

/** Fails on a connection to a master that has become a replica. Another connection would not help with a full Redis. */
const PROBE = `${FIND_REFUSAL}
if refusal:find('READONLY') then return redis.error_reply(refusal) end`

const PAUSE_BETWEEN_CHECKS = 250

/**
 * Runs scripts on the app's client. A client cannot tell that its connection has gone silent, so after a
 * failure the connection is checked, and one that works takes its place.
 */
export class ScriptRunner {
  #replacement: OwnClient | undefined
  #isChecking = false

  constructor(
    readonly client: RedisClient,
    readonly timeout: number,
    readonly closed: AbortSignal,
    private readonly log: FastifyBaseLogger,
  ) {
    closed.addEventListener('abort', () => this.#use(undefined))
  }

  async run(script: string, keys: string[], args: string[]): Promise<unknown> {
    try {
      if (!this.client.isOpen) throw new Error('The Redis client is closed')
      return await this.#eval(this.#replacement ?? this.client, script, keys, args)
    } catch (cause) {
      if (!this.#isChecking)
        this.#check(keys).catch((err: unknown) => this.log.error({ err }, 'Redis failed'))
      throw new HttpError(503, 'The shared state is unavailable', { cause, headers: { 'retry-after': 1 } })
    }
  }

  /** In a cluster, the keys choose the connection that is checked. */
  async #check(keys: string[]): Promise<void> {
    if (!this.client.isOpen) return this.#use(undefined)
    const probe = (client: RedisClient): Promise<unknown> => this.#eval(client, PROBE, keys, [])
    const works = (client: RedisClient): Promise<boolean> =>
      probe(client).then(
        () => true,
        () => false,
      )
    this.#isChecking = true
    try {
      if (await works(this.#replacement ?? this.client)) return
      const duplicate = await openDuplicate(this.client, this.timeout, this.closed, probe)
      if (duplicate !== undefined) {
        this.log.warn('A connection to Redis did not answer, and was replaced')
        this.#use(duplicate)
      } else if (this.#replacement !== undefined && (await works(this.client))) this.#use(undefined)
    } finally {
      await sleep(PAUSE_BETWEEN_CHECKS, undefined, { ref: false })
      this.#isChecking = false
    }
  }

  async #eval(client: RedisClient, script: string, keys: string[], args: string[]): Promise<unknown> {
    return send(client, this.timeout, (commands) => commands.eval(script, { keys, arguments: args }))
  }

  #use(replacement: OwnClient | undefined): void {
    void close(this.#replacement)
    this.#replacement = replacement
  }
}
