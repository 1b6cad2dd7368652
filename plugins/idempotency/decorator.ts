import type { IdempotentOptions } from '../../lib/contracts/idempotency.js'
import { recorder, routeOptions, type ClassOrMethodDecorator } from '../../lib/controllers/decorators.js'
import { IrisError } from '../../lib/core/errors.js'
import { checkOptions } from '../../lib/core/options.js'
import { routeRules } from './options.js'

/**
 * Runs a write once for each `Idempotency-Key`, and gives a retry the first answer. On a class, it serves every write.
 *
 * @example
 * class Payments { @Idempotent({ required: true }) Post(@Body(Payment) payment: Payment) { ... } }
 */
export function Idempotent(options: IdempotentOptions = {}, ...others: never[]): ClassOrMethodDecorator {
  if (others.length > 0 || typeof options === 'function')
    throw new IrisError('IRIS_DECORATOR', '@Idempotent needs its parentheses: @Idempotent().')
  checkOptions('@Idempotent', options, routeRules)
  return recorder('Idempotent', routeOptions, { config: { idempotent: options } }, ['class', 'method'])
}
