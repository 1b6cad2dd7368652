import type { FastifySchema, RouteShorthandOptions } from 'fastify'
import { IrisError } from '../core/errors.js'
import { isRecord } from '../core/helpers.js'
import { checkOptions, is } from '../core/options.js'
import { Annotations, siteOf, type SiteKind } from '../injection/annotations.js'
import { routeDecorators } from '../injection/injectable.js'
import type { Class } from '../injection/token.js'
import type { GuardCheck } from '../results/guard.js'
import type { AnySchema, InferResult } from '../schemas/dialects/index.js'
import type { AnyMethod, CheckedDecorator } from './checks.js'
import type { EndpointKind } from './endpoints.js'
import type { AnyGuard } from './guard-classes.js'
import type { AnyInterceptor, InterceptorCheck } from './interceptors.js'
import { isDecorator, markDecorator, refuseUncalled } from './known-decorators.js'
import { methodsOfVerb } from './method-names.js'
import { argumentSources, sourcesIn, type AnyArgument, type ValuesOf } from './sources.js'

export interface ExplicitRoute {
  methods: readonly string[]
  path: string
  kind?: EndpointKind
}

export interface DeclaredResponse {
  schema: AnySchema
  status: number
  /** The schema of the method's own result, where an interceptor makes the response of that. */
  from?: AnySchema
}

/** Fastify's route options, whose schema may have OpenAPI's `x-` keys. */
export interface RouteSettings extends RouteShorthandOptions {
  // A union, since a schema that is typed by an interface has no index signature.
  schema?: FastifySchema | (FastifySchema & Record<`x-${string}`, unknown>)
}

export const explicitRoutes = new Annotations<ExplicitRoute>()
export const guards = new Annotations<readonly AnyGuard[]>()
export const interceptors = new Annotations<readonly AnyInterceptor[]>()
export const routeOptions = new Annotations<RouteShorthandOptions>()
export const responses = new Annotations<DeclaredResponse>()
export const producedFormats = new Annotations<readonly string[]>()

/** On a service these would seem to protect a call, and do nothing. */
const FOR_ROUTES_ONLY = new Set<object>([guards, interceptors, routeOptions])

/** A decorator for a class or a method, in either dialect. Called on a class, it returns the class. */
export interface ClassOrMethodDecorator {
  <Target extends Class>(target: Target, context?: ClassDecoratorContext): Target
  (method: AnyMethod, context: ClassMethodDecoratorContext): void
  (prototype: object, name: string | symbol, descriptor?: PropertyDescriptor): void
}

export type RouteDecorator<Path extends string> = CheckedDecorator<{ path: Path }>
export type EventsDecorator<Events> = CheckedDecorator<{ events: Events }>

export function recorder<Data>(
  name: string,
  annotations: Annotations<Data>,
  data: Data,
  allowed: readonly SiteKind[] = ['method'],
): ClassOrMethodDecorator {
  return markDecorator((...args: unknown[]) => {
    if (isDecorator(args[0])) refuseUncalled(`What @${name} stands on`)
    const site = siteOf(name, args, allowed)
    annotations.add(site, data)
    if (FOR_ROUTES_ONLY.has(annotations)) routeDecorators.add(site, name)
    return site.kind === 'class' ? args[0] : undefined
  }) as ClassOrMethodDecorator
}

function checkUsage(holds: boolean, message: string): void {
  if (!holds) throw new IrisError('IRIS_DECORATOR', message)
}

/** Refuses guards or interceptors that came out empty. */
export function checkFunctions(owner: string, list: readonly unknown[]): void {
  checkUsage(
    list.length > 0 && list.every(is.function.test),
    `${owner} takes one or more functions and classes. If one is undefined, an import may be circular.`,
  )
}

/** Routes a method of any name, at a path under the controller's. Its name then spells no route. */
export type Verb = <const Path extends string = ''>(path?: Path) => RouteDecorator<Path>

function verb(name: string): Verb {
  return (path, ...others: unknown[]) => {
    checkUsage(
      others.length === 0 && (path === undefined || typeof path === 'string'),
      `@${name} takes only a path, in parentheses: @${name}(). Give options to @Route, and guards to @Use.`,
    )
    return recorder(name, explicitRoutes, { methods: methodsOfVerb(name), path: path ?? '' })
  }
}

/**
 * Routes GET, and HEAD with it, to a method of any name.
 *
 * @example
 * class Pages { @Get('/{slug}/raw') raw(slug: string) { ... } }
 */
export const Get: Verb = verb('Get')
/** Routes POST to a method of any name. */
export const Post: Verb = verb('Post')
/** Routes PUT to a method of any name. */
export const Put: Verb = verb('Put')
/** Routes PATCH to a method of any name. */
export const Patch: Verb = verb('Patch')
/** Routes DELETE to a method of any name. */
export const Delete: Verb = verb('Delete')
/** Routes HEAD to a method of any name. */
export const Head: Verb = verb('Head')
/** Routes OPTIONS to a method of any name. */
export const Options: Verb = verb('Options')
/** Routes TRACE to a method of any name. */
export const Trace: Verb = verb('Trace')
/** Routes CONNECT to a method of any name. */
export const Connect: Verb = verb('Connect')
/** Routes all nine HTTP methods to a method of any name. */
export const Any: Verb = verb('Any')
/** The same as `Any`. */
export const All: Verb = verb('All')

/**
 * The sources of the arguments that follow the path's parameters. It is for standard decorators,
 * which cannot stand on an argument.
 *
 * @example
 * class Movies { @Args(Body(Edit)) PutBy(id: number, edit: Static<typeof Edit>) { ... } }
 */
export function Args<const List extends readonly AnyArgument[]>(
  ...list: List
): CheckedDecorator<{ values: ValuesOf<List> }> {
  return recorder('Args', argumentSources, sourcesIn(list, '@Args'))
}

/**
 * Adds guards, which run before any body is read: the class's first, each in the order written. A guard
 * is an `onRequest` hook, or a class that implements `Guard`. One that throws or replies ends the request.
 *
 * @example
 * class Movies { @Use(basicAuth({ users })) DeleteBy(id: number) { ... } }
 */
export function Use<Hooks extends readonly AnyGuard[]>(
  ...hooks: Hooks & GuardCheck<Hooks>
): ClassOrMethodDecorator {
  checkFunctions('@Use', hooks)
  return recorder('Use', guards, hooks, ['class', 'method'])
}

/**
 * Adds interceptors, the outermost first: functions `(call, next) => result`, or classes that implement
 * `Interceptor`. Those on a class stand around those on its methods.
 *
 * @example
 * class Movies { @Around(Transaction) Post() { ... } }
 */
export function Around<List extends readonly AnyInterceptor[]>(
  ...list: List & InterceptorCheck<List>
): ClassOrMethodDecorator {
  checkFunctions('@Around', list)
  return recorder('Around', interceptors, list, ['class', 'method'])
}

/**
 * Fastify's route options, and `name`. Those on a class serve each of its routes.
 *
 * @example
 * class Movies { @Route({ name: 'movie', schema: { summary: 'One film' } }) GetBy(id: number) { ... } }
 */
export function Route(options: RouteSettings): ClassOrMethodDecorator {
  checkUsage(isRecord(options), '@Route takes an object of route options.')
  const fixed = ['method', 'url', 'path', 'handler', 'use', 'around'].find((key) => key in options)
  checkUsage(
    fixed === undefined,
    `@Route cannot set '${fixed}'. The method's name or @Get gives the route, @Use its guards, and @Around its interceptors.`,
  )
  return recorder('Route', routeOptions, options, ['class', 'method'])
}

/**
 * The schema of the result. Only its fields are sent, in every format. The first with a status
 * under 300 sets the method's status; more of them describe other answers. Where an interceptor
 * wraps the result, `from` is the schema of what the method itself returns.
 *
 * @example
 * class Movies { @Returns(Movie, { status: 201 }) Post() { ... } }
 */
export function Returns<
  const Schema extends AnySchema,
  const Status extends number = 200,
  const From extends AnySchema = Schema,
>(
  schema: Schema,
  options: { status?: Status; from?: From } = {},
): CheckedDecorator<{
  value: InferResult<NoInfer<From>>
  status: Status
  sent: InferResult<NoInfer<Schema>>
}> {
  checkOptions('@Returns', options, { status: is.integer(200, 599), from: is.either(is.object, is.function) })
  checkUsage(
    options.from === undefined || (options.status ?? 200) < 300,
    "@Returns takes 'from' only for a status under 300.",
  )
  return recorder('Returns', responses, { schema, status: options.status ?? 200, from: options.from })
}

/**
 * The formats that data may be sent in, chosen by `Accept`. The first is the default.
 *
 * @example
 * class Movies { @Produces('json', 'xml') Get() { ... } }
 */
export function Produces(...formats: readonly [string, ...string[]]): ClassOrMethodDecorator {
  checkUsage(
    formats.length > 0 && formats.every(is.string.test),
    "@Produces takes formats, such as 'json' and 'xml'.",
  )
  return recorder('Produces', producedFormats, formats, ['class', 'method'])
}
