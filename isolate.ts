// `isolate: true`: the plugins load in a child scope, which Fastify's encapsulation keeps from the app's
// own routes. This file makes that scope, puts its methods on the app, and refuses what cannot work outside it.
import type { FastifyInstance, RouteOptions } from 'fastify'
import { inheritLateDecorators } from './lib/compat/late-decorators.js'
import { ScopeValue } from './lib/compat/scopes.js'
import { isIsolated, isolatedFrom, isolatedScopeOf } from './lib/contracts/isolation.js'
import { ownSwaggerScopes } from './lib/contracts/late-plugins.js'
import { nameOfRoute } from './lib/contracts/routes.js'
import { IrisError } from './lib/core/errors.js'
import { contentSchemasOf } from './lib/http/route-schemas.js'
import { templateIn } from './lib/paths/template.js'
import { honourResultsIn } from './lib/results/guard.js'
import { mentionsRule, mentionsUpload } from './lib/schemas/dialects/index.js'

/** The options of `iris` that refuse requests, and the names of their plugins. */
const GUARDS = { basicAuth: 'basic-auth', csrf: 'csrf' } as const

type GuardOption = keyof typeof GUARDS
type GivenGuards = Partial<Record<GuardOption, unknown>>
type Method = (this: FastifyInstance, ...args: unknown[]) => unknown

const guardsOf = new ScopeValue<GuardOption[]>()

function refuse(problem: string): never {
  throw new IrisError('IRIS_ISOLATE', problem)
}

/** Calls `load` with a new child scope of the app. */
export async function isolate(
  app: FastifyInstance,
  options: GivenGuards,
  load: (scope: FastifyInstance) => Promise<void>,
): Promise<void> {
  if (isolatedScopeOf.own(app) !== undefined)
    refuse("iris is registered twice in one scope with 'isolate'. Give one of them all the controllers.")
  if (app.hasPlugin('fastify-iris/problems')) {
    refuse(
      "'isolate' would have no effect, since iris or one of its plugins, such as mvc, views or openapi, " +
        'already covers this scope. Remove that registration, and give its options to this one.',
    )
  }
  checkGuards(app, options)
  honourResultsIn(app)
  await app.register(async function isolated(scope) {
    isolatedFrom.set(scope, app)
    isolatedScopeOf.set(app, scope)
    inheritLateDecorators(app, scope)
    await load(scope)
    exposeMethods(app, scope)
  })
  app.addHook('onRoute', function (route) {
    if (!isIsolated(this)) checkOwnRoute(route)
  })
}

/** A guard of `iris` usually covers every route, so its narrower reach is never left unsaid. */
function checkGuards(app: FastifyInstance, options: GivenGuards): void {
  const forgotten = guardsOf.nearest(app)?.find((guard) => options[guard] === undefined)
  if (forgotten !== undefined) {
    refuse(
      `The option '${forgotten}' of the outer iris does not guard the controllers of the one at '${app.prefix || '/'}'. ` +
        `Give this one '${forgotten}' too, or '${forgotten}: false'.`,
    )
  }
  const guards = (Object.keys(GUARDS) as GuardOption[]).filter((guard) => options[guard])
  guardsOf.set(app, guards)
  for (const guard of guards) {
    process.emitWarning(
      `With 'isolate', the option '${guard}' guards only the routes of iris, and none of the app's own. ` +
        `To guard those too, register 'fastify-iris/${GUARDS[guard]}' on the app in its place.`,
      { code: 'IRIS_ISOLATED_GUARD' },
    )
  }
}

/** Refuses a route of the app's own that asks for something which Fastify would ignore. */
function checkOwnRoute(route: RouteOptions): void {
  const { body, querystring, query, params, headers } = (route.schema ?? {}) as Record<string, unknown>
  const schemas = [body, querystring, query, params, headers].flatMap(contentSchemasOf)
  const feature = [
    templateIn(route.url) !== undefined && 'a path template',
    mentionsRule(schemas) && 'a Refine rule',
    mentionsUpload(schemas) && 'an Upload',
  ].find(Boolean)
  if (feature)
    refuse(
      `${nameOfRoute(route)} has ${feature}, which 'isolate' keeps from it. Move the route into a controller.`,
    )
}

const PROPERTIES = ['container', 'hooks', 'isReady'] as const
const METHODS = ['run', 'shutdown', 'urlFor', 'listRoutes', 'clearCache', 'renderView', 'swagger']
/** Fastify cannot add a scope or a route to a plugin that has loaded. */
const SCOPE_METHODS = ['group', 'mount', 'socket']

/** Puts the decorators of the isolated scope on the app. A name that the app has already stays the app's. */
function exposeMethods(app: FastifyInstance, scope: FastifyInstance): void {
  function expose(name: string, value: unknown): void {
    if (scope.hasDecorator(name) && !app.hasDecorator(name)) app.decorate(name, value)
  }
  if (Object.hasOwn(scope, 'swagger') && !app.hasDecorator('swagger')) ownSwaggerScopes.add(app)

  expose('macros', scope.macros)
  for (const name of PROPERTIES) {
    expose(name, {
      getter(this: FastifyInstance) {
        return Reflect.get(scope, name, this)
      },
    })
  }
  for (const name of METHODS)
    expose(name, (...args: unknown[]) => (Reflect.get(scope, name) as Method).apply(scope, args))
  // Only once ready, so that a later @fastify/websocket of the app's meets the refusal of `realtime`, with its fix.
  app.addHook('onReady', async () => expose('injectWS', Reflect.get(scope, 'injectWS')))
  for (const name of SCOPE_METHODS) expose(name, () => refuseOutside(name))
  expose(
    'onErrorCode',
    function (this: FastifyInstance, ...args: Parameters<FastifyInstance['onErrorCode']>) {
      ;(isolatedScopeOf.own(this) ?? refuseOutside('onErrorCode')).onErrorCode(...args)
      return this
    },
  )
}

function refuseOutside(method: string): never {
  refuse(
    `app.${method} cannot work here, since iris has 'isolate'. ` +
      "Call it on the 'app' that a controller's beforeActivation is given, or remove 'isolate'.",
  )
}
