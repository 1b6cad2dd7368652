import type { FastifyReply } from 'fastify'
import { Http2ServerRequest, type Http2ServerResponse } from 'node:http2'
import { proxyPrefix } from '../../lib/contracts/forwarding.js'
import { outermostOf } from '../../lib/contracts/groups.js'
import { encodeLocation } from '../../lib/http/url.js'
import { typeOf } from './content-type.js'
import type { RootFile } from './file-cache.js'
import type { ServeOptions } from './options.js'
import { asFolder, baseName, encodeName, folderOf, isServable, type FileSource } from './source.js'

/**
 * Pushes what the option `push` lists for an index. `root` is the root's path for this client, and `mayList` says
 * whether that client may know of a file.
 */
export type Push = (
  reply: FastifyReply,
  index: RootFile,
  root: string,
  mayList: (name: string) => Promise<boolean>,
) => Promise<void>

/** By the name of each index's folder. */
export function pushesOf(push: ServeOptions['push'] = {}, source: FileSource): Map<string, Push> {
  return new Map(Object.entries(push).map(([path, wanted]) => [asFolder(path), pushOf(wanted, source)]))
}

function pushOf(wanted: readonly string[] | RegExp, source: FileSource): Push {
  // A folder is searched again only when its index changes.
  let matches: { version: string; names: string[] } | undefined
  return async (reply, { name: index, version }, root, mayList) => {
    const folder = folderOf(index)
    if (!(wanted instanceof RegExp)) {
      const pathOf = (name: string): string => {
        if (name.startsWith('//')) return name
        return name.startsWith('/') ? proxyPrefix(reply.server) + name : root + encodeName(folder + name)
      }
      return pushOrPreload(reply, wanted.map(pathOf))
    }
    const isWanted = (name: string): boolean =>
      baseName(name) !== baseName(index) && !/\.(?:br|gz)$/.test(name) && name.search(wanted) !== -1
    if (matches?.version !== version)
      matches = { version, names: (await filesUnder(source, folder)).filter(isWanted) }
    const paths: string[] = []
    for (const name of matches.names) if (await mayList(name)) paths.push(root + encodeName(name))
    pushOrPreload(reply, paths)
  }
}

/** The files in a folder and below it. A link that leads back up is followed no further. */
async function filesUnder(
  source: FileSource,
  folder: string,
  above: readonly (string | undefined)[] = [],
): Promise<string[]> {
  const files: string[] = []
  for (const name of (await source.namesIn(folder)).filter(isServable).sort()) {
    const entry = await source.find(folder + name)
    if (entry?.isFolder === false) files.push(folder + name)
    else if (entry !== undefined && (entry.path === undefined || !above.includes(entry.path)))
      files.push(...(await filesUnder(source, `${folder}${name}/`, [...above, entry.path])))
  }
  return files
}

const DESTINATIONS: [RegExp, string][] = [
  [/^text\/css/, 'style'],
  [/^text\/javascript/, 'script'],
  [/^image\//, 'image'],
  [/^font\//, 'font; crossorigin'],
]

function preloadLink(path: string): string {
  const type = typeOf(path.replace(/\?.*/, ''))
  if (path.endsWith('.mjs')) return `<${path}>; rel=modulepreload`
  const destination = DESTINATIONS.find(([pattern]) => pattern.test(type))?.[1] ?? 'fetch; crossorigin'
  return `<${path}>; rel=preload; as=${destination}`
}

/** The headers that a pushed request copies from the page's request, so that guards can judge it. */
const INHERITED =
  /^(?::authority|:scheme|host|accept-encoding|accept-language|authorization|cookie|user-agent|forwarded|x-forwarded-.*)$/

/** Pushes these paths where the client allows it, and else names them in `Link`. */
function pushOrPreload(reply: FastifyReply, given: readonly string[]): void {
  const paths = given.map(encodeLocation)
  const response = reply.raw as unknown as Http2ServerResponse
  const { headers, method } = reply.request.raw
  const { stream } = response as Partial<Http2ServerResponse>
  // A stream with an even number is itself a push.
  if (stream?.pushAllowed !== true || stream.id! % 2 === 0 || method !== 'GET') {
    if (paths.length > 0)
      reply.header('link', [reply.getHeader('link') ?? [], paths.map(preloadLink)].flat().join(', '))
    return
  }
  // A client that has the page has its files too.
  if (headers['if-none-match'] !== undefined || headers['if-modified-since'] !== undefined) return

  const inherited = Object.fromEntries(Object.entries(headers).filter(([name]) => INHERITED.test(name)))
  const base = proxyPrefix(reply.server)
  for (const path of paths) {
    const pushed = { ...inherited, ':method': 'GET', ':path': path }
    response.createPushResponse(pushed, (error, answer) => {
      if (error !== null) return reply.log.debug({ err: error }, 'A push was not made')
      // It is routed as any request is, so the file's own hooks and guards run.
      const routed = { ...pushed, ':path': path.startsWith(`${base}/`) ? path.slice(base.length) : path }
      const request = new Http2ServerRequest(answer.stream, routed, {}, Object.entries(routed).flat())
      outermostOf(reply.server).routing(request as never, answer as never)
    })
  }
}
