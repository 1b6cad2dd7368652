import type { FastifyReply, FastifyRequest } from 'fastify'
import { basename, dirname, relative } from 'node:path'
import { unescape } from 'node:querystring'
import { Readable } from 'node:stream'
import { holdReply } from '../../lib/compat/reply-send.js'
import { isRecord } from '../../lib/core/helpers.js'
import { BareStatus } from '../../lib/core/http-error.js'
import { absolutePath, type FilePath } from '../../lib/core/options.js'
import { isCompressible } from '../../lib/http/encodings.js'
import { splitUrl } from '../../lib/http/url.js'
import { describeAsset, findSiblings } from './asset.js'
import { dispositionOf, isGzippedImage, typeOf } from './content-type.js'
import { DiskSource, entryAt, isNotFoundError } from './disk.js'
import { respond } from './respond.js'
import type { Delivery, Throttle } from './settings.js'
import { isServable, type Source } from './source.js'
import { withContentTag } from './validators.js'

/** One file to send, with its options checked. */
export interface SingleFile extends Delivery {
  path: FilePath
  root: FilePath | undefined
  download: boolean | string
  type: string | undefined
  throttle: Throttle | undefined
  /** The program's own `etag` and `last-modified`, if it gave any. */
  validators: Record<string, string>
}

const segmentsOf = (path: string): string[] => path.split(/[/\\]/)

/**
 * Whether a path names a dotfile, or passes through a dot folder. Those around the working directory or the main
 * script are where the app lives, and one in node_modules is where pnpm keeps packages.
 */
function isHidden(absolute: string): boolean {
  const homes = [process.cwd(), dirname(process.argv[1] ?? '')]
  const hasDotFolder = (home: string): boolean =>
    segmentsOf(relative(home, absolute)).some(
      (segment, index, all) => segment !== '..' && !isServable(segment) && all[index - 1] !== 'node_modules',
    )
  return basename(absolute).startsWith('.') || homes.every(hasDotFolder)
}

/** Whether a path leaves the folder that it starts in. After `join`, only the request still shows the `..`. */
function hasClimbed(path: string, { url, params, query, body }: FastifyRequest): boolean {
  const sent = [unescape(splitUrl(url)[0]), params, query, body].flatMap((part) =>
    isRecord(part) && !ArrayBuffer.isView(part) ? Object.values(part).flat() : part,
  )
  const leadsTo = (segment: string, index: number, all: string[]): boolean =>
    segment === '..' && path.includes(all[index + 1] ?? '')
  return (
    segmentsOf(path).includes('..') ||
    sent.some(
      (text) =>
        typeof text === 'string' &&
        segmentsOf(text)
          .filter((each) => each !== '.')
          .some(leadsTo),
    )
  )
}

function locate({ path, root }: SingleFile, request: FastifyRequest): [find: Source['find'], name: string] {
  if (root === undefined) {
    const absolute = absolutePath(path)
    const written = typeof path === 'string' ? path : absolute
    if (absolute.includes('\0') || isHidden(absolute) || hasClimbed(written, request)) {
      request.log.info(
        { path: absolute },
        "No dotfile is sent. For a file behind a dot folder or '..', give its folder as 'root'",
      )
      throw new BareStatus(404)
    }
    return [entryAt, absolute]
  }
  const name = String(path).replace(/^\//, '')
  if (!isServable(name) || name.endsWith('/')) throw new BareStatus(404)
  const source = new DiskSource(absolutePath(root))
  return [(other) => source.find(other), name]
}

/** `prepare` is called just before the reply is sent. */
export async function sendSingleFile(
  reply: FastifyReply,
  single: SingleFile,
  prepare: () => void,
): Promise<void> {
  const [find, name] = locate(single, reply.request)
  const entry = await find(name)
  if (entry === undefined || entry.isFolder) throw new BareStatus(404)

  const { download, maxHashSize } = single
  const type = single.type ?? (reply.getHeader('content-type') as string | undefined) ?? typeOf(name)
  const wantsEncoded = reply.request.headers['accept-encoding'] !== undefined && isCompressible(type)
  const siblings = wantsEncoded && single.compress ? await findSiblings(find, name, entry, maxHashSize) : {}
  const headers = { ...single.validators }
  if (download !== false) headers['content-disposition'] = dispositionOf(download === true ? name : download)
  const isGzipped =
    download === false &&
    type === typeOf(name) &&
    !reply.hasHeader('content-disposition') &&
    isGzippedImage(name)

  try {
    await respond(
      reply,
      describeAsset(await withContentTag(entry, maxHashSize), siblings, {
        ...single,
        type,
        isGzipped,
        headers,
      }),
      (_reply, payload) => {
        prepare()
        reply.send(payload)
        // A stream's headers go out with its first bytes, and an async handler may end before that.
        if (payload instanceof Readable) payload.prependOnceListener('error', holdReply(reply))
      },
    )
  } catch (error) {
    throw isNotFoundError(error) ? new BareStatus(404) : error
  }
}
