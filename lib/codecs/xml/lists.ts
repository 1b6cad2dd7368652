// Tells `<tags><tag>a</tag></tags>` from a lone item such as `<cast><name>Kim</name></cast>`, by which fits the schema.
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

  const rows = itemsAmong(children, list)
  if (rows.length === 0) return undefined
  const isWrapper = (wrapped ?? !isItem(element, list.item(0))) && !hasText(element)
  if (!isWrapper || rows.some((row) => row.name !== rows[0]!.name)) return 'ambiguous'
  return children.filter((child) => child.name === rows[0]!.name)
}

/** Whether one of several elements has items for children and no field, so that to read it as an item would lose them. */
export function mayWrap({ members }: XmlNode, list: Outline): boolean {
  if (members.some((member) => isChild(member) && isField(member, list))) return false
  return itemsAmong(members, list).length > 0
}

/** What the list's `xml: { wrapped }` says. */
function wrappedOf({ shapes }: Outline): boolean | undefined {
  for (const { schema } of shapes)
    if (isRecord(schema.xml) && typeof schema.xml.wrapped === 'boolean') return schema.xml.wrapped
  return undefined
}

/** An empty element with attributes is an item, unless they count no items, as in `<users count="0"/>`. */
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
  if (wrappedOf(list) === false) return []
  return members.filter((member) => !isField(member, list) && isItem(member, list.item(0)))
}

/** Whether an element has some field of an item, and lacks none that is needed. */
function isItem({ members }: XmlNode, item: Outline): boolean {
  if (!members.some(({ name }) => item.declares(name))) return false
  const needed = item.required().filter(({ key, shape }) => !defaultOf(shape) && !item.field(key).isList())
  return needed.every((field) => members.some(({ name }) => spellingsOf(field).includes(name)))
}
