// Reads the description's JSON Schemas, for both the types and the decodings.
import { isRecord } from '../../lib/core/helpers.js'
import { kValueKind, type Json } from '../../lib/description/model.js'

export interface Schema extends Json {
  [kValueKind]?: string
  $ref?: string
  type?: string | string[]
  enum?: unknown[]
  allOf?: Schema[]
  anyOf?: Schema[]
  oneOf?: Schema[]
  properties?: Record<string, Schema>
  required?: string[]
  patternProperties?: Record<string, Schema>
  additionalProperties?: Schema | boolean
  unevaluatedProperties?: Schema | boolean
  prefixItems?: Schema[]
  items?: Schema | boolean
  minItems?: number
}

export function componentOf(ref: string): string {
  return ref.slice(ref.lastIndexOf('/') + 1)
}

export function isNever({ not }: Schema): boolean {
  return isRecord(not) && Object.keys(not).length === 0
}

/** The values of a `const` or an `enum`, if they are all scalars that stay as JSON has them. */
export function constantsOf(schema: Schema): unknown[] | undefined {
  const values = 'const' in schema ? [schema.const] : schema.enum
  return schema[kValueKind] === undefined && values?.every((each) => Object(each) !== each)
    ? values
    : undefined
}

/** JSON's types, with a kind such as `date` in place of the type that carries it. None stands for any value. */
export function typesOf(schema: Schema): string[] {
  const implied = (schema.properties ?? schema.patternProperties) ? 'object' : schema.items ? 'array' : []
  const types = [schema.type ?? implied].flat().map((type) => (type === 'integer' ? 'number' : type))
  const kind = schema[kValueKind]
  return kind === undefined ? types : [kind, ...types.filter((type) => type === 'null')]
}

/** The schemas of the values under keys that an object does not name. */
export function othersOf(schema: Schema): Schema[] {
  const rest = schema.additionalProperties ?? schema.unevaluatedProperties
  const others = [
    ...Object.values(schema.patternProperties ?? {}),
    ...(rest ? [rest === true ? {} : rest] : []),
  ]
  const isBare = rest === undefined && schema.properties === undefined
  return others.length === 0 && isBare ? [{}] : others
}

/** The schema of a list's items after its `prefixItems`, if it may have any. */
export function restOf({ items, prefixItems = [], maxItems }: Schema): Schema | undefined {
  if (items === false || maxItems === prefixItems.length) return undefined
  return typeof items === 'object' ? items : {}
}

export class Schemas {
  constructor(readonly components: Record<string, Schema>) {}

  /** What a value may be, as schemas with no reference, union or intersection at the top. */
  alternatives({ $ref, allOf = [], anyOf, oneOf, ...own }: Schema): Schema[] {
    const parts = [...($ref === undefined ? [] : [this.components[componentOf($ref)]!]), ...allOf]
    const unions = [...parts.map((part) => [part]), anyOf ?? [{}], oneOf].filter(
      (union) => union !== undefined,
    )
    return unions.reduce<Schema[]>(
      (found, union) => {
        const branches = union.flatMap((each) => (isEmpty(each) ? [each] : this.alternatives(each)))
        return found.flatMap((first) => branches.map((second) => merged(first, second)))
      },
      [own],
    )
  }

  mayBeText(schema: Schema): boolean {
    return this.alternatives(schema).some(
      (each) => !isNever(each) && (typesOf(each).length === 0 || typesOf(each).includes('string')),
    )
  }

  /** Whether a value of the schema may hold a date, a big integer or bytes. */
  hasKinds(schema: unknown, seen = new Set<unknown>()): boolean {
    if (typeof schema !== 'object' || schema === null || seen.has(schema)) return false
    seen.add(schema)
    const { $ref, [kValueKind]: kind } = schema as Schema
    const target = typeof $ref === 'string' ? this.components[componentOf($ref)] : undefined
    return (
      kind !== undefined ||
      [target, ...Object.values<unknown>(schema as Json)].some((each) => this.hasKinds(each, seen))
    )
  }
}

function isEmpty(schema: Schema): boolean {
  return Reflect.ownKeys(schema).length === 0
}

function merged(first: Schema, second: Schema): Schema {
  const both = { ...first, ...second }
  if (first.required && second.required) both.required = [...new Set([...first.required, ...second.required])]
  if (first.properties && second.properties) {
    const shared = Object.entries(first.properties)
      .filter(([key]) => Object.hasOwn(second.properties!, key))
      .map(([key, field]): [string, Schema] => [key, { allOf: [field, second.properties![key]!] }])
    both.properties = { ...first.properties, ...second.properties, ...Object.fromEntries(shared) }
  }
  return both
}
