import { escapeRegExp, isRecord, once } from '../../core/helpers.js'
import { JSON_TYPES, pick } from '../keywords.js'
import {
  ANY,
  descendants,
  linkTo,
  unlinked,
  type Keywords,
  type LeafKind,
  type Rest,
  type Shape,
} from '../shape.js'
import { keyPattern, needsUnicode } from '../text.js'
import { assertionsOf, refuseUnreadable } from './assertions.js'
import { compute, isComputed } from './computed.js'
import { bothLater, intersect, withUnevaluated } from './intersect.js'
import { kLibrary, kOpenTuple, kValidatedByLibrary, type LibraryOf } from './library.js'
import { resolveReference, type SharedSchemas } from './references.js'
import { kUntyped } from './standard.js'
import { customCheckOf, kForeign, kKind, kOptional, kRules, kUpload, transformOf } from './typebox.js'
import { respell } from './typebox1.js'

const LEAVES = new Map<unknown, LeafKind>([
  ['null', 'null'],
  ['undefined', 'undefined'],
  ['void', 'undefined'],
  ['boolean', 'boolean'],
  ['number', 'number'],
  ['integer', 'integer'],
  ['bigint', 'bigint'],
  ['string', 'string'],
  ['RegExp', 'string'],
  ['Date', 'date'],
  ['Uint8Array', 'bytes'],
])

/** Reduces a schema to its shape. It throws a plain `Error` for a schema that cannot work. */
export function readSchema(root: object, shared: SharedSchemas): Shape {
  const shape = new SchemaReader(shared).read(root)
  // This follows every link, so a reference that leads nowhere fails here and not in a request.
  for (const each of descendants(shape)) refuseEmptyCycle(each)
  const library = (root as Keywords)[kLibrary] as LibraryOf | undefined
  return library === undefined ? shape : { ...shape, library: library(shared) }
}

export function refuseEmptyCycle(shape: Shape, trail: readonly Shape[] = []): void {
  if (trail.includes(shape)) throw new Error('it refers to itself with no object or list in between')
  const next = shape.kind === 'link' ? [shape.target()] : shape.kind === 'union' ? shape.branches : []
  for (const each of next) refuseEmptyCycle(each, [...trail, shape])
}

function stringShape(schema: Keywords): Shape {
  const { type, source, pattern, flags } = schema as Record<string, string | undefined>
  const given = type === 'RegExp' ? source : pattern
  const isUnicode = kForeign in schema
  if (given === undefined) return { kind: 'string', schema, isUnicode }
  const usualFlags = isUnicode || needsUnicode(given) ? 'u' : ''
  return { kind: 'string', schema, isUnicode, pattern: { source: given, flags: flags ?? usualFlags } }
}

/** Whether a schema says what an object holds. JSON Schema needs no `type` for that, and a response must still be filtered. */
function describesFields(schema: Keywords): boolean {
  if (schema.properties !== undefined) return true
  return kValidatedByLibrary in schema && isRecord(schema.patternProperties ?? schema.additionalProperties)
}

/** The same for a list. */
function describesItems(schema: Keywords): boolean {
  return kValidatedByLibrary in schema && schema.items !== undefined && (schema.type ?? 'array') === 'array'
}

function patternOfKeys(keys: readonly unknown[]): RegExp {
  const escaped = keys.map((key) => escapeRegExp(String(key)))
  return new RegExp(`^(?:${escaped.join('|')})$`)
}

export class SchemaReader {
  readonly #shapes = new Map<Keywords, Shape>()
  /** The schemas around the one being read, innermost last. */
  protected around: readonly Keywords[] = []

  constructor(protected readonly shared: SharedSchemas) {}

  read(written: unknown): Shape {
    if (typeof written === 'boolean') return { kind: written ? 'any' : 'never', schema: {} }
    this.check(written)
    const schema = respell(written)
    if (typeof schema === 'function')
      throw new Error('it holds a function where a schema belongs. Call it, as in Type.String()')
    if (!isRecord(schema))
      throw new Error(`it holds ${String(schema)} where a schema belongs. Is an import circular?`)
    let shape = this.#shapes.get(schema)
    if (shape === undefined) {
      const outer = this.around
      this.around = [...outer, schema]
      shape = this.#withNull(schema)
      if (kUntyped in schema) shape.isUntyped = true
      this.around = outer
      this.#shapes.set(schema, shape)
    }
    return shape
  }

  /** Reads a schema later than those around it. */
  protected readWithin(around: readonly Keywords[], schema: unknown): Shape {
    this.around = around
    return this.read(schema)
  }

  protected check(schema: unknown): void {
    refuseUnreadable(schema)
  }

  /** Reads OpenAPI 3.0's `nullable`, and JSON Schema's list of types, as a union. */
  #withNull(schema: Keywords): Shape {
    const { type, nullable } = schema
    const isOptional = kOptional in schema
    if (nullable !== true && !Array.isArray(type))
      return Object.assign(this.withTraits(schema), { isOptional })
    const types = [...[type].flat(), ...(nullable === true ? ['null'] : [])]
    // `nullable` allows null whatever the other keywords say. In a list of types, they hold for null too.
    const branches = types.map((each) =>
      this.withTraits(
        each === 'null' && nullable === true ? { type: each } : { ...schema, type: each, default: undefined },
      ),
    )
    return {
      kind: 'union',
      isTypeList: true,
      branches,
      schema: pick(schema, ['default', 'errorMessage']),
      isOptional,
    }
  }

  protected withTraits(schema: Keywords): Shape {
    const shape = this.#build(schema)
    shape.assertions = assertionsOf(shape)
    shape.transform = transformOf(schema)
    shape.rules = schema[kRules] as Shape['rules']
    return shape
  }

  #build(schema: Keywords): Shape {
    const { type, $ref, allOf } = schema
    if (kUpload in schema) return { kind: 'upload', schema, upload: schema[kUpload] as Shape['upload'] }
    if (schema[kKind] === 'Never') return { kind: 'never', schema }
    const check = customCheckOf(schema)
    if (check !== undefined) return { kind: 'custom', schema, check }
    if (isComputed(schema)) {
      const parameters = schema.parameters.map((each) => this.read(each))
      return { kind: 'link', schema, target: once(() => compute(schema.target, parameters)) }
    }
    if (typeof $ref === 'string' || Array.isArray(allOf)) return this.#composite(schema)

    const isObject = type === 'object' || (type === undefined && describesFields(schema))
    if (!isObject && Array.isArray(schema.anyOf ?? schema.oneOf)) return this.#union(schema)
    if (typeof schema.const === 'object' && schema.const !== null)
      return this.#build({ ...schema, const: undefined, enum: [schema.const] })
    if (schema.const !== undefined) return { kind: 'literal', schema }
    if (isObject) return this.#object(schema, schema)
    if (type === 'array' || describesItems(schema)) return this.#list(schema)
    if (type === undefined) return { kind: 'any', schema }
    const leaf = LEAVES.get(type)
    if (leaf === undefined)
      throw new Error(`a value of type ${JSON.stringify(type)} cannot be sent over HTTP`)
    if (leaf === 'date' && ![undefined, 's', 'ms', 'ns'].includes(schema.unix as string))
      throw new Error("a date's 'unix' must be 's', 'ms' or 'ns'")
    return leaf === 'string' ? stringShape(schema) : { kind: leaf, schema }
  }

  /** A reference or an `allOf`, intersected with the `type` and `properties` that stand beside it. */
  #composite(schema: Keywords): Shape {
    const { $ref, type, properties, patternProperties, allOf = [] } = schema
    const { around } = this
    const hasFields =
      kValidatedByLibrary in schema
        ? (type === undefined || type === 'object') && describesFields(schema)
        : (properties ?? patternProperties) !== undefined
    const parts = [
      ...(hasFields ? [this.#object(schema, {})] : []),
      ...(describesItems(schema) ? [{ ...this.#list(schema), schema: {} }] : []),
      ...(typeof $ref === 'string' ? [linkTo(() => this.follow($ref, around))] : []),
      ...(allOf as unknown[]).map((part) => this.read(part)),
    ]
    const typed = JSON_TYPES.includes(type) ? this.read({ type }) : undefined
    const unevaluated = this.#rest(schema.unevaluatedProperties)
    const target = (): Shape => {
      // TypeBox says `type: 'object'` of every intersection of objects, which must not open it to other keys.
      if (typed !== undefined && (type !== 'object' || parts.every((part) => unlinked(part).kind === 'any')))
        parts.push(typed)
      return intersect(parts, unevaluated)
    }
    return { kind: 'link', schema, target: once(target) }
  }

  /** A `type` beside `anyOf` holds for each branch. */
  #union(schema: Keywords): Shape {
    const { type, anyOf = schema.oneOf, unevaluatedProperties } = schema
    const branches = (anyOf as unknown[]).map(respell).map((branch) => {
      const own = isRecord(branch) ? branch.type : undefined
      if (!JSON_TYPES.includes(type) || !isRecord(branch) || own === type) return this.read(branch)
      if (own === undefined) return this.read({ ...branch, type })
      return JSON_TYPES.includes(own) ? this.read({ type, allOf: [branch] }) : this.read(branch)
    })
    return withUnevaluated({ kind: 'union', schema, branches }, this.#rest(unevaluatedProperties))
  }

  #list(schema: Keywords): Shape {
    // TypeBox always gives an array its items, so none there is a schema that had not loaded yet.
    const fallback = schema[kKind] === 'Array' ? undefined : schema.maxItems === 0 ? [] : true
    const items =
      schema.prefixItems === undefined ? (schema.items ?? schema.unevaluatedItems ?? fallback) : true
    if (!Array.isArray(items)) return { kind: 'array', schema, item: this.read(items) }
    const { minItems = 0, additionalItems = true } = schema
    const isOpen = kOpenTuple in schema && (additionalItems !== false || Number(minItems) < items.length)
    const open = isOpen ? { rest: this.read(additionalItems) } : undefined
    return { kind: 'tuple', schema, items: items.map((item) => this.read(item)), open }
  }

  #object(source: Keywords, schema: Keywords): Shape {
    const { properties, patternProperties } = source
    const required = (source.required ?? []) as string[]
    const patterns = Object.entries((patternProperties ?? {}) as Keywords).map(
      ([pattern, value]): [RegExp, Shape] => [keyPattern(pattern), this.read(value)],
    )
    // A bare `{ type: 'object' }` means any object, and dropping its keys would leave nothing.
    const isOpen = properties === undefined && patternProperties === undefined
    const unevaluated = source === schema ? source.unevaluatedProperties : undefined
    const rest = this.#rest(source.additionalProperties ?? unevaluated ?? (isOpen || undefined))
    const declared = (properties ?? {}) as Keywords
    const fields = [...new Set([...Object.keys(declared), ...required])].map((key) => {
      if (key === '__proto__') throw new Error("a field cannot be named '__proto__'")
      const isImplied = !Object.hasOwn(declared, key)
      const parts = patterns.flatMap(([pattern, shape]) => (pattern.test(key) ? [shape] : []))
      if (!isImplied) parts.unshift(this.read(declared[key]))
      const shape = parts.length > 0 ? parts.reduce(bothLater) : typeof rest === 'string' ? ANY : rest
      return { key, shape, required: required.includes(key), isImplied }
    })
    const keys = kValidatedByLibrary in source ? this.#listedKeys(source.propertyNames) : undefined
    // A record over an enum declares its keys as `properties` would, so a response must have no others.
    if (keys !== undefined && patterns.length === 0 && typeof rest !== 'string')
      return { kind: 'object', schema, fields, patterns: [[patternOfKeys(keys), rest]], rest: 'drop' }
    const isBare =
      kValidatedByLibrary in source &&
      !describesFields(source) &&
      (source.additionalProperties ?? unevaluated) === undefined
    return { kind: 'object', schema, fields, patterns, rest, isBare }
  }

  /** The keys that a schema under `propertyNames` allows, if it lists them all. */
  #listedKeys(names: unknown, trail: readonly unknown[] = []): unknown[] | undefined {
    if (!isRecord(names) || trail.includes(names)) return undefined
    if (Array.isArray(names.enum)) return names.enum as unknown[]
    if (names.const !== undefined) return [names.const]
    const isLocal = typeof names.$ref === 'string' && names.$ref.startsWith('#')
    const branches = isLocal
      ? [resolveReference(names.$ref as string, this.around, this.shared).target]
      : ((names.anyOf ?? names.oneOf) as unknown[] | undefined)
    const lists = branches?.map((branch) => this.#listedKeys(branch, [...trail, names]))
    return lists?.includes(undefined) ? undefined : lists?.flat()
  }

  #rest(schema: unknown): Rest {
    return schema === undefined ? 'drop' : schema === false ? 'refuse' : this.read(schema)
  }

  protected follow(reference: string, around: readonly Keywords[]): Shape {
    const { target, document } = resolveReference(reference, around, this.shared)
    return this.readWithin([...around, document], target)
  }
}
