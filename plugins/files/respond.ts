import type { FastifyReply } from 'fastify'
import { access, constants } from 'node:fs/promises'
import type { IncomingHttpHeaders } from 'node:http'
import { Readable } from 'node:stream'
import { kEncodingChosen, type MarkedReply } from '../../lib/contracts/responses.js'
import { BareStatus } from '../../lib/core/http-error.js'
import { addVary } from '../../lib/http/headers.js'
import { whenDone } from '../../lib/http/hooks.js'
import { parseHttpDate, preconditionStatus, type Validators } from '../../lib/http/preconditions.js'
import { noBody } from '../../lib/results/bodies.js'
import type { Asset, EncodedVariant } from './asset.js'
import { canUseSendFile, expectLength, openFile, sendFile, throttled, type Range } from './streams.js'

/** Up to this size, one read costs less than a stream and holds no more memory. */
const READ_WHOLE = 64 * 1024

/** The headers of a 200 that RFC 9110, section 15.4.5, requires in a 304, beside `Cache-Control`. */
const REPEATED_IN_304 = ['etag', 'content-location', 'expires', 'vary']

/** Sends the payload. `file()` has its own, since it holds the reply meanwhile. */
export type Send = (reply: FastifyReply, payload: Buffer | Readable | undefined) => void

const sendPlainly: Send = (reply, payload) => void reply.send(payload)

/**
 * Answers with a file, wherever it is kept. There is a promise only if it must be read. No header
 * is set until nothing can fail, so an error never carries those of the file.
 */
export function respond(reply: FastifyReply, asset: Asset, send = sendPlainly): Promise<void> | undefined {
  const { headers, method } = reply.request.raw
  const isConditional = reply.raw.statusCode === 200 && (method === 'GET' || method === 'HEAD')
  const wantsRange = isConditional && method === 'GET' && headers.range !== undefined
  // Ranges count the bytes of the file itself, so that a download resumes whatever the encodings.
  const encoding = wantsRange ? undefined : asset.chooseEncoding(headers['accept-encoding'])
  const variant = encoding === undefined ? asset.plain : asset.encoded[encoding]!

  const status = isConditional ? preconditionStatus(headers, variant) : undefined
  if (status === 412) throw new BareStatus(412)
  if (status === 304) {
    for (const name of REPEATED_IN_304) if (name in variant.headers) reply.header(name, variant.headers[name])
    setCaching(reply.code(304), asset)
    return void send(reply, method === 'HEAD' ? noBody() : undefined)
  }
  const range = wantsRange ? rangeOf(headers, variant, variant.entry!.size) : undefined
  const response = { reply, asset, variant, range, send }
  return variant.bytes === undefined ? readAndSend(response) : void sendBytes(response, variant.bytes)
}

/** A 200 or 206 that has been decided on, and has only to be read and sent. */
interface FileResponse {
  reply: FastifyReply
  asset: Asset
  variant: EncodedVariant
  range: Range | undefined
  send: Send
}

async function readAndSend(response: FileResponse): Promise<void> {
  const { reply, variant, range, send } = response
  const { path, size = 0 } = variant.entry ?? {}
  if (path === undefined || (range === undefined && size <= READ_WHOLE))
    return sendBytes(response, await variant.load())

  const part = range ?? { start: 0, end: size }
  const length = part.end - part.start
  const prepare = (source: Readable): Readable =>
    prepareStream(response, expectLength(length, source), length)
  if (reply.request.raw.method === 'HEAD') {
    // An unreadable file is a 404, as it is for GET.
    await access(path, constants.R_OK)
    return reply.sent ? undefined : sendHead(response, length)
  }
  if (reply.sent) return
  if (send === sendPlainly && canUseSendFile(reply, path)) return sendFile(reply, path, part, prepare)
  const source = await openFile(path, part)
  if (reply.sent) source.destroy()
  else send(reply, prepare(source))
}

function sendBytes(response: FileResponse, whole: Buffer): void {
  const { reply, asset, range, send } = response
  // A timeout may have answered while the file was being read.
  if (reply.sent) return
  const bytes = range === undefined ? whole : whole.subarray(range.start, range.end)
  if (reply.request.raw.method === 'HEAD') return sendHead(response, bytes.length)
  if (asset.throttle !== undefined)
    return send(reply, prepareStream(response, Readable.from(bytes, { objectMode: false }), bytes.length))
  send(setHeaders(response), bytes)
}

function sendHead(response: FileResponse, length: number): void {
  response.send(setHeaders(response).header('content-length', length), noBody())
}

/** Sets the headers for a streamed body, and returns the stream to send. */
function prepareStream(response: FileResponse, source: Readable, length: number): Readable {
  setHeaders(response).header('content-length', length)
  const { throttle } = response.asset
  const stream = throttle === undefined ? source : throttled(source, throttle)
  // Fastify lets go of a stream when its response closes, which one that is pipelined may never do.
  if (response.reply.raw.socket === null) whenDone(response.reply, () => stream.destroy())
  return stream
}

function setHeaders({ reply, asset, variant, range }: FileResponse): FastifyReply {
  setCaching(reply.headers(variant.headers), asset)
  if (range === undefined) return reply
  return reply
    .code(206)
    .header('content-range', `bytes ${range.start}-${range.end - 1}/${variant.entry!.size}`)
}

function setCaching(reply: MarkedReply, asset: Asset): void {
  reply[kEncodingChosen] = true
  if (!reply.hasHeader('cache-control')) reply.header('cache-control', asset.cacheControl)
  if (asset.varies) addVary(reply, 'Accept-Encoding')
}

/** The one range asked for. Several, a malformed one or a stale `If-Range` mean the whole file. */
function rangeOf(headers: IncomingHttpHeaders, file: Validators, size: number): Range | undefined {
  const [, first = '', last = ''] = /^bytes=[ \t]*(\d*)-(\d*)$/i.exec(headers.range ?? '') ?? []
  if (first === '' ? last === '' : last !== '' && Number(last) < Number(first)) return undefined
  const condition = headers['if-range'] as string | undefined
  if (condition !== undefined && !isCurrent(condition, file)) return undefined
  // The last bytes of an empty file are a satisfiable range, which `Content-Range` cannot express.
  if (size === 0 && first === '' && Number(last) > 0) return undefined

  const start = first === '' ? Math.max(0, size - Number(last)) : Number(first)
  if (start >= size) throw new BareStatus(416, undefined, { headers: { 'content-range': `bytes */${size}` } })
  return { start, end: first === '' || last === '' ? size : Math.min(size, Number(last) + 1) }
}

/** `If-Range` must be the file's strong ETag, or its exact date. */
function isCurrent(condition: string, { etag, modified }: Validators): boolean {
  if (condition.startsWith('"')) return condition === etag
  return modified !== undefined && parseHttpDate(condition) === modified
}
