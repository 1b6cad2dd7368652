import { setMember } from '../../compat/index-keys.js'
import { ValidationError } from '../../core/http-error.js'
import type { Outline } from '../../schemas/outline.js'
import { aliasesOf, defaultOf, takesBlank } from '../../schemas/shape.js'
import { pointerTo } from '../../schemas/walk/context.js'
import { readDate } from './dates.js'
import { branchFor, membersByKey } from './keys.js'
import { rowsOf, wrapsRows } from './lists.js'
import { hasText, isChild, type XmlNode } from './parser.js'
import { TEXT } from './writer.js'

const MARKUP = 'Expected text with no elements in it. Escape the markup, or put it in CDATA'
const AMBIGUOUS =
  "The element may be one item, or a wrapper of items. Give a wrapper nothing but its items, or the list's schema xml: { wrapped }"
const REPEATED =
  "The wrapper of the list is repeated. Put all items in one. If these are items, give the list's schema xml: { wrapped: false }"
const CLASH = 'Several namespaces have this name, and the schema names no prefix'

/** XML does not say what is a list, an object or a scalar. The schema does, where there is one. */
export class XmlReader {
  /** The keys that lead to the value being read. */
  readonly #path: (string | number)[] = []

  read(element: XmlNode, outline: Outline | undefined): unknown {
    if (element.isNil) return null
    const { members, text } = element
    if (outline === undefined || outline.has('any'))
      return members.length === 0 ? text : this.#fieldsOf(element, undefined)

    const hasChildren = members.some(isChild)
    if (outline.isList() && !hasText(element) && (hasChildren || !outline.shapes.some(takesBlank))) {
      const rows = outline.has('object') ? this.#rowsOf(element, outline) : members.filter(isChild)
      if (rows !== undefined) return this.#itemsOf(rows, outline)
    }
    if (!outline.has('object')) {
      if (!hasChildren) return this.#scalarOf(text, outline)
      if (outline.has('string') && !outline.has('custom')) this.#refuse(MARKUP)
    }
    if (members.length > 0) return this.#fieldsOf(element, outline)
    if (outline.isScalar() && (hasText(element) || outline.shapes.some(takesBlank)))
      return this.#scalarOf(text, outline)
    const fields = this.#fieldsOf(element, outline)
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
  #scalarOf(text: string, outline: Outline): unknown {
    if (outline.has('string')) return text
    const date = outline.has('date') ? readDate(text) : undefined
    if (date !== undefined) return typeof date === 'string' ? this.#refuse(date) : date.toISOString()
    const isBytes =
      outline.has('bytes') && outline.shapes.every(({ kind }) => kind === 'bytes' || kind === 'null')
    // xs:base64Binary may be broken into lines.
    return isBytes ? text.replace(/\s+/g, '') || new Uint8Array() : text
  }

  #rowsOf(element: XmlNode, list: Outline): XmlNode[] | undefined {
    const rows = rowsOf(element, list)
    return rows === 'ambiguous' ? this.#refuse(AMBIGUOUS) : rows
  }

  #itemsOf(rows: readonly XmlNode[], list: Outline | undefined): unknown[] {
    return rows.map((row, index) => {
      this.#path.push(index)
      const item = this.read(row, list?.item(index))
      this.#path.pop()
      return item
    })
  }

  #fieldsOf(element: XmlNode, whole: Outline | undefined): Record<string, unknown> {
    const groups = membersByKey(element, whole)
    const outline = whole && branchFor(groups, whole)
    const takesProse = outline?.declares(TEXT) && outline.field(TEXT).has('string')
    const isMarkup = (member: XmlNode): boolean =>
      isChild(member) && (element.isSplit === true || hasText(member) || member.members.some(isChild))
    const fields: Record<string, unknown> = {}
    for (const [key, group] of groups) {
      const place = outline?.field(key)
      if (takesProse && place!.shapes.length === 0 && group.some(isMarkup)) this.#refuse(MARKUP)
      this.#path.push(key)
      setMember(fields, key, this.#groupValue(group, place?.has('any') ? undefined : place))
      this.#path.pop()
    }
    if (hasText(element))
      fields[TEXT] = outline ? this.#scalarOf(element.text, outline.field(TEXT)) : element.text

    for (const { key, shape } of outline?.required() ?? []) {
      if (Object.hasOwn(fields, key) || defaultOf(shape)) continue
      // Most XML writers emit no element for an empty list.
      if (outline!.field(key).has('array') && !aliasesOf(shape).some((alias) => groups.has(alias)))
        fields[key] = []
      else if (key === TEXT && takesBlank(shape)) fields[key] = element.text
    }
    return fields
  }

  /** The value of all members that share a key. */
  #groupValue(group: readonly XmlNode[], outline: Outline | undefined): unknown {
    const first = group[0]!
    const isList = outline?.isList() === true
    if (group.length > 1) {
      if (isList && group.some((each) => wrapsRows(each, outline))) this.#refuse(REPEATED)
      const isMixed = group.some(({ namespace }) => namespace.prefix !== first.namespace.prefix)
      if (isMixed && !isList && outline?.shapes.length) this.#refuse(CLASH)
      return this.#itemsOf(group, outline)
    }
    if (!isList || first.isNil || outline.has('object')) return this.read(first, outline)
    const isScalar = !first.members.some(isChild) && (first.members.length === 0 || !hasText(first))
    if (isScalar && outline.isScalar()) return this.read(first, outline)
    return this.#itemsOf(this.#rowsOf(first, outline) ?? group, outline)
  }

  #refuse(message: string): never {
    const pointer = this.#path.map((key) => pointerTo(String(key))).join('')
    throw new ValidationError('body', [{ pointer, keyword: 'type', message }])
  }
}
