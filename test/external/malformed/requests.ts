import { seeded, type Random } from '../../support/random.js'
import { FORMATS, malformedBody, multipart, type Body } from './bodies.js'
import { damageBytes, damageLine, TOKENS } from './damage.js'

/** What a browser holds once it has signed in. */
export interface Visit {
  cookie: string
  token: string
}

interface Draft {
  method: string
  target: string
  headers: Record<string, string>
  body?: Body
  /** Changes the finished bytes. The server may then wait for more, so the client has to leave. */
  breakFraming?: (bytes: string) => string
}

const MOVIE = Object.entries({ name: 'Vertigo', year: 1958, genre: 'Drama' })
const PAGES = [
  ...[
    '/',
    '/?film=1',
    '/login',
    '/hello',
    '/hello/Ada',
    '/movies/2',
    '/movies?genre=Action',
    '/movies/1/poster?v=1',
  ],
  ...['/public/', '/public/style.css', '/docs', '/docs/', '/docs/static/index.css', '/docs/json', '/missing'],
]
const METHODS = [
  'GET',
  'HEAD',
  'POST',
  'PUT',
  'PATCH',
  'OPTIONS',
  'TRACE',
  'CONNECT',
  'QUERY',
  'PROPFIND',
  'get',
  '',
]
const HEADERS = Object.entries({
  accept: 'text/html;level=1, application/xml;q=0.9, application/yaml, */*;q=0.1',
  'accept-encoding': 'br;q=1, gzip, identity;q=0',
  'accept-language': 'en-GB, de;q=0.5',
  'accept-version': '1.x',
  'content-type': 'application/json; charset="utf-8"',
  'content-encoding': 'gzip',
  host: 'www.example.com:8080',
  origin: 'http://example.com',
  referer: 'http://example.com/login',
  range: 'bytes=0-10, -5',
  'if-range': '"tag"',
  'if-match': '"a", *',
  'if-none-match': 'W/"a", "b"',
  'if-modified-since': 'Sun, 06 Nov 1994 08:49:37 GMT',
  expect: '100-continue',
  upgrade: 'websocket',
  'sec-fetch-site': 'same-origin',
  'x-csrf-token': 'salt.hash',
  'x-forwarded-for': '192.0.2.1, 2001:db8::1',
  'x-forwarded-host': 'example.com:443',
  'x-forwarded-proto': 'https',
})
/** More than `uploadMemory`, so it goes to a temporary file. */
const LARGE_POSTER = 'GIF89a'.padEnd(1_200_000, '.')

function page(random: Random, { cookie }: Visit): Draft {
  const accept = random.pick([
    'text/html',
    '*/*',
    'application/xml',
    'application/yaml',
    'application/msgpack',
  ])
  return { method: random.oneIn(6) ? 'HEAD' : 'GET', target: random.pick(PAGES), headers: { accept, cookie } }
}

/** A write to the API with the right password, or a form of a signed-in browser. */
function write(random: Random, { cookie, token }: Visit, bodyOf: (fields) => Body): Draft {
  if (!random.oneIn(4)) {
    const [method, target] = random.oneIn(8) ? ['POST', '/movies'] : ['PUT', '/movies/1']
    const headers = { authorization: `Basic ${btoa('admin:password')}` }
    return { method, target, headers, body: bodyOf(MOVIE) }
  }
  const [target, fields] = random.oneIn(3)
    ? ['/login', Object.entries({ user: 'admin', password: 'wrong' })]
    : ['/edit/1', MOVIE]
  const headers = { cookie, accept: 'text/html', ...(random.oneIn(2) && { 'x-csrf-token': token }) }
  return { method: 'POST', target, headers, body: bodyOf([['_csrf', token], ...fields]) }
}

function anyRequest(random: Random, visit: Visit): Draft {
  if (!random.oneIn(3)) return page(random, visit)
  return write(random, visit, (fields) => malformedBody(random.pick(Object.keys(FORMATS)), fields, random))
}

type Kind = (random: Random, visit: Visit) => Draft

/** A kind that changes part of a request. */
const changing =
  (change: (draft: Draft, random: Random, visit: Visit) => Partial<Draft>): Kind =>
  (random, visit) => {
    const draft = anyRequest(random, visit)
    const changed = change(draft, random, visit)
    return { ...draft, ...changed, headers: { ...draft.headers, ...changed.headers } }
  }

const cutOff = (random: Random) => (bytes: string) => {
  const start = bytes.indexOf('\r\n\r\n') + 4
  return bytes.slice(0, start + random.below(bytes.length - start))
}

function inChunks(bytes: string, random: Random): string {
  const [head, ...rest] = bytes.split('\r\n\r\n')
  const body = rest.join('\r\n\r\n')
  const chunks = `${body.length.toString(16)};a=b\r\n${body}\r\n0\r\nTrailer: 1\r\n\r\n`
  const framing = random.pick(['transfer-encoding: chunked', 'transfer-encoding: chunked\r\n$&'])
  return `${head.replace(/content-length: \d+/, framing)}\r\n\r\n${damageBytes(chunks, random)}`
}

/** Each kind, with its share of the requests. */
const KINDS: Record<string, [number, Kind]> = {
  method: [
    6,
    changing((_draft, random) => ({
      method: random.pick(METHODS),
      target: random.pick([...PAGES, '*', 'a:1']),
    })),
  ],
  'request line': [
    8,
    changing((_draft, random) => ({
      breakFraming: (bytes) => bytes.replace(/.*/, (line) => damageBytes(line, random)),
    })),
  ],
  path: [
    20,
    changing(({ target }, random) => ({
      target: damageLine(random.oneIn(8) ? `http://a${target}` : target, random),
    })),
  ],
  query: [
    14,
    changing(({ target }, random) => {
      const pair = () =>
        `${random.pick(['genre', 'film', 'v', 'callback'])}${random.pick(['', '[]', '.a'])}=${random.pick(TOKENS)}`
      return { target: `${target.split('?')[0]}?${damageLine(`${pair()}&${pair()}`, random)}` }
    }),
  ],
  header: [
    24,
    changing((_draft, random) => {
      const chosen = [random.pick(HEADERS), random.pick(HEADERS)]
      return { headers: Object.fromEntries(chosen.map(([name, value]) => [name, damageLine(value, random)])) }
    }),
  ],
  cookie: [
    10,
    changing((_draft, random, { cookie }) => ({ headers: { cookie: damageLine(cookie, random) } })),
  ],
  credentials: [
    8,
    changing((_draft, random) => {
      const inner = `Basic ${btoa(damageBytes('admin:password', random))}`
      const authorization = random.oneIn(2) ? inner : damageLine(inner, random)
      return { method: 'PUT', target: '/movies/1', headers: { authorization } }
    }),
  ],
  'any bytes': [10, changing((_draft, random) => ({ breakFraming: (bytes) => damageBytes(bytes, random) }))],
  chunks: [6, changing((_draft, random) => ({ breakFraming: (bytes) => inChunks(bytes, random) }))],
  'cut-off body': [
    9,
    (random, visit) => ({
      ...write(random, visit, (fields) => random.pick(Object.values(FORMATS))(fields, random)),
      breakFraming: cutOff(random),
    }),
  ],
  'large upload': [
    1,
    (random, visit) => {
      const draft = write(random, visit, (fields) =>
        multipart([...fields, ['year', 'x']], random, LARGE_POSTER),
      )
      const { bytes } = draft.body!
      if (random.oneIn(2))
        return { ...draft, breakFraming: (all) => all.slice(0, -1 - random.below(100_000)) }
      draft.body!.bytes = bytes.slice(0, -200) + damageBytes(bytes.slice(-200), random)
      return draft
    },
  ],
  ...Object.fromEntries(
    Object.keys(FORMATS).map((format) => [
      `${format} body`,
      [
        { multipart: 24, other: 4 }[format] ?? 14,
        (random, visit) => write(random, visit, (fields) => malformedBody(format, fields, random)),
      ],
    ]),
  ),
}

const DRAW = Object.entries(KINDS).flatMap(([kind, [share]]) => Array<string>(share).fill(kind))

/** The request of a number. It depends on no other, so one that fails can be made again alone. */
export function malformedRequest(number: number, visit: Visit) {
  const random = seeded(number)
  const kind = random.pick(DRAW)
  const { method, target, headers, body, breakFraming } = KINDS[kind][1](random, visit)
  const all = {
    host: 'example.com',
    connection: 'close',
    // Each is another client of a proxy, so wrong passwords lock out none of the others.
    'x-forwarded-for': `2001:db8:${(number >>> 16).toString(16)}:${(number & 0xffff).toString(16)}::1`,
    ...(body?.type && { 'content-type': body.type }),
    ...(body?.encoding && { 'content-encoding': body.encoding }),
    'content-length': body?.bytes.length ?? 0,
    ...headers,
  }
  const lines = Object.entries(all).map(([name, value]) => `${name}: ${value}\r\n`)
  const bytes = `${method} ${target} HTTP/1.1\r\n${lines.join('')}\r\n${body?.bytes ?? ''}`
  if (breakFraming === undefined) return { kind, bytes, leaving: {} }
  return { kind, bytes: breakFraming(bytes), leaving: { halfClose: true, abandon: random.oneIn(4) } }
}
