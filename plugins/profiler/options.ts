import { is, isGuardOption, type Rules } from '../../lib/core/options.js'
import type { GuardHook } from '../../lib/results/guard.js'

export interface ProfilerOptions {
  /** The guards that decide who may use the routes, as in a group's `use`, or false for anyone. Required with `routes`. */
  guard?: GuardHook | readonly GuardHook[] | false
  /** The path under which the routes are. Default: `'/debug'`. */
  prefix?: string
  /** False leaves only the log of slow requests. Default: true. */
  routes?: boolean
  /** The longest recording that may be asked for. Default: 300. */
  maxSeconds?: number
  /** Logs a warning for each request that takes at least this many milliseconds. Default: none. */
  slowRequest?: number
}

/** Marks the profiler's own routes in their `config`, so that `slowRequest` leaves them out. */
export const kSlowOnPurpose = Symbol('slow on purpose')

export const defaults = { prefix: '/debug', routes: true, maxSeconds: 300 }

export const rules: Rules<ProfilerOptions> = {
  guard: isGuardOption,
  prefix: is.text("a path such as '/debug'", /^\//),
  routes: is.boolean,
  maxSeconds: is.integer(1, 86_400),
  slowRequest: is.milliseconds,
}
