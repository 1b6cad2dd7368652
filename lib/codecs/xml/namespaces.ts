import type { Outline } from '../../schemas/outline.js'
import { hasText, isChild, ElementMismatch, type Namespace, type XmlElement } from './element.js'

export const NO_NAMESPACE: Namespace = { prefix: '', uri: '', id: 0 }

/** The prefixes in force while a document is parsed. One that is not declared stands for itself. */
export class Prefixes {
  readonly #bound = new Map<string, Namespace[]>([['', [NO_NAMESPACE]]])
  readonly #ids = new Map([['', 0]])

  /** Gives the prefixes that these attributes declare, for `leave`. */
  enter(attributes: Record<string, string>): string[] {
    const declared: string[] = []
    for (const key in attributes) {
      if (!isDeclaration(key)) continue
      const prefix = key.slice('xmlns:'.length)
      this.#stackOf(prefix).push(this.#namespace(prefix, attributes[key]!))
      declared.push(prefix)
    }
    return declared
  }

  leave(declared: readonly string[]): void {
    for (const prefix of declared) this.#stackOf(prefix).pop()
  }

  namespaceOf(qualified: string): Namespace {
    return this.#stackOf(qualified.slice(0, Math.max(0, qualified.indexOf(':')))).at(-1)!
  }

  #stackOf(prefix: string): Namespace[] {
    return this.#bound.get(prefix) ?? this.#bound.set(prefix, [this.#namespace(prefix, prefix)]).get(prefix)!
  }

  #namespace(prefix: string, uri: string): Namespace {
    if (!this.#ids.has(uri)) this.#ids.set(uri, this.#ids.size)
    return { prefix, uri, id: this.#ids.get(uri)! }
  }
}

export function isDeclaration(attribute: string): boolean {
  return attribute === 'xmlns' || attribute.startsWith('xmlns:')
}

export function isSchemaInstance({ prefix, uri }: Namespace): boolean {
  return prefix === 'xsi' || /^http:\/\/www\.w3\.org\/\d{4}\/XMLSchema-instance$/.test(uri)
}

export function isXhtml({ namespace }: XmlElement): boolean {
  return namespace.uri === 'http://www.w3.org/1999/xhtml'
}

/**
 * An element's members by key. A member from another namespace keeps its prefix if the schema asks
 * for that, or if it would pass for one of the element's own, as `atom:link` would for RSS's `link`.
 */
export function membersByKey(element: XmlElement, outline: Outline | undefined): Map<string, XmlElement[]> {
  const isOwn = ({ namespace: { id } }: XmlElement): boolean => id === 0 || id === element.namespace.id
  let ownNames: Set<string> | undefined

  function keyOf(member: XmlElement): string {
    const { name, namespace } = member
    if (namespace === NO_NAMESPACE) return name
    const qualified = `${namespace.prefix}:${name}`
    if (outline?.declares(qualified)) return qualified
    if (isOwn(member)) return name
    ownNames ??= new Set(element.members.filter(isOwn).map((each) => each.name))
    const isEmptyAsText = member.members.length > 0 && !hasText(member) && !member.members.some(isChild)
    return ownNames.has(name) || (isEmptyAsText && takesOneScalar(outline?.field(name))) ? qualified : name
  }

  const groups = new Map<string, XmlElement[]>()
  for (const member of element.members) {
    const key = keyOf(member)
    const group = groups.get(key)
    if (group === undefined) groups.set(key, [member])
    else if (isOwn(member) || member.namespace.id === group[0]!.namespace.id) group.push(member)
    else if (outline?.declares(key) && takesOne(outline.field(key)))
      throw new ElementMismatch('Several namespaces have this name, and the schema names no prefix').under(
        key,
      )
    else group.push(member)
  }
  return groups
}

function takesOne(outline: Outline): boolean {
  return !outline.isList() && !outline.has('any')
}

function takesOneScalar(outline: Outline | undefined): boolean {
  return outline !== undefined && outline.isScalar() && takesOne(outline) && !outline.has('object')
}
