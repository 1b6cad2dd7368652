import { IrisError } from '../core/errors.js'
import { toList } from '../core/helpers.js'
import { checkOptions, is, type Rules } from '../core/options.js'
import { Annotations, siteOf } from '../injection/annotations.js'
import { injectables, injectRule, type Accepting } from '../injection/injectable.js'
import type { Class, Key } from '../injection/token.js'
import type { AnyMethod, ByCheck, ListsCheck } from './checks.js'
import { chainDecorators, NO_DECORATOR } from './combine.js'
import { isDecorator, refuseUncalled } from './known-decorators.js'
import { argumentSources, failIn, sourcesIn, type AnyArgument, type ValuesOf } from './sources.js'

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
    const { by, inject, scope } = options
    controllers.add(site, { prefix: prefix ?? '', by: by === undefined ? undefined : toList<string>(by) })
    injectables.add(site, { scope, inject, isController: true })
    decorateMethods(type, options)
    return args[0]
  }
}

function decorateMethods(type: Class, { args = {}, methods = {} }: ControllerOptions): void {
  const prototype = type.prototype as Record<string, unknown>
  const fail = (problem: string): never => failIn(`@Controller on ${type.name}`)('IRIS_CONTROLLER', problem)
  for (const member of Object.keys({ ...args, ...methods }))
    if (typeof prototype[member] !== 'function') fail(`'${member}' is not one of its methods.`)
  for (const [member, list] of Object.entries(args)) {
    const sources = sourcesIn(list, `'args' of ${type.name}.${member}`)
    argumentSources.add({ kind: 'method', owner: type, member }, sources)
  }
  for (const [member, decorators] of Object.entries(methods)) {
    if (decorators.length === 0) continue
    const decorate = chainDecorators(decorators, () =>
      fail(`'methods' of '${member}' holds a function that ${NO_DECORATOR}`),
    )
    const { value } = decorate(prototype, member, { value: prototype[member] }) as { value: unknown }
    if (value !== prototype[member])
      Object.defineProperty(prototype, member, { value, configurable: true, writable: true })
  }
}
