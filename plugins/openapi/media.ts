import type { Components } from './components.js'
import type { Content, Json } from './model.js'
import { resolved, type Located } from './references.js'

/** What a body of one media type looks like. */
export function mediaFor(
  type: string,
  located: Located,
  components: Components,
  direction: 'request' | 'response',
): Content[string] {
  const { schema: source } = resolved(located)
  const isBytes = source.type === 'Uint8Array' && !/json|xml|yaml/.test(type)
  if (isBytes || /octet-stream|protobuf$/.test(type)) return { schema: { type: 'string', format: 'binary' } }
  // What describes the response around a schema is not part of it.
  const {
    'x-examples': examples,
    'x-response-description': _,
    ...schema
  } = components.convert(located, direction === 'response')
  return {
    schema: /[/+]xml$/.test(type) ? withXmlRoot(schema, direction) : schema,
    ...(examples !== undefined && { examples }),
  }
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
