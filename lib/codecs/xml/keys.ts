// Sorts the members of an element by the keys of a schema.
import type { Outline } from '../../schemas/outline.js'
import { alternatives, defaultOf, spellingsOf, type Field } from '../../schemas/shape.js'
import { parseBoolean } from '../../schemas/text.js'
import { hasText, isChild, type XmlNode } from './parser.js'
import { TEXT } from './writer.js'

export type Groups = Map<string, XmlNode[]>

/**
 * A member from another namespace keeps its prefix if the schema asks for that, or if it would pass for one of the
 * element's own, as `atom:link` would for RSS's `link`.
 */
export function membersByKey(element: XmlNode, outline: Outline | undefined): Groups {
  const isOwn = ({ namespace: { id } }: XmlNode): boolean => id === 0 || id === element.namespace.id
  let ownNames: Set<string> | undefined

  function keyOf(member: XmlNode): string {
    const { name, namespace, members } = member
    if (namespace.id === 0) return name
    const qualified = `${namespace.prefix}:${name}`
    if (outline?.declares(qualified)) return qualified
    if (isOwn(member)) return name
    ownNames ??= new Set(element.members.filter(isOwn).map((each) => each.name))
    const hasOnlyAttributes = members.length > 0 && !hasText(member) && !members.some(isChild)
    return ownNames.has(name) || (hasOnlyAttributes && takesOnlyText(outline?.field(name))) ? qualified : name
  }

  const groups: Groups = new Map()
  for (const member of element.members) {
    const key = keyOf(member)
    if (groups.get(key)?.push(member) === undefined) groups.set(key, [member])
  }
  // `xsi:type` is no data, unless the schema names it, or it is the tag that a field `type` lacks.
  const { type } = element
  if (type === undefined || outline === undefined) return groups
  const member = { ...element, text: type, isAttribute: true, isNil: false, members: [] }
  if (outline.declares('xsi:type')) return groups.set('xsi:type', [member])
  const isTag =
    !groups.has('type') && outline.field('type').shapes.some(({ schema }) => schema.const === type)
  return isTag ? groups.set('type', [member]) : groups
}

function takesOnlyText(outline: Outline | undefined): boolean {
  return outline?.isScalar() === true && !outline.isList() && !outline.has('any') && !outline.has('object')
}

/**
 * Narrows a union of objects to one branch: by its tags, or else by the fields that it requires. A field that is a
 * list there is then read as one, whatever the other branches make of its name.
 */
export function branchFor(groups: Groups, outline: Outline): Outline {
  if (outline.objects.length < 2) return outline
  const memberFor = (field: Field): XmlNode | undefined =>
    spellingsOf(field).flatMap((key) => groups.get(key)?.[0] ?? [])[0]
  const isMet = (field: Field): boolean =>
    !field.required ||
    field.key === TEXT ||
    defaultOf(field.shape) !== undefined ||
    memberFor(field) !== undefined
  let branches = outline.objects.filter(({ fields }) =>
    fields.every((field) => fitsTag(memberFor(field), field)),
  )
  if (branches.length > 1) branches = branches.filter(({ fields }) => fields.every(isMet))
  return branches.length === 1 ? outline.only(branches[0]!) : outline
}

function fitsTag(member: XmlNode | undefined, { shape }: Field): boolean {
  if (member === undefined || !hasText(member)) return true
  return alternatives(shape).some(({ kind, schema: { const: literal } }) => {
    if (kind !== 'literal') return true
    if (typeof literal === 'number') return Number(member.text) === literal
    // Binding knows more words for a boolean, so only the opposite rules it out.
    if (typeof literal === 'boolean') return parseBoolean(member.text.trim()) !== !literal
    return typeof literal !== 'string' || member.text === literal
  })
}
