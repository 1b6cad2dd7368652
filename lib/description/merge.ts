import { groupBy } from '../core/helpers.js'
import type { Content, Json, Operation } from './model.js'

export function distinct<Item>(items: readonly Item[]): Item[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()]
}

export function anyOf(schemas: readonly Json[]): Json {
  const choices = distinct(schemas)
  return choices.length === 1 ? choices[0]! : { anyOf: choices }
}

/** An object with the keys of all, and under each the merger of the values that it has. */
function mergeByKey<Value>(
  objects: readonly Record<string, Value>[],
  merge: (values: Value[]) => Value,
): Record<string, Value> {
  const keys = distinct(objects.flatMap(Object.keys))
  return Object.fromEntries(keys.map((key) => [key, merge(objects.flatMap((each) => each[key] ?? []))]))
}

/** The first of some parameters, bodies, responses or media types, with a `schema` or `content` that fits any of them. */
function mergeSchemas<Holder extends { schema?: Json; content?: Content }>(list: readonly Holder[]): Holder {
  const contents = list.map(({ content }) => content).filter((each) => each !== undefined)
  if (list[0]!.schema === undefined)
    return { ...list[0]!, content: contents.length > 0 ? mergeByKey(contents, mergeSchemas) : undefined }
  const schemas = list.map(({ schema, content }) => schema ?? content?.['application/json']?.schema ?? {})
  return { ...list[0]!, schema: anyOf(schemas) }
}

/**
 * OpenAPI has room for one operation at a method and path, whatever the parameters' names. Routes that
 * differ only in parameter type, subdomain or constraint become one that says what any of them does.
 */
export function mergeOperations(operations: readonly Operation[]): Operation {
  const [first, second] = operations as [Operation, Operation?]
  if (second === undefined) return first
  const joined = (key: 'summary' | 'description', separator: string): string | undefined =>
    distinct(operations.flatMap((each) => each[key] ?? [])).join(separator) || undefined
  const mergeInputs = <Input extends { required: boolean; content?: Content }>(list: Input[]): Input => ({
    ...mergeSchemas(list),
    required: list.length === operations.length && list.every(({ required }) => required),
  })
  const parameters = groupBy(
    operations.flatMap((each) => each.parameters),
    (each) => `${each.in} ${each.name}`,
  )
  const bodies = operations.flatMap((each) => each.requestBody ?? [])
  const tags = distinct(operations.flatMap((each) => each.tags ?? []))
  return {
    ...first,
    summary: joined('summary', '; '),
    description: joined('description', '\n\n'),
    tags: tags.length > 0 ? tags : undefined,
    deprecated: operations.every((each) => each.deprecated) || undefined,
    parameters: [...parameters.values()].map(mergeInputs),
    requestBody: bodies.length > 0 ? mergeInputs(bodies) : undefined,
    responses: mergeByKey(
      operations.map((each) => each.responses),
      mergeSchemas,
    ),
    security: operations.some((each) => each.security)
      ? distinct(operations.flatMap((each) => each.security ?? [{}]))
      : undefined,
  }
}
