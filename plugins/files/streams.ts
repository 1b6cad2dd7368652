import { open } from 'node:fs/promises'
import { pipeline, Readable, Transform } from 'node:stream'
import { toBytes } from '../../lib/core/options.js'
import type { AttachmentOptions } from './options.js'

/** The positions of the first and the last byte. */
export interface Range {
  start: number
  end: number
}

/** Opens a range of a file for a reply that has no `sendFile` of ours: `file()` and `serveFiles` need no plugin. */
export async function openFile(path: string, range: Range): Promise<Readable> {
  const file = await open(path)
  try {
    if ((await file.stat()).isFile()) return file.createReadStream(range)
    throw Object.assign(new Error(`${path} has become a folder`), { code: 'ENOENT' })
  } catch (error) {
    await file.close()
    throw error
  }
}

/** Fails if the file has shrunk, so that the client is not left waiting for the length it was promised. */
export function expectLength(length: number, source: Readable): Readable {
  let missing = length
  const counter = new Transform({
    transform(chunk: Buffer, _encoding, done) {
      missing -= chunk.length
      done(null, chunk)
    },
    flush: (done) => done(missing === 0 ? null : new Error('The file shrank while it was being sent')),
  })
  return pipeline(source, counter, () => undefined)
}

/** A token bucket: `burst` bytes go at once, and the allowance then refills at `rate`. */
export function throttled(content: Buffer | Readable, limit: AttachmentOptions): Readable {
  const rate = toBytes(limit.rate!)
  const burst = toBytes(limit.burst ?? Math.ceil(rate / 10))
  let allowance = burst
  let counted = performance.now()
  let timer: NodeJS.Timeout | undefined

  function pass(chunk: Buffer, done: () => void): void {
    const now = performance.now()
    allowance = Math.min(burst, allowance + ((now - counted) * rate) / 1000)
    counted = now
    const length = Math.min(chunk.length, Math.floor(allowance))
    allowance -= length
    if (length > 0) limiter.push(chunk.subarray(0, length))
    if (length === chunk.length) return done()
    const wanted = Math.min(chunk.length - length, burst)
    timer = setTimeout(pass, ((wanted - allowance) * 1000) / rate, chunk.subarray(length), done)
  }

  const limiter = new Transform({
    transform: (chunk: Buffer, _encoding, done) => pass(chunk, done),
    destroy(error, done) {
      clearTimeout(timer)
      done(error)
    },
  })
  return pipeline(content instanceof Readable ? content : Readable.from(content), limiter, () => undefined)
}
