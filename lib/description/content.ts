// The `content` of a request body or a response: its schema in each media type.
import { formFormat } from '../codecs/form.js'
import { hasUploads, MULTIPART } from '../contracts/media.js'
import { describeRoute } from '../contracts/routes.js'
import { once } from '../core/helpers.js'
import { toMediaType } from '../http/media-types.js'
import { contentOf } from '../http/route-schemas.js'
import { mapValues } from '../schemas/keywords.js'
import type { Shape } from '../schemas/shape.js'
import { styleOf } from '../schemas/styles.js'
import type { Content, Json, OperationContext } from './model.js'
import { fieldsOf, isAlways, uploadOf, type NamedField } from './shapes.js'

type Direction = 'request' | 'response'

/** `types` are the media types to describe, unless the schema lists its own under Fastify's key `content`. */
export function describeContent(
  schema: unknown,
  types: readonly string[],
  direction: Direction,
  context: OperationContext,
): Content {
  const listed = contentOf(schema)
  if (listed !== undefined)
    return mapValues(listed, (given, type) => {
      const { encoding, ...media } = mediaOf(given.schema, direction, context)(type)
      return { encoding, ...given, ...media } as Content[string]
    })
  const mediaAs = mediaOf(schema, direction, context)
  const names = types.map((type) => toMediaType(type, describeRoute(context.record)))
  return Object.fromEntries(names.map((type) => [type, mediaAs(type)]))
}

/** Gives a function that describes a schema in one media type. Most types share what is written for the first. */
function mediaOf(
  given: unknown,
  direction: Direction,
  { shapeOf, write, method }: OperationContext,
): (type: string) => Content[string] {
  const isRequest = direction === 'request'
  const shape = shapeOf(given, isRequest ? 'input' : 'output')
  const purpose = isRequest && method === 'PATCH' ? 'patch' : direction
  const whole = once(() => write(shape, { purpose }))
  const withoutFiles =
    isRequest && hasUploads(shape) ? once(() => write(shape, { purpose, withoutFiles: true })) : whole
  const fields = once(() => fieldsOf(shape))
  const isBytes = isAlways(shape, 'bytes')

  return (type) => {
    if ((isBytes && !/json|xml|yaml/.test(type)) || /octet-stream|protobuf$/.test(type))
      return { schema: { type: 'string', format: 'binary' } }
    // These two keywords of @fastify/swagger describe the body or response, and are no part of its schema.
    const {
      'x-examples': examples,
      'x-response-description': _,
      ...schema
    } = type === MULTIPART ? whole() : withoutFiles()
    const isForm = isRequest && (type === MULTIPART || formFormat.mediaTypes.includes(type))
    return {
      encoding: isForm ? encodingOf(shape, fields(), type) : undefined,
      schema: /[/+]xml$/.test(type) ? withXmlRoot(schema, direction) : schema,
      ...(examples !== undefined && { examples }),
    }
  }
}

/** How each list and object of a form is spelled, and the media types that each file may have. */
function encodingOf(body: Shape, fields: readonly NamedField[], type: string): Json | undefined {
  const entries = fields.flatMap(({ key, choices, shape }): [string, Json][] => {
    const upload = uploadOf(choices[0]!)
    if (upload !== undefined && type !== MULTIPART) return []
    const style = styleOf(body, shape, 'body')
    // JSON is OpenAPI's default for an object. A list has a default too, but swagger-client keeps to it only if told.
    const encoding = {
      ...(upload?.types && { contentType: upload.types.join(', ') }),
      ...(style?.style !== 'json' && style),
    }
    return Object.keys(encoding).length > 0 ? [[key, encoding]] : []
  })
  return entries.length > 0 ? Object.fromEntries(entries) : undefined
}

/** XML needs a name for its root, and one for each item of a list there. */
function withXmlRoot(schema: Json, name: string): Json {
  if (schema.type !== 'array') return { xml: { name }, ...schema }
  const { xml, items } = schema as Record<string, Json | undefined>
  return {
    ...schema,
    xml: { name, wrapped: true, ...xml },
    items: items && { ...items, xml: { name: 'item' } },
  }
}
