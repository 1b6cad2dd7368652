import type { FastifyReply, FastifyRequest } from 'fastify'
import { answered } from '../../lib/compat/reply-send.js'
import { basePath } from '../../lib/contracts/forwarding.js'
import { HttpError } from '../../lib/core/http-error.js'
import { addVary } from '../../lib/http/headers.js'
import { encodeLocation, localLocation, splitUrl } from '../../lib/http/url.js'
import { rejectWith, sendResult } from '../../lib/results/send.js'
import { HTML_TYPE } from './content-type.js'
import { isNotFoundError } from './disk.js'
import type { Found, RootFile } from './file-cache.js'
import { listFolder, renderListing } from './listing.js'
import { enabledOptions, type ServeOptions } from './options.js'
import { pushesOf, type Push } from './push.js'
import { respond } from './respond.js'
import { openRoot, type Root } from './root.js'
import { belongsElsewhere, decodeOnly, missesItsRoute, rootPath, type Asked } from './route-ownership.js'
import { folderOf, isServable, type FileSource } from './source.js'
import { isSpaPage } from './spa.js'

interface FileRequest extends Asked {
  reply: FastifyReply
}

export async function openFileServer(source: FileSource, options: ServeOptions): Promise<FileServer> {
  return new FileServer(await openRoot(source, options), options)
}

/** Answers the URLs under one root: with a file, an index, a listing or a redirect. A step returns false for a 404. */
export class FileServer {
  readonly #pushes: Map<string, Push>

  constructor(
    private readonly root: Root,
    private readonly options: ServeOptions,
  ) {
    this.#pushes = pushesOf(options.push, root.source)
  }

  /** A route's handler. It makes no promise for a file in memory. */
  serve(request: FastifyRequest, reply: FastifyReply, name: string): unknown {
    const asked = { request, reply, name }
    const hit = this.#cacheHit(asked)
    if (hit !== undefined) {
      void respond(reply, hit.asset)
      return answered(reply)
    }
    return this.#answer(asked)
      .catch((error: unknown) => (isNotFoundError(error) ? false : rejectWith(reply, error)))
      .then((isAnswered) => {
        if (!isAnswered && !reply.sent) reply.callNotFound()
        return answered(reply)
      })
  }

  /** A cached file that is asked for by its plain URL, and has nothing to wait for. Only servable names are cached. */
  #cacheHit(asked: FileRequest): RootFile | undefined {
    const { request, name } = asked
    const { cache, index } = this.root
    const isFolder = name === '' || name.endsWith('/')
    const file = cache?.fresh(isFolder ? name + (index || '') : name)
    if (file?.isIndex !== isFolder || file.original !== undefined || this.options.validate) return undefined
    const [path] = splitUrl(request.url)
    if (path.includes('%')) return undefined
    if (isFolder && (!path.endsWith('/') || this.#pushes.has(name) || missesItsRoute(asked, name)))
      return undefined
    return belongsElsewhere(asked, file.name) ? undefined : file
  }

  async #answer(asked: FileRequest): Promise<boolean> {
    const { request, reply, name } = asked
    const [path, search] = splitUrl(request.url)
    if (!isServable(name) || /%2f/i.test(path)) return false
    // An escaped letter or digit would slip past a hook that reads `request.url`.
    const plainPath = decodeOnly(path, /[\w.~-]/)
    if (plainPath !== path) return this.#redirect(asked, plainPath + search)

    if (name === '' || name.endsWith('/')) return this.#folder(asked, name)
    const found = await this.#find(request, name)
    if (found === undefined) return this.#spaIndex(asked)
    if (found === 'folder') return this.#folder(asked, `${name}/`)
    if (!(await this.#permits(asked, name))) return false
    // A compressed sibling is refused wherever its original is.
    if (found.original !== undefined && !(await this.#permits(asked, found.original))) return false
    if (!found.isIndex) return this.#send(asked, found)
    // A router may ignore a final slash, and './' is then the index's own URL.
    reply.redirect(encodeLocation(`${path.endsWith('/') ? '../' : './'}${search}`), 301)
    return true
  }

  async #folder(asked: FileRequest, folder: string): Promise<boolean> {
    const { request, reply } = asked
    const { source } = this.root
    const { list } = this.options
    const index = await this.#indexOf(request, folder)
    if (index === undefined && !(list && (await source.find(folder.slice(0, -1)))?.isFolder))
      return this.#spaIndex(asked)
    if (index !== undefined && missesItsRoute(asked, folder)) return false
    if (!(await this.#permits(asked, index?.name ?? folder))) return false

    const [path, search] = splitUrl(request.url)
    if (!path.endsWith('/')) return this.#redirect(asked, `${path}/${search}`)
    if (index !== undefined) return this.#send(asked, index)

    const listing = await listFolder(source, folder, (name) => this.#mayList(asked, name))
    const result = typeof list === 'function' ? await list(listing, request) : renderListing(listing)
    if (typeof result === 'string') reply.type(HTML_TYPE)
    if (!reply.hasHeader('cache-control')) reply.header('cache-control', 'no-cache')
    sendResult(reply, result)
    return true
  }

  async #spaIndex(asked: FileRequest): Promise<boolean> {
    const spa = enabledOptions(this.options.spa)
    if (spa === undefined) return false
    addVary(asked.reply, 'Accept')
    if (!isSpaPage(asked, spa) || belongsElsewhere(asked, asked.name, 'this host')) return false
    const index = await this.#indexOf(asked.request, '')
    return index !== undefined && (await this.#permits(asked, index.name)) && this.#send(asked, index)
  }

  #find(request: FastifyRequest, name: string): Promise<Found> {
    return this.root.find(name, request.headers['accept-encoding'] !== undefined)
  }

  async #indexOf(request: FastifyRequest, folder: string): Promise<RootFile | undefined> {
    const found = this.root.index && (await this.#find(request, folder + this.root.index))
    return typeof found === 'object' ? found : undefined
  }

  async #permits(asked: FileRequest, target: string): Promise<boolean> {
    const { validate } = this.options
    if (belongsElsewhere(asked, target)) return false
    return validate === undefined || (await validate(asked.request, target)) === true
  }

  /** Whether to name a file in a listing or a link. A 4xx from `validate` only leaves the file out. */
  #mayList(asked: FileRequest, target: string): Promise<boolean> {
    return this.#permits(asked, target).catch((error: unknown) => {
      if (error instanceof HttpError && error.statusCode < 500) return false
      throw error
    })
  }

  async #send(asked: FileRequest, file: RootFile): Promise<true> {
    const push = file.isIndex ? this.#pushes.get(folderOf(file.name)) : undefined
    if (push !== undefined) {
      const root = localLocation(basePath(asked.request) + rootPath(asked))
      await push(asked.reply, file, root, (name) => this.#mayList(asked, name))
    }
    await respond(asked.reply, file.asset)
    return true
  }

  #redirect({ request, reply }: FileRequest, target: string): true {
    reply.redirect(localLocation(basePath(request) + target), 301)
    return true
  }
}
