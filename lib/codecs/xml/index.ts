import { messageOf } from '../../core/errors.js'
import { HttpError } from '../../core/http-error.js'
import packages from '../../core/packages.cjs'
import type { Limits } from '../../schemas/limits.js'
import { Outline } from '../../schemas/outline.js'
import { decodeBody } from '../charset.js'
import { malformed, namesPrototype, ObjectCounter, tooDeep, type Format } from '../codec.js'
import { type Namespace, type XmlElement } from './element.js'
import { isDeclaration, isSchemaInstance, NO_NAMESPACE, Prefixes } from './namespaces.js'
import { documentValue } from './values.js'
import { unescapeName, writeXml } from './writer.js'

export const xmlFormat: Format = {
  name: 'xml',
  mediaTypes: ['application/xml', 'text/xml'],
  suffix: '+xml',
  read({ bytes, charset, maxObjects }, { limits }) {
    const text = decodeBody(bytes, charset ?? declaredEncoding(bytes))
    const root = parse(text, limits, new ObjectCounter(maxObjects))
    return { mode: 'text', tree: root, valueFor: (shape) => documentValue(root, shape && Outline.of(shape)) }
  },
  write: (value, { root = 'response' }) => writeXml(value, { root }),
}

function declaredEncoding(bytes: Buffer): string | undefined {
  const declaration = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)/.exec(bytes.toString('latin1', 0, 200))
  const encoding = declaration?.[1]!.toLowerCase()
  // A declaration that is legible as single bytes is not in UTF-16, though .NET often declares that.
  return encoding?.startsWith('utf-16') ? undefined : encoding
}

/** What an attribute counts for under `limits.objects`. */
const ATTRIBUTE_WEIGHT = 2 / 3

interface OpenElement {
  element: XmlElement
  /** The prefixes that it declares. */
  declared: readonly string[]
  /** Where its text starts in that of the document. */
  start: number
  stage: 'blank' | 'text' | 'child after text'
}

/** saxes reads no DTD, so it knows only XML's five entities and refuses any other. */
function parse(text: string, limits: Limits, objects: ObjectCounter): XmlElement {
  const parser = new (packages.saxes().SaxesParser)()
  const prefixes = new Prefixes()
  const top = newElement('', NO_NAMESPACE, '', false)
  const open: OpenElement[] = [{ element: top, declared: [], start: 0, stage: 'blank' }]
  // Split text is cut from that of the whole document, so that nesting does not copy it.
  let allText = ''
  const split: [element: XmlElement, start: number, end: number][] = []
  const addText = (more: string): void => {
    const current = open.at(-1)!
    current.element.text += more
    allText += more
    if (more.trim() === '') return
    if (current.stage === 'child after text') current.element.isSplit = true
    current.stage = 'text'
  }
  parser.on('text', addText)
  parser.on('cdata', addText)
  parser.on('opentag', ({ name, attributes }) => {
    // The innermost element is a scalar, which is no level.
    if (open.length > limits.depth + 1) throw tooDeep(limits)
    const declared = prefixes.enter(attributes)
    const element = elementOf(name, attributes, prefixes)
    objects.add(1 + (element.members.length + declared.length) * ATTRIBUTE_WEIGHT)
    const parent = open.at(-1)!
    if (parent.stage === 'text') parent.stage = 'child after text'
    addMember(parent.element, element)
    open.push({ element, declared, start: allText.length, stage: 'blank' })
  })
  parser.on('closetag', () => {
    const { element, declared, start } = open.pop()!
    prefixes.leave(declared)
    if (element.isSplit) split.push([element, start, allText.length])
    const { name, members } = element
    // A list that grew by `push` has room for 16 more items, and a copy has none.
    if (members.length > 1) element.members = members.slice()
    if (name === 'constructor' && members.some((member) => member.name === 'prototype'))
      throw namesPrototype()
  })
  const document = text.trimStart()
  try {
    parser.write(document).close()
  } catch (error) {
    if (error instanceof HttpError) throw error
    throw malformed('XML', reasonOf(error, text, text.length - document.length, parser.position))
  }
  for (const [element, start, end] of split) element.text = allText.slice(start, end)
  return top.members[0]!
}

/** An `&` that starts no reference, or a stretch in which that is allowed. */
const BARE_AMPERSAND =
  /<!\[CDATA\[[^]*?(?:]]>|$)|<!--[^]*?(?:-->|$)|<\?[^]*?(?:\?>|$)|<![^>]*|&(?![^\s&<>"';=]+;)/g

/** Words a parser error without quoting the body. The parser began at `start`, and read `length` characters. */
function reasonOf(error: unknown, text: string, start: number, length: number): string | undefined {
  const lineAt = (index: number): number =>
    text
      .slice(0, index)
      .replace(/\r\n?/g, '\n')
      .replace(/[^\n]+/g, '').length + 1
  // saxes takes all up to the next semicolon for the entity's name, and reports what it finds there.
  for (const { 0: match, index } of text.slice(0, start + length).matchAll(BARE_AMPERSAND))
    if (match === '&') return `an & that is not written as &amp; at line ${lineAt(index)}`
  // What follows a second colon is a name from the body.
  const [, line, reason] = /^(\d+):\d+: ([^:.]*)/.exec(messageOf(error)) ?? []
  return (
    reason &&
    `${reason.replace(/must match.*/, 'is not allowed')} at line ${Number(line) + lineAt(start) - 1}`
  )
}

/** Most elements have no members, and an empty list each would be a third of their memory. */
const NO_MEMBERS: XmlElement[] = []

function newElement(name: string, namespace: Namespace, text: string, isAttribute: boolean): XmlElement {
  return { name, namespace, text, isAttribute, members: NO_MEMBERS }
}

function addMember(parent: XmlElement, member: XmlElement): void {
  if (parent.members === NO_MEMBERS) parent.members = [member]
  else parent.members.push(member)
}

function elementOf(name: string, attributes: Record<string, string>, prefixes: Prefixes): XmlElement {
  const element = newElement(localName(name), prefixes.namespaceOf(name), '', false)
  for (const key in attributes) {
    if (isDeclaration(key) || key === 'xml:space') continue
    const text = attributes[key]!
    // The default namespace does not apply to attributes.
    const namespace = key.includes(':') ? prefixes.namespaceOf(key) : NO_NAMESPACE
    if (key.endsWith(':nil')) element.isNil = ['true', '1'].includes(text.trim())
    else if (!isSchemaInstance(namespace))
      addMember(element, newElement(localName(key), namespace, text, true))
    else if (key.endsWith(':type')) element.type = text
  }
  return element
}

function localName(qualified: string): string {
  const name = unescapeName(qualified.slice(qualified.indexOf(':') + 1))
  if (name === '__proto__') throw namesPrototype()
  return name
}
