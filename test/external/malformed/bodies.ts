import { encode } from '@msgpack/msgpack'
import { brotliCompressSync, constants, deflateRawSync, deflateSync, gzipSync } from 'node:zlib'
import type { Random } from '../../support/random.js'
import { bytesOf, damageBytes, damageLine, TOKENS } from './damage.js'

export interface Body {
  type: string
  bytes: string
  encoding?: string
}

type Fields = [string, unknown][]

const ODD_VALUES = [
  null,
  true,
  -1,
  1.5,
  1e300,
  2 ** 53,
  '',
  '\0',
  '\ud800',
  '\uffff',
  [],
  [[1]],
  {},
  { a: { b: 1 } },
]
const ODD_KEYS = [
  'poster',
  'name',
  'name[]',
  'name.a',
  'year[0]',
  'poster[type]',
  '_csrf',
  'constructor.prototype',
]
const ODD_YAML = [
  '&a [*a]',
  '*b',
  '!!binary =',
  '!!timestamp 0',
  '!!set {a}',
  '!x y',
  '{? [a] : b}',
  '{<<: 1}',
  '.inf',
]
const ODD_XML = [
  '<!DOCTYPE m [<!ENTITY a "&a;">]>',
  '<?xml version="9"?>',
  '<?xml version="1.0" encoding="x"?>',
]
const ODD_MSGPACK = [
  '\xc1',
  '\xdd\xff\xff\xff\xff',
  '\xdb\xff\xff\xff\xff',
  '\xd4\x01\0',
  `\xc7\x0c\xff${'\x7f'.repeat(12)}`,
]
const CHARSETS = [
  'utf-16',
  'utf-16be',
  'utf-32',
  'utf-7',
  'latin1',
  'shift_jis',
  'iso-2022-kr',
  'replacement',
  '"',
  '',
]
const PART_HEADERS = [
  ...['Content-Transfer-Encoding: base64', 'Content-Type: application/json', 'Content-Type: multipart/mixed'],
  ...[
    'Content-Disposition: form-data',
    "Content-Disposition: form-data; name=poster; filename*=x''%ff",
    ' fold',
  ],
]

const textOf = (value: unknown) => (typeof value === 'string' ? value : JSON.stringify(value))
const escaped = (value: unknown) => Buffer.from(textOf(value)).toString('hex').replace(/../g, '%$&')
const sometimes = (random: Random, texts: string[]) => (random.oneIn(5) ? random.pick(texts) : '')

export function multipart(fields: Fields, random: Random, poster = 'GIF89a'): Body {
  const part = (head: string, content: string) => {
    const extra = sometimes(random, [
      ...PART_HEADERS,
      `Content-Type: text/plain; charset=${random.pick(CHARSETS)}`,
    ])
    const lines = random.oneIn(8) ? damageLine(head, random) : head
    return `--edge\r\n${lines}${random.oneIn(3) && extra ? `\r\n${extra}` : ''}\r\n\r\n${content}\r\n`
  }
  const named = (name: string) => `Content-Disposition: form-data; name="${name}"`
  const parts = fields.map(([name, value]) => part(named(name), bytesOf(textOf(value))))
  const file = part(`${named('poster')}; filename="a.gif"\r\nContent-Type: image/gif`, poster)
  parts.splice(random.below(parts.length + 1), 0, random.oneIn(10) ? file + file : file)
  return { type: 'multipart/form-data; boundary=edge', bytes: `${parts.join('')}--edge--\r\n` }
}

export const FORMATS: Record<string, (fields: Fields, random: Random) => Body> = {
  json: (fields) => ({
    type: 'application/json',
    bytes: bytesOf(JSON.stringify(Object.fromEntries(fields))),
  }),
  xml: (fields, random) => ({
    type: 'application/xml',
    bytes: bytesOf(
      `${sometimes(random, ODD_XML)}<m a="1">${fields.map(([key, value]) => `<${key}>${textOf(value)}</${key}>`).join('')}</m>`,
    ),
  }),
  yaml: (fields, random) => ({
    type: 'application/yaml',
    bytes: bytesOf(
      fields
        .map(([key, value]) => `${key}: ${sometimes(random, ODD_YAML) || JSON.stringify(value)}\n`)
        .join(''),
    ),
  }),
  msgpack: (fields, random) => ({
    type: 'application/msgpack',
    bytes: Buffer.from(encode(Object.fromEntries(fields)))
      .toString('latin1')
      .replace('\xa5Drama', (same) => sometimes(random, ODD_MSGPACK) || same),
  }),
  form: (fields) => ({
    type: 'application/x-www-form-urlencoded',
    bytes: fields.map(([key, value]) => `${key}=${escaped(value)}`).join('&'),
  }),
  multipart,
  other: (_fields, random) => ({
    type: random.pick(['application/x-protobuf', 'text/plain', 'application/octet-stream', 'image/gif', '']),
    bytes: '\x0a\x07Vertigo\x10\xa6\x0f',
  }),
}

const ENCODERS = {
  gzip: gzipSync,
  deflate: deflateSync,
  DEFLATE: deflateRawSync,
  br: (bytes: Buffer) => brotliCompressSync(bytes, { params: { [constants.BROTLI_PARAM_QUALITY]: 1 } }),
}

function withOddField(fields: Fields, random: Random): Fields {
  const key = random.pick([random.pick(fields)[0], random.pick(ODD_KEYS), random.pick(TOKENS)])
  const value = random.pick([random.pick(ODD_VALUES), random.pick(TOKENS)])
  return [...fields.filter(([name]) => name !== key || random.oneIn(3)), [key, value]]
}

/** A body in the format, with something wrong in its fields, bytes, type, charset or encoding. */
export function malformedBody(format: string, fields: Fields, random: Random): Body {
  const fault = random.pick(['fields', 'fields', 'bytes', 'bytes', 'bytes', 'type', 'charset', 'encoding'])
  const body = FORMATS[format](fault === 'fields' ? withOddField(fields, random) : fields, random)
  if (fault === 'type') body.type = damageLine(body.type, random)
  if (fault === 'charset') {
    body.type += `; charset=${random.pick(CHARSETS)}`
    if (random.oneIn(2))
      body.bytes = sometimes(random, ['\xff\xfe', '\xfe\xff']) + bytesOf(body.bytes, 'utf16le')
  }
  if (fault === 'encoding') {
    const [name, compress] = random.pick(Object.entries(ENCODERS))
    body.bytes = compress(Buffer.from(body.bytes, 'latin1')).toString('latin1')
    body.encoding = sometimes(random, ['gzip, br', 'zstd', 'br', damageLine(name, random)]) || name
  }
  if (fault !== 'fields' && fault !== 'type') body.bytes = damageBytes(body.bytes, random)
  return body
}
