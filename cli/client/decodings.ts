import { UNIX_UNITS } from '../../lib/schemas/shape.js'
import type { Decoding } from './runtime.js'
import {
  componentOf,
  constantsOf,
  isNever,
  othersOf,
  restOf,
  typesOf,
  type Schema,
  type Schemas,
} from './schemas.js'

const MS_PER_UNIT = new Map<unknown, number>(
  Object.entries(UNIX_UNITS).map(([name, size]) => [name, Number(size) / Number(UNIX_UNITS.ms)]),
)

/** Writes what the client needs at run time to find the dates, big integers and bytes in JSON. */
export class DecodingWriter {
  /** What `{ ref }` refers to. */
  readonly named = new Map<string, Decoding>()
  readonly #names = new Map<string, string>()

  constructor(private readonly schemas: Schemas) {}

  /** With `isWhole`, the decoding describes every field, and so can tell whether a value fits. */
  write(schema: Schema, isWhole = false): Decoding {
    if (!isWhole && !this.schemas.hasKinds(schema)) return 'any'
    if (schema.$ref === undefined && schema.allOf === undefined) return this.#inline(schema, isWhole)
    // A schema can contain itself only through these two keywords.
    const { description: _, ...rest } = schema
    const identity = JSON.stringify([rest, isWhole, this.schemas.hasKinds(schema)])
    let ref = this.#names.get(identity)
    if (ref === undefined || schema.$ref === undefined) {
      if (ref !== undefined && !this.named.has(ref)) return { ref }
      const wanted = componentOf(schema.$ref ?? 'intersection') + (isWhole ? ', whole' : '')
      const taken = new Set(this.#names.values())
      ref = wanted
      for (let count = 2; taken.has(ref) || this.named.has(ref); count++) ref = `${wanted} ${count}`
      this.#names.set(identity, ref)
      this.named.set(ref, this.#inline(schema, isWhole))
    }
    return { ref }
  }

  #inline(schema: Schema, isWhole: boolean): Decoding {
    const branches = this.schemas
      .alternatives(schema)
      .filter((each) => !isNever(each))
      .flatMap((each) => {
        const types = constantsOf(each) === undefined ? typesOf(each) : []
        return (types.length === 0 ? [undefined] : types).map((type) => ({ schema: each, type }))
      })
    const rivals = branches.filter(({ type }) => type !== 'null')
    // What does not fit stays as it is, so a lone branch beside null needs no union.
    if (!isWhole && rivals.length === 1) return this.#branch(rivals[0]!.schema, rivals[0]!.type, false)
    // The first of the branches that fit equally well wins, so text stays text.
    const decodings = branches
      .toSorted((a, b) => Number(this.schemas.hasKinds(a.schema)) - Number(this.schemas.hasKinds(b.schema)))
      .map((each) => this.#branch(each.schema, each.type, true))
    return decodings.length > 1 ? { anyOf: decodings } : (decodings[0] ?? { among: [] })
  }

  #branch(schema: Schema, type: string | undefined, isWhole: boolean): Decoding {
    const among = type === 'null' ? [null] : constantsOf(schema)
    if (among !== undefined) return { among }
    if (type !== 'object' && type !== 'array') return MS_PER_UNIT.get(type) ?? type ?? 'any'

    const isList = type === 'array'
    const others = isList ? [restOf(schema) ?? []].flat() : othersOf(schema)
    const rest =
      others.length === 0
        ? undefined
        : this.write(others.length === 1 ? others[0]! : { anyOf: others }, isWhole)
    const hasRest = rest !== undefined && (isWhole || rest !== 'any')
    const fields = Object.entries((isList ? schema.prefixItems : schema.properties) ?? {})
      .map(([key, field]) => [key, this.write(field, isWhole)] as const)
      .filter(([, decoding]) => isWhole || hasRest || decoding !== 'any')
    const required = isList ? fields.slice(0, schema.minItems ?? 0).map(([key]) => key) : schema.required
    return {
      ...(isList && { list: true }),
      ...(isWhole && required?.length && { required }),
      ...(fields.length > 0 && { fields: Object.fromEntries(fields) }),
      ...(hasRest && { rest }),
    }
  }
}
