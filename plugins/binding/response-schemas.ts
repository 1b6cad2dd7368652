import { hasAppsCompiler, offerCompiler } from '../../lib/compat/route-schemas.js'
import { IrisError, toError } from '../../lib/core/errors.js'
import { isRecord, once } from '../../lib/core/helpers.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import { eventSchemasOf, responseSchemaFor, contentSchemasOf } from '../../lib/http/route-schemas.js'
import { mediaTypeOf } from '../../lib/results/json.js'
import { fromJsonSchema, isSchema, type AnySchema } from '../../lib/schemas/dialects/index.js'
import { schemasIn } from '../../lib/schemas/keywords.js'
import { Outline } from '../../lib/schemas/outline.js'
import { descendants, type Shape } from '../../lib/schemas/shape.js'
import { openBuiltIns } from '../../lib/schemas/write/open-built-ins.js'
import type { RouteSchemas } from './route-schemas.js'

/**
 * Takes over those response schemas of one route that are of TypeBox 0.34, or a controller's. Any other stays with
 * Fastify's serializer, unless it has `writeOnly`, which that ignores.
 */
export function takeResponseSchemas(owner: RouteSchemas): void {
  const { route, scope, compiler, isController } = owner
  const written = (): unknown[] => Object.values(route.schema?.response ?? {}).flatMap(contentSchemasOf)
  checkEvents(owner)
  if (route.serializerCompiler !== undefined || written().length === 0) return
  if (isController && !written().every(isSchema) && !hasAppsCompiler(scope, 'serializerCompiler'))
    openBuiltInsOn(owner)
  offerCompiler(scope, route, 'serializerCompiler', ({ schema: given, httpStatus = 'any' }, isAppsOwn) => {
    if (!written().includes(given) || (isAppsOwn && !(isController && isSchema(given)))) return undefined
    const schema = isSchema(given) ? given : withWriteOnly(owner, given)
    if (schema === undefined) return undefined
    const place = owner.place(`${httpStatus} response`)
    owner.atStart(() => compiler.outputShape(schema, place, scope))
    const write = once(() => compiler.jsonWriter(schema, place, scope))
    return (value: unknown) => write()(value)
  })
}

/** Stops the start for a feed's events that could not be sent as they are declared. */
function checkEvents(owner: RouteSchemas): void {
  const { route, scope, compiler } = owner
  const events = eventSchemasOf(route.schema)
  if (events === undefined) return
  const refuse = (problem: string): never => {
    throw new IrisError('IRIS_EVENT', `${owner.place('events')}: ${problem}`)
  }
  if (!isRecord(events) || isSchema(events) || Object.keys(events).length === 0)
    refuse('give a schema for each name, as in { paid: Invoice }.')
  if (Object.keys(route.schema!.response ?? {}).some((status) => status.startsWith('2')))
    refuse('the route also has the schema of a success, as from @Returns. Keep one.')
  for (const [name, schema] of Object.entries(events)) {
    if (name === 'gap' || name === 'error')
      refuse(`every feed has the event '${name}' already. Choose another name.`)
    if (!/^[^\r\n\0]+$/.test(name)) refuse('a name is text without a line break or NUL.')
    owner.atStart(() => compiler.outputShape(schema as AnySchema, owner.place(`event '${name}'`), scope))
  }
}

/** A plain JSON Schema as ours, if it or a schema that it refers to has `writeOnly`. */
function withWriteOnly(owner: RouteSchemas, plain: unknown): AnySchema | undefined {
  if (!schemasIn(plain).some(({ writeOnly, $ref }) => writeOnly === true || $ref !== undefined))
    return undefined
  const shape = shapeOfPlain(owner, plain as object)
  const hasAny =
    shape !== undefined && [...descendants(shape)].some(({ schema }) => schema.writeOnly === true)
  return hasAny ? fromJsonSchema(plain as object) : undefined
}

/** `undefined` for a schema that Fastify's serializer can read and the schema reader cannot. */
function shapeOfPlain(owner: RouteSchemas, plain: object): Shape | undefined {
  try {
    return owner.compiler.shape(fromJsonSchema(plain), owner.place('response'), owner.scope)
  } catch {
    return undefined
  }
}

/** Keeps a controller's result whole under a plain JSON Schema, which Fastify's serializer writes. */
function openBuiltInsOn(owner: RouteSchemas): void {
  const shapes = new Map<object, Shape | undefined>()
  addRouteHooks(owner.route, 'preSerialization', 'last', (_request, reply, payload, done) => {
    const schema = responseSchemaFor(owner.schemas, reply.statusCode, mediaTypeOf(reply) ?? '')
    if (!isRecord(schema) || isSchema(schema)) return done(null, payload)
    if (!shapes.has(schema)) shapes.set(schema, shapeOfPlain(owner, schema))
    const shape = shapes.get(schema)
    let opened: unknown
    try {
      opened = shape === undefined ? payload : openBuiltIns(payload, Outline.of(shape))
    } catch (error) {
      return done(toError(error))
    }
    done(null, opened)
  })
}
