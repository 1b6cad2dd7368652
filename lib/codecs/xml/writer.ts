import { isRecord } from '../../core/helpers.js'
import { base64Of, isPlainData, toData, unwritable } from '../tree.js'

/** The field for an element's own text, where it also has attributes or children. */
export const TEXT = '#text'
/** The element for an item of a list that has no name to repeat. */
export const ITEM = 'item'

export interface XmlLayout {
  root: string
  namespace?: string
  /** Puts the items of every list in elements of this name, inside one for the list. */
  item?: string
}

const NIL = ' xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:nil="true"'

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '\r': '&#13;' }

/** A character that may be forbidden or need an entity. */
const NOT_PLAIN = /[^ -%'-;=?-\ud7ff]/

// eslint-disable-next-line no-control-regex -- XML 1.0 has no way to write these
const FORBIDDEN = /[\0-\x08\v\f\x0e-\x1f\ufffe\uffff\p{Cs}]/u

const START = String.raw`A-Za-z_\xc0-\xd6\xd8-\xf6\xf8-\u02ff\u0370-\u037d\u037f-\u1fff\u2070-\u218f\u2c00-\u2fef\u3001-\ud7ff`
const NOT_OF_A_NAME = new RegExp(String.raw`^[^${START}]|[^${START}\d.-]|_(?=x[\dA-F]{4})|^_(?=x_$)`, 'g')

/** Any key as an element's name, by the `_x0020_` escapes of SQL/XML and .NET. */
function escapeName(key: string): string {
  if (key === '') return '_x_'
  return key.replace(
    NOT_OF_A_NAME,
    (character) => `_x${character.charCodeAt(0).toString(16).toUpperCase().padStart(4, '0')}_`,
  )
}

export function unescapeName(name: string): string {
  if (!name.includes('_x')) return name
  if (name === '_x_') return ''
  return name.replace(/_x([\dA-F]{4})_/g, (_all, hex: string) => String.fromCharCode(parseInt(hex, 16)))
}

export function writeXml(value: unknown, { root, namespace, item }: XmlLayout): string {
  /** The rows of a list repeat a few keys. */
  const names = new Map<string, string>()

  function element(name: string, data: unknown, attributes = ''): string {
    if (data === null) return `<${name}${attributes}${NIL}/>`
    const content = contentOf(data)
    return content === '' ? `<${name}${attributes}/>` : `<${name}${attributes}>${content}</${name}>`
  }

  function elements(name: string, list: readonly unknown[]): string {
    let text = ''
    for (const each of list) text += element(name, each)
    return text
  }

  function contentOf(data: unknown): string {
    if (typeof data === 'string') return escapeText(data)
    if (Array.isArray(data)) return elements(item ?? ITEM, data)
    if (!isRecord(data)) return String(data)
    let content = ''
    for (const key of Object.keys(data)) {
      const member = data[key]
      if (member === undefined) continue
      const name = names.get(key) ?? names.set(key, escapeName(key)).get(key)!
      if (key === TEXT && typeof member !== 'object') content += contentOf(member)
      else if (item === undefined && Array.isArray(member) && canRepeat(member))
        content += elements(name, member)
      else content += element(name, member)
    }
    return content
  }

  const data = isPlainData(value)
    ? value
    : toData(value, (leaf) => (leaf instanceof Uint8Array ? base64Of(leaf) : leaf))
  const attributes = namespace === undefined ? '' : ` xmlns="${namespace}"`
  return `<?xml version="1.0" encoding="UTF-8"?>\n${element(escapeName(root), data, attributes)}`
}

/** Whether one element for each item reads back as this list. */
function canRepeat(list: readonly unknown[]): boolean {
  if (list.length === 0 || list.some(Array.isArray)) return false
  const [first] = list
  const isBlank =
    typeof first === 'string' ? first.trim() === '' : isRecord(first) && Object.keys(first).length === 0
  return list.length > 1 || !(first === null || isBlank)
}

function escapeText(text: string): string {
  if (!NOT_PLAIN.test(text)) return text
  if (FORBIDDEN.test(text)) throw unwritable('XML', 'a string holds a character that XML forbids')
  return text.replace(/[&<>\r]/g, (character) => ENTITIES[character]!)
}
