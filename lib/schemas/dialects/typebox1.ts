// TypeBox 1 keeps what JSON Schema cannot say in members such as `~codec`, which are not enumerable.
import { isRecord, isThenable, memoized } from '../../core/helpers.js'
import type { Keywords, Refinement, Verdict } from '../shape.js'
import { isComputed } from './computed.js'
import { kForeign, kKind, kOptional, kRules, kTransform } from './typebox.js'

interface Marks {
  '~kind'?: string
  '~optional'?: true
  '~codec'?: { decode: unknown; encode: unknown }
  '~refine'?: { check: (value: unknown) => unknown; error?: (value: unknown) => string }[]
}

const MARKS = ['~kind', '~unsafe', '~optional', '~readonly', '~immutable', '~codec', '~refine']

export function isTypeBox1(schema: unknown): schema is Keywords & Marks {
  return isRecord(schema) && MARKS.some((mark) => mark in schema)
}

/** One schema of TypeBox 1 as 0.34 spells it; those inside it are left for their turn. Anything else stays as it is. */
export function respell<Schema>(schema: Schema): Schema | Keywords {
  return isTypeBox1(schema) ? respelled(schema) : schema
}

const respelled = memoized((schema: Keywords & Marks): Keywords => {
  const { '~kind': kind, '~optional': isOptional, '~codec': codec, '~refine': refinements = [] } = schema
  const copy: Record<string | symbol, unknown> = {
    [kKind]: kind === 'Never' || kind === 'Array' ? kind : 'Unsafe',
    ...schema,
    ...(kind === 'Enum' && typeOfEnum(schema.enum as unknown[])),
    ...(kind === 'Deferred' && { [kKind]: 'Computed', target: schema.action, ...(schema.options as object) }),
    ...(typeof schema.const === 'bigint' && {
      const: undefined,
      minimum: schema.const,
      maximum: schema.const,
    }),
    ...(isOptional && { [kOptional]: 'Optional' }),
    ...(codec && { [kTransform]: { Decode: codec.decode, Encode: codec.encode } }),
    [kForeign]: true,
  }
  for (const mark of MARKS) delete copy[mark]
  if (isComputed(copy))
    for (const key of ['type', 'action', 'options']) delete (copy as Record<string, unknown>)[key]
  if (refinements.length > 0)
    copy[kRules] = [...refinements.map(toRule), ...((schema[kRules] ?? []) as Refinement[])]
  if (schema.pattern instanceof RegExp)
    Object.assign(copy, { pattern: schema.pattern.source, flags: schema.pattern.flags })
  return copy
})

function toRule({ check, error }: NonNullable<Marks['~refine']>[number]): Refinement {
  const rule = (value: unknown): Verdict => {
    const verdict = check(value)
    // The binder refuses a promise, which would otherwise count as true.
    return isThenable(verdict) ? (verdict as never) : Boolean(verdict) || (error?.(value) ?? false)
  }
  return Object.assign(rule, { precedesTransform: true, seesEncoded: true })
}

/** The keywords that say what an `enum` with no `type` holds, so that text can be converted to it. */
export function typeOfEnum(values: readonly unknown[]): Keywords {
  const types = [...new Set(values.map((value) => (value === null ? 'null' : typeof value)))]
  if (types.length === 0 || types.includes('object')) return {}
  return { type: types.length === 1 ? types[0] : types }
}
