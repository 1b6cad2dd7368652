// A tool's schemas stand alone, so each takes along the components that it refers to.
import { kValueKind, type Json } from '../../lib/description/model.js'
import { mapSchemas } from '../../lib/schemas/keywords.js'

const COMPONENTS = '#/components/schemas/'

/** A quote inside a string is escaped, so in JSON text this finds only real references. */
const REFERENCE = /"\$ref":"#\/components\/schemas\/([^"]+)"/g

/** The schema with its reference replaced by what that refers to. */
export function resolved(schema: Json, components: Json): Json {
  const { $ref, ...own } = schema
  if (typeof $ref !== 'string') return schema
  return { ...resolved(components[$ref.slice(COMPONENTS.length)] as Json, components), ...own }
}

/** The keywords that can refuse a value of the right type. */
const BOUND =
  /^(?:(?:exclusiveM|m)(?:in|ax)[A-Zi]\w+|multipleOf|pattern|uniqueItems|format|not|if|then|else|contains|propertyNames|dependent\w+)$/

/** A result is not held to its bounds. A client that tested them would report a write that has succeeded as failed. */
export function withoutBounds(root: Json): Json {
  return mapSchemas(root, ({ oneOf, ...schema }) => {
    const kept = Object.entries(schema).filter(
      ([key]) => !BOUND.test(key) || (key === 'format' && kValueKind in schema),
    )
    // A value may now fit several branches.
    return { ...(oneOf !== undefined && { anyOf: oneOf }), ...Object.fromEntries(kept) }
  })
}

export function standalone(schema: Json, components: Json, change = (same: Json): Json => same): Json {
  const used = new Set<string>()
  const localised = (each: Json): Json =>
    JSON.parse(
      JSON.stringify(change(each)).replace(REFERENCE, (_, name: string) => {
        used.add(name)
        return `"$ref":"#/$defs/${name}"`
      }),
    ) as Json
  const root = localised(resolved(schema, components))
  const definitions: [string, Json][] = []
  // The set grows as the definitions are read.
  for (const name of used) definitions.push([name, localised(components[name] as Json)])
  return used.size === 0 ? root : { ...root, $defs: Object.fromEntries(definitions) }
}
