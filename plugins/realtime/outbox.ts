import type { WebSocket } from '../../lib/compat/websocket.js'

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
  #batches: { frames: Frame[]; size: number }[] = []
  #waitingSize = 0
  #inFlight = 0
  #pendingClose: (() => void) | undefined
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
    return this.socket.readyState === this.socket.OPEN && this.#pendingClose === undefined
  }

  /** The bytes that wait. */
  get size(): number {
    return this.#waitingSize + this.socket.bufferedAmount
  }

  add(frame: Frame): void {
    let batch = this.#batches.at(-1)
    if (batch === undefined && (this.#inFlight < BATCH || this.socket.bufferedAmount === 0))
      return this.#send(frame)
    if (batch === undefined || batch.frames.length === BATCH)
      this.#batches.push((batch = { frames: [], size: 0 }))
    const size = sizeOf(frame)
    batch.frames.push(frame)
    batch.size += size
    this.#waitingSize += size
  }

  /** Closes after the frames that wait, which get `closeTimeout` to leave. */
  close(code: number, reason: string): void {
    if (this.#pendingClose !== undefined) return
    if (this.#batches.length === 0) return this.socket.close(code, reason)
    const timer = setTimeout(() => this.socket.terminate(), this.closeTimeout).unref()
    this.#pendingClose = () => {
      try {
        this.socket.close(code, reason)
        clearTimeout(timer)
      } catch {
        // ws refuses the code, and the caller has long returned.
        this.socket.terminate()
      }
    }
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
    this.#waitingSize -= batch.size
    for (const frame of batch.frames) this.#send(frame)
    if (this.#batches.length === 0) this.#pendingClose?.()
  }

  /** By way of the event loop, or a loop that sends and waits could keep all else from running. */
  #notify(): void {
    for (const resume of this.#onEmpty.splice(0)) setImmediate(resume)
  }
}
