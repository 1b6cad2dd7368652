// The `content` of a request body or a response: its schema in each media type.
import { formFormat } from '../codecs/form.js'
import { MULTIPART } from '../contracts/media.js'
import { describeRoute } from '../contracts/routes.js'
import { toMediaType } from '../http/media-types.js'
import { contentOf } from '../http/route-schemas.js'
import type { Shape } from '../schemas/shape.js'
import { styleOf } from '../schemas/styles.js'
import type { Content, Json, OperationContext } from './model.js'
import { fieldsOf, hasUpload, isAlways, unionOf, uploadOf } from './shapes.js'

type Direction = 'request' | 'response'

/** `types` are the media types to describe, unless the schema lists its own under Fastify's key `content`. */
export function describeContent(
  schema: unknown,
  types: readonly string[],
  direction: Direction,
  context: OperationContext,
): Content {
  const byType =
    contentOf(schema) ??
    Object.fromEntries(types.map((type) => [toMediaType(type, describeRoute(context.record)), { schema }]))
  // Most media types of a body have the very same schema.
  let last: { shape: Shape; withoutFiles?: boolean; written: Json } | undefined
  const write: OperationContext['write'] = (shape, usage) => {
    if (last?.shape !== shape || last.withoutFiles !== usage?.withoutFiles)
      last = { shape, withoutFiles: usage?.withoutFiles, written: context.write(shape, usage) }
    return last.written
  }
  return Object.fromEntries(
    Object.entries(byType).map(([type, given]) => {
      const shape = context.shapeOf(given.schema, direction === 'request' ? 'input' : 'output')
      const isForm = type === MULTIPART || formFormat.mediaTypes.includes(type)
      const encoding = direction === 'request' && isForm ? encodingOf(shape, type) : undefined
      return [type, { encoding, ...given, ...mediaOf(type, shape, direction, { ...context, write }) }]
    }),
  )
}

function mediaOf(
  type: string,
  shape: Shape,
  direction: Direction,
  { write, method }: OperationContext,
): { schema: Json } {
  const isBytes = isAlways(shape, 'bytes') && !/json|xml|yaml/.test(type)
  if (isBytes || /octet-stream|protobuf$/.test(type)) return { schema: { type: 'string', format: 'binary' } }
  const isResponse = direction === 'response'
  const withoutFiles = !isResponse && type !== MULTIPART && hasUpload(shape)
  // These two keywords of @fastify/swagger describe the body or response, and are no part of its schema.
  const {
    'x-examples': examples,
    'x-response-description': _,
    ...schema
  } = write(shape, { purpose: !isResponse && method === 'PATCH' ? 'patch' : direction, withoutFiles })
  return {
    schema: /[/+]xml$/.test(type) ? withXmlRoot(schema, direction) : schema,
    ...(examples !== undefined && { examples }),
  }
}

/** How each list and object of a form is spelled, and the media types that each file may have. */
function encodingOf(body: Shape, type: string): Json | undefined {
  const entries = [...fieldsOf(body)].flatMap(([name, field]): [string, Json][] => {
    const upload = uploadOf(field.choices[0]!)
    if (upload !== undefined && type !== MULTIPART) return []
    const style = styleOf(body, unionOf(field), 'body')
    // JSON is OpenAPI's default for an object. A list has a default too, but swagger-client keeps to it only if told.
    const encoding = {
      ...(upload?.types && { contentType: upload.types.join(', ') }),
      ...(style?.style !== 'json' && style),
    }
    return Object.keys(encoding).length > 0 ? [[name, encoding]] : []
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
