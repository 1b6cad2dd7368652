// Tells `<tags><tag>a</tag></tags>` from a lone item such as `<cast><name>Kim</name></cast>`.
import { isRecord } from '../../core/helpers.js'
import type { Outline } from '../../schemas/outline.js'
import { defaultOf, spellingsOf } from '../../schemas/shape.js'
import { hasText, isChild, type XmlNode } from './parser.js'
import { ITEM } from './writer.js'

/** The items that an element wraps, or `undefined` if it is an item itself. */
export function rowsOf(element: XmlNode, list: Outline): XmlNode[] | undefined | 'ambiguous' {
  const children = element.members.filter(isChild)
  const wrapped = wrappedOf(list)
  const name = children[0]?.name
  if (name === undefined) return !hasText(element) && isEmptyList(element, list) ? [] : undefined
  const hasFields = (wrapped ? children : element.members).some((member) => isField(member, list))
  if (!hasFields && !hasText(element) && children.every((child) => child.name === name)) return children

  if (wrapped === false) return undefined
  const named = children.find((child) => isNamedRow(child, element, list))
  const rows = itemsAmong(children, list)
  const row = named ?? rows[0]
  if (row === undefined) return undefined
  if (!wrapped && named === undefined) {
    // An item inside one of its own name is a tree, not a list.
    if (isItem(element, list.item(0)) && rows.every((each) => each.name === element.name)) return undefined
    if (children.some((child) => isField(child, list)))
      return hasRivalRow(element, rows, list.item(0)) ? 'ambiguous' : undefined
    if (isItem(element, list.item(0))) return 'ambiguous'
  }
  if (hasText(element) || rows.some((each) => each.name !== row.name)) return 'ambiguous'
  return children.filter((child) => child.name === row.name)
}

/** Whether one of several elements is a wrapper, whose rows would be lost if it were read as an item. */
export function wrapsRows(element: XmlNode, list: Outline): boolean {
  const wrapped = wrappedOf(list)
  const rows = wrapped === false ? [] : itemsAmong(element.members, list)
  if (rows.length === 0) return false
  if (wrapped || rows.some((row) => isNamedRow(row, element, list))) return true
  return !element.members.some((member) => isField(member, list))
}

/** Whether a child is no field, and its parent has its name in the plural: `users`, `entries` or `userList`. */
function isNamedRow(child: XmlNode, parent: XmlNode, list: Outline): boolean {
  if (parent.name.length > child.name.length + 5 || !list.item(0).has('object')) return false
  const one = child.name.toLowerCase()
  const plurals = [`${one}s`, `${one}es`, `${one}ren`, `${one}list`, `${one}_list`, `${one.slice(0, -1)}ies`]
  return plurals.includes(parent.name.toLowerCase()) && !isField(child, list)
}

/** Whether a row has the element's namespace and all its fields, and so is as good an item as the element. */
function hasRivalRow({ members, namespace }: XmlNode, rows: readonly XmlNode[], item: Outline): boolean {
  const fields = [...new Set(members.map(({ name }) => name))].filter((name) => item.declares(name))
  return rows.some(
    (row) =>
      row.namespace.id === namespace.id &&
      fields.every((field) => row.members.some(({ name }) => name === field)),
  )
}

/** What the list's `xml: { wrapped }` says. */
function wrappedOf({ shapes }: Outline): boolean | undefined {
  for (const { schema } of shapes)
    if (isRecord(schema.xml) && typeof schema.xml.wrapped === 'boolean') return schema.xml.wrapped
  return undefined
}

/** An empty element with attributes is an item, unless none is a field and one is a count of 0, as in `<users count="0"/>`. */
function isEmptyList({ members }: XmlNode, list: Outline): boolean {
  const item = list.item(0)
  if (members.length === 0 || !item.has('object')) return true
  const countsNone = members.some(({ text }) => /^0$|\[0]$/.test(text))
  return wrappedOf(list) ?? (countsNone && members.every(({ name }) => item.field(name).shapes.length === 0))
}

/** Whether an item has a field for this member. One that takes any key still leaves `<item>` to the lists that we write. */
function isField(member: XmlNode, list: Outline): boolean {
  const { name, isAttribute } = member
  const item = list.item(0)
  if (list.declares(name) || item.declares(name)) return true
  if (isAttribute || !(item.has('any') || item.field(name).shapes.length > 0)) return false
  return name !== ITEM || (hasText(member) && !item.isScalar() && !item.isList())
}

function itemsAmong(members: readonly XmlNode[], list: Outline): XmlNode[] {
  return members.filter((member) => !isField(member, list) && isItem(member, list.item(0)))
}

/** Whether an element has some field of an item, and lacks none that is needed. */
function isItem({ members }: XmlNode, item: Outline): boolean {
  if (!members.some(({ name }) => item.declares(name))) return false
  const needed = item.required().filter(({ key, shape }) => !defaultOf(shape) && !item.field(key).isList())
  return needed.every((field) => members.some(({ name }) => spellingsOf(field).includes(name)))
}
