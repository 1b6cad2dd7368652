import { HttpError } from '../errors/http-error.js'
import { messageOf } from '../errors/iris-error.js'
import { lazily } from '../plugin/peers.js'
import type { Limits } from '../schemas/limits.js'
import { Outline } from '../schemas/outline.js'
import { decodeBody, wideEncoding } from './charset.js'
import { malformed, namesPrototype, tooDeep, type Format } from './codec.js'
import { valueOf, type XmlElement } from './xml-values.js'
import { unescapeName, writeXml } from './xml-writer.js'

const saxes = lazily<typeof import('saxes')>('saxes')

export const xmlFormat: Format = {
  name: 'xml',
  mediaTypes: ['application/xml', 'text/xml'],
  suffix: '+xml',
  read({ bytes, charset }, { limits }) {
    const root = parse(decodeBody(bytes, wideEncoding(bytes) ?? charset ?? declaredEncoding(bytes)), limits)
    return {
      dialect: 'text',
      tree: root,
      treeFor: (shape) => valueOf(root, Outline.of(shape)),
      plain: () => valueOf(root, undefined),
    }
  },
  write: (value, { root = 'response' }) => writeXml(value, { root }),
}

function declaredEncoding(bytes: Buffer): string | undefined {
  const declaration = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)/.exec(bytes.toString('latin1', 0, 200))
  const encoding = declaration?.[1]!.toLowerCase()
  // It could be read byte by byte, so it is not UTF-16. .NET says so of any document that was once a string.
  return encoding?.startsWith('utf-16') ? undefined : encoding
}

/** saxes reads no DTD, so it knows only XML's five entities and refuses any other. */
function parse(text: string, limits: Limits): XmlElement {
  const parser = new (saxes().SaxesParser)()
  const open: XmlElement[] = [{ name: '', text: '', isNil: false, isAttribute: false, members: [] }]
  const addText = (more: string): void => void (open.at(-1)!.text += more)
  parser.on('text', addText)
  parser.on('cdata', addText)
  parser.on('opentag', ({ name, attributes }) => {
    // The innermost element is a scalar, which is no level.
    if (open.length > limits.depth + 1) throw tooDeep(limits)
    const element = elementOf(name, attributes)
    open.at(-1)!.members.push(element)
    open.push(element)
  })
  parser.on('closetag', () => {
    const { name, members } = open.pop()!
    if (name === 'constructor' && members.some((member) => member.name === 'prototype'))
      throw namesPrototype()
  })
  try {
    parser.write(text.trimStart()).close()
  } catch (error) {
    if (error instanceof HttpError) throw error
    // What follows a second colon is a name from the body.
    const [, line, reason] = /^(\d+):\d+: ([^:.]*)/.exec(messageOf(error)) ?? []
    throw malformed('XML', reason && `${reason} at line ${line}`)
  }
  return open[0]!.members[0]!
}

function elementOf(name: string, attributes: Record<string, string>): XmlElement {
  const element: XmlElement = {
    name: localName(name),
    text: '',
    isNil: false,
    isAttribute: false,
    members: [],
  }
  for (const key in attributes) {
    const text = attributes[key]!
    if (key.endsWith(':nil')) element.isNil = text === 'true' || text === '1'
    else if (!/^(?:xmlns(?::|$)|xsi:|xml:space$)/.test(key))
      element.members.push({ name: localName(key), text, isNil: false, isAttribute: true, members: [] })
  }
  return element
}

function localName(qualified: string): string {
  const name = unescapeName(qualified.slice(qualified.indexOf(':') + 1))
  if (name === '__proto__') throw namesPrototype()
  return name
}
