import type { FastifyReply, FastifyRequest } from 'fastify'
import type { IncomingMessage } from 'node:http'
import { stringify, type ParsedUrlQueryInput } from 'node:querystring'
import { parsedBodyOf } from '../../lib/contracts/binding.js'
import {
  basePath,
  forwardedBodies,
  kForwardedFrom,
  strippedPrefixes,
} from '../../lib/contracts/forwarding.js'
import { routeAt } from '../../lib/contracts/route-table.js'
import { BODILESS } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord } from '../../lib/core/helpers.js'
import { HttpError } from '../../lib/core/http-error.js'
import { stringifyJson } from '../../lib/core/json.js'
import { checkOptions, rule } from '../../lib/core/options.js'
import { encodeLocation } from '../../lib/http/url.js'
import { hasRoute } from './not-found.js'
import { copyRequest, redispatch, withoutFraming } from './redispatch.js'

export interface ForwardOptions {
  /** Default: the request's own. GET, HEAD and TRACE drop the body. */
  method?: string
}

const forwardCounts = new WeakMap<object, number>()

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
  // The request's own URL is whatever the client sent, such as `//a` or a full URL.
  if (url !== request.url && (typeof url !== 'string' || !/^\/(?!\/)/.test(url))) {
    throw new IrisError('IRIS_FORWARD', "reply.forward takes a path of this app, starting with one '/'.")
  }
  const count = (forwardCounts.get(raw) ?? 0) + 1
  if (count > maxForwards)
    throw new HttpError(508, `The request was forwarded more than ${maxForwards} times`)

  const method = options.method?.toUpperCase() ?? request.method
  if (method === 'HEAD' && request.method !== 'HEAD') {
    throw new IrisError(
      'IRIS_FORWARD',
      'reply.forward cannot turn a request into HEAD: its client waits for a body.',
    )
  }
  const copy = Object.assign(withBody(reply, method), {
    method,
    url: ownUrl(request, method, encodeLocation(url)),
    [kForwardedFrom]: request,
  })
  forwardCounts.set(copy, count)
  strippedPrefixes.set(copy, basePath(request))
  redispatch(reply, server, copy)
}

/** Takes the prefix of a proxy or a mount off a URL, as `urlFor` gives it, unless the URL's route is declared with it. */
function ownUrl(request: FastifyRequest, method: string, url: string): string {
  const prefix = basePath(request)
  const rest = url.slice(prefix.length)
  if (prefix === '' || url === request.url || !url.startsWith(prefix) || !/^(?:[/?]|$)/.test(rest)) return url
  const stripped = rest.startsWith('/') ? rest : `/${rest}`
  const asWritten = routeAt(request, method, url)
  if (asWritten === undefined) return stripped
  const isDeclaredSo = asWritten.route?.options.url.startsWith(prefix) === true
  return isDeclaredSo || !hasRoute(request, method, stripped) ? url : stripped
}

/** A copy of the request with its body, which may be unread still, kept as bytes, or only parsed. */
function withBody(reply: FastifyReply, method: string): IncomingMessage {
  const { request } = reply
  const { raw } = request
  const headers = withoutFraming(request.headers)
  if (BODILESS.includes(method)) {
    delete headers['content-type']
    return copyRequest(reply, headers, [])
  }
  const parsed = parsedBodyOf(request) ?? forwardedBodies.get(raw)
  if (parsed === undefined && !raw.readableDidRead) return copyRequest(reply, { ...request.headers }, raw)
  if (parsed !== undefined && parsed.bytes === undefined) {
    const copy = copyRequest(reply, headers, [])
    forwardedBodies.set(copy, parsed)
    return copy
  }
  const bytes = parsed?.bytes ?? encodeAgain(request)
  return copyRequest(reply, { ...headers, 'content-length': String(bytes.length) }, [bytes])
}

/** Encodes `request.body` again. Parsers other than ours do not keep the bytes that they read. */
function encodeAgain({ body, mediaType = '' }: FastifyRequest): Buffer {
  if (Buffer.isBuffer(body)) return body
  if (body !== undefined && mediaType.endsWith('json')) return Buffer.from(stringifyJson(body))
  if (typeof body === 'string') return Buffer.from(body)
  if (mediaType === 'application/x-www-form-urlencoded' && isFlat(body)) return Buffer.from(stringify(body))
  throw new IrisError(
    'IRIS_FORWARD',
    `reply.forward cannot repeat a body of type '${mediaType}' that another parser has read. ` +
      "Forward from an onRequest hook, or with { method: 'GET' }.",
  )
}

/** `stringify` would write a nested value as empty. */
function isFlat(body: unknown): body is ParsedUrlQueryInput {
  return (
    isRecord(body) &&
    Object.values(body)
      .flat()
      .every((value) => typeof value !== 'object')
  )
}
