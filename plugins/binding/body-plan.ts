import type { FastifyInstance, FastifyRequest, RouteOptions } from 'fastify'
import type { Format, MessageType } from '../../lib/codecs/codec.js'
import { formFormat, NAME_THE_TYPE } from '../../lib/codecs/form.js'
import { bytesFormat, textFormat } from '../../lib/codecs/plain-formats.js'
import { isMessageType } from '../../lib/codecs/protobuf/index.js'
import type { FormatRegistry } from '../../lib/codecs/registry.js'
import {
  acceptedBy,
  hasUploads,
  isFormatList,
  mediaConfigOf,
  usualTypeOf,
} from '../../lib/contracts/media.js'
import { nameOfRoute } from '../../lib/contracts/routes.js'
import { IrisError } from '../../lib/core/errors.js'
import { HttpError } from '../../lib/core/http-error.js'
import { checkOptions, is, refuseOption } from '../../lib/core/options.js'
import { matchesMediaType } from '../../lib/http/headers.js'
import { contentOf } from '../../lib/http/route-schemas.js'
import type { SchemaCompiler } from '../../lib/schemas/compiler.js'
import type { AnySchema } from '../../lib/schemas/dialects/index.js'
import { Outline } from '../../lib/schemas/outline.js'
import type { Shape } from '../../lib/schemas/shape.js'

/** The key of a route's `BodyPlan` in its `config`. */
export const kBodyPlan = Symbol('body plan')

export function planOf(request: FastifyRequest): BodyPlan | undefined {
  return request.routeOptions.config[kBodyPlan] as BodyPlan | undefined
}

/** How one route reads bodies. */
export class BodyPlan {
  readonly message: MessageType | undefined
  /** Whether a schema or `consumes` says which bodies the route takes. */
  readonly asksForType: boolean
  /** Whether the route names them, and so refuses others even where the app has a parser for them. */
  readonly listsFormats: boolean
  #accepted: (Format | string)[] = []
  #shape: Shape | undefined
  #shapesByType: Map<string, Shape> | undefined

  /** `isBound` says that a schema of ours binds the body; `spools` that the route removes temporary files. */
  constructor(
    private readonly route: RouteOptions,
    private readonly isBound: boolean,
    readonly spools: boolean,
  ) {
    const { consumes, protobuf } = mediaConfigOf(route)
    this.asksForType = isBound || consumes !== undefined
    this.listsFormats = consumes !== undefined || (isBound && contentOf(route.schema!.body) !== undefined)
    if (consumes === undefined && protobuf === undefined) return
    const owner = `The config of ${nameOfRoute(route)}`
    checkOptions(owner, { consumes, protobuf }, { consumes: isFormatList, protobuf: is.object })
    checkOptions(`${owner}: protobuf`, protobuf ?? {}, { body: isMessageType, response: isMessageType })
    this.message = protobuf?.body
    if (consumes !== undefined && contentOf(route.schema?.body) !== undefined)
      refuseOption(owner, "remove 'consumes', as schema.body.content lists the media types.")
    if (consumes?.includes('protobuf') && route.schema?.body !== undefined && this.message === undefined)
      refuseOption(owner, "to take 'protobuf', add protobuf: { body: TheMessageType }.")
  }

  /** Resolves the body's schemas and formats, once the app has loaded and all shared schemas are known. */
  start(scope: FastifyInstance, compiler: SchemaCompiler, formats: FormatRegistry): void {
    const { route } = this
    const compile = (schema: unknown): Shape | undefined =>
      this.isBound && contentOf(schema) === undefined
        ? compiler.shape(schema as AnySchema, `The body schema of ${nameOfRoute(route)}`, scope)
        : undefined
    const content = this.isBound ? contentOf(route.schema?.body) : undefined
    this.#shape = compile(route.schema?.body)
    this.#shapesByType =
      content && new Map(Object.entries(content).map(([type, { schema }]) => [type, compile(schema)!]))
    this.#accepted = acceptedBy(route, this.#shape, formats)
    this.#checkExtensions(scope, formats)

    const type = 'multipart/form-data'
    if (scope.hasContentTypeParser(type) && hasUploads(this.shapeFor(type))) {
      throw new IrisError(
        'IRIS_PLUGIN_ORDER',
        `${nameOfRoute(route)} has an Upload, but another parser, such as @fastify/multipart, takes multipart ` +
          'bodies in its scope. Register that parser in a scope of its own, beside the routes that use it.',
      )
    }
  }

  /** A name such as 'toml' beside the schema of an object is a codec that was forgotten, and no extension. */
  #checkExtensions(scope: FastifyInstance, formats: FormatRegistry): void {
    const { consumes } = mediaConfigOf(this.route)
    if (consumes === undefined || this.#shape === undefined || Outline.of(this.#shape).isScalar()) return
    consumes.forEach((name, index) => {
      const type = this.#accepted[index]
      if (name.includes('/') || typeof type !== 'string') return
      if (formats.forMediaType(type) === undefined && !scope.hasContentTypeParser(type))
        formats.named(name, 'readable', `config.consumes of ${nameOfRoute(this.route)}`)
    })
  }

  /** The single media types and patterns that the route takes, as opposed to whole formats. */
  get listed(): string[] {
    return this.#accepted.filter((entry) => typeof entry === 'string')
  }

  lists(mediaType: string): boolean {
    // Fastify finds a schema under `content` by the exact type, and validates nothing if there is none.
    const matches = contentOf(this.route.schema?.body) ? (a: string, b: string) => a === b : matchesMediaType
    return this.listed.some((entry) => matches(entry, mediaType))
  }

  /** For a listed type that no format reads: text or bytes, as the schema wants, or else as the type says. */
  plainFormatFor(mediaType: string): Format {
    const shape = this.shapeFor(mediaType)
    const outline = shape && Outline.of(shape)
    const [takesText, takesBytes] = [outline?.has('string'), outline?.has('bytes')]
    const isText = takesText === takesBytes ? mediaType.startsWith('text/') : takesText
    return isText ? textFormat : bytesFormat
  }

  shapeFor(mediaType: string): Shape | undefined {
    return this.#shape ?? this.#shapesByType?.get(mediaType)
  }

  /** The 415 for a body that the route does not take. */
  refusalOf(mediaType: string, format: Format | undefined): HttpError | undefined {
    const isTaken = (format !== undefined && this.#accepted.includes(format)) || this.lists(mediaType)
    return isTaken ? undefined : unsupported(this.#accepted, format)
  }
}

export function unsupported(accepted: readonly (Format | string)[], sent?: Format): HttpError {
  const accept = accepted.map(usualTypeOf).join(', ')
  const advice = sent === formFormat ? `. ${NAME_THE_TYPE}` : ''
  return new HttpError(415, `The body must be one of: ${accept}${advice}`, { headers: { accept } })
}
