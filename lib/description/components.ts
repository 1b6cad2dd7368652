import { hasUploads } from '../contracts/media.js'
import { stringifyJson } from '../core/json.js'
import type { Shape } from '../schemas/shape.js'
import { toJsonSchema } from './json-schema.js'
import type { Json, Usage } from './model.js'
import { freeName } from './names.js'

type Purpose = NonNullable<Usage['purpose']>

/** Writes shapes as JSON Schema, and gathers those that have a name as the document's components. */
export class Components {
  readonly schemas: Map<string, unknown>
  readonly #namesByFingerprint = new Map<string, string>()
  readonly #fingerprints = new Map<Shape, Record<string, string>>()

  constructor(own: Json = {}) {
    this.schemas = new Map(Object.entries(own))
  }

  readonly write = (shape: Shape, usage: Usage = {}): Json => {
    if (shape.name === undefined) return toJsonSchema(shape, usage, this.write)
    return { $ref: `#/components/schemas/${this.#add(shape, shape.name, usage)}` }
  }

  /** Returns the component's name. Equal schemas share one, and different ones with one `$id` are numbered. */
  #add(shape: Shape, id: string, usage: Usage): string {
    const withoutFiles = usage.withoutFiles === true && hasUploads(shape)
    const { purpose = 'request' } = usage
    const wanted = this.#nameFor(shape, componentName(id), purpose) + (withoutFiles ? 'WithoutFiles' : '')
    const key = `${wanted} ${this.#fingerprintOf(shape, purpose)}`
    let name = this.#namesByFingerprint.get(key)
    if (name !== undefined) return name

    name = freeName(wanted, this.schemas)
    this.#namesByFingerprint.set(key, name)
    // The name is taken first, since the schema may refer to itself.
    this.schemas.set(name, {})
    this.schemas.set(name, toJsonSchema(shape, { purpose, withoutFiles, isComponent: true }, this.write))
    return name
  }

  /** A request has a component of its own only where it needs other fields than a response, or lacks its defaults. */
  #nameFor(shape: Shape, name: string, purpose: Purpose): string {
    const differs = (other: Purpose): boolean =>
      this.#fingerprintOf(shape, purpose) !== this.#fingerprintOf(shape, other)
    if (purpose === 'patch' && differs('request')) return name.replace(/(?:Input|Patch)?$/, 'Patch')
    return differs('response') ? name.replace(/(?:Input)?$/, 'Input') : name
  }

  #fingerprintOf(shape: Shape, purpose: Purpose): string {
    const known = this.#fingerprints.get(shape) ?? this.#fingerprints.set(shape, {}).get(shape)!
    return (known[purpose] ??= fingerprintOf(shape, purpose))
  }
}

/** The text of a schema and of all that it refers to, since one `$id` may mean different things in two scopes. */
function fingerprintOf(root: Shape, purpose: Purpose): string {
  const named: [Shape, Usage][] = [[root, { purpose, isComponent: true }]]
  const inline = (shape: Shape, usage: Usage): Json =>
    toJsonSchema(shape, usage, (each, inner) => {
      if (each.name === undefined) return inline(each, inner)
      if (!named.some(([known, use]) => known === each && use.purpose === inner.purpose))
        named.push([each, inner])
      return { $ref: componentName(each.name) }
    })
  const texts = new Set<string>()
  for (const [shape, usage] of named) texts.add(stringifyJson(inline(shape, usage)))
  return [...texts].join()
}

/** `Movie` for `Movie`, `#Movie` and `https://example.com/Movie.json`, in the letters that a component's name may have. */
function componentName(id: string): string {
  const last = id.split(/[/#]/).findLast(Boolean) ?? 'Schema'
  return last.replace(/(?<=.)\.json$/, '').replace(/[^\w.-]/g, '_')
}
