import { encode } from '@msgpack/msgpack'
import { PARAMETER, ROUTES } from './apps/code-host.js'
import { API_KEY, ORIGIN } from './apps/domain.js'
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
  /** Its cookie goes with every request. */
  login?: Request
  /** The least ratio that fastify-iris must reach. */
  floor?: number
  /** The ratio that it is meant to reach. Less does not fail the run. */
  aim?: number
  /** Other frameworks, each of which gets a row against hand-written Fastify. */
  peers?: string[]
  /** Whether fastify-iris has its row under another name. */
  peersOnly?: boolean
  needsRedis?: boolean
  /** Doubles the warm-up. Both sides have generated code for each route, which V8 optimises only after many calls. */
  manyRoutes?: boolean
  /** Default: fastify-iris, against hand-written Fastify. */
  sides?: [Side, Side]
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
const rest = {
  manyRoutes: true,
  requests: Array.from({ length: 40 }, (_, index): Request[] => {
    const path = `/api/things${index}`
    return [
      { path: `${path}?page=2` },
      { path: `${path}/7` },
      { ...json.requests[0], path },
      { ...json.requests[0], method: 'PUT', path: `${path}/7` },
      { method: 'DELETE', path: `${path}/7` },
    ]
  }).flat(),
  refused: [
    { path: '/api/things3?page=0' },
    { path: '/api/things3/x' },
    { ...json.refused[0], path: '/api/things3' },
  ],
}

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

const get = { title: 'GET by typed id', ...byId }
const post = { title: 'Small validated POST', app: 'movies', ...json }
const scoped = {
  title: 'Request-scoped GET',
  app: 'movies',
  requests: [{ path: '/mine/7', headers: { 'x-user': 'ann' } }],
  refused: [{ path: '/mine/abc' }],
}

/** The floor of a row that has no target of its own: no worse than a tie. */
const TIE = 0.95

/** Those of a default run. */
export const WORKLOADS: Record<string, Workload> = {
  noise: {
    title: 'Noise check: Fastify against itself',
    ...byId,
    sides: [
      ['fastify', 'movies'],
      ['fastify', 'movies'],
    ],
  },
  order: {
    title: 'An order of 100 lines, posted and returned',
    ...echoing('order'),
    floor: 1.05,
    aim: 1.2,
    peers: ['nest', 'hono'],
  },
  query: {
    title: 'GET with a validated query, an async method and a response schema',
    app: 'search',
    requests: [{ path: '/search?q=film&page=2&genre=Drama' }],
    refused: [
      { path: '/search?page=2' },
      { path: '/search?q=film&page=0' },
      { path: '/search?q=film&limit=x' },
    ],
    floor: 0.98,
    aim: 1.1,
  },
  get: { ...get, floor: 0.98, aim: 1.02 },
  scoped: { ...scoped, floor: 0.97, aim: 1 },
  api: {
    title: `A real API's ${ROUTES.length} routes with \`{name}\` parameters`,
    app: 'code-host',
    manyRoutes: true,
    requests: ROUTES.map(({ method, path }) => ({ method, path: path.replace(PARAMETER, 'some-$1') })),
    refused: [{ path: '/repos/ann' }, { path: '/users/ann/none' }],
    floor: 0.97,
    aim: 1,
  },
  post: { ...post, floor: 1.1, aim: 1.25 },
  nested: { title: 'Nested objects, posted and returned', ...echoing('nested'), floor: TIE },
  unions: { title: '100 items of a tagged union, posted and returned', ...echoing('unions'), floor: TIE },
  dates: { title: '100 dates, posted and returned', ...echoing('dates'), floor: TIE },
  unicode: { title: 'Non-ASCII text, posted and returned', ...echoing('unicode'), floor: TIE },
  'unknown-keys': {
    title: '100 objects with unknown keys, posted and returned',
    ...echoing('unknown-keys'),
    floor: TIE,
  },
  optional: {
    title: '100 objects with optional fields, posted and returned',
    ...echoing('optional'),
    floor: TIE,
  },
  'string-formats': {
    title: '100 objects with string formats, posted and returned',
    ...echoing('string-formats'),
    floor: TIE,
  },
  cached: { title: '20 kB file, both from memory', app: 'cached', ...file, floor: TIE },
  uncached: { title: '20 kB file, both from disk', app: 'uncached', ...file, floor: TIE },
  session: {
    title: 'Session read from Redis, against @fastify/session with connect-redis',
    app: 'session',
    requests: [{ path: '/me' }],
    refused: [{ path: '/me' }],
    login: { method: 'POST', path: '/login' },
    needsRedis: true,
    floor: TIE,
    aim: 1.3,
  },
}

export const MORE_WORKLOADS: Record<string, Workload> = {
  'get-peers': { ...get, peersOnly: true, peers: ['nest', 'fastify-decorators', 'hono', 'node'] },
  'post-peers': { ...post, peersOnly: true, peers: ['nest', 'fastify-decorators', 'hono', 'node'] },
  'scoped-peers': { ...scoped, peersOnly: true, peers: ['nest', 'hono'] },
  zod: { title: 'JSON POST by Zod, against Fastify with its Zod provider', app: 'zod', ...json, floor: 1 },
  typebox1: {
    title: 'JSON POST by TypeBox 1, against the same by 0.34',
    app: 'typebox1',
    ...json,
    floor: TIE,
    sides: [
      ['iris', 'typebox1'],
      ['iris', 'typebox0'],
    ],
  },
  rest: { title: 'REST API of 200 routes with typed ids and schemas', app: 'rest', ...rest, floor: TIE },
  lookup: {
    title: 'The same among 2,000 routes, against 200',
    app: 'rest',
    ...rest,
    floor: 0.9,
    sides: [
      ['iris', 'rest-2000'],
      ['iris', 'rest'],
    ],
  },
  list: {
    title: 'List of 100 objects with a response schema',
    app: 'movies',
    requests: [{ path: '/movies' }],
    refused: [],
    floor: TIE,
  },
  edge: {
    title: 'GET with CORS and 20 rewrite rules',
    ...byId,
    app: 'edge',
    requests: [{ path: '/movies/7', headers: { origin: ORIGIN } }],
    floor: TIE,
  },
  stack: {
    title: 'Full stack: CORS, rewrite, guard, session, validation',
    app: 'stack',
    requests: stack.requests,
    refused: [...stack.refused, ...json.requests],
    login: { method: 'POST', path: '/login' },
    floor: 1.1,
  },
  form: { title: 'Form POST', app: 'formats', ...posting('form'), floor: TIE },
  multipart: {
    title: 'Multipart POST with a 10 kB file',
    app: 'formats',
    requests: [poster('1958')],
    refused: [poster('late')],
    floor: TIE,
  },
  'multipart-large': {
    title: 'Multipart POST with a 200 kB file',
    app: 'formats',
    requests: [poster('1958', 200_000)],
    refused: [poster('late', 200_000)],
    floor: TIE,
  },
  xml: { title: 'XML POST', app: 'xml', ...posting('xml'), floor: TIE },
  yaml: { title: 'YAML POST', app: 'formats', ...posting('yaml'), floor: TIE },
  msgpack: { title: 'MessagePack POST', app: 'formats', ...posting('msgpack'), floor: TIE },
}
