import { setMember } from '../../compat/index-keys.js'
import type { Outline } from '../../schemas/outline.js'
import { aliasesOf, defaultOf, takesBlank } from '../../schemas/shape.js'
import { branchFor } from './branches.js'
import { readDate } from './dates.js'
import { hasText, isChild, ElementMismatch, type XmlElement } from './element.js'
import { isXhtml, membersByKey } from './namespaces.js'
import { holdsRows, rowsOf } from './wrappers.js'
import { TEXT } from './writer.js'

const MARKUP = 'Expected text with no elements in it. Escape the markup, or put it in CDATA'

/** XML does not say what is a list, an object or a scalar. The schema does, where there is one. */
export function documentValue(root: XmlElement, outline: Outline | undefined): unknown {
  try {
    return valueOf(root, outline)
  } catch (error) {
    throw error instanceof ElementMismatch ? error.toValidationError() : error
  }
}

function valueOf(element: XmlElement, outline: Outline | undefined): unknown {
  if (element.isNil) return null
  const { members, text } = element
  if (outline === undefined || outline.has('any'))
    return members.length === 0 ? text : fieldsOf(element, undefined)

  const hasChildren = members.some(isChild)
  if (outline.isList() && !hasText(element) && (hasChildren || !outline.shapes.some(takesBlank))) {
    const rows = outline.has('object') ? rowsOf(element, outline) : members.filter(isChild)
    if (rows !== undefined) return itemsOf(rows, outline)
  }
  if (!outline.has('object')) {
    if (!hasChildren) return scalarOf(text, outline)
    if (outline.has('string') && !outline.has('custom')) throw new ElementMismatch(MARKUP)
  }
  if (members.length > 0) return fieldsOf(element, outline)
  if (outline.isScalar() && (hasText(element) || outline.shapes.some(takesBlank)))
    return scalarOf(text, outline)
  const fields = fieldsOf(element, outline)
  if (hasText(element)) return outline.declares(TEXT) ? fields : text
  // An empty element is an object only if that lacks no required field. Otherwise it is blank text, so absent.
  const isWhole = outline.objects.some((object) =>
    object.fields.every(
      ({ key, shape, required }) => !required || Object.hasOwn(fields, key) || defaultOf(shape),
    ),
  )
  return isWhole ? fields : text
}

/** Respells the dates and bytes that XML writes in its own ways. Binding converts all other text. */
function scalarOf(text: string, outline: Outline): unknown {
  if (outline.has('string')) return text
  if (outline.has('date')) {
    const date = readDate(text)
    if (typeof date === 'string') throw new ElementMismatch(date)
    if (date !== undefined) return date.toISOString()
  }
  if (!outline.shapes.every(({ kind }) => kind === 'bytes' || kind === 'null') || !outline.has('bytes'))
    return text
  // xs:base64Binary may be broken into lines.
  return text.replace(/\s+/g, '') || new Uint8Array()
}

function itemsOf(rows: readonly XmlElement[], outline: Outline | undefined): unknown[] {
  return rows.map((row, index) => under(index, valueOf, row, outline?.item(index)))
}

function under<Source, Given>(
  key: string | number,
  read: (source: Source, outline: Given) => unknown,
  source: Source,
  outline: Given,
): unknown {
  try {
    return read(source, outline)
  } catch (error) {
    throw error instanceof ElementMismatch ? error.under(key) : error
  }
}

function fieldsOf(element: XmlElement, whole: Outline | undefined): Record<string, unknown> {
  const groups = membersByKey(element, whole)
  const outline = whole && branchFor(element, groups, whole)
  const fields: Record<string, unknown> = {}
  for (const [key, group] of groups)
    setMember(fields, key, under(key, groupValue, group, outline?.field(key)))
  if (outline === undefined) {
    if (hasText(element)) fields[TEXT] = element.text
    return fields
  }

  if (outline.declares(TEXT) && losesText(element, groups, outline)) throw new ElementMismatch(MARKUP)
  if (hasText(element)) fields[TEXT] = under(TEXT, scalarOf, element.text, outline.field(TEXT))
  if (element.type !== undefined) addType(fields, element.type, outline)
  for (const { key, shape } of outline.required()) {
    if (Object.hasOwn(fields, key) || defaultOf(shape)) continue
    // Most XML writers emit no element for an empty list.
    if (outline.field(key).has('array') && !aliasesOf(shape).some((alias) => groups.has(alias)))
      fields[key] = []
    else if (key === TEXT && takesBlank(shape)) fields[key] = element.text
  }
  return fields
}

/** Whether a child that the schema would drop is markup in the element's text. */
function losesText(element: XmlElement, groups: Map<string, XmlElement[]>, outline: Outline): boolean {
  if (!outline.field(TEXT).has('string')) return false
  const isProse = hasText(element)
  const isMarkup = (member: XmlElement): boolean =>
    isChild(member) &&
    (element.isSplit || isXhtml(member) || (isProse && (hasText(member) || member.members.some(isChild))))
  return [...groups].some(([key, group]) => outline.field(key).shapes.length === 0 && group.some(isMarkup))
}

/** `xsi:type` is no data, unless the schema names it, or it is the tag that a field `type` lacks. */
function addType(fields: Record<string, unknown>, type: string, outline: Outline): void {
  if (outline.declares('xsi:type')) fields['xsi:type'] = type
  else if (outline.field('type').shapes.some(({ schema }) => schema.const === type)) fields.type ??= type
}

/** The value of all members that share a key. */
function groupValue(group: readonly XmlElement[], given: Outline | undefined): unknown {
  const outline = given?.has('any') ? undefined : given
  if (group.length > 1) {
    if (outline?.item(0).has('object') && group.some((each) => holdsRows(each, outline.item(0))))
      throw new ElementMismatch('The wrapper of the list is repeated. Put all items in one')
    return itemsOf(group, outline)
  }
  const lone = group[0]!
  if (outline?.isList() !== true || lone.isNil) return valueOf(lone, outline)
  const isBare = lone.members.length === 0
  if (
    outline.has('object') ||
    (outline.isScalar() && !lone.members.some(isChild) && (isBare || !hasText(lone)))
  )
    return valueOf(lone, outline)
  return itemsOf(rowsOf(lone, outline) ?? [lone], outline)
}
