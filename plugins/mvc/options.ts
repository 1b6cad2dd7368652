import type { Guard } from '../../lib/controllers/guard-classes.js'
import type { AnyInterceptor } from '../../lib/controllers/interceptors.js'
import { toList } from '../../lib/core/helpers.js'
import { is, rule, type Rules } from '../../lib/core/options.js'
import type { Provider } from '../../lib/injection/recipes.js'
import type { Class } from '../../lib/injection/token.js'
import type { GuardHook } from '../../lib/results/guard.js'

/** One part of an app, as a plain object. */
export interface Module {
  /** Goes before the prefix of each of its controllers. Default: none. */
  prefix?: string
  controllers?: readonly Class[]
  /** They serve the whole app, as if they stood in the `providers` beside `modules`. */
  providers?: readonly Provider[]
  /** Guards of its controllers, which run before their own. */
  use?: GuardHook | Class<Guard> | readonly (GuardHook | Class<Guard>)[]
  /** Interceptors of its controllers, the outermost first. */
  around?: AnyInterceptor | readonly AnyInterceptor[]
}

export interface MvcOptions {
  /** Classes with `@Controller`. */
  controllers?: readonly Class[]
  /** Services for this scope and those inside it. A class with `@Injectable` needs no listing. */
  providers?: readonly Provider[]
  /** Providers that win in every scope of the app, for tests. One that replaces nothing is reported. */
  overrides?: readonly Provider[]
  /** Parts of the app, each with its controllers, providers, guards and interceptors. */
  modules?: readonly Module[]
  /** Guards, before all others, for these controllers and those registered later in this scope or inside it. */
  use?: Module['use']
  /** Interceptors, the outermost first, for these controllers and those registered later in this scope or inside it. */
  around?: AnyInterceptor | readonly AnyInterceptor[]
  /** Goes before the prefix of each controller. Default: none. */
  prefix?: string
  /**
   * How many milliseconds closing waits for methods that have outlived their client, before it
   * disposes their services. Default: 2,000.
   */
  disposeTimeout?: number
}

export const defaults = {
  disposeTimeout: 2000,
}

const functions = rule(
  'a function or a class, or a list of them (one that is undefined comes from a circular import)',
  is.either(is.function, is.listOf(is.function)).test,
)

export const rules: Rules<MvcOptions> = {
  modules: is.array,
  use: rule(
    `${functions.expected}, and not an empty list`,
    (value) => functions.test(value) && toList(value).length > 0,
  ),
  around: functions,
  controllers: is.array,
  providers: is.array,
  overrides: is.array,
  prefix: is.text("a path that starts with '/'", /^(?:\/|$)/),
  disposeTimeout: is.milliseconds,
}

export const moduleRules: Rules<Module> = {
  prefix: rules.prefix,
  controllers: rules.controllers,
  providers: rules.providers,
  use: functions,
  around: functions,
}
