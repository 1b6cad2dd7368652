import type { FastifyReply } from 'fastify'
import { access, constants } from 'node:fs/promises'
import type { IncomingHttpHeaders } from 'node:http'
import { Readable } from 'node:stream'
import { kEncodingChosen, type MarkedReply } from '../../lib/contracts/responses.js'
import { BareStatus } from '../../lib/core/http-error.js'
import { addVary } from '../../lib/http/headers.js'
import { whenDone } from '../../lib/http/hooks.js'
import { parseHttpDate, preconditionStatus } from '../../lib/http/preconditions.js'
import { noBody } from '../../lib/results/bodies.js'
import type { Asset, Variant } from './asset.js'
import { canSendFile, sendFile } from './fastify-static.js'
import { expectLength, openFile, throttled, type Range } from './streams.js'

/** Up to this size, one read costs less than a stream and holds no more memory. */
const READ_WHOLE = 64 * 1024

/** They describe a body, and a 304 has none. */
const BODY_HEADERS = ['content-type', 'content-encoding', 'content-language', 'content-disposition']

/** Sends the payload. `file()` has its own, since it holds the reply meanwhile. */
type Send = (reply: FastifyReply, payload: Buffer | Readable | undefined) => void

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
  const encoding = wantsRange ? undefined : asset.chooseEncoding?.(headers['accept-encoding'])
  const variant = encoding === undefined ? asset.plain : asset.encoded[encoding]!

  const status = isConditional ? preconditionStatus(headers, variant) : undefined
  if (status === 412) throw new BareStatus(412)
  if (status === 304) {
    setCommonHeaders(reply.code(304).header('etag', variant.etag), asset)
    for (const name of BODY_HEADERS) reply.removeHeader(name)
    return void send(reply, method === 'HEAD' ? noBody() : undefined)
  }
  const range = wantsRange ? rangeOf(headers, variant) : undefined
  const response = { reply, asset, variant, range, send }
  return variant.bytes === undefined ? readAndSend(response) : void sendBytes(response, variant.bytes)
}

/** A 200 or 206 that has been decided on, and has only to be read and sent. */
interface FileResponse {
  reply: FastifyReply
  asset: Asset
  variant: Variant
  range: Range | undefined
  send: Send
}

async function readAndSend(response: FileResponse): Promise<void> {
  const { reply, variant, range, send } = response
  const { path, size = 0 } = variant.entry ?? {}
  if (path === undefined || (range === undefined && size <= READ_WHOLE))
    return sendBytes(response, await variant.load())

  const part = range ?? { start: 0, end: size - 1 }
  const length = part.end - part.start + 1
  if (reply.request.raw.method === 'HEAD') {
    // An unreadable file is a 404, as it is for GET.
    await access(path, constants.R_OK)
    return sendBody(response, noBody(), length)
  }
  const sendStream = (source: Readable): void => sendBody(response, expectLength(length, source), length)
  if (reply.sent) return
  if (send === sendPlainly && canSendFile(reply, path)) sendFile(reply, path, part, sendStream)
  else sendStream(await openFile(path, part))
}

function sendBytes(response: FileResponse, whole: Buffer): void {
  const { reply, range } = response
  const bytes = range === undefined ? whole : whole.subarray(range.start, range.end + 1)
  sendBody(response, reply.request.raw.method === 'HEAD' ? noBody() : bytes, bytes.length)
}

function sendBody(response: FileResponse, content: Buffer | Readable, length: number): void {
  const { reply, asset, variant, range, send } = response
  const body = asset.limit?.rate === undefined ? content : throttled(content, asset.limit)
  const stream = body instanceof Readable ? body : undefined
  // A timeout may have answered while the file was being read.
  if (reply.sent) return void stream?.destroy()
  // Fastify lets go of a stream when its response closes, which one that is pipelined may never do.
  if (stream !== undefined && reply.raw.socket === null) whenDone(reply, () => stream.destroy())
  setCommonHeaders(reply.headers(variant.headers), asset)
  if (stream !== undefined) reply.header('content-length', length)
  if (range !== undefined)
    reply.code(206).header('content-range', `bytes ${range.start}-${range.end}/${variant.entry!.size}`)
  send(reply, body)
}

/** The headers that a 304 has too, since caches update their copy from it. */
function setCommonHeaders(reply: MarkedReply, asset: Asset): void {
  reply[kEncodingChosen] = true
  reply.headers(asset.headers)
  if (!reply.hasHeader('cache-control')) reply.header('cache-control', asset.cacheControl)
  if (asset.chooseEncoding !== undefined) addVary(reply, 'Accept-Encoding')
}

/** The one range asked for. Several, a malformed one or a stale `If-Range` mean the whole file. */
function rangeOf(headers: IncomingHttpHeaders, file: Variant): Range | undefined {
  const { size } = file.entry!
  const [, first = '', last = ''] = /^bytes=[ \t]*(\d*)-(\d*)$/i.exec(headers.range ?? '') ?? []
  if (first === '' ? last === '' : last !== '' && Number(last) < Number(first)) return undefined
  const condition = headers['if-range'] as string | undefined
  if (condition !== undefined && !isCurrent(condition, file)) return undefined
  // The last bytes of an empty file are a satisfiable range, which `Content-Range` cannot express.
  if (size === 0 && first === '' && Number(last) > 0) return undefined

  const start = first === '' ? Math.max(0, size - Number(last)) : Number(first)
  if (start >= size) throw new BareStatus(416, undefined, { headers: { 'content-range': `bytes */${size}` } })
  return { start, end: first === '' || last === '' ? size - 1 : Math.min(size - 1, Number(last)) }
}

/** `If-Range` must be the file's strong ETag, or its exact date. */
function isCurrent(condition: string, { etag, modified }: Variant): boolean {
  if (condition.startsWith('"')) return condition === etag
  return modified !== undefined && parseHttpDate(condition) === modified
}
