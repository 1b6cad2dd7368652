import type { WebSocket } from '../../lib/compat/websocket.js'
import { answerWithin } from '../../lib/core/deadline.js'

type Frame = string | Uint8Array

/** How many frames ws is given at a time, while the client is behind. */
const BATCH = 64

/** Roughly what a frame takes on the heap beside its content. */
const OVERHEAD = { text: 32, bytes: 128 }

/** One wide character makes a whole string take two bytes for each. */
function sizeOf(frame: Frame): number {
  if (typeof frame !== 'string') return OVERHEAD.bytes + frame.byteLength
  return OVERHEAD.text + frame.length * (Buffer.byteLength(frame) === frame.length ? 1 : 2)
}

/** A route with `{ websocket: true }` has none. */
export const outboxOf = new WeakMap<WebSocket, Outbox>()

/**
 * What a socket has yet to send. Frames wait here while the client is behind, since in ws each would take
 * hundreds of bytes more than `bufferedAmount` shows.
 */
export class Outbox {
  #batches: Frame[][] = []
  #waitingSize = 0
  #inFlight = 0
  #isClosing = false
  readonly #onEmpty: (() => void)[] = []

  constructor(
    private readonly socket: WebSocket,
    private readonly closeTimeout: number,
  ) {
    outboxOf.set(socket, this)
    socket.on('close', () => {
      this.#batches = []
      this.#waitingSize = this.#inFlight = 0
      this.#notify()
    })
  }

  get isOpen(): boolean {
    return this.socket.readyState === this.socket.OPEN && !this.#isClosing
  }

  /** The bytes that wait. */
  get size(): number {
    return this.#waitingSize + this.socket.bufferedAmount
  }

  add(frame: Frame): void {
    const batch = this.#batches.at(-1)
    if (batch === undefined && (this.#inFlight < BATCH || this.socket.bufferedAmount === 0))
      return this.#send(frame)
    if (batch === undefined || batch.length === BATCH) this.#batches.push([frame])
    else batch.push(frame)
    this.#waitingSize += sizeOf(frame)
  }

  /** Closes after the frames that wait, which get `closeTimeout` to leave. */
  close(code: number, reason: string): void {
    if (this.#isClosing) return
    if (this.#batches.length === 0) return this.socket.close(code, reason)
    this.#isClosing = true
    // It also rejects if ws refuses the code, when the caller has long returned.
    answerWithin('The client', this.closeTimeout, this.drained())
      .then(() => this.socket.close(code, reason))
      .catch(() => this.socket.terminate())
  }

  drained(): Promise<void> {
    return new Promise((resolve) => {
      this.#onEmpty.push(resolve)
      if (this.#inFlight === 0) this.#notify()
    })
  }

  #send(frame: Frame): void {
    this.#inFlight++
    this.socket.send(frame, this.#onSent)
  }

  readonly #onSent = (): void => {
    if (this.#inFlight === 0 || --this.#inFlight > 0) return
    const batch = this.#batches.shift()
    if (batch === undefined) return this.#notify()
    for (const frame of batch) {
      this.#waitingSize -= sizeOf(frame)
      this.#send(frame)
    }
  }

  /** By way of the event loop, or a loop that sends and waits could keep all else from running. */
  #notify(): void {
    for (const resume of this.#onEmpty.splice(0)) setImmediate(resume)
  }
}
