// The keywords of a request's schema that look like a rule, and could never refuse a value.
import { isRecord } from '../../core/helpers.js'
import type { Shape } from '../shape.js'
import { marksOf } from './marks.js'

const NUMBERS = ['number', 'integer', 'bigint']
const LISTS = ['array', 'tuple']

/** The kinds that have a rule of their own, each with its keywords. JSON Schema passes them over for any other type. */
const RULES = [
  { kinds: ['string'], name: 'text', keywords: ['minLength', 'maxLength', 'pattern'] },
  { kinds: ['string', ...NUMBERS], name: 'text and numbers', keywords: ['format'] },
  {
    kinds: NUMBERS,
    name: 'numbers',
    keywords: ['minimum', 'maximum', 'exclusiveMinimum', 'exclusiveMaximum', 'multipleOf'],
  },
  { kinds: LISTS, name: 'lists', keywords: ['minItems', 'maxItems', 'uniqueItems', 'items', 'contains'] },
  { kinds: ['object'], name: 'objects', keywords: ['minProperties', 'maxProperties', 'properties'] },
]

const RULE_OF = new Map(RULES.flatMap((rule) => rule.keywords.map((keyword) => [keyword, rule] as const)))

const TYPED = ['string', 'boolean', 'object', ...NUMBERS, ...LISTS]

/** Throws a plain `Error` for the first among these shapes. A Standard Schema has its library's rules. */
export function refuseIdleKeywords(shapes: ReadonlySet<Shape>): void {
  // In a list of types, each branch has the keywords of all.
  const listed = new Map<Shape, readonly Shape[]>()
  for (const shape of shapes)
    if (shape.kind === 'union' && shape.isTypeList)
      for (const each of shape.branches) listed.set(each, shape.branches)
  for (const shape of shapes) {
    const fault = faultOf(shape, listed.get(shape) ?? [shape])
    if (fault !== undefined && marksOf(shape.schema).dialect !== 'standard') throw new Error(fault)
  }
}

function faultOf({ kind, schema }: Shape, types: readonly Shape[]): string | undefined {
  if (kind === 'custom') return undefined
  if (schema.enum !== undefined && !Array.isArray(schema.enum))
    return "'enum' must be a list. For an enum of TypeScript, write Type.Enum(Role)"
  if (schema.required === true)
    return "'required' lists the fields of an object. In TypeBox, a field is required unless it is Type.Optional"
  for (const flag of ['uniqueItems', 'readOnly'])
    if (typeof (schema[flag] ?? false) !== 'boolean') return `'${flag}' must be true or false`
  if ((schema.then ?? schema.else) !== undefined && schema.if === undefined)
    return "'then' and 'else' need an 'if'"
  if (
    kind === 'date' &&
    schema.unix === undefined &&
    !/^(?:date|(?:iso-)?date-time)$/.test((schema.format as string) ?? 'date')
  )
    return "a Type.Date takes the format 'date' or 'date-time'"
  if (!TYPED.includes(kind)) return undefined
  for (const keyword of Object.keys(schema)) {
    const rule = RULE_OF.get(keyword)
    if (rule === undefined || types.some((each) => rule.kinds.includes(each.kind))) continue
    if (saysNothing(schema[keyword])) continue
    const advice = LISTS.includes(kind)
      ? "Remove it, use 'minItems' or 'maxItems', or put it on the items"
      : 'Remove it, or change the type'
    return `'${keyword}' is a rule for ${rule.name}, so it would do nothing for the type '${kind}'. ${advice}`
  }
  return undefined
}

/** Generators write `uniqueItems: false` and `properties: {}` on every schema. */
function saysNothing(value: unknown): boolean {
  return value === undefined || value === false || (isRecord(value) && Object.keys(value).length === 0)
}
