import type { FastifyReply, FastifyRequest } from 'fastify'
import { basename, dirname, relative } from 'node:path'
import { unescape } from 'node:querystring'
import { Readable } from 'node:stream'
import { holdReply } from '../../lib/compat/reply-send.js'
import { isRecord } from '../../lib/core/helpers.js'
import { BareStatus } from '../../lib/core/http-error.js'
import { absolutePath, type FilePath } from '../../lib/core/options.js'
import { splitUrl } from '../../lib/http/url.js'
import { cacheControlOf, inLowerCase, loadAsset } from './asset.js'
import { dispositionOf, typeOf } from './content-type.js'
import { DiskSource, entryAt, isNotFoundError } from './disk.js'
import type { FileOptions } from './options.js'
import { respond } from './respond.js'
import { isServable, type FileSource } from './source.js'

/** How a relative path starts that leads out of its folder: upwards, or to another drive. */
const OUTWARDS = /^(?:\.\.|[a-z]:)$/i

const segmentsOf = (path: string): string[] => path.split(/[/\\]/)

/**
 * Whether a path names a dotfile, or passes through a dot folder. The folders around the working directory and
 * the main script do not count, since the app lives there. Nor does one in node_modules, where pnpm keeps packages.
 */
function isHidden(absolute: string): boolean {
  const hasDotFolder = (home: string): boolean =>
    segmentsOf(relative(home, absolute)).some(
      (segment, index, all) =>
        !OUTWARDS.test(segment) && !isServable(segment) && all[index - 1] !== 'node_modules',
    )
  const homes = [process.cwd(), dirname(process.argv[1] ?? '')]
  return homes.every(hasDotFolder) || basename(absolute).startsWith('.') || absolute.includes('\0')
}

/**
 * Whether a path leaves the folder that it starts in. `join('uploads', '../terms.html')` is the very path
 * that a program writes for `terms.html`, so only the request still shows the `..`.
 * Headers are not read: no cache's key holds them, so one client could make a proxy keep the 404 for all.
 */
function hasClimbed(path: string, { url, params, query, body }: FastifyRequest): boolean {
  const sent = [unescape(splitUrl(url)[0]), params, query, body]
    .flatMap((part) => (isRecord(part) && !ArrayBuffer.isView(part) ? Object.values(part).flat() : part))
    .filter((value) => typeof value === 'string')
  const leadsToPath = (text: string): boolean =>
    segmentsOf(text)
      .filter((segment) => segment !== '.')
      .some((segment, index, all) => segment === '..' && path.includes(all[index + 1] ?? ''))
  return segmentsOf(path).includes('..') || sent.some(leadsToPath)
}

/** Where to look for the file, and by which name. */
function locate(
  request: FastifyRequest,
  path: FilePath,
  root?: FilePath,
): [Pick<FileSource, 'find'>, string] {
  if (root !== undefined) {
    const name = String(path).replace(/^\//, '')
    if (!isServable(name) || name.endsWith('/')) throw new BareStatus(404)
    return [new DiskSource(absolutePath(root)), name]
  }
  const absolute = absolutePath(path)
  if (!isHidden(absolute) && !hasClimbed(typeof path === 'string' ? path : absolute, request))
    return [{ find: entryAt }, absolute]
  request.log.info(
    { path: absolute },
    "No dotfile is sent. For a file behind a dot folder or '..', give its folder as 'root'",
  )
  throw new BareStatus(404)
}

/** `release` is called just before the reply is sent. */
export async function sendSingleFile(
  reply: FastifyReply,
  path: FilePath,
  options: FileOptions,
  release: () => void,
): Promise<void> {
  const { root, download = false, compress, maxHashSize } = options
  const [source, name] = locate(reply.request, path, root)
  const entry = await source.find(name)
  if (entry === undefined || entry.isFolder) throw new BareStatus(404)

  const disposition =
    download === false
      ? reply.getHeader('content-disposition')
      : dispositionOf(download === true ? name : download)
  const headers = inLowerCase(options.headers)
  if (disposition !== undefined) headers['content-disposition'] ??= disposition
  try {
    const asset = await loadAsset(source, name, entry, {
      compress,
      maxHashSize,
      type: options.type ?? (reply.getHeader('content-type') as string | undefined) ?? typeOf(name),
      headers,
      cacheControl: cacheControlOf(options),
      limit: options,
      wantsSiblings: 'accept-encoding' in reply.request.headers,
    })
    await respond(reply, asset, (_reply, payload) => {
      release()
      reply.send(payload)
      // A stream's headers go out with its first bytes, and an async handler may end before that.
      if (payload instanceof Readable) payload.prependOnceListener('error', holdReply(reply))
    })
  } catch (error) {
    throw isNotFoundError(error) ? new BareStatus(404) : error
  }
}
