import { IrisError } from '../core/errors.js'
import { isRecord, toList } from '../core/helpers.js'
import { checkOptions, is, type Rules } from '../core/options.js'
import { Annotations, siteOf } from '../injection/annotations.js'
import { injectables, injectRule, routeDecorators, type Accepting } from '../injection/injectable.js'
import type { Class, Key } from '../injection/token.js'
import type { AnyMethod, ByCheck, ListsCheck } from './checks.js'
import { isClassFor } from './injected.js'
import { isDecorator, refuseUncalled } from './known-decorators.js'
import { argumentSources, sourcesIn, type AnyArgument, type ValuesOf } from './sources.js'

type Templates = string | readonly string[]
type Lists = Readonly<Record<string, readonly AnyArgument[]>>

export interface ControllerOptions<
  By extends Templates = Templates,
  Keys extends readonly Key[] = readonly Key[],
  Args extends Lists = Lists,
> {
  /** The template of each method's first `By`, such as `'{id:int}'`; or a list, one for each `By` in turn. */
  by?: By
  /** The constructor's arguments, for compilers that emit no metadata. */
  inject?: Keys
  /** Default: `'singleton'`, unless the controller holds something of request scope. */
  scope?: 'singleton' | 'request'
  /** Without decorators: for each method, the sources that follow the path's parameters. */
  args?: Args
  /** Without decorators: for each method, what would stand above it, such as `[Use(guard), Returns(Movie)]`. */
  methods?: Readonly<Record<string, readonly AnyMethod[]>>
}

const rules: Rules<ControllerOptions> = {
  by: is.either(is.string, is.listOf(is.string)),
  inject: injectRule,
  scope: is.oneOf('singleton', 'request'),
  args: is.mapOf(is.array),
  methods: is.mapOf(is.listOf(is.function)),
}

export const controllers = new Annotations<{ prefix: string; by: readonly string[] | undefined }>()

type InstanceOf<Target> = Target extends Class<infer Instance> ? Instance : never

/**
 * Marks a class whose methods are routes under a prefix. It can be called as a plain function, and
 * returns the class.
 *
 * @example
 * export default Controller('/movies', { by: '{id:int}', inject: [MovieService] })(MovieController)
 */
export function Controller<
  const Prefix extends string = '',
  const By extends Templates = [],
  const Keys extends readonly Key[] = readonly Key[],
  const Args extends Lists = Lists,
>(
  prefix?: Prefix,
  options: ControllerOptions<By, Keys, Args> = {},
): <Target extends Accepting<Keys>>(
  target: Target &
    ByCheck<InstanceOf<Target>, Prefix, By> &
    ListsCheck<InstanceOf<Target>, { [Name in keyof Args]: ValuesOf<Args[Name]> }>,
  context?: ClassDecoratorContext,
) => Target {
  if (prefix !== undefined && typeof prefix !== 'string') {
    throw new IrisError(
      'IRIS_DECORATOR',
      "@Controller takes a prefix first, in parentheses: @Controller('/movies').",
    )
  }
  return (...args) => {
    if (isDecorator(args[0])) refuseUncalled(`The controller at '${prefix ?? ''}'`)
    const site = siteOf('Controller', args, ['class'])
    const type = args[0] as Class
    checkOptions<ControllerOptions>(`@Controller on ${type.name}`, options, rules)
    const { by, inject, scope = 'inferred' } = options
    controllers.add(site, { prefix: prefix ?? '', by: by === undefined ? undefined : toList<string>(by) })
    routeDecorators.add(site, 'Controller')
    injectables.add(site, { scope, inject })
    decorateMethods(type, options)
    return args[0]
  }
}

function decorateMethods(type: Class, { args = {}, methods = {} }: ControllerOptions): void {
  const prototype = type.prototype as Record<string, unknown>
  for (const member of Object.keys({ ...args, ...methods })) {
    if (typeof prototype[member] !== 'function') {
      throw new IrisError(
        'IRIS_CONTROLLER',
        `@Controller on ${type.name} names '${member}', which is not one of its methods.`,
      )
    }
  }
  for (const [member, list] of Object.entries(args)) {
    argumentSources.add(
      { kind: 'method', owner: type, member },
      sourcesIn(list, `'args' of ${type.name}.${member}`),
    )
  }
  for (const [member, decorators] of Object.entries(methods)) {
    for (const decorate of decorators.toReversed()) {
      if (applyDecorator(decorate, prototype, member)) continue
      throw new IrisError(
        'IRIS_CONTROLLER',
        `@Controller on ${type.name}: 'methods' of '${member}' holds a function that is no decorator. Write a guard as Use(guard).`,
      )
    }
  }
}

/** Applies a method decorator as TypeScript does. Returns false for a function that acts like a guard. */
function applyDecorator(decorate: AnyMethod, prototype: Record<string, unknown>, member: string): boolean {
  if (decorate.length === 1 || isClassFor('guard', decorate)) return false
  const descriptor = { value: prototype[member] }
  const result = decorate(prototype, member, descriptor) ?? descriptor
  if (!isRecord(result) || typeof result.value !== 'function') return false
  if (result.value !== prototype[member])
    Object.defineProperty(prototype, member, { value: result.value, configurable: true, writable: true })
  return true
}
