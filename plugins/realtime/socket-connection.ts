import type { FastifyBaseLogger } from 'fastify'
import { AsyncResource } from 'node:async_hooks'
import type { WebSocket } from '../../lib/compat/websocket.js'
import { IrisError, toError } from '../../lib/core/errors.js'
import { HttpError } from '../../lib/core/http-error.js'
import { toHttpError } from '../../lib/http/problem.js'
import { dispatch, refusalIn } from '../../lib/results/send.js'
import { PendingValidation } from '../../lib/schemas/bind/binder.js'
import type { Connection } from './connection.js'
import type { MessageCodec } from './messages.js'
import { Outbox } from './outbox.js'
import { consume, isCancellation, isIterable, type Items } from './producer.js'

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
  readonly #socket: WebSocket
  readonly #codec: MessageCodec
  readonly #outbox: Outbox
  readonly #limits: SocketLimits
  readonly #log: FastifyBaseLogger
  readonly #closing = new AbortController()
  readonly #unread: Received[] = []
  #unreadSize = 0
  readonly #readers: ((next: Received | undefined) => void)[] = []
  #hasSentClose = false

  constructor(socket: WebSocket, codec: MessageCodec, limits: SocketLimits, log: FastifyBaseLogger) {
    this.#socket = socket
    this.#codec = codec
    this.#outbox = new Outbox(socket, limits.closeTimeout)
    this.#limits = limits
    this.#log = log
    // A schema's rules and the signal's listeners are the app's code, which keeps the async context of its call.
    const context = new AsyncResource('IrisConnection')
    socket.on('message', (bytes, isBinary) => this.#receive({ bytes, isBinary }))
    this.closed = new Promise((resolve) => {
      socket.on('close', (code, reason) => {
        resolve({ code, reason: reason.toString() })
        context.runInAsyncScope(() => this.#closing.abort())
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

  get isOpen(): boolean {
    return this.#outbox.isOpen
  }

  /** Whether a producer should wait for `drained`. */
  get isBehind(): boolean {
    return !this.isOpen || this.#outbox.size > 0
  }

  send(message: unknown): void {
    if (!this.isOpen) return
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
    // The client's answer must be read.
    this.#socket.resume()
  }

  /** Closes as an error would answer: with 4000 plus a status that is meant for the client, else with 1011. */
  fail(error: unknown): void {
    if (this.closeFor(error) >= 500) this.#log.error({ err: error }, 'A WebSocket handler failed')
  }

  /** `fail` that logs nothing, and returns the error's HTTP status. */
  closeFor(error: unknown): number {
    const { statusCode, message } = toHttpError(error)
    this.close(statusCode === 500 ? 1011 : 4000 + statusCode, message)
    return statusCode
  }

  /** Leaving a loop leaves the socket open, and another loop goes on from there. */
  [Symbol.asyncIterator](): AsyncIterator<unknown> {
    return { next: () => this.#next() }
  }

  async #next(): Promise<IteratorResult<unknown>> {
    const next = await new Promise<Received | undefined>((resolve) => this.#read(resolve))
    if (next === undefined) return DONE
    try {
      const value = this.#codec.read(next.bytes, next.isBinary)
      return { done: false, value: value instanceof PendingValidation ? await value.outcome : value }
    } catch (error) {
      this.#unread.length = this.#unreadSize = 0
      if (error instanceof HttpError) this.close(1007, error.message)
      else this.fail(error)
      return DONE
    }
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

/** Runs a handler on an open socket, and acts on what it returns or throws. */
export async function runHandler(
  connection: SocketConnection,
  handle: (connection: SocketConnection) => unknown,
): Promise<void> {
  try {
    const result = await handle(connection)
    refuseMisplaced(result)
    const refusal = refusalIn(result)
    if (refusal !== undefined) return connection.fail(refusal)
    if (!isProducer(result)) return
    await consume(result, connection.signal, (message) => {
      connection.send(message)
      if (!connection.isBehind) return undefined
      return connection.isOpen ? connection.drained() : connection.closed
    })
    connection.close()
  } catch (error) {
    if (isCancellation(error, connection.signal)) return
    // A 4xx is an ordinary way to end. Anything else rejects the route's handler, and Fastify logs it.
    if (connection.closeFor(error) >= 500) throw toError(error)
  }
}

/** True for an async iterable or an iterator, but not a collection, which a handler such as `(socket) => members.add(socket)` returns by accident. */
function isProducer(result: unknown): result is Items {
  return isIterable(result) && (Symbol.asyncIterator in result || 'next' in result)
}

function refuseMisplaced(result: unknown): void {
  if (!(dispatch in Object(result))) return
  throw new IrisError(
    'IRIS_RESULT_MISPLACED',
    'A socket handler returned a result such as status(), but the request has been upgraded by then. ' +
      'Refuse in a guard, or call close() on the connection.',
  )
}
