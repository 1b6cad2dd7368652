/** Below this, a chunk's object would weigh too much beside its bytes. */
const SMALL = 4096

/** Gathers chunks. Small ones are copied together, so that a body sent byte by byte holds no object for each byte. */
export class Collector {
  length = 0
  /** All that has come, while that is one piece. */
  #only: Buffer | undefined
  #pieces: Buffer[] | undefined
  /** Takes the small chunks that follow the pieces. */
  #tail: Buffer | undefined
  #tailLength = 0

  add(chunk: Buffer): void {
    this.length += chunk.length
    if (this.length === chunk.length) {
      this.#only = chunk
      return
    }
    const pieces = (this.#pieces ??= [this.#only!])
    if (chunk.length >= SMALL || this.#tailLength + chunk.length > SMALL) this.#closeTail(pieces)
    if (chunk.length >= SMALL) pieces.push(chunk)
    else this.#tailLength += chunk.copy((this.#tail ??= Buffer.alloc(SMALL)), this.#tailLength)
  }

  bytes(): Buffer {
    if (this.#pieces !== undefined) {
      this.#closeTail(this.#pieces)
      this.#only = Buffer.concat(this.#pieces)
      this.#pieces = undefined
    }
    return this.#only ?? Buffer.alloc(0)
  }

  #closeTail(pieces: Buffer[]): void {
    if (this.#tailLength > 0) pieces.push(this.#tail!.subarray(0, this.#tailLength))
    this.#tail = undefined
    this.#tailLength = 0
  }
}
