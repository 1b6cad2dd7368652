import type { FastifyReply, FastifyRequest } from 'fastify'
import type { IncomingMessage } from 'node:http'
import { stringify } from 'node:querystring'
import { Readable } from 'node:stream'
import { forwardedBodies, parsedBodyOf } from '../../lib/codecs/body.js'
import { stringifyJson } from '../../lib/codecs/json.js'
import { HttpError } from '../../lib/errors/http-error.js'
import { IrisError } from '../../lib/errors/iris-error.js'
import { kForwardedFrom } from '../../lib/http/forwarded.js'
import { encodeLocation } from '../../lib/http/location.js'
import { basePath, strippedPrefixes } from '../../lib/http/url.js'
import { checkOptions, rule } from '../../lib/plugin/options.js'
import { handOver } from './hand-over.js'

export interface ForwardOptions {
  /** Default: the request's own. GET, HEAD and TRACE drop the body. */
  method?: string
}

const forwardCounts = new WeakMap<object, number>()

const BODY_HEADERS = ['content-length', 'content-encoding', 'transfer-encoding']

/** Routes a copy of the request, which then passes every hook as one from outside would. */
export function forward(
  reply: FastifyReply,
  url: string,
  options: ForwardOptions,
  maxForwards: number,
): void {
  const { request } = reply
  const { raw, server } = request
  const isMethod = (value: unknown): boolean => server.supportedMethods.includes(String(value).toUpperCase())
  checkOptions('reply.forward', options, { method: rule('an HTTP method', isMethod) })
  if (typeof url !== 'string' || !/^\/(?!\/)/.test(url)) {
    throw new IrisError('IRIS_FORWARD', "reply.forward takes a path of this app, starting with one '/'.")
  }
  const count = (forwardCounts.get(raw) ?? 0) + 1
  if (count > maxForwards)
    throw new HttpError(508, `The request was forwarded more than ${maxForwards} times`)

  const method = options.method?.toUpperCase() ?? request.method
  const { socket, rawHeaders, httpVersion, httpVersionMajor, httpVersionMinor } = raw
  const copy = Object.assign(withBody(request, method), {
    ...{ socket, rawHeaders, httpVersion, httpVersionMajor, httpVersionMinor },
    ...{ method, url: encodeLocation(url), originalUrl: request.originalUrl, aborted: false, complete: true },
    [kForwardedFrom]: request,
  })
  forwardCounts.set(copy, count)
  strippedPrefixes.set(copy, basePath(request))
  handOver(reply, server, copy as unknown as IncomingMessage)
}

/** A stream of the body, with the headers that describe it. */
function withBody(request: FastifyRequest, method: string): Readable {
  const { raw } = request
  const headers = { ...raw.headers }
  const stream = (source: Iterable<Buffer> | AsyncIterable<Buffer>): Readable =>
    Object.assign(Readable.from(source, { objectMode: false }), { headers })
  const keepsBody = !['GET', 'HEAD', 'TRACE'].includes(method)
  if (keepsBody && !raw.readableDidRead) return stream(raw)

  for (const name of BODY_HEADERS) delete headers[name]
  const parsed = parsedBodyOf(request)
  if (!keepsBody || (parsed === undefined && request.body === undefined)) {
    delete headers['content-type']
    return stream([])
  }
  if (parsed !== undefined && parsed.bytes === undefined) {
    const empty = stream([])
    forwardedBodies.set(empty, parsed)
    return empty
  }
  const bytes = parsed?.bytes ?? encodeAgain(request)
  headers['content-length'] = String(bytes.length)
  return stream([bytes])
}

/** For a body that was read by a parser other than ours, which keeps no bytes. */
function encodeAgain({ body, mediaType = '' }: FastifyRequest): Buffer {
  if (Buffer.isBuffer(body)) return body
  if (mediaType.endsWith('json')) return Buffer.from(stringifyJson(body))
  if (typeof body === 'string') return Buffer.from(body)
  if (mediaType === 'application/x-www-form-urlencoded') return Buffer.from(stringify(body as never))
  throw new IrisError(
    'IRIS_FORWARD',
    `reply.forward cannot repeat a body of type '${mediaType}' that another parser has read. ` +
      "Forward from an onRequest hook, or with { method: 'GET' }.",
  )
}
