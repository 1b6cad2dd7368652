import type { FastifyReply } from 'fastify'
import { once } from 'node:events'
import { open } from 'node:fs/promises'
import { basename, dirname } from 'node:path'
import { pipeline, Transform, type Readable } from 'node:stream'
import { interceptSend } from '../../lib/compat/reply-send.js'
import { sendFailure } from '../../lib/results/send.js'
import { isNotFoundError } from './disk.js'
import type { Throttle } from './settings.js'
import { hasOwnSendFile } from './static-scope.js'

/** From `start` up to, but without, `end`. */
export interface Range {
  start: number
  end: number
}

/** Conditions, ranges and headers are decided before, in the same way for disk, memory and cache. */
const BYTES_ONLY = {
  acceptRanges: false,
  cacheControl: false,
  contentType: false,
  dotfiles: 'allow',
  etag: false,
  index: false,
  lastModified: false,
} as const

/**
 * `sendFile` has no option to skip these conditions, and fails them because it does not know our ETag. And it
 * holds a path to the rules for URLs, which allow no backslash.
 */
export function canUseSendFile(reply: FastifyReply, path: string): boolean {
  const { headers } = reply.request.raw
  return (
    hasOwnSendFile(reply) &&
    headers['if-match'] === undefined &&
    headers['if-unmodified-since'] === undefined &&
    headers['if-none-match'] !== '*' &&
    (process.platform === 'win32' || !path.includes('\\'))
  )
}

/**
 * Sends a range of a file through @fastify/static. Once the file is open, `prepare` sets the headers and
 * returns the stream to send. A file that has gone is a 404.
 */
export function sendFile(
  reply: FastifyReply,
  path: string,
  { start, end }: Range,
  prepare: (source: Readable) => Readable,
): void {
  // `sendFile` has no option to pipe the file through another stream, or to wait until it is open.
  const holdNextPayload = (): void => {
    let isHeld = false
    interceptSend(reply, (payload) => {
      if (isHeld) return false
      const source = payload as Readable
      if (!reply.sent) reply.removeHeader('content-length')
      once(source, 'open')
        .then(() => void (reply.sent ? source.destroy() : reply.send(prepare(source))))
        .catch((error: unknown) => sendReadFailure(reply, error))
      return (isHeld = true)
    })
  }
  const options = { ...BYTES_ONLY, start, end: end - 1, onFile: holdNextPayload }
  reply.sendFile(basename(path), dirname(path), options)
}

/** A file that cannot be found or may not be read is left to the not-found handler. */
function sendReadFailure(reply: FastifyReply, error: unknown): void {
  if (!isNotFoundError(error)) sendFailure(reply, error)
  else if (!reply.sent) reply.callNotFound()
}

/** Opens a range of a file, for a reply that cannot use `sendFile`. */
export async function openFile(path: string, { start, end }: Range): Promise<Readable> {
  const file = await open(path)
  try {
    if ((await file.stat()).isFile()) return file.createReadStream({ start, end: end - 1 })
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
export function throttled(source: Readable, { rate, burst }: Throttle): Readable {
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
