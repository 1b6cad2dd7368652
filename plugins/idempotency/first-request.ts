import type { FastifyReply, FastifyRequest } from 'fastify'
import type { OutgoingHttpHeaders } from 'node:http'
import { answered, interceptSend, watchReply } from '../../lib/compat/reply-send.js'
import { kEndOfWork, type KeyedRequest } from '../../lib/contracts/idempotency.js'
import { isThenable } from '../../lib/core/helpers.js'
import { whenDone } from '../../lib/http/hooks.js'
import { watchHeaders } from '../../lib/http/own-headers.js'
import { kVersioned, type VersionedReply } from '../../lib/http/versions.js'
import { RequestLifetime } from '../../lib/injection/lifetimes.js'
import type { Claim, Keys } from './keys.js'

export type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown

/** An answer as it is stored, before compression. With no `headers`, it says only that the request has run. */
export interface Answer {
  status?: number
  headers?: OutgoingHttpHeaders
  /** Hooks that were given text get text on a retry too. */
  text?: string
  base64?: string
  /** Whether the ETag is a version, as `json` sends one. */
  versioned?: boolean
}

/** The request that has taken a key. However it ends, the key is kept or freed. */
export class FirstRequest {
  readonly #headers: () => OutgoingHttpHeaders
  readonly #hasReplied: () => boolean
  #hasTimedOut = false
  #hasReturned = false
  #hasAnswered = false
  #finish!: () => void

  constructor(
    private readonly reply: VersionedReply,
    private readonly claim: Claim,
    private readonly keys: Keys,
    /** Whether a refusal came before the method. */
    private readonly isEarly: () => boolean,
  ) {
    this.#headers = watchHeaders(reply)
    this.#hasReplied = watchReply(reply)
    interceptSend(reply, (payload) => {
      this.#hasTimedOut ||=
        payload instanceof Error && 'code' in payload && payload.code === 'FST_ERR_HANDLER_TIMEOUT'
      return false
    })
  }

  async run(handler: Handler): Promise<unknown> {
    const { reply } = this
    const finished = new Promise<void>((resolve) => (this.#finish = resolve))
    const request: KeyedRequest = reply.request
    request[kEndOfWork] = finished
    void this.claim.ended.then(this.#finish)
    let returned: unknown
    try {
      try {
        returned = handler(request, reply)
      } finally {
        // Otherwise the request would end with its client, and an error's answer might never be made.
        RequestLifetime.existing(request)?.holdUntil(finished)
      }
      const isAsync = returned !== reply && isThenable(returned)
      const result = isAsync ? await returned : returned
      this.#hasReturned = true
      if (this.#hasTimedOut) this.#lose()
      // Fastify sends nothing for a promise of nothing, if the client has gone.
      else if (!this.#hasAnswered) whenDone(reply, () => this.#afterResponse(isAsync && result === undefined))
      const repliesItself = result === reply || (result === undefined && (!isAsync || this.#hasReplied()))
      return repliesItself ? answered(reply) : result
    } catch (error) {
      if (this.#hasTimedOut || (reply.sent && !this.#hasAnswered)) void this.#settle(undefined)
      throw error
    }
  }

  /** Keeps what is about to be sent. It never rejects. */
  async keep(payload: unknown): Promise<void> {
    // The handler's work goes on. If it has given a promise, that tells how the work ends.
    if (this.#hasTimedOut) return this.#hasReturned ? this.#lose() : undefined
    this.#hasAnswered = true
    const status = this.reply.statusCode
    if (status >= 500 || (status >= 400 && this.isEarly())) return this.#settle(undefined)
    const body = payload ?? undefined
    if (body !== undefined && typeof body !== 'string' && !Buffer.isBuffer(body))
      return this.#keepNone(status, 'is a stream')
    if (Buffer.byteLength(body ?? '') > this.keys.maxAnswerSize)
      return this.#keepNone(status, "is larger than 'maxAnswerSize'")
    const answer = JSON.stringify({
      status,
      headers: this.#headers(),
      ...(typeof body === 'string' ? { text: body } : { base64: body?.toString('base64') }),
      versioned: this.reply[kVersioned],
    } satisfies Answer)
    return this.keys.store.fits(answer)
      ? this.#settle(answer)
      : this.#keepNone(status, "does not fit in 'maxMemory'")
  }

  /** A reply that is hijacked or written raw meets no `onSend` hook. */
  #afterResponse(mayNeverAnswer: boolean): void {
    if (this.#hasAnswered || this.#hasTimedOut) return
    if (this.reply.sent || this.reply.raw.headersSent) {
      if (this.reply.statusCode >= 500) void this.#settle(undefined)
      else void this.#keepNone(this.reply.statusCode, 'did not go through reply.send')
    } else if (mayNeverAnswer && !this.#hasReplied()) {
      this.#lose()
    }
  }

  /** The handler has ended well, with nobody to answer. If it still does, that answer takes this one's place. */
  #lose(): void {
    void this.#keepNone(undefined, 'was not made before the response ended')
  }

  #keepNone(status: number | undefined, reason: string): Promise<void> {
    this.reply.log.error(`The answer for an Idempotency-Key ${reason}, so it is not kept. A retry gets 410.`)
    return this.#settle(JSON.stringify({ status } satisfies Answer))
  }

  async #settle(answer: string | undefined): Promise<void> {
    await this.claim.settle(answer)
    this.#finish()
  }
}
