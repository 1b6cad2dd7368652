import type { StaticDecode, TSchema } from '@sinclair/typebox'
import { keywordsOf, type Keywords } from './shape.js'

/** Nothing or `true` for a good value; else a message, or a message for each field at fault. */
export type Verdict = undefined | void | boolean | string | Readonly<Record<string, string | undefined>>

export type Rule = (value: unknown) => Verdict

export const kRules = Symbol.for('fastify-iris.rules')

export function rulesOf(schema: Keywords): readonly Rule[] {
  return (schema[kRules] as Rule[] | undefined) ?? []
}

/**
 * Adds a validation step of your own to a schema, for rules across fields. It runs once the value
 * has passed the schema and been decoded, and must not be async.
 *
 * @example
 * const Stay = Refine(Type.Object({ from: Type.Date(), to: Type.Date() }), ({ from, to }) =>
 *   to > from ? undefined : { to: 'Must be after from' },
 * )
 */
export function Refine<Schema extends TSchema>(
  schema: Schema,
  rule: (value: StaticDecode<Schema>) => Verdict,
): Schema {
  return { ...schema, [kRules]: [...rulesOf(keywordsOf(schema)), rule] }
}
