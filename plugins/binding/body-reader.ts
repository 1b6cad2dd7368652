import type { FastifyContextConfig, FastifyRequest } from 'fastify'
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
import { decompress, encodingIn } from './decompress.js'
import { forgedForm, mayBeForged } from './foreign-forms.js'
import { readMultipart } from './multipart/index.js'
import type { FormContext } from './multipart/form.js'
import { receive, type BodyStream } from './receive.js'

/** A content-type parser's callback: `body` becomes `request.body`. */
export type Done = (error: Error | null, body?: unknown) => void

/** Reads the body of a request whose media type is one of ours, and keeps it on the request. */
export class BodyReader {
  constructor(
    readonly formats: FormatRegistry,
    readonly settings: ReadSettings,
    private readonly spooling: NonNullable<FormContext['spooling']>,
  ) {}

  read(request: FastifyRequest, stream: BodyStream, done: Done): void {
    const { bodyLimit, config, schema } = request.routeOptions
    const plan = (config as FastifyContextConfig & { [kBodyPlan]?: BodyPlan })[kBodyPlan]
    // A route that was declared before the plugin loaded has none of its hooks.
    if (plan === undefined && mayBeForged(request)) return done(forgedForm())
    const mediaType = request.mediaType!
    const format = this.formats.forMediaType(mediaType) ?? plan!.plainFormatFor(mediaType)
    const refusal =
      plan === undefined ? refusalWithoutPlan(schema?.body, format) : plan.refusalOf(mediaType, format)
    const forwarded = format === multipartFormat ? forwardedBodies.get(request.raw) : undefined
    if (refusal !== undefined) return done(forwarded !== undefined || hasBody(request.raw) ? refusal : null)

    const shape = plan?.shapeFor(mediaType)
    if (forwarded !== undefined) return keepForwarded(request, forwarded, shape, done)
    // A `preParsing` hook that has decompressed the body sets `receivedEncodedLength`.
    const encoding =
      stream.receivedEncodedLength === undefined ? encodingIn(request.headers['content-encoding']) : undefined
    if (format === multipartFormat && encoding === undefined)
      return this.#readParts(request, stream, plan, done)

    const decode = (error: Error | null, bytes?: Buffer): void => {
      // An empty body is absent, except in Protobuf, where it is a message with no field set.
      if (bytes === undefined || (bytes.length === 0 && format !== protobufFormat)) return done(error)
      if (format === multipartFormat) return this.#readParts(request, Readable.from([bytes]), plan, done)
      let body: unknown
      try {
        body = keep(
          request,
          { format: format.name, decoded: this.#decode(request, format, bytes, plan, bodyLimit), bytes },
          shape,
        )
      } catch (thrown) {
        return done(toError(thrown))
      }
      done(null, body)
    }
    if (encoding === undefined) return receive(request, stream, bodyLimit, decode)
    receive(request, stream, bodyLimit, (error, bytes) =>
      bytes === undefined ? done(error) : decompress(bytes, encoding, bodyLimit, decode),
    )
  }

  #decode(
    request: FastifyRequest,
    format: Format,
    bytes: Buffer,
    plan: BodyPlan | undefined,
    bodyLimit: number,
  ): Decoded {
    const maxObjects = maxObjectsFor(this.settings.limits, bodyLimit)
    const mediaType = request.mediaType!
    const header = request.headers['content-type']!
    const charset = header.length === mediaType.length ? undefined : charsetOf(header)
    const decoded = format.read!({ bytes, mediaType, charset, maxObjects }, this.settings)
    const isMessage = plan?.message !== undefined && (format === protobufFormat || format === jsonFormat)
    return isMessage
      ? { ...readMessage(plan.message, decoded.tree, this.settings.limits, maxObjects), source: decoded.tree }
      : decoded
  }

  #readParts(request: FastifyRequest, stream: Readable, plan: BodyPlan | undefined, done: Done): void {
    const context = {
      settings: this.settings,
      shape: plan?.shapeFor(request.mediaType!),
      spooling: plan?.spools ? this.spooling : undefined,
      bodyLimit: request.routeOptions.bodyLimit,
    }
    try {
      readMultipart(request, stream, context, (error, parsed) =>
        done(error, parsed && keep(request, parsed, context.shape)),
      )
    } catch (error) {
      done(toError(error))
    }
  }
}

/** A route that was declared before the plugin loaded has a schema that expects only what Fastify reads. */
function refusalWithoutPlan(schema: unknown, format: Format): Error | undefined {
  return schema === undefined || format === jsonFormat || format === textFormat
    ? undefined
    : unsupported([jsonFormat], format)
}

function keepForwarded(
  request: FastifyRequest,
  parsed: ParsedBody,
  shape: Shape | undefined,
  done: Done,
): void {
  let body: unknown
  try {
    body = keep(request, parsed, shape)
  } catch (error) {
    return done(toError(error))
  }
  done(null, body)
}

function keep(request: WithParsedBody, parsed: ParsedBody, shape: Shape | undefined): unknown {
  request[kParsedBody] = parsed
  try {
    return valueFor(parsed.decoded, shape)
  } catch (error) {
    // Fastify attaches only the errors of its validation step, and would send one of a parser.
    if (!(error instanceof ValidationError) || !request.routeOptions.attachValidation) throw error
    boundOf(request).formatError = error
    return valueFor(parsed.decoded, undefined)
  }
}

/** The input for a schema of this shape, or without one, the body's plain value. */
export function valueFor({ tree, treeFor, plain }: Decoded, shape: Shape | undefined): unknown {
  if (shape === undefined) return plain === undefined ? tree : plain()
  return treeFor === undefined ? tree : treeFor(shape)
}
