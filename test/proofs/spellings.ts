import type { Random } from '../support/random.js'
import type { Target } from './guarded-app.js'

export interface Spelling extends Required<Target> {
  headers: string[]
}

type Change = (spelling: Spelling, random: Random) => Partial<Spelling>

/** Changes one match of the pattern, chosen at random. */
function somewhere(text: string, pattern: RegExp, random: Random, change: (found: string) => string) {
  const match = random.pick([...text.matchAll(pattern)])
  if (match === undefined) return text
  return text.slice(0, match.index) + change(match[0]) + text.slice(match.index + match[0].length)
}

const escape = (character: string) => `%${character.charCodeAt(0).toString(16).padStart(2, '0')}`
const swapCase = (letter: string) => (letter < 'a' ? letter.toLowerCase() : letter.toUpperCase())

const atSlash =
  (...texts: string[]): Change =>
  ({ path }, random) => ({ path: somewhere(path, /\//g, random, () => random.pick(texts)) })

const atEnd =
  (...texts: string[]): Change =>
  ({ path }, random) => ({ path: path + random.pick(texts) })

const withHeader =
  (...lines: string[]): Change =>
  ({ headers, path }, random) => ({ headers: [...headers, random.pick(lines).replace('PATH', () => path)] })

export const CHANGES = {
  'percent-encoding': ({ path }, random) => ({ path: somewhere(path, /(?!^)./g, random, escape) }),
  'letter case': ({ path }, random) => ({ path: somewhere(path, /[a-z]/gi, random, swapCase) }),
  // The Kelvin sign, a long s and a dotted I change to ASCII with their case. An accent can stand apart.
  'letters that fold': ({ path }, random) => ({
    path: somewhere(path, /%C3%A9|[ksi]/g, random, (found) =>
      encodeURI({ k: '\u212a', s: '\u017f', i: '\u0130' }[found] ?? random.pick(['É', 'e\u0301'])),
    ),
  }),
  'a doubled slash': atSlash('//', '///'),
  'another slash': atSlash('%2F', '%2f', '\\', '%5C', '/%2F', '%252F', '%c0%af'),
  'dot segments': atSlash(
    '/./',
    '/x/../',
    '/%2e/',
    '/x/%2e%2e/',
    '/../',
    '/open.txt/../',
    '/x/..%2F',
    '/x/..;/',
  ),
  'a semicolon': (spelling, random) =>
    random.pick([atEnd(';', ';a=1', ';/', ';.css', '%3B'), atSlash(';a/', '/;/')])(spelling, random),
  'a trailing slash': ({ path }) => ({ path: path.endsWith('/') ? path.slice(0, -1) : `${path}/` }),
  'an ending': atEnd(
    '?',
    '?a=/../',
    '#',
    '#/../x',
    '%00',
    '%20',
    '.',
    '/.',
    '.gz',
    '%3F',
    '%23',
    'index.html',
  ),
  'a sibling or folder': ({ path }) => ({
    path: path.endsWith('index.html') ? path.slice(0, -10) : `${path}.gz`,
  }),
  'absolute form': ({ path, host }, random) => ({
    path:
      random.pick([`http://${host}`, 'https://example.com:1', 'HTTP://a@b', 'http://', 'ws://x', '*']) + path,
  }),
  'a rewrite': ({ path }, random) => ({
    path: random.pick([`/old${path}`, `${path}.json`, `/moved${path}`]),
  }),
  'a forward': ({ path }, random) => ({
    path: random
      .pick(['/go?to=', '/cached-go?to=', '/via/'])
      .replace(/=$|\/$/, (end) => (end === '=' ? `=${encodeURIComponent(path)}` : path)),
  }),
  'a way out of a mount': ({ path }, random) => ({
    path: random.pick(['/shop/..', '/shop/%2e%2e', '/shop/http://example.com', '/shop']) + path,
  }),
  HEAD: () => ({ method: 'HEAD' }),
  'another method': (_spelling, random) => ({ method: random.pick(['GET', 'POST', 'OPTIONS', 'DELETE']) }),
  'a host': ({ host }, random) => ({
    host: random.pick([
      host.toUpperCase(),
      `${host}.`,
      `${host}:80`,
      `www.${host}`,
      `a@${host}`,
      '127.0.0.1',
      '',
    ]),
  }),
  'a header': withHeader(
    ...['X-Original-URL: PATH', 'X-Forwarded-Host: example.com', 'X-HTTP-Method-Override: DELETE'],
    ...['Accept-Encoding: gzip', 'Range: bytes=0-20', 'Origin: https://example.com', 'Accept-Version: 1'],
    ...['Access-Control-Request-Method: GET', 'Upgrade: h2c\r\nConnection: Upgrade'],
  ),
} satisfies Record<string, Change>

export function plainly({ path, method = 'GET', host = 'example.com' }: Target): Spelling {
  return { path, method, host, headers: [] }
}

/** A target under one to three changes, and their names. */
export function respell(target: Target, random: Random): [Spelling, string[]] {
  const names = Array.from({ length: 1 + random.below(3) }, () => random.pick(Object.keys(CHANGES)))
  const spelling = plainly(target)
  for (const name of names) Object.assign(spelling, CHANGES[name](spelling, random))
  return [spelling, names]
}
