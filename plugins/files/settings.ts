import { statSync } from 'node:fs'
import { IrisError } from '../../lib/core/errors.js'
import {
  absolutePath,
  checkOptions,
  isOnDisk,
  refuseOption,
  refuseUnset,
  toBytes,
  withDefaults,
  type FilePath,
  type Rules,
} from '../../lib/core/options.js'
import {
  attachmentRules,
  cacheRules,
  compressRules,
  defaults,
  markdownRules,
  spaRules,
  type AttachmentOptions,
  type DeliveryOptions,
  type FileMap,
  type MarkdownOptions,
  type ServeOptions,
} from './options.js'
import { isServable } from './source.js'

/** A download's speed limit: `rate` in bytes a second, and `burst` in bytes at once. */
export interface Throttle {
  rate: number
  burst: number
}

export interface Delivery {
  cacheControl: string
  compress: { minSize: number; maxSize: number } | undefined
  maxHashSize: number
}

export interface Settings extends Delivery, Pick<ServeOptions, 'list' | 'validate'> {
  root: string | ReadonlyMap<string, Buffer>
  index: string | undefined
  /** Names under the root, each with a final slash. */
  spaExcludes: readonly string[] | undefined
  attachments: { name: AttachmentOptions['name']; throttle: Throttle | undefined } | undefined
  markdown: { layout: MarkdownOptions['layout']; maxSize: number } | undefined
  /** By the index's name. */
  push: ReadonlyMap<string, readonly string[] | RegExp>
  cache: { maxSize: number; maxFileSize: number; interval: number } | undefined
  headers: Readonly<Record<string, string>>
}

/** Resolves an option that is `true`, `false` or an object of options. `undefined` means off. */
function section<Options extends object, Defaults extends object>(
  owner: string,
  given: Options | boolean | undefined,
  rules: Rules<Options>,
  fallback: Defaults,
): (Omit<Options, keyof Defaults> & Defaults) | undefined {
  if (given === undefined || given === false) return undefined
  const options = given === true ? ({} as Options) : given
  checkOptions(owner, options, rules)
  return withDefaults(fallback, options)
}

export function deliveryOf(owner: string, options: DeliveryOptions): Delivery {
  const { maxAge = 0, immutable = false, maxHashSize = '64mb' } = options
  if (immutable && maxAge === 0) refuseOption(owner, "option 'immutable' needs a 'maxAge' above 0.")
  const compress = section(`${owner}.compress`, options.compress ?? true, compressRules, defaults.compress)
  return {
    // Without 'public', which would let shared caches keep what a password guards.
    cacheControl: maxAge === 0 ? 'no-cache' : `max-age=${maxAge}${immutable ? ', immutable' : ''}`,
    compress: compress && { minSize: toBytes(compress.minSize), maxSize: toBytes(compress.maxSize) },
    maxHashSize: toBytes(maxHashSize),
  }
}

export function throttleOf(owner: string, { rate, burst }: AttachmentOptions): Throttle | undefined {
  if (rate === undefined)
    return burst === undefined ? undefined : refuseOption(owner, "option 'burst' needs a 'rate'.")
  return { rate: toBytes(rate), burst: burst === undefined ? Math.ceil(toBytes(rate) / 10) : toBytes(burst) }
}

export function checkPath(owner: string, option: string, given: FilePath, kind: 'file' | 'folder'): string {
  const path = absolutePath(given)
  try {
    const stats = statSync(path)
    if (kind === 'file' ? stats.isFile() : stats.isDirectory()) return path
  } catch {
    // A missing path gets the same error as one of the wrong kind.
  }
  throw new IrisError(
    'IRIS_FILES_ROOT',
    `${owner}: option '${option}' is ${path}, which is not a ${kind} that this process can reach. ` +
      'A relative path starts from the working directory.',
  )
}

function readMap(owner: string, root: FileMap): Map<string, Buffer> {
  const files = new Map<string, Buffer>()
  const given = root instanceof Map ? [...root] : Object.entries(root)
  for (const [key, content] of given as [string, string | Uint8Array][]) {
    const name = key.replace(/^\.?\//, '')
    if (!isServable(name.replace(/(?<=^|\/)\.(?=[^./])/g, '')) || /^$|\/$/.test(name) || files.has(name))
      refuseOption(owner, `'${key}' in option 'root' must be a name such as 'css/site.css', given once.`)
    files.set(name, Buffer.from(content))
  }
  return files
}

const asFolder = (path: string): string => `${path}/`.replace(/\/+/g, '/').replace(/^\//, '')

/** Checks what the rules cannot, and fills in the defaults. */
export function settingsOf(owner: string, options: ServeOptions): Settings {
  refuseUnset(owner, options, ['validate'])
  const {
    root,
    list,
    validate,
    index,
    push = {},
    headers = {},
  } = withDefaults({ index: defaults.index }, options)
  const cache = section(`${owner}.cache`, options.cache ?? !isOnDisk(root), cacheRules, defaults.cache)
  const spa = section(`${owner}.spa`, options.spa, spaRules, defaults.spa)
  const attachments = section(`${owner}.attachments`, options.attachments, attachmentRules, {})
  const markdown = section(`${owner}.markdown`, options.markdown, markdownRules, defaults.markdown)
  if (index === false && (spa !== undefined || options.push !== undefined))
    refuseOption(owner, `option '${spa === undefined ? 'push' : 'spa'}' needs an 'index'.`)
  return {
    ...deliveryOf(owner, options),
    root: isOnDisk(root) ? checkPath(owner, 'root', root, 'folder') : readMap(owner, root),
    index: index === false ? undefined : index,
    list,
    validate,
    spaExcludes: spa?.exclude.map(asFolder),
    attachments: attachments && {
      name: attachments.name,
      throttle: throttleOf(`${owner}.attachments`, attachments),
    },
    markdown: markdown && { layout: markdown.layout, maxSize: toBytes(markdown.maxSize) },
    push: new Map(Object.entries(push).map(([folder, files]) => [`${asFolder(folder)}${index}`, files])),
    cache: cache && {
      maxSize: toBytes(cache.maxSize),
      maxFileSize: toBytes(cache.maxFileSize),
      interval: cache.checkEvery * 1000,
    },
    headers: Object.fromEntries(Object.entries(headers).map(([name, text]) => [name.toLowerCase(), text])),
  }
}
