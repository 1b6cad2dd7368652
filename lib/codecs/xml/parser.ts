import { messageOf } from '../../core/errors.js'
import { HttpError } from '../../core/http-error.js'
import packages from '../../core/packages.cjs'
import type { Limits } from '../../schemas/limits.js'
import { malformed, namesPrototype, tooDeep, type ObjectCounter } from '../codec.js'
import { unescapeName } from './writer.js'

interface Namespace {
  prefix: string
  /** The same for each use of one URI, which may be too long to compare often. 0 for none. */
  id: number
}

/** An element or an attribute. The rare fields are optional, since each field costs memory in a body of many elements. */
export interface XmlNode {
  /** Without its prefix. */
  name: string
  namespace: Namespace
  /** Its own text. If a child splits that, as in `Do <b>not</b> pay`, all the text inside it. */
  text: string
  isAttribute: boolean
  members: XmlNode[]
  /** Whether a child splits its text. */
  isSplit?: boolean
  isNil?: boolean
  /** Its `xsi:type`. */
  type?: string
}

export const hasText = ({ text }: XmlNode): boolean => text.trim() !== ''

export const isChild = ({ isAttribute }: XmlNode): boolean => !isAttribute

/** What an attribute counts for under `limits.objects`. */
const ATTRIBUTE_WEIGHT = 2 / 3

/** Most elements have no members, and an empty list each would be a third of their memory. */
const NO_MEMBERS: XmlNode[] = []

/** The namespace of `xsi:type`, in any of its years. */
const SCHEMA_INSTANCE = /^(?:xsi|http:\/\/www\.w3\.org\/\d{4}\/XMLSchema-instance)$/
const XSI = -1

/** The namespaces by prefix that an element declares, and then those of the elements around it. */
type Scopes = readonly Map<string, Namespace>[]

interface OpenElement {
  element: XmlNode
  scopes: Scopes
  /** Where its text starts in that of the document. */
  start: number
  stage: 'blank' | 'text' | 'child after text' | 'split'
}

/** saxes reads no DTD, so it knows only XML's five entities and refuses any other. */
export function parseXml(text: string, limits: Limits, objects: ObjectCounter): XmlNode {
  const parser = new (packages.saxes().SaxesParser)()
  const namespaces = new Namespaces()
  const top = namespaces.nodeOf('', [], false, '')
  const open: OpenElement[] = [{ element: top, scopes: [], start: 0, stage: 'blank' }]
  // Split text is cut from that of the whole document, so that nesting does not copy it.
  let allText = ''
  const split: [element: XmlNode, start: number, end: number][] = []
  function addText(more: string): void {
    const current = open.at(-1)!
    current.element.text += more
    allText += more
    if (more.trim() === '' || current.stage === 'split') return
    current.stage = current.stage === 'child after text' ? 'split' : 'text'
  }
  parser.on('text', addText)
  parser.on('cdata', addText)
  parser.on('opentag', ({ name, attributes }) => {
    // The innermost element is a scalar, which is no level.
    if (open.length > limits.depth + 1) throw tooDeep(limits)
    objects.add(1)
    const parent = open.at(-1)!
    const scopes = namespaces.enter(attributes, parent.scopes)
    const element = namespaces.nodeOf(name, scopes, false, '')
    for (const key in attributes) {
      objects.add(ATTRIBUTE_WEIGHT)
      if (isDeclaration(key) || key === 'xml:space') continue
      const attribute = namespaces.nodeOf(key, scopes, true, attributes[key]!)
      if (key.endsWith(':nil')) element.isNil = ['true', '1'].includes(attribute.text.trim())
      else if (attribute.namespace.id !== XSI) addMember(element, attribute)
      else if (attribute.name === 'type') element.type = attribute.text
    }
    if (parent.stage === 'text') parent.stage = 'child after text'
    addMember(parent.element, element)
    open.push({ element, scopes, start: allText.length, stage: 'blank' })
  })
  parser.on('closetag', () => {
    const { element, start, stage } = open.pop()!
    if (stage === 'split') split.push([element, start, allText.length])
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
    throw malformed('XML', reasonOf(error, text, text.length - document.length + parser.position))
  }
  for (const [element, start, end] of split) {
    element.text = allText.slice(start, end)
    element.isSplit = true
  }
  return top.members[0]!
}

function addMember(parent: XmlNode, member: XmlNode): void {
  if (parent.members === NO_MEMBERS) parent.members = [member]
  else parent.members.push(member)
}

const isDeclaration = (attribute: string): boolean => attribute === 'xmlns' || attribute.startsWith('xmlns:')

/** Numbers the namespaces of one document. A prefix that is not declared stands for itself. */
class Namespaces {
  readonly #ids = new Map([['', 0]])
  readonly #undeclared = new Map<string, Namespace>()

  enter(attributes: Record<string, string>, outer: Scopes): Scopes {
    let own: Map<string, Namespace> | undefined
    for (const key in attributes) {
      const prefix = key.slice('xmlns:'.length)
      if (isDeclaration(key)) (own ??= new Map()).set(prefix, { prefix, id: this.#idOf(attributes[key]!) })
    }
    return own === undefined ? outer : [own, ...outer]
  }

  nodeOf(qualified: string, scopes: Scopes, isAttribute: boolean, text: string): XmlNode {
    const colon = qualified.indexOf(':')
    const prefix = qualified.slice(0, Math.max(colon, 0))
    const name = unescapeName(qualified.slice(colon + 1))
    if (name === '__proto__') throw namesPrototype()
    // The default namespace does not apply to attributes.
    const scope = isAttribute && prefix === '' ? undefined : scopes.find((each) => each.has(prefix))
    const known = scope ?? this.#undeclared
    if (!known.has(prefix)) known.set(prefix, { prefix, id: this.#idOf(prefix) })
    const namespace = known.get(prefix)!
    return { name, namespace, text, isAttribute, members: NO_MEMBERS }
  }

  #idOf(uri: string): number {
    if (!this.#ids.has(uri)) this.#ids.set(uri, SCHEMA_INSTANCE.test(uri) ? XSI : this.#ids.size)
    return this.#ids.get(uri)!
  }
}

/** An `&` that starts no reference, or a stretch in which that is allowed. */
const BARE_AMPERSAND =
  /<!\[CDATA\[[^]*?(?:]]>|$)|<!--[^]*?(?:-->|$)|<\?[^]*?(?:\?>|$)|<![^>]*|&(?![^\s&<>"';=]+;)/g

/** Words a parser error without quoting the body. The parser stopped at `end`. */
function reasonOf(error: unknown, text: string, end: number): string | undefined {
  const lineAt = (index: number): number => text.slice(0, index).split(/\r\n?|\n/).length
  // saxes takes all up to the next semicolon for the entity's name, and reports what it finds there.
  for (const { 0: match, index } of text.slice(0, end).matchAll(BARE_AMPERSAND))
    if (match === '&') return `an & that is not written as &amp; at line ${lineAt(index)}`
  // What follows a second colon is a name from the body.
  const reason = /^\d+:\d+: ([^:.]*)/.exec(messageOf(error))?.[1]
  return reason && `${reason.replace(/must match.*/, 'is not allowed')} at line ${lineAt(end)}`
}
