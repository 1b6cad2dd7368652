import { pipeline, Transform, type Readable } from 'node:stream'
import type { Pace } from './settings.js'

/** A token bucket: `burst` bytes go at once, and the allowance then refills at `rate`. */
export function throttle(source: Readable, { rate, burst }: Pace): Readable {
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
  return pipeline(source, limiter, () => undefined)
}
