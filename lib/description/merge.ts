import type { Content, Json, Operation, Parameter, Response } from './model.js'

function distinct<Item>(items: readonly Item[]): Item[] {
  return [...new Map(items.map((item) => [JSON.stringify(item), item])).values()]
}

export function anyOf(schemas: readonly Json[]): Json {
  const choices = distinct(schemas)
  return choices.length === 1 ? choices[0]! : { anyOf: choices }
}

function mergeByKey<Value>(
  entries: readonly (readonly [string, Value])[],
  merge: (values: Value[]) => Value,
): Record<string, Value> {
  const groups = new Map<string, Value[]>()
  for (const [key, value] of entries) groups.set(key, [...(groups.get(key) ?? []), value])
  return Object.fromEntries([...groups].map(([key, values]) => [key, merge(values)]))
}

function mergeContent(list: readonly (Content | undefined)[]): Content | undefined {
  const entries = list.flatMap((content) => Object.entries(content ?? {}))
  if (entries.length === 0) return undefined
  return mergeByKey(entries, (media) => ({
    ...media[0],
    schema: anyOf(media.map(({ schema = {} }) => schema)),
  }))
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
  const isInAll = (list: readonly { required: boolean }[]): boolean =>
    list.length === operations.length && list.every(({ required }) => required)

  const parameters = mergeByKey<Parameter>(
    operations.flatMap((each) =>
      each.parameters.map((parameter) => [`${parameter.in} ${parameter.name}`, parameter] as const),
    ),
    (list) => {
      const schema = anyOf(list.map((each) => each.schema ?? each.content!['application/json']!.schema!))
      const value =
        list[0]!.content === undefined ? { schema } : { content: { 'application/json': { schema } } }
      return { ...list[0]!, required: isInAll(list), ...value }
    },
  )
  const responses = mergeByKey<Response>(
    operations.flatMap((each) => Object.entries(each.responses)),
    (list) => ({ ...list[0]!, content: mergeContent(list.map(({ content }) => content)) }),
  )
  const bodies = operations.flatMap((each) => each.requestBody ?? [])
  const content = mergeContent(bodies.map((each) => each.content))
  const tags = distinct(operations.flatMap((each) => each.tags ?? []))
  return {
    ...first,
    summary: joined('summary', '; '),
    description: joined('description', '\n\n'),
    tags: tags.length > 0 ? tags : undefined,
    deprecated: operations.every((each) => each.deprecated) || undefined,
    parameters: Object.values(parameters),
    requestBody: content && { ...bodies[0], required: isInAll(bodies), content },
    responses,
    security: operations.some((each) => each.security)
      ? distinct(operations.flatMap((each) => each.security ?? [{}]))
      : undefined,
  }
}
