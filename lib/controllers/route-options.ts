import type { FastifyInstance, RouteOptions, RouteShorthandOptions } from 'fastify'
import { compilerOf, kSharedParts } from '../contracts/binding.js'
import { idempotencyOf } from '../contracts/idempotency.js'
import { addRouteConfig, BODILESS, kDeclaredHooks, kOrigin, type RouteOrigin } from '../contracts/routes.js'
import { toList } from '../core/helpers.js'
import { addRouteHooks } from '../http/hooks.js'
import type { Binding } from '../injection/bindings.js'
import type { Injector } from '../injection/injector.js'
import type { Class } from '../injection/token.js'
import { namesInPath } from '../paths/template.js'
import { asGuard, honourRefusals } from '../results/guard.js'
import { adopt } from '../schemas/dialects/index.js'
import { answersOf, responseSchemas, successOf } from './answers.js'
import { observed } from './channel.js'
import { guards, interceptors, producedFormats, responses, routeOptions } from './decorators.js'
import type { Endpoint } from './endpoints.js'
import { hookOf, type AnyGuard } from './guard-classes.js'
import { useHandleError } from './handle-error.js'
import { handlerFor, type Plan } from './handler.js'
import { chainOf, type AnyInterceptor } from './interceptors.js'
import { useParts } from './parts.js'
import { bindPath, type PathContext } from './path-arguments.js'
import { readersFor } from './readers.js'
import { RequestParts } from './request-parts.js'
import { failIn, type Fail } from './signature.js'
import type { Source } from './sources.js'

/** What a controller's module and registration put before its own guards and interceptors. */
export interface Surroundings {
  use: readonly AnyGuard[]
  /** How many of `use` come from outside every guarded group. */
  guardsBeforeGroups: number
  around: readonly AnyInterceptor[]
}

/** A controller in its place in the app. */
export interface Placement extends PathContext, Surroundings {
  type: Class
  scope: FastifyInstance
  /** The part of the controller's prefix that `scope.prefix` does not hold. */
  pathPrefix: string
  injector: Injector
  binding: Binding
  /** The guards that `beforeActivation` has added. */
  hooks: readonly AnyGuard[]
}

/** Turns one method into the options of an ordinary Fastify route. */
export function routeFor(endpoint: Endpoint, placement: Placement): RouteOptions {
  const { type, scope, injector, binding, prefix, pathPrefix } = placement
  const { member, methods } = endpoint
  const has = (name: string): boolean => typeof Reflect.get(type.prototype as object, name) === 'function'
  const around = [
    ...placement.around,
    ...interceptors.all(type).flat(),
    ...interceptors.all(type, member).flat(),
  ]
  const origin: RouteOrigin = {
    controller: type.name,
    method: String(member),
    hasBeginRequest: has('beginRequest'),
    guardsBeforeGroups: placement.guardsBeforeGroups,
    ...(around.length > 0 && { interceptors: around.map(({ name }) => name || '(unnamed)') }),
  }
  const place = `${origin.controller}.${origin.method}`
  const fail = failIn(place)

  const written = typeof endpoint.route === 'string' ? normalPath(endpoint.route) : endpoint.route
  const { path, sources, unchecked } = bindPath(type, member, written, placement, fail)
  for (const source of sources) if (source.kind === 'custom') source.check?.(scope, place)
  const given = mergeOptions([
    ...routeOptions.all(type),
    ...routeOptions.all(type, member),
    endpoint.options ?? {},
  ])
  const parts = new RequestParts(place, fail, given.schema)
  const readers = readersFor(sources, parts, { injector, compiler: compilerOf.nearest(scope)!, place })
  checkParts(parts, methods, prefix + path, fail)
  origin.callerReader = callerReaderOf(origin, sources, placement)

  const declared = responses.nearest(type, member).map(({ data }) => ({
    ...data,
    schema: adopt(data.schema, 'output', `${place}: the schema of @Returns`),
    from: data.from && adopt(data.from, 'output', `${place}: 'from' of @Returns`),
  }))
  const [produces] = [...producedFormats.nearest(type, member), ...producedFormats.nearest(type)]
  const { schema, shared } = parts.schemas()
  const text = unchecked.find((name) => !parts.pathKeys().includes(name))
  if (text !== undefined && given.schema?.params === undefined) {
    fail(
      'IRIS_ARGUMENT',
      `its argument would get ':${text}' as text whatever its type, and no types were emitted to check that. ` +
        `In the path, write '{${text}}' for text or '{${text}:int}' for a number, or give the route a params schema.`,
    )
  }
  if (declared.length > 0) schema.response = { ...(schema.response as object), ...responseSchemas(declared) }

  // Fastify copies this and adds keys. From an ordinary object, V8 would give each copy its own hidden class.
  const route = Object.assign(Object.create(null) as RouteOptions, given)
  route.method = methods.length === 1 ? methods[0]! : [...methods]
  route.url = prefix + path === '' ? '/' : pathPrefix + path
  if (Object.keys(schema).length > 0) route.schema = schema
  if (Object.keys(shared).length > 0) addRouteConfig(route, { [kSharedParts]: shared })
  if (produces !== undefined) addRouteConfig(route, { produces: produces.data })
  addRouteConfig(route, { [kOrigin]: origin })
  honourRefusals(route)
  useParts(route, sources, fail)
  const hooks = [
    ...placement.use,
    ...guards.all(type).flat(),
    ...placement.hooks,
    ...guards.all(type, member).flat(),
  ]
  if (hooks.length > 0)
    addRouteHooks(
      route,
      'onRequest',
      'first',
      hooks.map((each) => asGuard(hookOf(each, injector, place))),
    )

  const success = successOf(declared)
  const { answer, statusOf } = answersOf(scope, route, declared, place)
  const plan: Plan = {
    controller: binding,
    app: injector.lifetime,
    member,
    readers,
    hasBegin: has('beginRequest'),
    hasEnd: has('endRequest'),
    status: success?.status ?? 200,
    answer,
    notesEntry: idempotencyOf(route) !== undefined,
  }
  if (has('handleError') && given.errorHandler === undefined) useHandleError(route, plan)
  const channel = sources.find((source) => source.kind === 'channel')
  if (endpoint.kind !== undefined) plan.channel = endpoint.kind({ route, scope, sources, place, fail })
  else if (channel !== undefined) fail('IRIS_ARGUMENT', channel.misplaced)
  if (around.length > 0) {
    plan.chain = chainOf(around, {
      injector,
      method: origin.method,
      place,
      isChannel: plan.channel !== undefined,
      statusOfResult: statusOf,
    })
  } else if (success?.from !== undefined) {
    fail(
      'IRIS_INTERCEPTOR',
      "@Returns has 'from', but no interceptor wraps the result. Add @Around, or remove 'from'.",
    )
  }
  if (plan.channel !== undefined && (around.length > 0 || plan.hasEnd)) plan.channel = observed(plan.channel)
  const { onRequest, preParsing, preValidation, preHandler } = route
  addRouteConfig(route, { [kDeclaredHooks]: { onRequest, preParsing, preValidation, preHandler } })
  route.handler = handlerFor(place, plan)
  return route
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

function checkParts(parts: RequestParts, methods: readonly string[], path: string, fail: Fail): void {
  const bodiless = methods.find((method) => method === 'CONNECT' || BODILESS.includes(method))
  if (bodiless !== undefined && parts.takes('body')) {
    fail(
      'IRIS_ARGUMENT',
      `it answers ${bodiless}, which has no body. Use Query(schema), or route it to POST, PUT or PATCH only.`,
    )
  }
  const names = namesInPath(path)
  const unknown = parts.pathKeys().find((key) => !names.includes(key))
  if (unknown !== undefined)
    fail('IRIS_ARGUMENT', `its schema names the path parameter '${unknown}', which '${path}' does not have.`)
}

const HOOKS = [
  ...['onRequest', 'preParsing', 'preValidation', 'preHandler', 'preSerialization'],
  ...['onSend', 'onResponse', 'onTimeout', 'onError', 'onRequestAbort'],
]

/** Later options win, but hooks add up, and `schema`, `config` and `constraints` merge by key. */
function mergeOptions(list: readonly RouteShorthandOptions[]): RouteShorthandOptions {
  const merged: Record<string, unknown> = {}
  for (const [key, value] of list.flatMap((options): [string, unknown][] => Object.entries(options))) {
    if (value === undefined) continue
    if (HOOKS.includes(key)) merged[key] = [...toList(merged[key]), ...toList(value)]
    else if (['schema', 'config', 'constraints'].includes(key))
      merged[key] = { ...(merged[key] as object), ...value }
    else merged[key] = value
  }
  return merged
}
