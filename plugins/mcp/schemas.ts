// A tool's schemas stand alone, so each takes along the components that it refers to.
import type { Json } from '../../lib/description/model.js'

const COMPONENTS = '#/components/schemas/'

/** A quote inside a string is escaped, so in JSON text this finds only real references. */
const REFERENCE = /"\$ref":"#\/components\/schemas\/([^"]+)"/g

/** The schema with its reference replaced by what that refers to. */
export function resolved(schema: Json, components: Json): Json {
  const { $ref, ...own } = schema
  if (typeof $ref !== 'string') return schema
  return { ...resolved(components[$ref.slice(COMPONENTS.length)] as Json, components), ...own }
}

export function standalone(schema: Json, components: Json): Json {
  const used = new Set<string>()
  const localised = (each: unknown): Json =>
    JSON.parse(
      JSON.stringify(each).replace(REFERENCE, (_, name: string) => {
        used.add(name)
        return `"$ref":"#/$defs/${name}"`
      }),
    ) as Json
  const root = localised(resolved(schema, components))
  const definitions: [string, Json][] = []
  // The set grows as the definitions are read.
  for (const name of used) definitions.push([name, localised(components[name])])
  return used.size === 0 ? root : { ...root, $defs: Object.fromEntries(definitions) }
}
