import { hasAppsValidator, offerCompiler } from '../../lib/compat/route-schemas.js'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord, once } from '../../lib/core/helpers.js'
import { eventSchemasOf, contentSchemasOf } from '../../lib/http/route-schemas.js'
import { hasCodec, isSchema, type AnySchema } from '../../lib/schemas/dialects/index.js'
import { Outline } from '../../lib/schemas/outline.js'
import type { Keywords } from '../../lib/schemas/shape.js'
import { openBuiltIns } from '../../lib/schemas/write/open-built-ins.js'
import { asOwnSchema, type RouteSchemas } from './route-schemas.js'

type Serialize = (value: unknown) => string

/**
 * Takes over those response schemas of one route that are of TypeBox 0.34, or a controller's. Any other stays with
 * Fastify's serializer, unless it has `writeOnly` or a codec.
 */
export function takeResponseSchemas(owner: RouteSchemas): void {
  const { route, scope, compiler, isController } = owner
  const written = (): unknown[] => Object.values(route.schema?.response ?? {}).flatMap(contentSchemasOf)
  checkEvents(owner)
  if (route.serializerCompiler !== undefined || written().length === 0) return
  offerCompiler(scope, route, 'serializerCompiler', (definition, isAppsOwn, theirs) => {
    const { schema: given, httpStatus = 'any' } = definition
    if (!written().includes(given) || (isAppsOwn && !(isController && isSchema(given)))) return undefined
    if (!isSchema(given) && !needsOurWriter(owner, given)) return opening(owner, given, theirs)
    const schema = asOwnSchema(given)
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

/** Whether a schema of JSON Schema or TypeBox 1 says what Fastify's serializer would ignore. */
function needsOurWriter(owner: RouteSchemas, plain: unknown): boolean {
  // The app's validator decodes no request, so its handlers hold values that are encoded already.
  const encodes = owner.isController || !hasAppsValidator(owner.scope)
  const test = (schema: Keywords): boolean => schema.writeOnly === true || (encodes && hasCodec(schema))
  return owner.has(plain, test)
}

/** Fastify's serializer, for a value whose days and built-ins it would get wrong. `undefined` if there is no need. */
function opening(owner: RouteSchemas, plain: unknown, theirs: () => unknown): Serialize | undefined {
  const shape = owner.isController
    ? owner.shapeOfPlain(plain)
    : owner.shapeWith(plain, ({ format }) => format === 'date')
  if (shape === undefined) return undefined
  const serialize = theirs() as Serialize
  const outline = Outline.of(shape)
  return (value) => serialize(openBuiltIns(value, outline))
}
