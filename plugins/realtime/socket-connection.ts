import type { FastifyBaseLogger } from 'fastify'
import type { WebSocket } from '../../lib/compat/websocket.js'
import { IrisError, toError } from '../../lib/core/errors.js'
import { HttpError } from '../../lib/core/http-error.js'
import { toHttpError } from '../../lib/http/problem.js'
import { dispatch, refusalIn } from '../../lib/results/send.js'
import { PendingValidation } from '../../lib/schemas/bind/binder.js'
import type { Connection } from './connection.js'
import type { MessageCodec } from './messages.js'
import { Outbox } from './outbox.js'
import { Cancellation, consume, isCancellation, isIterable, type Items } from './producer.js'

/** With this many messages unread, or `maxSize` bytes, the socket is not read, and TCP slows the client down. */
const MAX_UNREAD = 16
const MAX_REASON_BYTES = 123

/** A message as it came. It is parsed when it is read, since its value can take twenty times as much memory. */
interface Received {
  bytes: Buffer
  isBinary: boolean
}

export interface SocketLimits {
  maxSize: number
  maxBuffered: number
  closeTimeout: number
}

const DONE = { done: true, value: undefined } as const

/** The `Connection` over one socket of ws. */
export class SocketConnection implements Connection<unknown> {
  readonly closed: Connection['closed']
  readonly #outbox: Outbox
  readonly #closing = new Cancellation()
  readonly #unread: Received[] = []
  #unreadSize = 0
  readonly #readers: ((next: Received | undefined) => void)[] = []
  #hasSentClose = false
  readonly #socket: WebSocket
  readonly #codec: MessageCodec
  readonly #limits: SocketLimits
  readonly #log: FastifyBaseLogger

  constructor(socket: WebSocket, codec: MessageCodec, limits: SocketLimits, log: FastifyBaseLogger) {
    this.#socket = socket
    this.#codec = codec
    this.#limits = limits
    this.#log = log
    this.#outbox = new Outbox(socket, limits.closeTimeout)
    // For a frame that breaks the protocol or the size limit, ws has begun to close with the right code.
    socket.on('error', (err) => log.info({ err }, 'A WebSocket ended with an error'))
    socket.on('message', (bytes, isBinary) => this.#receive({ bytes, isBinary }))
    this.closed = new Promise((resolve) => {
      socket.on('close', (code, reason) => {
        resolve({ code, reason: reason.toString() })
        this.#closing.abort()
        for (const reader of this.#readers.splice(0)) reader(undefined)
      })
    })
  }

  get signal(): AbortSignal {
    return this.#closing.signal
  }

  get protocol(): string {
    return this.#socket.protocol
  }

  send(message: unknown): void {
    if (!this.#outbox.isOpen) return
    if (this.#outbox.size > this.#limits.maxBuffered) {
      this.#log.warn('A WebSocket client was dropped for reading too slowly')
      // A close frame would wait behind all that it has not read.
      return this.#socket.terminate()
    }
    this.#outbox.add(this.#codec.write(message))
  }

  drained(): Promise<void> {
    return this.#outbox.drained()
  }

  close(code = 1000, reason = ''): void {
    const { read } = new TextEncoder().encodeInto(reason, new Uint8Array(MAX_REASON_BYTES))
    this.#outbox.close(code, reason.slice(0, read))
    this.#hasSentClose = true
    // A client that has been sent away has no say, even by what it sent before.
    this.#unread.length = this.#unreadSize = 0
    // The client's answer must be read.
    this.#socket.resume()
  }

  /** Leaving a loop leaves the socket open, and another loop goes on from there. */
  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    const read = this.#read.bind(this)
    const parse = this.#parse.bind(this)
    return { next: () => new Promise(read).then(parse) }
  }

  /** Runs the route's handler, and acts on what it returns or throws. */
  async run(handle: (connection: this) => unknown): Promise<void> {
    try {
      const result = await handle(this)
      if (dispatch in Object(result)) throw misplaced()
      const refusal = refusalIn(result)
      if (refusal !== undefined) return this.#fail(refusal)
      if (!isProducer(result)) return
      await consume(result, this.signal, (message) => {
        this.send(message)
        if (!this.#outbox.isOpen) return this.closed
        return this.#outbox.size > 0 ? this.drained() : undefined
      })
      this.close()
    } catch (error) {
      // A 4xx is an ordinary way to end. Anything else rejects the route's handler, and Fastify logs it.
      if (!isCancellation(error, this.signal) && this.#closeFor(error) >= 500) throw toError(error)
    }
  }

  /** Closes as an error would answer, and returns that status: with 4000 plus one that is meant for the client, else with 1011. */
  #closeFor(error: unknown): number {
    const { statusCode, message } = toHttpError(error)
    this.close(statusCode === 500 ? 1011 : 4000 + statusCode, message)
    return statusCode
  }

  #fail(error: unknown): void {
    if (this.#closeFor(error) >= 500) this.#log.error({ err: error }, 'A WebSocket handler failed')
  }

  #parse(next: Received | undefined): IteratorResult<unknown> | Promise<IteratorResult<unknown>> {
    if (next === undefined) return DONE
    try {
      const value = this.#codec.read(next.bytes, next.isBinary)
      if (!(value instanceof PendingValidation)) return { done: false, value }
      return value.outcome.then(
        (checked) => ({ done: false, value: checked }),
        (error) => this.#refuse(error),
      )
    } catch (error) {
      return this.#refuse(error)
    }
  }

  #refuse(error: unknown): typeof DONE {
    this.#unread.length = this.#unreadSize = 0
    if (error instanceof HttpError) this.close(1007, error.message)
    else this.#fail(error)
    return DONE
  }

  #read(reader: (next: Received | undefined) => void): void {
    const next = this.#unread.shift()
    this.#unreadSize -= next?.bytes.length ?? 0
    if (next !== undefined || this.signal.aborted) reader(next)
    else this.#readers.push(reader)
    if (this.#unread.length === 0 && this.#socket.isPaused) this.#socket.resume()
  }

  #receive(message: Received): void {
    // What follows our own close frame is not wanted. After a lost connection, ws still hands over what had arrived.
    if (this.#hasSentClose) return
    const reader = this.#readers.shift()
    if (reader !== undefined) return reader(message)
    this.#unreadSize += message.bytes.length
    // A pause does not stop ws from inflating what it has read, which may grow a thousandfold.
    if (this.#unreadSize > MAX_UNREAD * Math.max(this.#limits.maxSize, 2 ** 20))
      return this.close(1008, 'Too much is unread')
    if (this.#unread.push(message) >= MAX_UNREAD || this.#unreadSize >= this.#limits.maxSize)
      this.#socket.pause()
  }
}

/** True for an async iterable or an iterator, but not a collection, which a handler such as `(socket) => members.add(socket)` returns by accident. */
function isProducer(result: unknown): result is Items {
  return isIterable(result) && (Symbol.asyncIterator in result || 'next' in result)
}

function misplaced(): IrisError {
  return new IrisError(
    'IRIS_RESULT_MISPLACED',
    'A socket handler returned a result such as status(), but the request has been upgraded by then. ' +
      'Refuse in a guard, or call close() on the connection.',
  )
}
