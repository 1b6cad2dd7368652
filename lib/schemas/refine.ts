import type { StaticDecode, TSchema } from '@sinclair/typebox'
import { checkOptions, is } from '../plugin/options.js'
import { keywordsOf, type Keywords } from './shape.js'
import { TransformKind } from './typebox.js'

/** Nothing or `true` for a good value; else a message, or a message for each field at fault. */
export type Verdict = undefined | void | boolean | string | Readonly<Record<string, string | undefined>>

export interface Rule {
  (value: unknown): Verdict
  /** A transform that is put on the schema later must not change what this rule sees. */
  precedesTransform: boolean
}

/** Not a symbol, so that no copy of a schema loses its rules in silence. */
export const kRules = 'irisRules'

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
  checkOptions('Refine', { schema, rule }, { schema: is.object, rule: is.function }, ['schema', 'rule'])
  const added: Rule = Object.assign((value: unknown) => rule(value), {
    precedesTransform: !(TransformKind in schema),
  })
  return { ...schema, [kRules]: [...rulesOf(keywordsOf(schema)), added] }
}
