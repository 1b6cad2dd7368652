/** Gathers chunks. It grows one buffer, so that a body sent byte by byte holds no object for each byte. */
export class Collector {
  length = 0
  #buffer: Buffer | undefined

  add(chunk: Buffer): void {
    const { length } = this
    this.length += chunk.length
    if (this.#buffer === undefined) {
      this.#buffer = chunk
      return
    }
    if (this.length > this.#buffer.length) {
      const larger = Buffer.alloc(this.length * 2)
      this.#buffer.copy(larger, 0, 0, length)
      this.#buffer = larger
    }
    chunk.copy(this.#buffer, length)
  }

  bytes(): Buffer {
    const buffer = this.#buffer ?? Buffer.alloc(0)
    return buffer.length === this.length ? buffer : buffer.subarray(0, this.length)
  }
}
