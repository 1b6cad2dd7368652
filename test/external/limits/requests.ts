import { encode } from '@msgpack/msgpack'

// Requests are strings of one character for each byte.
export const MB = 2 ** 20

export const times = <Item>(count: number, make: (index: number) => Item) =>
  Array.from({ length: count }, (_, index) => make(index))

const asText = (bytes: string | Uint8Array) =>
  typeof bytes === 'string' ? bytes : Buffer.from(bytes).toString('latin1')
const typed = (type: string) => (bytes: string | Uint8Array) => ({ type, bytes: asText(bytes) })

export const bodies = {
  json: typed('application/json'),
  xml: typed('application/xml'),
  yaml: typed('application/yaml'),
  msgpack: typed('application/msgpack'),
  protobuf: typed('application/x-protobuf'),
  form: typed('application/x-www-form-urlencoded'),
  text: typed('text/plain'),
  bytes: typed('application/octet-stream'),
}

export const field = (name: string, value: string) =>
  `Content-Disposition: form-data; name="${name}"\r\n\r\n${value}`

export const file = (name: string, size: number, filename = 'a.gif') =>
  `Content-Disposition: form-data; name="${name}"; filename="${filename}"\r\n\r\n${'x'.repeat(size)}`

export const multipart = (...parts: string[]) =>
  typed('multipart/form-data; boundary=edge')(
    `${parts.map((part) => `--edge\r\n${part}\r\n`).join('')}--edge--\r\n`,
  )

const head = (start: string, ...lines: string[]) =>
  [`${start} HTTP/1.1`, 'host: example.com', 'connection: close', ...lines, '\r\n'].join('\r\n')

export const get = (target: string, ...lines: string[]) => head(`GET ${target}`, ...lines)

export const post = (path: string, { type, bytes, encoding = 'identity' }) =>
  head(
    `POST ${path}`,
    `content-type: ${type}`,
    `content-encoding: ${encoding}`,
    `content-length: ${bytes.length}`,
  ) + asText(bytes)

/** With no length declared, the server has to count. */
export const chunked = (path: string, { type, bytes }) =>
  `${head(`POST ${path}`, `content-type: ${type}`, 'transfer-encoding: chunked')}${bytes.length.toString(16)}\r\n${bytes}\r\n0\r\n\r\n`

function protobufField(tag: string, content: string): string {
  let length = ''
  let left = content.length
  for (; left > 127; left >>= 7) length += String.fromCharCode((left & 127) | 128)
  return tag + length + String.fromCharCode(left) + content
}

/** Pads a body to a size near 1 MB. */
function padded(wrap: (filler: string) => { type: string; bytes: string }) {
  return (size: number) => wrap('x'.repeat(size - (wrap('x'.repeat(MB)).bytes.length - MB)))
}

/** A body of an exact size, in each format. */
export const SIZED = {
  json: padded((filler) => bodies.json(`"${filler}"`)),
  xml: padded((filler) => bodies.xml(`<a>${filler}</a>`)),
  yaml: padded((filler) => bodies.yaml(`a: ${filler}`)),
  msgpack: padded((filler) => bodies.msgpack(encode(filler))),
  protobuf: padded((filler) => bodies.protobuf(protobufField('\x12', filler))),
  form: padded((filler) => bodies.form(`a=${filler}`)),
  multipart: padded((filler) => multipart(field('a', filler))),
  text: padded(bodies.text),
  bytes: padded(bodies.bytes),
}

const around = (open: string, inner: string, close: string, depth: number) =>
  open.repeat(depth) + inner + close.repeat(depth)
const any = (body) => post('/any', body)

/** A request whose value has this many levels of objects or lists, in each way of writing one. */
export const NESTED: Record<string, (depth: number) => string> = {
  'JSON lists': (depth) => any(bodies.json(around('[', '1', ']', depth))),
  'JSON objects': (depth) => any(bodies.json(around('{"a":', '1', '}', depth))),
  'YAML lists': (depth) => any(bodies.yaml(`${'- '.repeat(depth)}1`)),
  'YAML flow maps': (depth) => any(bodies.yaml(around('{a: ', '1', '}', depth))),
  'YAML aliases': (depth) =>
    any(bodies.yaml(`[&a ${around('[', '1', ']', 32)}, ${around('[', '*a', ']', depth - 33)}]`)),
  XML: (depth) => any(bodies.xml(around('<a>', '<b>1</b>', '</a>', depth))),
  'MessagePack lists': (depth) => any(bodies.msgpack(`${'\x91'.repeat(depth)}\x01`)),
  'MessagePack maps': (depth) => any(bodies.msgpack(`${'\x81\xa1a'.repeat(depth)}\x01`)),
  protobuf: (depth) =>
    post(
      '/protobuf',
      bodies.protobuf(times(depth - 1, () => '\x0a').reduce((inner, tag) => protobufField(tag, inner), '')),
    ),
  query: (depth) => get(`/query?a${'.a'.repeat(depth - 1)}=1`),
  form: (depth) => post('/fields', bodies.form(`a${'[a]'.repeat(depth - 1)}=1`)),
  multipart: (depth) => post('/fields', multipart(field(`a${'.a'.repeat(depth - 1)}`, '1'))),
}
