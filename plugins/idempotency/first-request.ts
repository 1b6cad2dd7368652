import type { FastifyReply, FastifyRequest } from 'fastify'
import type { OutgoingHttpHeaders } from 'node:http'
import { answered, interceptSend } from '../../lib/compat/reply-send.js'
import { kEndOfWork, kEntered, type KeyedRequest } from '../../lib/contracts/idempotency.js'
import { isThenable } from '../../lib/core/helpers.js'
import { whenDone } from '../../lib/http/hooks.js'
import { watchHeaders } from '../../lib/http/own-headers.js'
import { kVersioned, type VersionedReply } from '../../lib/http/versions.js'
import { RequestLifetime } from '../../lib/injection/lifetimes.js'
import type { Settle, KeyStore } from './store.js'

export type Handler = (request: FastifyRequest, reply: FastifyReply) => unknown

/** An answer as it is stored, before compression. With no `headers`, it says only that the request has run. */
export interface StoredAnswer {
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
  #hasTimedOut = false
  #hasReturned = false
  #hasAnswered = false
  #endWork!: () => void

  constructor(
    private readonly reply: VersionedReply,
    private readonly settle: Settle,
    private readonly route: { store: KeyStore; isController: boolean; maxAnswerSize: number },
  ) {
    this.#headers = watchHeaders(reply)
    interceptSend(reply, (payload) => {
      this.#hasTimedOut ||=
        payload instanceof Error && 'code' in payload && payload.code === 'FST_ERR_HANDLER_TIMEOUT'
      return false
    })
  }

  async run(handler: Handler, hasReplied: () => boolean): Promise<unknown> {
    const { reply } = this
    const request: KeyedRequest = reply.request
    const work = (request[kEndOfWork] = new Promise<void>((resolve) => (this.#endWork = resolve)))
    let returned: unknown
    try {
      try {
        returned = handler(request, reply)
      } finally {
        // Otherwise the request would end with its client, and an error's answer might never be made.
        RequestLifetime.existing(request)?.holdUntil(work)
      }
      const isAsync = returned !== reply && isThenable(returned)
      const result = isAsync ? await returned : returned
      this.#hasReturned = true
      if (this.#hasTimedOut) this.#lose()
      // Fastify sends nothing for a promise of nothing, if the client has gone.
      else if (!this.#hasAnswered)
        whenDone(reply, () => this.#afterResponse(isAsync && result === undefined && !hasReplied()))
      const repliesItself = result === reply || (result === undefined && (!isAsync || hasReplied()))
      return repliesItself ? answered(reply) : result
    } catch (error) {
      if (this.#hasTimedOut || (reply.sent && !this.#hasAnswered)) void this.#finish(undefined)
      throw error
    }
  }

  /** Keeps what is about to be sent. It gives a promise only if there is something to wait for, and never rejects. */
  keep(payload: unknown): Promise<void> | void {
    const { reply, route } = this
    // The handler's work goes on. If it has given a promise, that tells how the work ends.
    if (this.#hasTimedOut) return this.#hasReturned ? this.#lose() : undefined
    this.#hasAnswered = true
    const status = reply.statusCode
    const isBeforeMethod = route.isController && !(kEntered in reply.request)
    if (status >= (isBeforeMethod ? 400 : 500)) return this.#finish(undefined)
    const body = payload ?? undefined
    if (body !== undefined && typeof body !== 'string' && !Buffer.isBuffer(body))
      return this.#keepNone(status, 'is a stream')
    if (Buffer.byteLength(body ?? '') > route.maxAnswerSize)
      return this.#keepNone(status, "is larger than 'maxAnswerSize'")
    const [text, base64] = typeof body === 'string' ? [body] : [undefined, body?.toString('base64')]
    const answer: StoredAnswer = {
      status,
      headers: this.#headers(),
      text,
      base64,
      versioned: reply[kVersioned],
    }
    const json = JSON.stringify(answer)
    return route.store.fits(json) ? this.#finish(json) : this.#keepNone(status, "does not fit in 'maxMemory'")
  }

  /** A reply that is hijacked or written raw meets no `onSend` hook. */
  #afterResponse(mayNeverAnswer: boolean): void {
    const { sent, raw, statusCode } = this.reply
    if (this.#hasAnswered || this.#hasTimedOut) return
    if (!sent && !raw.headersSent) return mayNeverAnswer ? this.#lose() : undefined
    if (statusCode >= 500) void this.#finish(undefined)
    else void this.#keepNone(statusCode, 'did not go through reply.send')
  }

  /** The handler has ended well, with nobody to answer. If it still does, that answer takes this one's place. */
  #lose(): void {
    void this.#keepNone(undefined, 'was not made before the response ended')
  }

  #keepNone(status: number | undefined, reason: string): Promise<void> | void {
    this.reply.log.error(`The answer for an Idempotency-Key ${reason}, so it is not kept. A retry gets 410.`)
    return this.#finish(JSON.stringify({ status } satisfies StoredAnswer))
  }

  #finish(answer: string | undefined): Promise<void> | void {
    const saving = this.settle(answer)
    return saving === undefined ? this.#endWork() : saving.then(this.#endWork)
  }
}
