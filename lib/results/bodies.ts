import type { FastifyReply } from 'fastify'
import { pipeline, Readable, Transform } from 'node:stream'
import type { ReadableStream } from 'node:stream/web'
import { isAnyArrayBuffer } from 'node:util/types'
import { bytesOf, kindOf } from '../core/built-ins.js'
import { unsendable } from '../core/data.js'
import { webStreams } from '../core/node-modules.js'

/** The promise of a result that is still preparing its response, such as a file or a view. */
export type Sending = PromiseLike<unknown> | undefined

export function isBinary(value: object): boolean {
  const { pipe, on, getReader } = value as Record<string, unknown>
  return (
    ArrayBuffer.isView(value) ||
    isAnyArrayBuffer(value) ||
    (typeof pipe === 'function' && typeof on === 'function') ||
    typeof getReader === 'function'
  )
}

export function isBlob(value: object): value is Blob {
  const tag = (value as Partial<Blob>)[Symbol.toStringTag as never] as unknown
  return (tag === 'Blob' || tag === 'File') && typeof (value as Partial<Blob>).stream === 'function'
}

export function sendBlob(reply: FastifyReply, blob: Blob): Sending {
  if (!reply.hasHeader('content-type') && blob.type !== '') reply.type(blob.type)
  return sendBinary(reply.header('content-length', blob.size), blob.stream())
}

/** Sends a value that passes `isBinary`. */
export function sendBinary(reply: FastifyReply, value: object): Sending {
  if (!reply.hasHeader('content-type')) reply.type('application/octet-stream')
  if (!ArrayBuffer.isView(value) && !isAnyArrayBuffer(value)) return sendStream(reply, value)
  const bytes = Buffer.isBuffer(value) ? value : bytesOf(value)
  // Fastify would take shared memory for data.
  reply.send(bytes.buffer instanceof ArrayBuffer ? bytes : Buffer.from(bytes))
  return undefined
}

export function sendStream(reply: FastifyReply, given: object): Sending {
  const stream = checked(given)
  if (reply.request.raw.method !== 'HEAD') reply.send(stream)
  else if (stream instanceof Readable) return sendHeadOf(reply, stream)
  else if (isWebStream(stream)) return sendHeadOf(reply, Readable.fromWeb(stream, OBJECTS))
  else reply.send(stream)
  return undefined
}

const OBJECTS = { objectMode: true }

/** A chunk that is neither text nor bytes would throw where no handler can catch it. Here it fails the stream. */
function checked(stream: object): object {
  if (isWebStream(stream)) {
    const { TransformStream } = webStreams()
    if (stream.locked) throw unsendable('it is a ReadableStream that is being read elsewhere')
    return stream.pipeThrough(new TransformStream({ transform: (chunk, out) => out.enqueue(toChunk(chunk)) }))
  }
  if (!(stream instanceof Readable)) return stream
  if (stream.readableEnded && stream.readableDidRead) throw unsendable('it is a stream that has been read')
  if (!stream.readableObjectMode) return stream
  const chunks = new Transform({
    writableObjectMode: true,
    writableHighWaterMark: 1,
    transform(chunk, _encoding, done) {
      let bytes: string | Uint8Array
      try {
        bytes = toChunk(chunk)
      } catch (error) {
        return done(error as Error)
      }
      done(null, bytes)
    },
  })
  // A failure reaches the reply as that of `chunks`.
  return pipeline(stream, chunks, () => undefined)
}

function toChunk(chunk: unknown): string | Uint8Array {
  if (typeof chunk === 'string' || chunk instanceof Uint8Array) return chunk
  if (ArrayBuffer.isView(chunk) || isAnyArrayBuffer(chunk)) return bytesOf(chunk)
  throw unsendable(`it is a stream that gives ${kindOf(chunk)}. Give it text or bytes`)
}

/** GET's status is settled by the first chunk, so HEAD waits for that, and reads no further. */
async function sendHeadOf(reply: FastifyReply, stream: Readable): Promise<void> {
  let hasLeft = false
  function leave(): void {
    hasLeft = true
    stream.destroy()
  }
  reply.raw.once('close', leave)
  try {
    const chunks = stream[Symbol.asyncIterator]()
    await chunks.next()
    await chunks.return?.()
  } catch (error) {
    if (!hasLeft) throw error
  } finally {
    reply.raw.off('close', leave)
  }
  reply.send(noBody())
}

/** Sends no body. To HEAD, Fastify would state a length of 0 even where GET has none, or another. */
export function sendEmpty(reply: FastifyReply): void {
  const { statusCode } = reply
  const keepsLength =
    reply.request.raw.method === 'HEAD' &&
    (statusCode === 204 || statusCode === 304 || reply.hasHeader('content-length'))
  reply.send(keepsLength ? noBody() : undefined)
}

/** The payload for HEAD. Given any other, Fastify's generated HEAD route replaces the length. */
export function noBody(): Readable {
  return Readable.from([], { objectMode: false })
}

function isWebStream(value: unknown): value is ReadableStream {
  return value instanceof webStreams().ReadableStream
}
