import { Outline } from '../../schemas/outline.js'
import { decodeBody } from '../charset.js'
import { ObjectCounter, type Format } from '../codec.js'
import { parseXml } from './parser.js'
import { XmlReader } from './values.js'
import { writeXml } from './writer.js'

export const xmlFormat: Format = {
  name: 'xml',
  mediaTypes: ['application/xml', 'text/xml'],
  suffix: '+xml',
  read({ bytes, charset, maxObjects }, { limits }) {
    const text = decodeBody(bytes, charset ?? declaredEncoding(bytes))
    const root = parseXml(text, limits, new ObjectCounter(maxObjects))
    return {
      mode: 'text',
      tree: root,
      valueFor: (shape) => new XmlReader().read(root, shape && Outline.of(shape)),
    }
  },
  write: (value, { root = 'response' }) => writeXml(value, { root }),
}

function declaredEncoding(bytes: Buffer): string | undefined {
  const declaration = /^\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"']+)/.exec(bytes.toString('latin1', 0, 200))
  const encoding = declaration?.[1]!.toLowerCase()
  // A declaration that is legible as single bytes is not in UTF-16, though .NET often declares that.
  return encoding?.startsWith('utf-16') ? undefined : encoding
}
