import type { FastifyReply } from 'fastify'
import { unsendable } from '../core/data.js'
import { zlib } from '../core/node-modules.js'
import { addVary, namesIn } from '../http/headers.js'
import { sendEmpty, sendStream, type Sending } from './bodies.js'

/** Headers about one connection, which RFC 9110, section 7.6.1, forbids passing on. Trailers are not passed on either. */
const HOP_BY_HOP = [
  'connection',
  'keep-alive',
  'proxy-authenticate',
  'proxy-authentication-info',
  'proxy-connection',
  'te',
  'trailer',
  'transfer-encoding',
  'upgrade',
]

/** Headers that are true only of the encoded bytes. */
const OF_ENCODED = [
  'accept-ranges',
  'content-digest',
  'content-encoding',
  'content-length',
  'content-md5',
  'digest',
  'repr-digest',
]

/** `fetch` decodes a body if it knows all of its codings, and leaves the headers as they came. */
const CODINGS = ['gzip', 'x-gzip', 'deflate', 'br']

/** How many bytes of a body are waited for, and how many of a chunk are looked at. */
const PROBE = { least: 4, most: 64 }

/** Whether a body in some coding can begin with these bytes. */
type Opening = (start: Buffer) => boolean

const opensWith =
  (hex: RegExp): Opening =>
  (start) =>
    hex.test(start.toString('hex'))

const OPENINGS = new Map<string, Opening>([
  ['gzip', opensWith(/^1f8b/)],
  ['x-gzip', opensWith(/^1f8b/)],
  // A frame, or a skippable frame.
  ['zstd', opensWith(/^(?:28b52ffd|5.2a4d18)/)],
  ['br', decodes('brotliDecompressSync', 'BROTLI_OPERATION_FLUSH')],
  ['deflate', decodes('inflateSync', 'Z_SYNC_FLUSH')],
])

/** For a coding with no signature, its decoder is asked. */
function decodes(
  method: 'brotliDecompressSync' | 'inflateSync',
  flush: 'BROTLI_OPERATION_FLUSH' | 'Z_SYNC_FLUSH',
): Opening {
  return (start) => {
    try {
      zlib()[method](start, { finishFlush: zlib().constants[flush], maxOutputLength: 1024 })
      return true
    } catch (error) {
      return error instanceof RangeError
    }
  }
}

/** Tests the tag, as Fastify does, so that the `Response` of a separately installed undici counts. */
export function isResponse(value: unknown): value is Response {
  return typeof value === 'object' && Object.prototype.toString.call(value) === '[object Response]'
}

export function checkResponse(response: Response): Response {
  if (response.type === 'error') throw unsendable('it is Response.error()')
  if (response.bodyUsed) throw unsendable('it is a Response whose body has been read')
  return response
}

/** Sends a `Response` as a status, headers and a stream, which is how hooks and HEAD routes can read it. */
export function sendResponse(reply: FastifyReply, response: Response): Sending {
  checkResponse(response)
  const { body } = response
  const outer = namesIn(response.headers.get('content-encoding')).at(-1) ?? ''
  // Only some versions of `fetch` know zstd. And a `Response` of the app's may have a fetched one's body and headers.
  const isInDoubt = (outer === 'zstd' || response.type === 'default') && response.status !== 206
  const mayBeEncoded = isInDoubt ? OPENINGS.get(outer) : undefined
  if (body !== null && mayBeEncoded !== undefined) return sendProbed(reply, response, body, mayBeEncoded)
  return send(reply, response, body, isDecodedByFetch(response))
}

function isDecodedByFetch(response: Response): boolean {
  const codings = namesIn(response.headers.get('content-encoding'))
  return response.type !== 'default' && codings.length > 0 && codings.every((each) => CODINGS.includes(each))
}

/**
 * For an `onSend` hook. If the payload is a `Response`, this moves its status and headers to the reply and gives its
 * body. Fastify would copy them after the last hook, over those that the hook sets.
 */
export function unwrapResponse(reply: FastifyReply, payload: unknown): unknown {
  if (!isResponse(payload) || payload.bodyUsed || payload.body?.locked) return payload
  copyHead(reply, payload, isDecodedByFetch(payload))
  // The length may be that of bytes which `fetch` has decoded.
  if (payload.body !== null && reply.hasHeader('content-encoding')) reply.removeHeader('content-length')
  return payload.body
}

/** Lets the body's first bytes tell whether it is still encoded. */
async function sendProbed(
  reply: FastifyReply,
  response: Response,
  body: ReadableStream,
  mayBeEncoded: Opening,
): Promise<void> {
  const [probe, whole] = (body as ReadableStream<Uint8Array>).tee()
  const reader = probe.getReader()
  let start = Buffer.alloc(0)
  while (start.length < PROBE.least) {
    const { done, value } = await reader.read()
    if (done) break
    start = Buffer.concat([start, Buffer.from(value).subarray(0, PROBE.most)])
  }
  // This settles only with the other branch, whose reader reports any failure.
  reader.cancel().catch(() => undefined)
  await send(reply, response, whole, !mayBeEncoded(start))
}

function send(reply: FastifyReply, response: Response, body: object | null, isDecoded: boolean): Sending {
  copyHead(reply, response, isDecoded)
  return body === null ? void sendEmpty(reply) : sendStream(reply, body)
}

function copyHead(reply: FastifyReply, response: Response, isDecoded: boolean): void {
  const dropped = [
    ...HOP_BY_HOP,
    ...namesIn(response.headers.get('connection')),
    ...(isDecoded ? OF_ENCODED : []),
  ]
  reply.code(response.status)
  for (const [name, value] of response.headers) {
    if (dropped.includes(name)) continue
    if (name === 'vary') addVary(reply, ...value.split(',').map((each) => each.trim()))
    else reply.header(name, isDecoded && name === 'etag' && value.startsWith('"') ? `W/${value}` : value)
  }
}
