// Gathers what a method's arguments want of each part of the request into the route's schema.
import type { FastifySchema } from 'fastify'
import { boundOf, type SharedParts } from '../contracts/binding.js'
import { groupBy } from '../core/helpers.js'
import { contentOf, REQUEST_PARTS, type RequestPart } from '../http/route-schemas.js'
import type { SchemaCompiler } from '../schemas/compiler.js'
import {
  adopt,
  askedByName,
  describeAll,
  hasOwnValidator,
  isBuilt,
  objectOfFields,
  propertiesOf,
  type OwnSchema,
} from '../schemas/dialects/index.js'
import { fieldsOfInput, inputReader, refuseInputFields, type Wanted } from './input.js'
import { failIn, type Source } from './sources.js'
import type { Reader } from './steps.js'

type Fields = Record<string, unknown>

const READ: Record<RequestPart, Reader['read']> = {
  body: ({ request }) => request.body,
  querystring: ({ request }) => request.query,
  params: ({ request }) => request.params,
  headers: ({ request }) => boundOf(request).headers,
  cookies: ({ request }) => boundOf(request).cookies,
}

function wantedBy(source: Source | undefined, place: string): Wanted[] {
  if (source?.kind === 'input') return fieldsOfInput(source.schema, place)
  if (source?.kind !== 'part') return []
  const { part, name } = source
  const schema = adopt(source.schema, 'input', `${place}: the schema of its ${part}`)
  if (name === undefined) refuseInputFields(schema, part, place)
  return [{ part, name, schema: name === undefined ? schema : askedByName(schema) }]
}

export interface BoundParts {
  /** For each source that has a schema. */
  readers: Map<Source, Reader>
  /** The route's `schema`, and the parts of it that several schemas bind. */
  schema: Fields
  shared: SharedParts
  takesBody: boolean
  /** The path parameters that the schemas name. */
  pathKeys: string[]
  /** The schema that an argument or the route has for a path parameter. */
  schemaOfParam: (name: string) => OwnSchema | undefined
}

/** `given` is the schema that the route's decorators have given it. */
export function bindParts(
  sources: readonly (Source | undefined)[],
  given: FastifySchema | undefined,
  compiler: SchemaCompiler,
  place: string,
): BoundParts {
  const wanted = sources.map((source) => wantedBy(source, place))
  const all = wanted.flat()
  const schema: Fields = { ...given }
  const shared: SharedParts = {}
  const reads = new Map<Wanted, Reader['read']>()

  for (const part of REQUEST_PARTS) {
    const ofPart = all.filter((each) => each.part === part)
    if (ofPart.length === 0) continue
    const ofRoute = schema[part] ?? (part === 'querystring' ? schema.query : undefined)
    if (part === 'querystring') delete schema.query
    refuseClashes(ofPart, ofRoute, place)
    const groups = groupsOf(ofPart)
    const schemas = groups.map(schemaOf)
    if (ofRoute !== undefined)
      schemas.push(adopt(ofRoute, 'input', `${place}: @Route's schema of the ${part}`))
    if (schemas.length > 1) {
      // A document lists the fields of whole arguments first.
      const isWhole = (_: unknown, index: number): boolean => groups[index]?.[0]!.name === undefined
      const ordered = new Set([...schemas.filter(isWhole), ...schemas])
      shared[part] = { schemas, description: describeAll([...ordered]) }
    }
    schema[part] = shared[part]?.description ?? schemas[0]
    groups.forEach((group, index) => {
      const read: Reader['read'] = shared[part]
        ? ({ request }) => boundOf(request).shared?.[part]?.(index)
        : READ[part]
      for (const each of group) reads.set(each, each.name === undefined ? read : fieldReader(read, each.name))
    })
  }

  const readers = new Map<Source, Reader>()
  sources.forEach((source, index) => {
    const fields = wanted[index]!.map((each) => ({ ...each, read: reads.get(each)! }))
    if (source?.kind === 'input') readers.set(source, inputReader(source.schema, fields, compiler, place))
    else if (source?.kind === 'part') readers.set(source, { read: fields[0]!.read })
  })
  const pathKeys = all.flatMap(({ part, name, schema }) =>
    part === 'params' ? (name ?? Object.keys(propertiesOf(schema) ?? {})) : [],
  )
  function schemaOfParam(key: string): OwnSchema | undefined {
    const ofParams = all.filter(({ part }) => part === 'params')
    const field = ofParams.find(({ name }) => name === key)?.schema
    const wholes = [
      ...ofParams.flatMap(({ name, schema }) => (name === undefined ? schema : [])),
      given?.params ?? [],
    ].flat()
    return field ?? wholes.map((each) => fieldOf(each, key)).find(Boolean)
  }
  return {
    readers,
    schema,
    shared,
    pathKeys,
    schemaOfParam,
    takesBody: all.some(({ part }) => part === 'body'),
  }
}

/** A field of a schema that may be for the app's own validator. One whose fields do not show, such as a reference, stands for any. */
function fieldOf(schema: unknown, key: string): OwnSchema | undefined {
  const fields = isBuilt(schema)
    ? propertiesOf(adopt(schema, 'input', 'params'))
    : (schema as { properties?: Record<string, OwnSchema> }).properties
  return fields ? fields[key] : (schema as OwnSchema)
}

function refuseClashes(wanted: readonly Wanted[], ofRoute: unknown, place: string): void {
  for (const [index, { part, name }] of wanted.entries()) {
    if (name === undefined && part !== 'body') continue
    if (wanted.findIndex((other) => other.name === name) < index) {
      const what = name === undefined ? 'the body' : `'${name}' of the ${part}`
      failIn(place)('IRIS_ARGUMENT', `two arguments take ${what}. Keep one.`)
    }
    if (part === 'body' && ofRoute !== undefined && (name === undefined || contentOf(ofRoute)))
      failIn(place)('IRIS_ARGUMENT', 'both @Route and an argument give a schema for the body. Keep one.')
  }
}

/** What one schema binds: a whole argument, or the single fields that are validated alike. */
function groupsOf(wanted: readonly Wanted[]): Wanted[][] {
  const groups = groupBy(wanted, (each) => (each.name === undefined ? each : hasOwnValidator(each.schema)))
  return [...groups.values()]
}

function schemaOf(group: readonly Wanted[]): OwnSchema {
  const { part, name, schema } = group[0]!
  if (name === undefined) return schema
  return objectOfFields(Object.fromEntries(group.map((each) => [each.name!, each.schema])), part === 'body')
}

function fieldReader(read: Reader['read'], name: string): Reader['read'] {
  return (reply) => {
    const fields = read(reply) as Fields
    return Object.hasOwn(fields, name) ? fields[name] : undefined
  }
}
