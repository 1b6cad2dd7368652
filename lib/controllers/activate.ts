import type { FastifyInstance } from 'fastify'
import { addStreamingRoute } from '../compat/multipart.js'
import { inheritLateDecorators } from '../compat/late-decorators.js'
import { ALL_METHODS } from '../contracts/routes.js'
import { isOnlyDescribed } from '../contracts/services.js'
import { IrisError } from '../core/errors.js'
import { toList } from '../core/helpers.js'
import type { Injector } from '../injection/injector.js'
import { box } from '../injection/pending.js'
import { joinPaths, parseTemplate } from '../paths/template.js'
import type { GuardCheck } from '../results/guard.js'
import { controllers } from './controller.js'
import { checkFunctions, guards, interceptors, type RouteSettings } from './decorators.js'
import { endpointsOf, type Endpoint } from './endpoints.js'
import type { AnyGuard } from './guard-classes.js'
import { isDecorator, refuseUncalled } from './known-decorators.js'
import { refuseUnplanned } from './instance.js'
import { kStreamsBody } from './parts.js'
import { normalPath, routeFor, type Placement } from './route-options.js'
import { failIn } from './sources.js'

/** What a controller's `afterActivation` is given. */
export interface AfterActivation {
  /** The controller's own Fastify scope, for `onErrorCode`, hooks and plain routes. */
  app: FastifyInstance
  /** Each route that a method became, with its whole path. */
  routes: readonly { methods: readonly string[]; path: string; member: string }[]
}

/** What a controller's `beforeActivation` is given. */
export interface BeforeActivation extends Pick<AfterActivation, 'app'> {
  /** Routes a method by hand. Its name then spells no route. */
  handle(
    this: void,
    method: string | readonly string[],
    path: string,
    member: string,
    options?: RouteSettings,
  ): void
  /** Adds guards to each of the controller's routes, as `@Use` on the class does. */
  use<Hooks extends readonly AnyGuard[]>(this: void, ...hooks: Hooks & GuardCheck<Hooks>): void
}

/** A controller, with what its registration and its module give it. `place` names its entry in their options. */
export type Listed = Pick<Placement, 'type' | 'prefix' | 'use' | 'guardsBeforeGroups' | 'around'> & {
  place: string
}

/** Checks a controller and its dependencies. Gives the function that adds its routes, once the singletons are made. */
export function prepareController(
  app: FastifyInstance,
  listed: Listed,
  injector: Injector,
): () => Promise<void> {
  const { type, place } = listed
  if (isDecorator(type)) refuseUncalled(place)
  const declared = typeof type === 'function' ? controllers.all(type) : []
  if (declared.length === 0) {
    const what =
      typeof type === 'function'
        ? `(${type.name}) needs @Controller('/path').`
        : 'is not a class. Is an import circular?'
    throw new IrisError('IRIS_CONTROLLER', `${place} ${what}`)
  }
  const ownPrefix = normalPath(declared.at(-1)!.prefix).replace(/\/$/, '')
  const by = declared.findLast((each) => each.by !== undefined)?.by ?? []
  parseTemplate(ownPrefix)
  const binding = injector.plan(type)
  const fail = failIn(type.name)
  const has = (name: string): boolean => name in type || name in type.prototype

  /** Calls `beforeActivation` or `afterActivation`: the static member, or else that of the singleton. */
  async function callMember(name: string, instance: object | undefined, activation: object): Promise<void> {
    const owner = [type, instance].find((each) => each !== undefined && name in each)
    if (owner === undefined && name in type.prototype) {
      fail(
        'IRIS_CONTROLLER',
        `it is made for each request, so there is no instance to call ${name} on. Make that static.`,
      )
    }
    if (owner !== undefined)
      await Reflect.apply(Reflect.get(owner, name) as () => unknown, owner, [activation])
  }

  /** `pathPrefix` is the part of the controller's prefix that `scope.prefix` does not hold. */
  async function addRoutes(scope: FastifyInstance, pathPrefix: string): Promise<void> {
    // An activation that is not static may add routes, so even a description needs that instance.
    const isNeeded =
      !isOnlyDescribed() || ['beforeActivation', 'afterActivation'].some((name) => name in type.prototype)
    const [instance] =
      binding.isSingleton && isNeeded ? ((await box(binding.get(injector.lifetime))) as [object]) : []
    refuseUnplanned(type, instance, binding.isSingleton)

    const byHand: Endpoint[] = []
    const use = [...listed.use, ...guards.all(type).flat()]
    const before: BeforeActivation = {
      app: scope,
      use(...added) {
        checkFunctions(`use() of ${type.name}`, added)
        use.push(...added)
      },
      handle(method, route, member, options) {
        if (typeof Reflect.get(type.prototype as object, member) !== 'function') {
          fail('IRIS_CONTROLLER', `handle() names '${member}', which is not one of its methods.`)
        }
        byHand.push({ member, methods: toList(method).map((each) => each.toUpperCase()), route, options })
      },
    }
    await callMember('beforeActivation', instance, before)

    const endpoints = endpointsOf(type, byHand).map((endpoint) => withSupportedMethods(endpoint, scope))
    if (endpoints.length === 0 && !has('beforeActivation')) {
      fail(
        'IRIS_CONTROLLER',
        "it has no routes. A route's name starts with a capitalised verb, as in Get or PostLogin.",
      )
    }
    const around = [...listed.around, ...interceptors.all(type).flat()]
    const prefix = joinPaths(scope.prefix, pathPrefix)
    const placement = { ...listed, scope, injector, binding, use, around, by, prefix, ownPrefix, pathPrefix }
    const planned = endpoints.map((endpoint) => routeFor(endpoint, placement))
    const routes = endpoints.map(({ methods, member }, index) => ({
      methods,
      path: joinPaths(scope.prefix, planned[index]!.url),
      member: String(member),
    }))
    await injector.start()
    for (const route of planned) {
      if (kStreamsBody in route.config!) await addStreamingRoute(scope, route)
      else scope.route(route)
    }
    await callMember('afterActivation', instance, { app: scope, routes } satisfies AfterActivation)
  }

  return async () => {
    const prefix = listed.prefix + ownPrefix
    // Each Fastify scope has request and reply classes of its own, and many of those slow every route down.
    if (!has('beforeActivation') && !has('afterActivation')) return addRoutes(app, prefix)
    const controller = async (scope: FastifyInstance): Promise<void> => {
      inheritLateDecorators(app, scope)
      await addRoutes(scope, '')
    }
    await app.register(controller, { prefix })
  }
}

/** With `isolate`, only the app itself can add CONNECT to its methods. Until it does, `Any` goes without. */
function withSupportedMethods(endpoint: Endpoint, scope: FastifyInstance): Endpoint {
  const { methods, member } = endpoint
  if (!methods.includes('CONNECT') || scope.supportedMethods.includes('CONNECT')) return endpoint
  if (methods === ALL_METHODS) return { ...endpoint, methods: methods.filter((each) => each !== 'CONNECT') }
  throw new IrisError(
    'IRIS_ISOLATE',
    `${String(member)} answers CONNECT, which 'isolate' does not add to the app. Call app.addHttpMethod('CONNECT') above iris.`,
  )
}
