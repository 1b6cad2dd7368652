import type { Guard } from '../../lib/controllers/guard-classes.js'
import { toList } from '../../lib/core/helpers.js'
import { is, rule, type Rules, type Size } from '../../lib/core/options.js'
import { isOrigin } from '../../lib/http/origins.js'
import type { Class } from '../../lib/injection/token.js'
import type { GuardHook } from '../../lib/results/guard.js'

export interface McpOptions {
  /** Where the endpoint is, under the scope's prefix. Default: `'/mcp'`. */
  path?: string
  /** The server's name, as clients show it. Default: `'api'`. */
  name?: string
  /** Default: `'1.0.0'`. */
  version?: string
  /** What a model should know about the tools as a whole. */
  instructions?: string
  /** Guards of the endpoint itself, its list of tools included. */
  use?: GuardHook | Class<Guard> | readonly (GuardHook | Class<Guard>)[]
  /** The origins whose pages may call, and whose hosts a local server answers to. Default: only its own local one. */
  origins?: readonly string[]
  /** A larger answer of a route is a tool error. Default: `'1mb'`. */
  maxResultSize?: Size
}

export const defaults = {
  path: '/mcp',
  name: 'api',
  version: '1.0.0',
  origins: [] as readonly string[],
  maxResultSize: '1mb' as Size,
}

export const rules: Rules<McpOptions> = {
  path: is.text("a path that starts with '/'", /^\//),
  name: is.string,
  version: is.string,
  instructions: is.string,
  use: rule(
    'a guard, or a list of at least one',
    (value) => toList(value).length > 0 && toList(value).every(is.function.test),
  ),
  origins: is.listOf(isOrigin),
  maxResultSize: is.size,
}
