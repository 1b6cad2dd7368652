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

/** The start and end tags of an element, and its start without the `>`. */
interface Tags {
  stem: string
  start: string
  end: string
}

function tagsFor(key: string, attributes = ''): Tags {
  const name = escapeName(key)
  return { stem: `<${name}${attributes}`, start: `<${name}${attributes}>`, end: `</${name}>` }
}

export function writeXml(value: unknown, { root, namespace, item }: XmlLayout): string {
  /** The rows of a list repeat a few keys. */
  const known = new Map<string, Tags>()

  function element(key: string, data: unknown, tags = known.get(key)): string {
    if (tags === undefined) known.set(key, (tags = tagsFor(key)))
    if (data === null) return `${tags.stem}${NIL}/>`
    const content = contentOf(data)
    return content === '' ? `${tags.stem}/>` : tags.start + content + tags.end
  }

  function contentOf(data: unknown): string {
    if (typeof data !== 'object') return typeof data === 'string' ? escapeText(data) : `${data as number}`
    let content = ''
    if (Array.isArray(data)) {
      for (const each of data) content += element(item ?? ITEM, each)
      return content
    }
    for (const key in data) {
      const member = (data as Record<string, unknown>)[key]
      if (member === undefined || !Object.prototype.hasOwnProperty.call(data, key)) continue
      if (key === TEXT && typeof member !== 'object') content += contentOf(member)
      else if (item === undefined && Array.isArray(member) && canRepeat(member))
        for (const each of member) content += element(key, each)
      else content += element(key, member)
    }
    return content
  }

  const data = isPlainData(value)
    ? value
    : toData(value, (leaf) => (leaf instanceof Uint8Array ? base64Of(leaf) : leaf))
  const attributes = namespace === undefined ? '' : ` xmlns="${namespace}"`
  return `<?xml version="1.0" encoding="UTF-8"?>\n${element(root, data, tagsFor(root, attributes))}`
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
