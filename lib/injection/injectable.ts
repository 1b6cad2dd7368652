import { IrisError } from '../core/errors.js'
import { checkOptions, is, rule } from '../core/options.js'
import { Annotations, siteOf } from './annotations.js'
import { isKey, type Class, type Injected, type Key } from './token.js'

/** One for the app, one for each request, or one for each place that asks. */
export type Scope = 'singleton' | 'request' | 'transient'

export interface InjectableOptions<Keys extends readonly Key[] = readonly Key[]> {
  /** Default: `'singleton'`. */
  scope?: Scope
  /** The constructor's arguments, for compilers that emit no metadata. */
  inject?: Keys
}

export const scopeRule = is.oneOf('singleton', 'request', 'transient')

export const injectRule = rule(
  'a list of classes and tokens (one that is undefined comes from a circular import)',
  (value) => Array.isArray(value) && [...(value as unknown[])].every(isKey),
)

export const injectables = new Annotations<InjectableOptions & { isController?: true }>()

/** What `@Injectable` and `@Controller` say of a class and its ancestors. A class with either needs no provider. */
export function declarationOf(key: Key): { scope: Scope | undefined; isController: boolean } | undefined {
  const all = typeof key === 'function' ? injectables.all(key as Class) : []
  if (all.length === 0) return undefined
  return {
    scope: all.findLast(({ scope }) => scope)?.scope,
    isController: all.some((each) => each.isController),
  }
}

/** `@Inject` on fields and on a constructor's arguments. */
export const injectionPoints = new Annotations<Key>()

/** Where `@Use`, `@Around` and the decorators of route options stand, with their names. */
export const routeDecorators = new Annotations<string>()

/** Guards, interceptors and hooks run only for a controller's routes, so on a service they stop the start. */
export function refuseRouteDecorators(type: unknown): void {
  if (typeof type !== 'function') return
  const [site] = routeDecorators.anywhere(type as Class)
  if (site === undefined || declarationOf(type as Class)?.isController) return
  const { data: decorator, member } = site
  const place = member === undefined ? type.name : `${type.name}.${String(member)}`
  throw new IrisError(
    'IRIS_DECORATOR',
    `@${decorator} does nothing on ${place}, since ${type.name} is no @Controller. Move it to the controller that calls this service.`,
  )
}

/** A class whose constructor accepts these dependencies. With none listed, any class. */
export type Accepting<Keys extends readonly Key[]> = number extends Keys['length']
  ? Class
  : abstract new (...args: Injected<Keys>) => object

/**
 * Marks a class as a service, which can then be injected without being listed in `providers`. It
 * may have `onInit` and `onDispose` methods, and a singleton `onHealthCheck`.
 *
 * @example
 * @Injectable({ scope: 'request', inject: [REQUEST] })
 * class Caller {
 *   constructor(readonly request: FastifyRequest) {}
 * }
 */
export function Injectable<const Keys extends readonly Key[] = readonly Key[]>(
  options: InjectableOptions<Keys> = {},
): <Target extends Accepting<Keys>>(target: Target, context?: ClassDecoratorContext) => Target {
  if (typeof options === 'function')
    throw new IrisError('IRIS_DECORATOR', '@Injectable needs its parentheses: @Injectable().')
  return (...args) => {
    const site = siteOf('Injectable', args, ['class'])
    checkOptions(`@Injectable on ${args[0].name}`, options, { scope: scopeRule, inject: injectRule })
    injectables.add(site, options)
    return args[0]
  }
}
