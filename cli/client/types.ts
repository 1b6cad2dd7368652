import { kValueKind, type Json } from '../../lib/description/model.js'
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
import { braces, comment, key, literal } from './source-text.js'

const DATE_KINDS = ['date', 's', 'ms', 'ns']

const SCALARS = new Map([
  ...['string', 'number', 'boolean', 'null', 'bigint'].map((type) => [type, type] as const),
  ...DATE_KINDS.map((kind) => [kind, 'Date'] as const),
  ['bytes', 'Uint8Array'],
  ['upload', 'Blob'],
])

export function union(types: readonly string[]): string {
  const distinct = [...new Set(types)].filter((type) => type !== 'never')
  return distinct.includes('unknown') ? 'unknown' : distinct.join(' | ') || 'never'
}

/** Parentheses for a type that may be a union or an intersection. */
function grouped(type: string): string {
  return / [|&] /.test(type) ? `(${type})` : type
}

export function member(name: string, type: string, isRequired: boolean, notes: Json = {}): string {
  return `${comment([notes.description], notes.deprecated)}${key(name)}${isRequired ? '' : '?'}: ${type}`
}

/** Writes schemas as TypeScript's types, and gathers the named ones that they use. */
export class TypeWriter {
  readonly #names = new Map<string, string>()
  readonly #used = new Set<string>()

  /** `taken` holds the names that the rest of the file uses. */
  constructor(
    private readonly schemas: Schemas,
    taken: Set<string>,
  ) {
    for (const component of Object.keys(schemas.components).sort()) {
      const words = component.replace(/(?:^|[^A-Za-z\d]+)(.?)/g, (_, letter: string) => letter.toUpperCase())
      const plain = words.replace(/\W/g, '').replace(/^(?![A-Z])/, 'Schema')
      const wanted = taken.has(plain) ? `${plain}Schema` : plain
      let name = wanted
      for (let count = 2; taken.has(name); count++) name = `${wanted}${count}`
      taken.add(name)
      this.#names.set(component, name)
    }
  }

  write(schema: Schema): string {
    if (isNever(schema)) return 'never'
    const { $ref, allOf = [], anyOf, oneOf } = schema
    const parts = [
      ...($ref === undefined ? [] : [this.#named(componentOf($ref))]),
      ...allOf.map((each) => this.write(each)),
      ...[anyOf, oneOf].flatMap((branches) =>
        branches ? union(branches.map((each) => this.write(each))) : [],
      ),
    ].filter((part) => part !== 'unknown')
    // Beside other parts, a bare `type` adds nothing to them.
    const saysMore = schema.properties ?? schema.items ?? constantsOf(schema) ?? schema[kValueKind]
    if (parts.length === 0 || saysMore) parts.unshift(this.#own(schema))
    const distinct = [...new Set(parts)]
    return distinct.length === 1 ? distinct[0]! : distinct.map(grouped).join(' & ')
  }

  /** The declarations of the named types that have been written, and of those that they use. */
  declarations(): string[] {
    const declared = new Map<string, string>()
    for (const component of this.#used) {
      const schema = this.schemas.components[component]!
      const name = this.#names.get(component)!
      declared.set(
        name,
        `${comment([schema.description], schema.deprecated)}export type ${name} = ${this.write(schema)}`,
      )
    }
    return [...declared.keys()].sort().map((name) => declared.get(name)!)
  }

  #named(component: string): string {
    this.#used.add(component)
    return this.#names.get(component)!
  }

  #own(schema: Schema): string {
    const constants = constantsOf(schema)
    if (constants !== undefined) return union(constants.map(literal))
    const types = typesOf(schema).map((type) =>
      type === 'object'
        ? this.#object(schema)
        : type === 'array'
          ? this.#list(schema)
          : (SCALARS.get(type) ?? 'unknown'),
    )
    return types.length === 0 ? 'unknown' : union(types)
  }

  #object(schema: Schema): string {
    const { properties = {}, required = [] } = schema
    const fields = Object.entries(properties).map(([name, field]) => ({
      name,
      field,
      type: this.write(field),
    }))
    const members = fields.map(({ name, field, type }) => member(name, type, required.includes(name), field))
    const others = othersOf(schema).map((each) => this.write(each))
    // An index signature must allow the named fields too.
    const named = fields.flatMap(({ name, type }) => (required.includes(name) ? type : [type, 'undefined']))
    if (others.length > 0 || members.length === 0)
      members.push(`[key: string]: ${union([...others, ...named])}`)
    return braces(members)
  }

  #list(schema: Schema): string {
    const { prefixItems = [], minItems = 0 } = schema
    const rest = restOf(schema)
    const list = rest && `${grouped(this.write(rest))}[]`
    if (list !== undefined && prefixItems.length === 0) return list
    const items = prefixItems.map((each, index) =>
      index < minItems ? this.write(each) : `${grouped(this.write(each))}?`,
    )
    return `[${[...items, ...(list === undefined ? [] : [`...${list}`])].join(', ')}]`
  }
}
