import { is, type Rules } from '../../lib/plugin/options.js'
import type { Formats } from '../../lib/schemas/formats.js'
import type { Limits } from '../../lib/schemas/limits.js'

export interface BindingOptions {
  /** String formats of your own, for `Type.String({ format })`: a pattern or a test, by name. Default: none. */
  formats?: Formats
  /** Bounds on what a request may hold. The size of a body is Fastify's `bodyLimit`. */
  limits?: Partial<Limits>
}

export const rules: Rules<BindingOptions> = {
  formats: is.mapOf(is.either(is.regexp, is.function)),
  limits: is.object,
}

export const limitRules: Rules<Partial<Limits>> = {
  depth: is.integer(1, 500),
  keys: is.integer(1),
  index: is.integer(0),
  digits: is.integer(20),
  errors: is.integer(1),
}
