import type { FastifyInstance, RouteOptions } from 'fastify'
import type { Format, MessageType } from '../codecs/codec.js'
import type { FormatName, FormatRegistry } from '../codecs/registry.js'
import { memoized } from '../core/helpers.js'
import { is, rule } from '../core/options.js'
import { bareMediaType } from '../http/headers.js'
import { contentOf } from '../http/route-schemas.js'
import { isBoundByDefault } from '../schemas/dialects/index.js'
import { Outline } from '../schemas/outline.js'
import { alternatives, descendants, type Shape } from '../schemas/shape.js'
import { compilerOf, formatsOf } from './binding.js'
import { nameOfRoute } from './routes.js'

/** The keys of a route's `config` that say which formats it takes and gives. */
export interface MediaConfig {
  /** The formats, media types or extensions that the body may have; any other is 415. Default: all that can carry its schema. */
  consumes?: readonly FormatName[]
  /** The formats in which data is sent, by `Accept`; the first is the default. Default: JSON alone. */
  produces?: readonly FormatName[]
  /** The Protobuf message types of the body and of the response. */
  protobuf?: { body?: MessageType; response?: MessageType }
}

export const MULTIPART = 'multipart/form-data'

export const isFormatList = rule(
  "a list of one or more formats, such as ['json', 'xml']",
  (names) => Array.isArray(names) && names.length > 0 && names.every(is.string.test),
)

type Route = Pick<RouteOptions, 'config' | 'method' | 'url' | 'schema'>

export function mediaConfigOf(route: Pick<RouteOptions, 'config'>): MediaConfig {
  return route.config ?? {}
}

/** The shape of a route's body, if one schema of ours describes it. For use once the app has loaded. */
export function bodyShapeOf(route: Route, scope: FastifyInstance): Shape | undefined {
  const body = route.schema?.body
  if (!isBoundByDefault(body)) return undefined
  return compilerOf.nearest(scope)?.shape(body, `The body schema of ${nameOfRoute(route)}`, scope)
}

export function hasUploads(shape: Shape | undefined): boolean {
  return shape !== undefined && holdsUpload(shape)
}

const holdsUpload = memoized((shape: Shape) => [...descendants(shape)].some(({ kind }) => kind === 'upload'))

/** What a route's body may be: whole formats, and single media types. */
export function acceptedBy(
  route: Route,
  shape: Shape | undefined,
  formats: FormatRegistry,
): (Format | string)[] {
  const { consumes, protobuf } = mediaConfigOf(route)
  const body = route.schema?.body
  const content = contentOf(body)
  if (content !== undefined) return Object.keys(content)
  if (consumes !== undefined) {
    const place = `config.consumes of ${nameOfRoute(route)}`
    return consumes.map((name) => {
      const found = formats.resolve(name, 'readable', place)
      return typeof found === 'string' ? bareMediaType(found) : found
    })
  }
  if (shape?.library?.lacksJsonSchema) return formats.readable.filter(({ name }) => name === 'json')
  const kinds = shape && alternatives(shape).map(({ kind }) => kind)
  return formats.readable.filter(({ name, carries }) => {
    if (body === undefined) return true
    if (name === 'protobuf') return protobuf?.body !== undefined
    // To another validator, bytes and files would look like objects.
    if (kinds === undefined) return name !== 'bytes' && name !== 'multipart'
    return (
      carries === undefined ||
      kinds.some((kind) => kind === 'any' || kind === 'custom' || carries.includes(kind))
    )
  })
}

export function usualTypeOf(entry: Format | string): string {
  return typeof entry === 'string' ? entry : entry.mediaTypes[0]!
}

/** The usual media type of each format in which a valid body can come. For use once the app has loaded. */
export function acceptedMediaTypes(route: Route, scope: FastifyInstance): string[] {
  const formats = formatsOf.nearest(scope)
  if (formats === undefined) return ['application/json']
  const shape = bodyShapeOf(route, scope)
  const types = acceptedBy(route, shape, formats).map(usualTypeOf)
  if (!hasUploads(shape) || !types.includes(MULTIPART)) return types
  const outline = Outline.of(shape!)
  const required = outline.required().map(({ key }) => outline.field(key))
  const needsFile = required.some((field) => field.has('upload') || field.item(0).has('upload'))
  return needsFile ? [MULTIPART] : [...new Set([MULTIPART, ...types])]
}

/** The usual media type of each format in which a route sends data. */
export function producedMediaTypes(route: Route, scope: FastifyInstance): string[] {
  const formats = formatsOf.nearest(scope)
  const { produces } = mediaConfigOf(route)
  if (formats === undefined || produces === undefined) return ['application/json']
  const place = `config.produces of ${nameOfRoute(route)}`
  return produces.map((name) => usualTypeOf(formats.named(name, 'writable', place)))
}
