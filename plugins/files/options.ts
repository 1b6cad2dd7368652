import type { FastifyRequest } from 'fastify'
import type { FilePath, Size } from '../../lib/core/options.js'
import type { ResultOptions } from '../../lib/results/kinds.js'

/** Files by name, such as `{ 'css/site.css': '...' }`. */
export type FileMap = Readonly<Record<string, string | Uint8Array>> | ReadonlyMap<string, string | Uint8Array>

/** What a listing's renderer gets. Nothing in it is escaped for HTML. */
export interface Listing {
  /** Under the root, with a slash at each end. */
  path: string
  /** Folders first, then by name. `href` is relative and percent-encoded. */
  entries: { name: string; href: string; isFolder: boolean; size: number; modified: Date }[]
}

export interface AttachmentOptions {
  /** The name to save a file as, from its name under the root. Default: its own. */
  name?: (name: string) => string
  /** Bytes a second, for each download. Default: no limit. */
  rate?: Size
  /** Bytes that may go at once under a `rate`. Default: a tenth of the rate. */
  burst?: Size
}

export interface FileCacheOptions {
  /** The budget for all files with their compressed forms. Default: `'64mb'`. */
  maxSize?: Size
  /** Larger files are read from disk each time. Default: `'2mb'`. */
  maxFileSize?: Size
  /** Seconds for which a file is served without a look at the disk. Default: 1. */
  checkEvery?: number
}

export interface FileCompressOptions {
  /** Default: `'1kb'`. */
  minSize?: Size
  /** Larger files go as they are, unless they have a compressed sibling. Default: `'8mb'`. */
  maxSize?: Size
}

export interface MarkdownOptions {
  /** Puts the rendered HTML into a page. Default: a plain one, titled with the file's name. */
  layout?: (html: string, name: string) => string
  /** Larger files are sent as Markdown. Default: `'1mb'`. */
  maxSize?: Size
}

export interface SpaOptions {
  /** Paths under the prefix that never get the index. Default: `['/api']`. */
  exclude?: readonly string[]
}

/** What a folder and a single file have in common. */
export interface DeliveryOptions {
  /** Seconds for which clients may use a file without asking. Default: 0. */
  maxAge?: number
  /** Tells clients not to ask even on a reload. It needs `maxAge`. Default: false. */
  immutable?: boolean
  /** Sends text in zstd, br or gzip: from a sibling, or else by compressing it. Default: true. */
  compress?: boolean | FileCompressOptions
  /** A file on disk up to this size gets its ETag from its content, and a larger one from its times. Default: `'64mb'`. */
  maxHashSize?: Size
}

export interface ServeOptions extends DeliveryOptions {
  /** A folder, or files in memory. */
  root: FilePath | FileMap
  /** The file that answers for its folder. Default: `'index.html'`. */
  index?: string | false
  /** Lists folders that have no index. A function returns HTML, or any other result. Default: false. */
  list?: boolean | ((listing: Listing, request: FastifyRequest) => unknown)
  /** Answers missing pages with the root's index. Default: false. */
  spa?: boolean | SpaOptions
  /** Sends files other than indexes as downloads. Default: false. */
  attachments?: boolean | AttachmentOptions
  /** Asked on each request, with the name under the root. Anything but `true` is a 404. Default: none. */
  validate?: (request: FastifyRequest, name: string) => boolean | Promise<boolean>
  /** Renders `.md` files as pages, with the package `marked`. Default: false. */
  markdown?: boolean | MarkdownOptions
  /** By the folder of an index, such as `'/'`: the files that it needs. Default: none. */
  push?: Readonly<Record<string, readonly string[] | RegExp>>
  /** Keeps files in memory. Default: false for a folder, true for files in memory. */
  cache?: boolean | FileCacheOptions
  /** More headers for each file. Default: none. */
  headers?: Readonly<Record<string, string>>
}

/** With no options, the plugin only adds the methods of `reply`. */
export interface FilesOptions extends Partial<ServeOptions> {
  /** Where the files appear, under the prefix of the scope. Default: `'/'`. */
  prefix?: string
  /** An image to serve at the scope's `/favicon.ico`. Default: none. */
  favicon?: FilePath
}

export interface FileOptions extends DeliveryOptions, ResultOptions, Omit<AttachmentOptions, 'name'> {
  /** The folder that the path is in, and cannot leave. Give it whenever a client had a say in the path. */
  root?: FilePath
  /** Sends it as a download, under its own name or this one. Default: false. */
  download?: boolean | string
  /** The content type, or an extension such as `'csv'`. Default: that of the file's extension. */
  type?: string
}

/** The fields of an option that is `true`, `false` or an object. `undefined` means off. */
export function enabledOptions<Fields extends object>(
  option: Fields | boolean | undefined,
): Fields | undefined {
  return option === true ? ({} as Fields) : option || undefined
}
