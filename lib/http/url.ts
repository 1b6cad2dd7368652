import type { FastifyInstance } from 'fastify'
import { routerOptionsOf } from '../compat/router.js'
import { perApp } from '../compat/scopes.js'

/** A request target as its raw path and its query, the `?` included. The absolute form loses its origin. */
export function splitUrl(url: string): [path: string, search: string] {
  const target = originForm(url)
  const end = endOfPath(target, false)
  return end === target.length ? [target, ''] : [target.slice(0, end), `?${target.slice(end + 1)}`]
}

function originForm(url: string): string {
  return url.startsWith('/') ? url : url.replace(/^https?:\/\/[^/?#]*\/?/i, '/')
}

/** This runs for each request to a typed path. For text so short, a loop is quicker than a pattern. */
function endOfPath(target: string, endsAtSemicolon: boolean): number {
  for (let index = 0; index < target.length; index++) {
    const character = target[index]
    if (character === '?' || character === '#' || (endsAtSemicolon && character === ';')) return index
  }
  return target.length
}

export function endOfSegment(path: string, start: number): number {
  const end = path.indexOf('/', start)
  return end === -1 ? path.length : end
}

/** Reads the raw path out of a request target as this app's router does. */
export const pathReader = perApp((app): ((url: string) => string) => {
  const { useSemicolonDelimiter, ignoreDuplicateSlashes, ignoreTrailingSlash } = routerOptionsOf(app)
  return (url) => {
    let path = originForm(url)
    path = path.slice(0, endOfPath(path, useSemicolonDelimiter))
    if (ignoreDuplicateSlashes) path = path.replace(/\/{2,}/g, '/')
    return ignoreTrailingSlash && path.length > 1 && path.endsWith('/') ? path.slice(0, -1) : path
  }
})

/** Text of a path in the letter case by which this app's router compares it. */
export function foldCase(app: FastifyInstance, text: string): string {
  return routerOptionsOf(app).caseSensitive ? text : text.toLowerCase()
}

/** Percent-encodes what a `Location` header cannot hold, and leaves existing escapes as they are. */
export function encodeLocation(url: string): string {
  return url.replace(/%(?![\da-f]{2})|[^\x21-\x7e]+|["<>\\^`{|}]/gi, (text) =>
    Buffer.from(text).toString('hex').toUpperCase().replace(/../g, '%$&'),
  )
}

/** A path as a `Location` that stays on this site: browsers read `//host` and `/\host` as another one. */
export function localLocation(path: string): string {
  return encodeLocation(path).replace(/^\/*/, '/')
}

/** The status of a permanent redirect. After a 301, a client may turn any other method into GET. */
export function movedStatus(method: string): 301 | 308 {
  return method === 'GET' || method === 'HEAD' ? 301 : 308
}

/** Percent-decodes text, or gives `undefined` if its encoding is invalid. */
export function decoded(text: string): string | undefined {
  try {
    return text.includes('%') ? decodeURIComponent(text) : text
  } catch {
    return undefined
  }
}

/**
 * The segments of a `path` parameter, without empty ones. `text` is the parameter's decoded value. The URL
 * tells a slash between segments from an encoded one, which stays inside its segment.
 */
export function segmentsOf(text: string, url: string): string[] {
  const sent = splitUrl(url)[0].split('/')
  const reversed: string[] = []
  for (let length = -1; length < text.length && sent.length > 0;) {
    const segment = decoded(sent.pop()!) ?? ''
    reversed.push(segment)
    length += segment.length + 1
  }
  const segments = reversed.reverse()
  // The two differ if a hook has changed the parameter, or the router has dropped a slash.
  return (segments.join('/') === text ? segments : text.split('/')).filter((segment) => segment !== '')
}
