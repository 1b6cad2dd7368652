// Tells `<tags><tag>a</tag></tags>` from a lone item such as `<cast><name>Kim</name></cast>`.
import { isRecord } from '../../core/helpers.js'
import type { Outline } from '../../schemas/outline.js'
import { defaultOf, spellingsOf } from '../../schemas/shape.js'
import { hasText, isChild, ElementMismatch, type XmlElement } from './element.js'
import { ITEM } from './writer.js'

/** The items that an element wraps, or `undefined` if it is an item itself. It throws if it may be either. */
export function rowsOf(element: XmlElement, list: Outline): XmlElement[] | undefined {
  const children = element.members.filter(isChild)
  const item = list.item(0)
  const name = children[0]?.name
  if (name === undefined) return !hasText(element) && isEmptyList(element, list) ? [] : undefined
  if (children.some((child) => list.declares(child.name))) return undefined

  const isUniform = !hasText(element) && children.every((child) => child.name === name)
  if (isUniform && !element.members.some((member) => item.declares(member.name))) {
    const isFieldNamedItem = !item.isScalar() && !item.isList() && children.some(hasText)
    if (!takes(item, name) || (name === ITEM && !isFieldNamedItem)) return children
  }
  return item.has('object') ? rowsAmongFields(element, children, list) : undefined
}

/** Whether an element of a repeated name holds rows, which would be lost if it were read as an item. */
export function holdsRows(element: XmlElement, item: Outline): boolean {
  return element.members.some((member) => isNamedRow(member, element, item) && fits(member, item))
}

function isEmptyList({ members }: XmlElement, list: Outline): boolean {
  const item = list.item(0)
  if (members.length === 0 || !item.has('object')) return true
  // As in `<users count="0"/>`.
  const saysSo = wrappedOf(list) ?? members.some(({ text }) => /^0$|\[0]$/.test(text))
  return saysSo && (wrappedOf(list) === true || !members.some(({ name }) => takes(item, name)))
}

/** For an element that has more than rows: an attribute that an item might have, or other children. */
function rowsAmongFields(
  element: XmlElement,
  children: XmlElement[],
  list: Outline,
): XmlElement[] | undefined {
  const wrapped = wrappedOf(list)
  if (wrapped === false) return undefined
  const item = list.item(0)
  const lookalikes = children.filter((child) => !takes(item, child.name) && fits(child, item))
  const named = children.find((child) => isNamedRow(child, element, item))
  const hasFields = children.some(({ name }) => takes(item, name))
  const row = named ?? (wrapped === true || !hasFields ? lookalikes[0] : undefined)
  // An element inside one of its own name is a tree, not a list.
  if (row === undefined || (row.name === element.name && wrapped !== true)) return undefined

  const isWrapper = wrapped === true || named !== undefined || !fits(element, item)
  if (isWrapper && !hasText(element) && lookalikes.every(({ name }) => name === row.name))
    return children.filter(({ name }) => name === row.name)
  throw new ElementMismatch(
    'The element may be one item, or a wrapper of items. Give a wrapper nothing but its items',
  )
}

/** What the list's `xml: { wrapped }` says. */
function wrappedOf({ shapes }: Outline): boolean | undefined {
  for (const { schema } of shapes)
    if (isRecord(schema.xml) && typeof schema.xml.wrapped === 'boolean') return schema.xml.wrapped
  return undefined
}

function takes(item: Outline, name: string): boolean {
  return item.has('any') || item.field(name).shapes.length > 0
}

/** Whether it has some field of an item, and lacks none that is needed. */
function fits({ members }: XmlElement, item: Outline): boolean {
  return (
    members.some(({ name }) => item.declares(name)) &&
    item
      .required()
      .every(
        (field) =>
          members.some(({ name }) => spellingsOf(field).includes(name)) ||
          defaultOf(field.shape) !== undefined ||
          item.field(field.key).isList(),
      )
  )
}

/** Whether it is no field, and its parent has its name in the plural: `users`, `entries` or `userList`. */
function isNamedRow(member: XmlElement, parent: XmlElement, item: Outline): boolean {
  if (member.isAttribute || takes(item, member.name) || parent.name.length > member.name.length + 5)
    return false
  const one = member.name.toLowerCase()
  const plurals = [`${one}s`, `${one}es`, `${one}ren`, `${one}list`, `${one}_list`, `${one.slice(0, -1)}ies`]
  return plurals.includes(parent.name.toLowerCase())
}
