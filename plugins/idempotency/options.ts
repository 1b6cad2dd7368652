import type { IdempotentOptions } from '../../lib/contracts/idempotency.js'
import { is, rule, type Rule, type Rules, type Size } from '../../lib/core/options.js'

export interface IdempotencyOptions {
  /** Seconds for which an answer is kept, where its route does not say. Default: 86400. */
  ttl?: number
  /** A larger body is sent, but not kept. Default: `'1mb'`. */
  maxAnswerSize?: Size
  /** The budget for keys and answers in memory. Default: `'64mb'`. */
  maxMemory?: Size
  /** Under `shared`, the seconds after which the key of a process that died is free. Default: 10. */
  lease?: number
}

export const defaults = { ttl: 86_400, maxAnswerSize: '1mb' as Size, maxMemory: '64mb' as Size, lease: 10 }

export type Settings = typeof defaults & IdempotentOptions

const seconds = (max: number): Rule =>
  rule(
    `a number of seconds above 0, and at most ${max}`,
    (value) => typeof value === 'number' && value > 0 && value <= max,
  )

const ttl = seconds(365 * 86_400)

export const rules: Rules<IdempotencyOptions> = {
  ttl,
  maxAnswerSize: is.size,
  maxMemory: is.size,
  lease: seconds(3600),
}

export const routeRules: Rules<IdempotentOptions> = { required: is.boolean, ttl, caller: is.function }
