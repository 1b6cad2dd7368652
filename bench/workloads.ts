import { encode } from '@msgpack/msgpack'
import { PARAMETER, ROUTES } from './apps/code-host.js'
import { API_KEY, ORIGIN, PASSWORD } from './apps/domain.js'
import { resourceNumbered, RESOURCES } from './apps/invoices.js'
import type { ShapeName } from './apps/shapes.js'
import { DOCUMENTS } from './documents.js'
import type { Request } from './harness/load.js'
import type { Side } from './harness/pair.js'

export interface Workload {
  title: string
  /** Which of each contender's apps serves it. */
  app: string
  /** Sent in turn. */
  requests: Request[]
  /** Each contender must answer these with a 4xx. */
  refused: Request[]
  /** What the requests may be answered with. Default: 200. */
  statuses?: number[]
  /** Its cookie, and the CSRF token of its answer, go with every request. */
  login?: Request
  /** The least ratio that fastify-iris must reach. Default: 0.95, a tie. */
  floor?: number
  /** Other frameworks, each of which gets a row against fastify-iris. */
  peers?: ('nest' | 'hono')[]
  needsRedis?: boolean
  /** Doubles the warm-up. Both sides have generated code for each route, which V8 optimises only after many calls. */
  manyRoutes?: boolean
  /** Default: fastify-iris, against hand-written Fastify. */
  sides?: [Side, Side]
  /** What the second side gets in place of `requests`. The answers are then not compared. */
  otherRequests?: Request[]
}

export const MOVIE = { name: 'Vertigo', year: 1958, genre: 'Thriller', tags: ['classic', 'colour'] }
const BAD_MOVIES = [
  { ...MOVIE, year: 'late' },
  { ...MOVIE, year: 1 },
]

export const ENCODINGS = {
  json: ['application/json', JSON.stringify],
  form: [
    'application/x-www-form-urlencoded',
    ({ name, year, genre, tags }) =>
      `name=${name}&year=${year}&genre=${genre}${tags.map((tag) => `&tags=${tag}`).join('')}`,
  ],
  xml: [
    'application/xml',
    ({ name, year, genre, tags }) =>
      `<movie><name>${name}</name><year>${year}</year><genre>${genre}</genre>${tags.map((tag) => `<tags>${tag}</tags>`).join('')}</movie>`,
  ],
  yaml: [
    'application/yaml',
    ({ name, year, genre, tags }) =>
      `name: ${name}\nyear: ${year}\ngenre: ${genre}\ntags:\n${tags.map((tag) => `  - ${tag}\n`).join('')}`,
  ],
  msgpack: ['application/msgpack', encode],
} satisfies Record<
  string,
  [string, (movie: Omit<typeof MOVIE, 'year'> & { year: unknown }) => string | Uint8Array]
>

function posting(format: keyof typeof ENCODINGS, headers = {}): Pick<Workload, 'requests' | 'refused'> {
  const [type, write] = ENCODINGS[format]
  const [good, ...refused] = [MOVIE, ...BAD_MOVIES].map((movie) => ({
    method: 'POST',
    path: '/movies',
    headers: { 'content-type': type, ...headers },
    body: write(movie),
  }))
  return { requests: [good!], refused }
}

/** A write under each of 500 keys. */
function keyed(path: string): Pick<Workload, 'app' | 'requests' | 'refused'> {
  const headers = { 'content-type': 'application/json', authorization: `Bearer ${API_KEY}` }
  const bare = { method: 'POST', path, headers, body: '{"text":"Pay invoice 7"}' }
  const requests = Array.from({ length: 500 }, (_, key) => ({
    ...bare,
    headers: { ...headers, 'idempotency-key': `payment-${key}` },
  }))
  return { app: 'idempotent', requests, refused: [bare] }
}

export function poster(year: string, size = 10_000): Request {
  const part = (disposition: string, content: string) =>
    `--edge\r\nContent-Disposition: form-data; ${disposition}\r\n\r\n${content}\r\n`
  const file = part('name="poster"; filename="a.gif"\r\nContent-Type: image/gif', 'GIF89a'.padEnd(size, 'x'))
  const body = `${part('name="name"', 'Vertigo')}${part('name="year"', year)}${file}--edge--\r\n`
  return {
    method: 'POST',
    path: '/posters',
    headers: { 'content-type': 'multipart/form-data; boundary=edge' },
    body,
  }
}

const json = posting('json')
const resources = {
  app: 'resources',
  manyRoutes: true,
  requests: Array.from({ length: RESOURCES }, (_, index): Request[] => {
    const [path, body] = [`/resources${index}/7`, JSON.stringify(resourceNumbered(index).sent)]
    return [{ path }, { ...json.requests[0], method: 'PUT', path, body }]
  }).flat(),
  refused: [{ path: '/resources3/x' }, { ...json.requests[0], method: 'PUT', path: '/resources3/7' }],
}

type Traffic = Pick<Workload, 'app' | 'requests' | 'refused' | 'statuses'>

function invoices(app: string, path: string, others = {}): Traffic {
  const headers = { 'x-key': API_KEY, ...others }
  return {
    app,
    requests: [{ path: `/customers/7/${path}`, headers }],
    refused: [{ path: `/customers/7/${path}` }, { path: '/customers/7/invoices?limit=0', headers }],
  }
}

const only = (app: string, request: Request, ...statuses: number[]): Traffic => ({
  app,
  requests: [request],
  refused: [],
  ...(statuses.length > 0 && { statuses }),
})

const BROWSER = { 'accept-encoding': 'gzip, deflate, br, zstd' }
const formatted = (type: string, count: number): Traffic =>
  only('plugins', { path: `/formatted?count=${count}`, headers: { accept: `application/${type}` } })
const streamed = (size: number): Traffic => only('plugins', { ...poster('1958', size), path: '/parts' })

const byId = {
  app: 'movies',
  requests: [{ path: '/movies/7' }],
  refused: [{ path: '/movies/abc' }, { path: '/movies/0' }],
}
const file = { requests: [{ path: '/static/app.css' }], refused: [{ path: '/static/none.css' }] }
const stack = posting('json', { origin: ORIGIN, 'x-key': API_KEY })

function echoing(app: ShapeName): Pick<Workload, 'app' | 'requests' | 'refused'> {
  const { good, bad } = DOCUMENTS[app]
  const [request, ...refused] = [good, ...bad].map((document) => ({
    method: 'POST',
    path: '/echo',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify(document),
  }))
  return { app, requests: [request!], refused }
}

const toolCall = only('tools', {
  method: 'POST',
  path: '/mcp',
  headers: {
    'content-type': 'application/json',
    accept: 'application/json, text/event-stream',
    'mcp-protocol-version': '2026-07-28',
    'mcp-method': 'tools/call',
    'mcp-name': 'add_movie',
  },
  body: JSON.stringify({
    jsonrpc: '2.0',
    id: 1,
    method: 'tools/call',
    params: {
      name: 'add_movie',
      arguments: MOVIE,
      _meta: {
        'io.modelcontextprotocol/protocolVersion': '2026-07-28',
        'io.modelcontextprotocol/clientCapabilities': {},
      },
    },
  }),
})

/** Those of a default run. */
export const WORKLOADS: Record<string, Workload> = {
  noise: {
    title: 'Noise check: Fastify against itself',
    ...byId,
    floor: 0,
    sides: [
      ['fastify', 'movies'],
      ['fastify', 'movies'],
    ],
  },
  get: { title: 'GET by typed id', ...byId, peers: ['nest', 'hono'] },
  query: {
    title: 'GET with a validated query',
    app: 'search',
    requests: [{ path: '/search?q=film&page=2&genre=Drama' }],
    refused: [
      { path: '/search?page=2' },
      { path: '/search?q=film&page=0' },
      { path: '/search?q=film&limit=x' },
    ],
    peers: ['nest'],
  },
  post: { title: 'Small validated POST', app: 'movies', ...json, floor: 1, peers: ['nest', 'hono'] },
  order: {
    title: 'An order of 100 lines, posted and returned',
    ...echoing('order'),
    floor: 1.05,
    peers: ['nest', 'hono'],
  },
  real: { title: 'A real method', ...invoices('invoices', 'invoices?status=open'), peers: ['nest'] },
  resources: { title: `${RESOURCES} controllers with their own schemas, in turn`, ...resources },
  'not-found': {
    title: 'A path that no route has',
    ...only('movies', { path: '/wp-admin/setup.php' }, 404),
    floor: 0.85,
  },
  guard: {
    title: "A guard's refusal",
    ...only('refusals', { path: '/private' }, 403),
    floor: 0.85,
    peers: ['nest'],
  },
  invalid: { title: 'A body that fails validation', ...only('movies', json.refused[0]!, 400) },
  thrown: { title: 'A thrown `HttpError`', ...only('refusals', { path: '/sold' }, 409) },
  compress: {
    title: '150 kB of JSON to a browser, against @fastify/compress',
    ...invoices('compress', 'invoices?limit=500', BROWSER),
  },
}

export const MORE_WORKLOADS: Record<string, Workload> = {
  scoped: {
    title: 'Request-scoped GET',
    app: 'movies',
    requests: [{ path: '/mine/7', headers: { 'x-user': 'ann' } }],
    refused: [{ path: '/mine/abc' }],
  },
  api: {
    title: `${ROUTES.length} routes with \`{name}\` parameters, in turn`,
    app: 'code-host',
    manyRoutes: true,
    requests: ROUTES.map(({ method, path }) => ({ method, path: path.replace(PARAMETER, 'some-$1') })),
    refused: [{ path: '/repos/ann' }, { path: '/users/ann/none' }],
  },
  lookup: {
    title: `${RESOURCES} controllers among 1,000, against the same alone`,
    ...resources,
    floor: 0.9,
    sides: [
      ['iris', 'resources-1000'],
      ['iris', 'resources'],
    ],
  },
  transaction: {
    title: 'A real method whose interceptor asks `statusOf`',
    ...invoices('invoices', 'settled'),
  },
  nested: { title: 'Nested objects, posted and returned', ...echoing('nested') },
  unions: { title: '100 items of a tagged union, posted and returned', ...echoing('unions') },
  dates: { title: '100 dates, posted and returned', ...echoing('dates') },
  unicode: { title: 'Non-ASCII text, posted and returned', ...echoing('unicode') },
  'unknown-keys': { title: '100 objects with unknown keys, posted and returned', ...echoing('unknown-keys') },
  optional: { title: '100 objects with optional fields, posted and returned', ...echoing('optional') },
  'string-formats': {
    title: '100 objects with string formats, posted and returned',
    ...echoing('string-formats'),
  },
  zod: { title: 'JSON POST by Zod, against its type provider', app: 'zod', ...json },
  form: { title: 'Form POST', app: 'formats', ...posting('form') },
  xml: { title: 'XML POST', app: 'xml', ...posting('xml') },
  yaml: { title: 'YAML POST', app: 'formats', ...posting('yaml') },
  msgpack: { title: 'MessagePack POST', app: 'formats', ...posting('msgpack') },
  multipart: {
    title: 'Multipart POST with a 10 kB file',
    app: 'formats',
    requests: [poster('1958')],
    refused: [poster('late')],
  },
  parts: { title: '`Parts()` with a 10 kB file', ...streamed(10_000) },
  'parts-large': { title: '`Parts()` with a 2 MB file', ...streamed(2_000_000) },
  'to-xml': { title: 'One row as XML', ...formatted('xml', 1) },
  'to-xml-large': { title: '100 rows as XML', ...formatted('xml', 100) },
  'to-msgpack': { title: 'One row as MessagePack', ...formatted('msgpack', 1) },
  'to-msgpack-large': { title: '100 rows as MessagePack', ...formatted('msgpack', 100) },
  'compress-small': {
    title: '3 kB of JSON to a browser',
    ...invoices('compress', 'invoices?limit=10', BROWSER),
  },
  cache: { title: 'A cache hit of one row', ...only('cache', { path: '/cached?count=1' }) },
  'cache-large': { title: 'A cache hit of 100 rows', ...only('cache', { path: '/cached?count=100' }) },
  idempotent: { title: 'An idempotent write, against a map of hashes', ...keyed('/first') },
  'idempotent-retry': { title: 'Its retry, against a map of hashes', ...keyed('/retry') },
  cached: { title: '20 kB file, both from memory', app: 'cached', ...file },
  uncached: { title: '20 kB file, both from disk', app: 'uncached', ...file },
  redirect: { title: 'A redirect', ...only('plugins', { path: '/old' }, 302) },
  'wrong-method': {
    title: "A 405, against Fastify's 404",
    ...only('movies', { method: 'DELETE', path: '/movies/7' }, 405, 404),
    floor: 0.85,
  },
  mcp: {
    title: 'A call of an MCP tool, against the SDK by hand',
    ...toolCall,
    floor: 0.8,
    sides: [
      ['mcp', 'tools'],
      ['mcp', 'by-hand'],
    ],
  },
  'mcp-http': {
    title: 'A call of an MCP tool, against the same request over HTTP',
    ...toolCall,
    otherRequests: json.requests,
    floor: 0,
    sides: [
      ['mcp', 'tools'],
      ['mcp', 'tools'],
    ],
  },
  'mcp-many': {
    title: 'A call of an MCP tool among 200, against one among 2',
    ...toolCall,
    floor: 0.9,
    sides: [
      ['mcp', 'tools-200'],
      ['mcp', 'tools'],
    ],
  },
  'basic-auth': {
    title: 'Basic authentication',
    ...only('plugins', { path: '/office', headers: { authorization: `Basic ${btoa(`ann:${PASSWORD}`)}` } }),
    refused: [{ path: '/office' }],
  },
  csrf: {
    title: 'POST with a CSRF token',
    ...only('csrf', {
      method: 'POST',
      path: '/save',
      headers: { 'content-type': 'application/json' },
      body: '{}',
    }),
    refused: [{ method: 'POST', path: '/save' }],
    login: { path: '/token' },
  },
  session: {
    title: 'Session read from Redis, against @fastify/session',
    ...only('session', { path: '/me' }),
    refused: [{ path: '/me' }],
    login: { method: 'POST', path: '/login' },
    needsRedis: true,
  },
  stack: {
    title: 'CORS, rewrite, guard, session and validation together',
    app: 'stack',
    requests: stack.requests,
    refused: [...stack.refused, ...json.requests],
    login: { method: 'POST', path: '/login' },
    floor: 1.1,
  },
}
