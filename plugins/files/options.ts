import type { FastifyRequest } from 'fastify'
import { isRecord } from '../../lib/core/helpers.js'
import { http } from '../../lib/core/node-modules.js'
import {
  is,
  isFilePath,
  rule,
  toBytes,
  type FilePath,
  type Rules,
  type Size,
} from '../../lib/core/options.js'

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

export const defaults = {
  index: 'index.html' as string | false,
  cache: { maxSize: '64mb' as Size, maxFileSize: '2mb' as Size, checkEvery: 1 },
  compress: { minSize: '1kb' as Size, maxSize: '8mb' as Size },
  markdown: { maxSize: '1mb' as Size },
  spa: { exclude: ['/api'] as readonly string[] },
}

const isContent = (value: unknown): boolean => typeof value === 'string' || value instanceof Uint8Array

function isFileMap(value: unknown): boolean {
  if (value instanceof Map)
    return [...value].every(([key, each]) => typeof key === 'string' && isContent(each))
  return isRecord(value) && !(value instanceof URL) && Object.values(value).every(isContent)
}

function areHeaders(value: unknown): boolean {
  try {
    for (const [name, text] of Object.entries(value as Record<string, string>)) {
      http.validateHeaderName(name)
      http.validateHeaderValue(name, text)
    }
  } catch {
    return false
  }
  return is.mapOf(is.string).test(value)
}

const switchOrOptions = is.either(is.boolean, is.object)
const path = is.text("a path that starts with '/'", /^\//)
const someBytes = rule(`${is.size.expected}, above 0`, (value) => toBytes(value as Size) > 0)

export const deliveryRules: Rules<DeliveryOptions> = {
  maxAge: is.integer(0),
  immutable: is.boolean,
  compress: switchOrOptions,
  maxHashSize: is.size,
}

export const serveRules: Rules<ServeOptions> = {
  ...deliveryRules,
  root: is.either(isFilePath, rule('a map from names to text or bytes', isFileMap)),
  index: rule(
    "a file's name, or false",
    (value) => value === false || (typeof value === 'string' && /^[^./\\][^/\\]*$/.test(value)),
  ),
  list: is.either(is.boolean, is.function),
  spa: switchOrOptions,
  attachments: switchOrOptions,
  validate: is.function,
  markdown: switchOrOptions,
  push: is.mapOf(is.either(is.listOf(is.string), is.regexp)),
  cache: switchOrOptions,
  headers: rule('an object of header names and their text', areHeaders),
}

export const rules: Rules<FilesOptions> = {
  ...serveRules,
  prefix: is.text("a path that starts with '/' and has no '*'", /^\/[^*]*$/),
  favicon: isFilePath,
}

export const attachmentRules: Rules<AttachmentOptions> = {
  name: is.function,
  rate: someBytes,
  burst: someBytes,
}
export const compressRules: Rules<FileCompressOptions> = { minSize: is.size, maxSize: is.size }
export const markdownRules: Rules<MarkdownOptions> = { layout: is.function, maxSize: is.size }
export const spaRules: Rules<SpaOptions> = { exclude: is.listOf(path) }
export const cacheRules: Rules<FileCacheOptions> = {
  maxSize: someBytes,
  maxFileSize: is.size,
  checkEvery: rule('a number of seconds from 0 up', (value) => typeof value === 'number' && value >= 0),
}
