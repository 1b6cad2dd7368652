import {
  hasAppsValidator,
  keptAsItIs,
  offerCompiler,
  setUpValidatorsFor,
} from '../../lib/compat/route-schemas.js'
import { kSharedParts, type SharedParts } from '../../lib/contracts/binding.js'
import { mediaConfigOf } from '../../lib/contracts/media.js'
import { IrisError } from '../../lib/core/errors.js'
import { toList } from '../../lib/core/helpers.js'
import { addRouteHooks } from '../../lib/http/hooks.js'
import {
  contentOf,
  LOCATIONS,
  REQUEST_PARTS,
  contentSchemasOf,
  type RequestPart,
} from '../../lib/http/route-schemas.js'
import { allowBigIntsOn } from '../../lib/results/json.js'
import type { Binder } from '../../lib/schemas/bind/binder.js'
import { LibraryFields } from '../../lib/schemas/bind/library-fields.js'
import {
  adopt,
  explained,
  isBoundByDefault,
  mayGiveBigInt,
  mentionsRule,
  mentionsUpload,
  type AnySchema,
} from '../../lib/schemas/dialects/index.js'
import { checkStyles } from '../../lib/schemas/styles.js'
import type { RouteSchemas } from './route-schemas.js'
import { sharedPartBinder } from './shared-parts.js'
import { partBinder, type BindPart } from './sources.js'
import { amending, bindingHook, validatorFor, type AjvValidator } from './validators.js'

/**
 * Takes over those request schemas of one route that are of TypeBox 0.34, or a controller's. Any other stays with
 * Fastify. It gives the parts that it binds.
 */
export function takeRequestSchemas(owner: RouteSchemas): RequestPart[] {
  const { route, scope, schemas, isController } = owner
  const ours = REQUEST_PARTS.filter((part) => schemas[part] !== undefined && takes(owner, part))
  // Fastify compiles no schema of cookies or of a socket's messages, but its Ajv may have rules for them.
  const needsSetUp = ours.includes('cookies') || 'wsHandler' in route
  const headers =
    ours.includes('headers') && keptAsItIs(adopt(schemas.headers, 'input', owner.place('headers')))
  if (headers) route.schema = { ...route.schema, headers }
  if (needsSetUp) setUpValidatorsFor(route)
  if (schemas.body !== undefined && !ours.includes('body')) amendBody(owner)
  if (ours.length === 0) return ours

  // Under `content`, Fastify would validate nothing for a request that has no body.
  const inHook = ours.filter((part) => part === 'cookies' || contentOf(schemas[part]) !== undefined)
  for (const part of inHook)
    addRouteHooks(
      route,
      'preValidation',
      'last',
      bindingHook(byMediaType(owner, part), route.attachValidation === true),
    )
  offerCompiler(scope, route, 'validatorCompiler', ({ schema, httpPart }, isAppsOwn) => {
    const part = ours.find((each) => each === httpPart)
    if (part === undefined || (isAppsOwn && !isOursAlone(owner, part))) return undefined
    // A later `onRoute` hook may have replaced the schema. For headers, Fastify then asks for a copy of its own.
    const latest = (route.schema as Record<RequestPart, unknown>)[part]
    const isCopy = part === 'headers' && latest !== headers
    if (!isCopy && !contentSchemasOf(latest).includes(schema)) return undefined
    if (inHook.includes(part)) return () => true
    const written = (latest === headers ? schemas.headers : latest) as AnySchema
    const check = (value: unknown): unknown =>
      binderFor(owner, written, part).bind(value, part === 'body' ? 'typed' : 'form')
    return validatorFor(check, prepare(owner, written, part))
  })
  if (!isController && ours.some((part) => mayGiveBigInt(contentSchemasOf(schemas[part]), part === 'body')))
    allowBigIntsOn(route)
  return ours
}

/** A body that Fastify's Ajv validates gets the rules for `readOnly` and PATCH too. */
function amendBody(owner: RouteSchemas): void {
  const { route, scope, compiler } = owner
  const isPatch = toList<string>(route.method).includes('PATCH')
  offerCompiler(scope, route, 'validatorCompiler', ({ schema, httpPart }, isAppsOwn, theirs) => {
    if (isAppsOwn || httpPart !== 'body' || !contentSchemasOf(route.schema!.body).includes(schema))
      return undefined
    const shape = owner.shapeWith(schema, (each) => each.readOnly === true || (isPatch && 'default' in each))
    if (shape === undefined) return undefined
    const fields = explained(owner.place('body'), () => new LibraryFields(shape, compiler.vocabulary, false))
    return amending(theirs() as AjvValidator, fields)
  })
}

/** On a plain route, the validator compiler of the route or the app comes first. Fastify never validates cookies. */
function takes(owner: RouteSchemas, part: RequestPart): boolean {
  const { route, scope } = owner
  const written = contentSchemasOf(owner.schemas[part])
  if (part === 'cookies') return true
  if (!written.every(isBoundByDefault)) return false
  if (owner.isController) return true
  if (route.validatorCompiler !== undefined) {
    if (!mentionsRule(written)) return false
    const message = `${owner.place(part)} has a Refine rule, which the route's validatorCompiler would not apply. Remove one of them.`
    throw new IrisError('IRIS_SCHEMA', message)
  }
  return !hasAppsValidator(scope) || isOursAlone(owner, part)
}

/** No other compiler can bind a controller's argument, or apply a `Refine` or an `Upload`. */
function isOursAlone(owner: RouteSchemas, part: RequestPart): boolean {
  const written = contentSchemasOf(owner.schemas[part])
  return owner.isController || mentionsRule(written) || mentionsUpload(written)
}

function binderFor(owner: RouteSchemas, schema: AnySchema, part: RequestPart, isAlone = true): Binder {
  const { compiler, route, scope } = owner
  const place = owner.place(part)
  const binder = compiler.binder(schema, place, scope, part === 'params')
  explained(place, () => checkStyles(binder.shape, LOCATIONS[part]))
  const reason = binder.shape.library?.lacksJsonSchema
  if (reason === undefined) return binder
  const isJson = part === 'body' && (mediaConfigOf(route).consumes ?? []).every((each) => /json$/.test(each))
  const isPatch = toList<string>(route.method).includes('PATCH')
  if (isJson && isAlone && !isPatch) return binder
  const need = isAlone ? ' for a PATCH, which must know its optional fields' : ' beside another schema'
  throw new IrisError('IRIS_SCHEMA', `${place} cannot be used${isJson ? need : ''}: ${reason}.`)
}

/** The function that binds a part. Its schemas are checked at the start, once all shared schemas are known. */
function prepare(owner: RouteSchemas, schema: AnySchema, part: RequestPart): BindPart {
  const shared = (owner.route.config?.[kSharedParts] as SharedParts | undefined)?.[part]
  // An `onRoute` hook may have put a schema with more rules in the place of the description.
  const schemas = [...(shared?.schemas ?? []), ...(schema === shared?.description ? [] : [schema])]
  const binders = (): Binder[] => schemas.map((each) => binderFor(owner, each, part, shared === undefined))
  owner.atStart(binders)
  let bind: BindPart | undefined
  return (request) =>
    (bind ??= shared ? sharedPartBinder(part, binders()) : partBinder(part, binders()[0]!))(request)
}

/** Binds by the schema for the request's media type, or else by the first. */
function byMediaType(owner: RouteSchemas, part: RequestPart): BindPart {
  const schema = owner.schemas[part]
  const content = Object.entries(contentOf(schema) ?? { '': { schema } })
  const binds = new Map(
    content.map(([type, entry]) => [type, prepare(owner, entry.schema as AnySchema, part)]),
  )
  const [first] = binds.values()
  if (first === undefined) throw new IrisError('IRIS_SCHEMA', `${owner.place(part)} lists no media type.`)
  return (request) => (binds.get(request.mediaType ?? '') ?? first)(request)
}
