import type { FastifyRequest } from 'fastify'
import { Readable } from 'node:stream'
import type { Decoded, Format, ReadSettings } from '../../lib/codecs/codec.js'
import { multipartFormat } from '../../lib/codecs/form.js'
import { jsonFormat } from '../../lib/codecs/json.js'
import { textFormat } from '../../lib/codecs/plain-formats.js'
import { protobufFormat, readMessage } from '../../lib/codecs/protobuf/index.js'
import type { FormatRegistry } from '../../lib/codecs/registry.js'
import { hasBody } from '../../lib/compat/bodies.js'
import { boundOf, kParsedBody, type ParsedBody, type WithParsedBody } from '../../lib/contracts/binding.js'
import { forwardedBodies } from '../../lib/contracts/forwarding.js'
import { toError } from '../../lib/core/errors.js'
import { ValidationError } from '../../lib/core/http-error.js'
import { charsetOf } from '../../lib/http/headers.js'
import { maxObjectsFor } from '../../lib/schemas/limits.js'
import type { Shape } from '../../lib/schemas/shape.js'
import { kBodyPlan, unsupported, type BodyPlan } from './body-plan.js'
import { decompress, encodingOf } from './decompress.js'
import { forgedForm, mayBeForged } from './foreign-forms.js'
import { readMultipart } from './multipart/index.js'
import type { FormContext } from './multipart/store.js'
import { receive, type BodyStream } from './receive.js'

/** A content-type parser's callback: `body` becomes `request.body`. */
type Done = (error: Error | null, body?: unknown) => void

/** On a request: the body that a hook has asked for before Fastify would read it. */
export const kEarly = Symbol('body read by a hook')

export type WithEarly = FastifyRequest & { [kEarly]?: Promise<unknown> }

/** Reads the body of a request whose media type is one of ours, and keeps it on the request. */
export class BodyReader {
  constructor(
    readonly formats: FormatRegistry,
    readonly settings: ReadSettings,
    readonly spooling: NonNullable<FormContext['spooling']>,
  ) {}

  /** The content-type parser. */
  readonly parse = (request: WithEarly, stream: BodyStream, done: Done): void => {
    const early = request[kEarly]
    if (early === undefined) this.read(request, stream, done)
    else early.then((body) => done(null, body), done)
  }

  read(request: FastifyRequest, stream: BodyStream, done: Done): void {
    const { settings } = this
    const { bodyLimit, config } = request.routeOptions
    const plan = config[kBodyPlan] as BodyPlan | undefined
    // A route that was declared before the plugin loaded has none of its hooks.
    if (plan === undefined && mayBeForged(request)) return done(forgedForm())
    const mediaType = request.mediaType!
    const format = this.formats.forMediaType(mediaType) ?? plan!.plainFormatFor(mediaType)
    const refusal =
      plan === undefined ? refusalWithoutPlan(request, format) : plan.refusalOf(mediaType, format)
    const forwarded = format === multipartFormat ? forwardedBodies.get(request.raw) : undefined
    if (refusal !== undefined) return done(forwarded !== undefined || hasBody(request.raw) ? refusal : null)
    const shape = plan?.shapeFor(mediaType)
    if (forwarded !== undefined) return keep(request, shape, () => forwarded, done)

    const readParts = (source: Readable): void => {
      const context = { settings, shape, bodyLimit, spooling: plan?.spools ? this.spooling : undefined }
      readMultipart(request, source, context, (error, parsed) =>
        parsed === undefined ? done(error) : keep(request, shape, () => parsed, done),
      )
    }
    function decode(bytes: Buffer): ParsedBody {
      const maxObjects = maxObjectsFor(settings.limits, bodyLimit)
      const header = request.headers['content-type']!
      const charset = header.length === mediaType.length ? undefined : charsetOf(header)
      let decoded = format.read!({ bytes, mediaType, charset, maxObjects }, settings)
      if (plan?.message !== undefined && (format === protobufFormat || format === jsonFormat))
        decoded = readMessage(plan.message, decoded.tree, settings.limits, maxObjects)
      return { format: format.name, decoded, bytes }
    }
    function onWhole(error: Error | null, bytes?: Buffer): void {
      // An empty body is absent, except in Protobuf, where it is a message with no field set.
      if (bytes === undefined || (bytes.length === 0 && format !== protobufFormat)) done(error)
      else if (format === multipartFormat) readParts(Readable.from([bytes]))
      else keep(request, shape, () => decode(bytes), done)
    }

    const encoding = encodingOf(request, stream)
    if (encoding !== undefined)
      receive(request, stream, bodyLimit, (error, bytes) =>
        bytes === undefined ? done(error) : decompress(bytes, encoding, bodyLimit, onWhole),
      )
    else if (format === multipartFormat) readParts(stream)
    else receive(request, stream, bodyLimit, onWhole)
  }
}

/** A route that was declared before the plugin loaded has a schema that expects only what Fastify reads. */
function refusalWithoutPlan(request: FastifyRequest, format: Format): Error | undefined {
  const isTaken = format === jsonFormat || format === textFormat || !request.routeOptions.schema?.body
  return isTaken ? undefined : unsupported([jsonFormat], format)
}

/** Keeps what `parse` gives on the request, and calls back with its value for the route's schema. */
function keep(request: WithParsedBody, shape: Shape | undefined, parse: () => ParsedBody, done: Done): void {
  let body: unknown
  try {
    request[kParsedBody] = parse()
    body = valueFor(request[kParsedBody].decoded, shape)
  } catch (error) {
    // Fastify attaches only the errors of its validation step, and would send one of a parser.
    const isAttached = error instanceof ValidationError && request.routeOptions.attachValidation
    if (!isAttached || request[kParsedBody] === undefined) return done(toError(error))
    boundOf(request).formatError = error
    body = valueFor(request[kParsedBody].decoded, undefined)
  }
  done(null, body)
}

/** The input for a schema of this shape, or without one, the body's plain value. */
export function valueFor(decoded: Decoded, shape: Shape | undefined): unknown {
  return decoded.valueFor === undefined ? decoded.tree : decoded.valueFor(shape)
}
