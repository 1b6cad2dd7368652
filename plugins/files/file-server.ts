import type { FastifyReply, FastifyRequest } from 'fastify'
import { answered } from '../../lib/compat/reply-send.js'
import { basePath, proxyPrefix } from '../../lib/contracts/forwarding.js'
import { HttpError } from '../../lib/core/http-error.js'
import { addVary } from '../../lib/http/headers.js'
import { encodeLocation, localLocation, splitUrl } from '../../lib/http/url.js'
import { rejectWith, sendResult } from '../../lib/results/send.js'
import { HTML_TYPE } from './content-type.js'
import { DiskSource, isNotFoundError } from './disk.js'
import { FileCache, type ResolvedFile } from './file-cache.js'
import { isGuardedElsewhere } from './guarded-paths.js'
import { listFolder, renderListing } from './listing.js'
import { markdownRenderer } from './markdown.js'
import { filesUnder, pushOrPreload } from './push.js'
import { respond } from './respond.js'
import { decodeUnreserved, isTooLongForItsRoute, rootPath, routesToUs } from './route-ownership.js'
import type { Settings } from './settings.js'
import { baseName, encodeName, isServable, memorySource, type Source } from './source.js'
import { isSpaPage } from './spa.js'

/** One request, and the name under the root that its URL asks for. */
interface FileRequest {
  request: FastifyRequest
  reply: FastifyReply
  name: string
}

export async function openFileServer(settings: Settings): Promise<FileServer> {
  const { root, markdown } = settings
  const source = typeof root === 'string' ? new DiskSource(root) : memorySource(root)
  const render = markdown && (await markdownRenderer(markdown.layout))
  return new FileServer(settings, source, new FileCache(source, settings, render))
}

/** Whether the URL of `target` belongs to another route or group, although the router would not take it there. */
function belongsElsewhere(request: FastifyRequest, name: string, target: string): boolean {
  return isTooLongForItsRoute(request, name, target) || isGuardedElsewhere(request, name, target, 'any host')
}

/** Answers the URLs under one root: with a file, an index, a listing or a redirect. A step returns false for a 404. */
export class FileServer {
  /** The files that each index's RegExp matched, until that index changes. */
  readonly #matches = new Map<string, { version: string; names: string[] }>()

  constructor(
    private readonly settings: Settings,
    private readonly source: Source,
    private readonly files: FileCache,
  ) {}

  /** A route's handler. It makes no promise for a file in memory. */
  serve(request: FastifyRequest, reply: FastifyReply, name: string): unknown {
    const hit = this.#cacheHit(request, name)
    if (hit !== undefined) {
      void respond(reply, hit.asset)
      return answered(reply)
    }
    return this.#answer({ request, reply, name })
      .catch((error: unknown) => (isNotFoundError(error) ? false : rejectWith(reply, error)))
      .then((isAnswered) => {
        if (!isAnswered && !reply.sent) reply.callNotFound()
        return answered(reply)
      })
  }

  /** A cached file that needs no asynchronous check. Only servable names are ever cached. */
  #cacheHit(request: FastifyRequest, name: string): ResolvedFile | undefined {
    const { index, validate, push } = this.settings
    const isFolder = name === '' || name.endsWith('/')
    const found = this.files.fresh(isFolder ? name + (index ?? '') : name)
    if (found?.isIndex !== isFolder || found.original !== undefined || validate !== undefined)
      return undefined
    if (belongsElsewhere(request, name, found.name)) return undefined
    const { url, method } = request.raw
    if (!isFolder && method === 'GET' && !url!.includes('%')) return found
    const [path] = splitUrl(url!)
    const isPlain = !/%2f/i.test(path) && decodeUnreserved(path) === path && (!isFolder || path.endsWith('/'))
    return isPlain &&
      !push.has(found.name) &&
      !(isFolder && belongsElsewhere(request, name, name)) &&
      routesToUs(request, name, found.name) &&
      routesToUs(request, name, name)
      ? found
      : undefined
  }

  async #answer(asked: FileRequest): Promise<boolean> {
    const { request, reply, name } = asked
    const [path, search] = splitUrl(request.url)
    const isEscaped = path.includes('%')
    if (!isServable(name) || (isEscaped && /%2f/i.test(path))) return false
    if (isEscaped && decodeUnreserved(path) !== path)
      return this.#redirect(asked, decodeUnreserved(path) + search)
    if ((isEscaped || request.method !== 'GET') && !routesToUs(request, name, name)) return false

    if (name === '' || name.endsWith('/')) return this.#folder(asked, name)
    const found = await this.#find(request, name)
    if (found === undefined) return this.#fallBack(asked)
    if (found === 'folder') return this.#folder(asked, `${name}/`)
    if (!(await this.#permits(asked, found.name, found.original))) return false
    if (!found.isIndex) return this.#send(asked, found)
    // A router may ignore a final slash, and './' is then the index's own URL.
    reply.redirect(encodeLocation(`${path.endsWith('/') ? '../' : './'}${search}`), 301)
    return true
  }

  async #folder(asked: FileRequest, folder: string): Promise<boolean> {
    const { index, list } = this.settings
    const { request, reply } = asked
    const found = index === undefined ? undefined : await this.#find(request, folder + index)
    const hasIndex = typeof found === 'object'
    if (!hasIndex && !(list && (await this.source.find(folder.slice(0, -1)))?.isFolder))
      return this.#fallBack(asked)
    if (hasIndex && belongsElsewhere(request, asked.name, folder)) return false
    if (!(await this.#permits(asked, hasIndex ? found.name : folder))) return false

    const [path, search] = splitUrl(request.url)
    if (!path.endsWith('/')) return this.#redirect(asked, `${path}/${search}`)
    if (hasIndex) return this.#send(asked, found)

    const listing = await listFolder(this.source, folder, (name) => this.#mayList(asked, name))
    const result = typeof list === 'function' ? await list(listing, request) : renderListing(listing)
    if (typeof result === 'string') reply.type(HTML_TYPE)
    if (!reply.hasHeader('cache-control')) reply.header('cache-control', 'no-cache')
    sendResult(reply, result)
    return true
  }

  async #fallBack(asked: FileRequest): Promise<boolean> {
    const { spaExcludes, index } = this.settings
    if (spaExcludes === undefined) return false
    addVary(asked.reply, 'Accept')
    const { request, name } = asked
    if (!isSpaPage(request, name, spaExcludes)) return false
    if (isTooLongForItsRoute(request, name, name) || isGuardedElsewhere(request, name, name, 'this host'))
      return false
    const found = await this.#find(request, index!)
    return typeof found === 'object' && (await this.#permits(asked, found.name)) && this.#send(asked, found)
  }

  #find(request: FastifyRequest, name: string): ReturnType<FileCache['find']> {
    return this.files.find(name, request.headers['accept-encoding'] !== undefined)
  }

  /** Whether this request may have `target`. A compressed sibling is refused wherever its original is. */
  async #permits(asked: FileRequest, target: string, original?: string): Promise<boolean> {
    const { request, name } = asked
    const { validate } = this.settings
    if (target !== name && !routesToUs(request, name, target)) return false
    if (belongsElsewhere(request, name, target)) return false
    if (validate !== undefined && (await validate(request, target)) !== true) return false
    return original === undefined || this.#permits(asked, original)
  }

  /** Whether to name a file in a listing or a link. A 4xx from `validate` only leaves the file out. */
  #mayList(asked: FileRequest, target: string): Promise<boolean> {
    return this.#permits(asked, target).catch((error: unknown) => {
      if (error instanceof HttpError && error.statusCode < 500) return false
      throw error
    })
  }

  async #send(asked: FileRequest, found: ResolvedFile): Promise<true> {
    const wanted = this.settings.push.get(found.name)
    if (wanted !== undefined) pushOrPreload(asked.reply, await this.#pushedPaths(asked, found, wanted))
    await respond(asked.reply, found.asset)
    return true
  }

  async #pushedPaths(
    asked: FileRequest,
    index: ResolvedFile,
    wanted: readonly string[] | RegExp,
  ): Promise<string[]> {
    const folder = index.name.slice(0, -baseName(index.name).length)
    const root = localLocation(basePath(asked.request) + rootPath(asked.request, asked.name))
    if (!(wanted instanceof RegExp)) {
      const base = proxyPrefix(asked.request.server)
      return wanted.map((name) => {
        if (name.startsWith('//')) return name
        return name.startsWith('/') ? base + name : root + encodeName(folder + name)
      })
    }

    let matches = this.#matches.get(index.name)
    if (matches?.version !== index.version) {
      const names = (await filesUnder(this.source, folder)).filter(
        (name) =>
          baseName(name) !== this.settings.index && !/\.(?:br|gz)$/.test(name) && name.search(wanted) !== -1,
      )
      this.#matches.set(index.name, (matches = { version: index.version, names }))
    }
    const shown = await Promise.all(matches.names.map((name) => this.#mayList(asked, name)))
    return matches.names.filter((_name, at) => shown[at]).map((name) => root + encodeName(name))
  }

  #redirect({ request, reply }: FileRequest, target: string): true {
    reply.redirect(localLocation(basePath(request) + target), 301)
    return true
  }
}
