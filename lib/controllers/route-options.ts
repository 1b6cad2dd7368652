import type { FastifyInstance, RouteOptions } from 'fastify'
import { compilerOf, kSharedParts } from '../contracts/binding.js'
import { idempotencyOf } from '../contracts/idempotency.js'
import {
  addRouteConfig,
  bodilessAmong,
  kDeclaredHooks,
  kOrigin,
  type RouteOrigin,
} from '../contracts/routes.js'
import { addRouteHooks } from '../http/hooks.js'
import type { Binding } from '../injection/bindings.js'
import type { Injector } from '../injection/injector.js'
import type { Class } from '../injection/token.js'
import { namesInPath } from '../paths/template.js'
import { asGuard, honourRefusals } from '../results/guard.js'
import { addAnswers } from './answers.js'
import { guards, interceptors, producedFormats, responses } from './decorators.js'
import type { Endpoint } from './endpoints.js'
import { hookOf, type AnyGuard } from './guard-classes.js'
import { useHandleError } from './handle-error.js'
import { dropPresetStatus, handlerFor } from './handler.js'
import { planInterceptors, type AnyInterceptor } from './interceptors.js'
import { optionsOf } from './merge-options.js'
import { useParts } from './parts.js'
import { bindPath, type PathContext } from './path-arguments.js'
import { readerFor } from './readers.js'
import { bindParts } from './request-parts.js'
import { checkText, signatureOf } from './signature.js'
import { failIn, type Source } from './sources.js'
import type { Plan, Reader } from './steps.js'

/** A controller in its place in the app. Its guards and interceptors include those of its module and registration. */
export interface Placement extends PathContext {
  type: Class
  scope: FastifyInstance
  /** The part of the controller's prefix that `scope.prefix` does not hold. */
  pathPrefix: string
  injector: Injector
  binding: Binding
  use: readonly AnyGuard[]
  /** How many of `use` come from outside every guarded group. */
  guardsBeforeGroups: number
  around: readonly AnyInterceptor[]
}

/** Turns one method into the options of an ordinary Fastify route. */
export function routeFor(endpoint: Endpoint, placement: Placement): RouteOptions {
  const { type, scope, injector, binding } = placement
  const { member, methods } = endpoint
  const place = `${type.name}.${String(member)}`
  const fail = failIn(place)
  const has = (name: string): boolean => typeof Reflect.get(type.prototype as object, name) === 'function'

  const route = optionsOf(type, endpoint, fail)
  route.method = methods.length === 1 ? methods[0]! : [...methods]
  const { sources, readers } = addArguments(route, endpoint, placement, place)
  const declared = responses.nearest(type, member).map(({ data }) => data)
  const [produces] = [...producedFormats.nearest(type, member), ...producedFormats.nearest(type)]
  if (produces !== undefined) addRouteConfig(route, { produces: produces.data })

  const around = [...placement.around, ...interceptors.all(type, member).flat()]
  const origin: RouteOrigin = {
    controller: type.name,
    method: String(member),
    hasBeginRequest: has('beginRequest'),
    takesRequest: sources.some(({ kind }) => kind === 'request' || kind === 'reply'),
    guardsBeforeGroups: placement.guardsBeforeGroups,
    ...(around.length > 0 && { interceptors: around.map(({ name }) => name || '(unnamed)') }),
  }
  origin.callerReader = callerReaderOf(origin, sources, placement)
  addRouteConfig(route, { [kOrigin]: origin })

  honourRefusals(route)
  const use = [...placement.use, ...guards.all(type, member).flat()]
  const hooks = use.map((each) => asGuard(hookOf(each, injector, place)))
  if (hooks.length > 0) addRouteHooks(route, 'onRequest', 'first', hooks)

  const plan: Plan = {
    place,
    type,
    controller: binding,
    app: injector.lifetime,
    member,
    readers,
    interceptors: planInterceptors(around, injector, place),
    hasBegin: has('beginRequest'),
    hasEnd: has('endRequest'),
    givesReply: binding.holdsReply || readers.some((each) => each.givesReply),
    notesEntry: idempotencyOf(route) !== undefined,
    ...addAnswers(route, declared, around.length > 0, scope, place),
  }
  if (plan.status !== 200) addRouteHooks(route, 'onError', 'first', dropPresetStatus)
  if (has('handleError') && route.errorHandler === undefined) useHandleError(route, plan)
  const channel = sources.find((source) => source.kind === 'channel')
  if (endpoint.kind !== undefined) plan.channel = endpoint.kind({ route, scope, sources, place, fail })
  else if (channel !== undefined) fail('IRIS_ARGUMENT', channel.misplaced)
  const { onRequest, preParsing, preValidation, preHandler } = route
  addRouteConfig(route, { [kDeclaredHooks]: { onRequest, preParsing, preValidation, preHandler } })
  route.handler = handlerFor(plan)
  return route
}

/** Gives the route its URL and the schemas of the request, and gives a source and a reader for each argument. */
function addArguments(
  route: RouteOptions,
  { member, methods, route: spelling }: Endpoint,
  placement: Placement,
  place: string,
): { sources: Source[]; readers: Reader[] } {
  const { type, scope, injector, prefix, pathPrefix } = placement
  const fail = failIn(place)
  const signature = signatureOf(type, member, fail)
  const parts = bindParts(signature.sources, route.schema, compilerOf.nearest(scope)!, place)
  const written = typeof spelling === 'string' ? normalPath(spelling) : spelling
  const { path, sources } = bindPath(signature, parts, written, placement, fail)

  const bodiless = bodilessAmong(methods)
  if (bodiless !== undefined && parts.takesBody)
    fail(
      'IRIS_ARGUMENT',
      `it answers ${bodiless}, which has no body. Use Query(schema), or route it to POST, PUT or PATCH only.`,
    )
  const unknown = parts.pathKeys.find((key) => !namesInPath(prefix + path).includes(key))
  if (unknown !== undefined)
    fail(
      'IRIS_ARGUMENT',
      `its schema names the path parameter '${unknown}', which '${prefix + path}' does not have.`,
    )
  for (const [index, source] of sources.entries()) {
    if (source.kind === 'custom') source.check?.(scope, place)
    if (source.kind === 'part' && source.isText) checkText(signature, index, source.name!, fail)
  }

  route.url = prefix + path === '' ? '/' : pathPrefix + path
  if (Object.keys(parts.schema).length > 0) route.schema = parts.schema
  if (Object.keys(parts.shared).length > 0) addRouteConfig(route, { [kSharedParts]: parts.shared })
  useParts(route, sources, fail)
  return {
    sources,
    readers: sources.map((each) => parts.readers.get(each) ?? readerFor(each, injector, place)),
  }
}

/** Gives a path its first slash. A lone slash becomes `''`, which stands for the prefix itself. */
export function normalPath(path: string): string {
  return path === '' || path === '/' ? '' : path.replace(/^\/?/, '/')
}

function callerReaderOf(
  { controller, interceptors: [interceptor] = [] }: RouteOrigin,
  sources: readonly Source[],
  { binding, injector }: Placement,
): string | undefined {
  if (interceptor !== undefined) return `the interceptor ${interceptor}`
  if (sources.some((each) => each.kind === 'custom' && each.isOpaque)) return 'an argument of createArgument'
  const injected = sources.flatMap((each) =>
    each.kind === 'inject' ? injector.plan(each.key, [{ name: controller }]) : [],
  )
  const chain = [binding, ...injected].find(({ requestChain }) => requestChain)?.requestChain
  return chain && `request scope (${chain.join(' -> ')})`
}
