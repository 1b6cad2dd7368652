import { statSync } from 'node:fs'
import { IrisError } from '../../lib/core/errors.js'
import { isRecord } from '../../lib/core/helpers.js'
import { http } from '../../lib/core/node-modules.js'
import {
  absolutePath,
  checkOptions,
  is,
  isFilePath,
  isOnDisk,
  refuseOption,
  refuseUnset,
  rule,
  toBytes,
  type FilePath,
  type Rules,
  type Size,
} from '../../lib/core/options.js'
import { DiskSource } from './disk.js'
import { enabledOptions, type AttachmentOptions, type DeliveryOptions, type ServeOptions } from './options.js'
import { isServable, memorySource, type FileSource } from './source.js'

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

const switchOrFields = is.either(is.boolean, is.object)
const someBytes = rule(`${is.size.expected}, above 0`, (value) => toBytes(value as Size) > 0)

export const rateRules = { rate: someBytes, burst: someBytes }

export const deliveryRules: Rules<DeliveryOptions> = {
  maxAge: is.integer(0),
  immutable: is.boolean,
  compress: switchOrFields,
  maxHashSize: is.size,
}

export const serveRules: Rules<ServeOptions> = {
  ...deliveryRules,
  root: is.either(
    isFilePath,
    rule('a map from names to text or bytes', (value) => isRecord(value) && !(value instanceof URL)),
  ),
  index: is.either(is.text("a file's name", /^[^./\\][^/\\]*$/), is.oneOf(false)),
  list: is.either(is.boolean, is.function),
  spa: switchOrFields,
  attachments: switchOrFields,
  validate: is.function,
  markdown: switchOrFields,
  push: is.mapOf(is.either(is.listOf(is.string), is.regexp)),
  cache: switchOrFields,
  headers: rule('an object of header names and their text', areHeaders),
}

const fieldRules = {
  attachments: { ...rateRules, name: is.function },
  cache: {
    maxSize: someBytes,
    maxFileSize: is.size,
    checkEvery: rule('a number of seconds from 0 up', (value) => typeof value === 'number' && value >= 0),
  },
  compress: { minSize: is.size, maxSize: is.size },
  markdown: { layout: is.function, maxSize: is.size },
  spa: { exclude: is.listOf(is.text("a path that starts with '/'", /^\//)) },
}

/** Checks the options that are objects, and those that need each other. */
export function checkDelivery(owner: string, options: DeliveryOptions, limit: AttachmentOptions = {}): void {
  for (const [name, rules] of Object.entries(fieldRules)) {
    const fields = (options as Record<string, unknown>)[name]
    if (isRecord(fields)) checkOptions(`${owner}.${name}`, fields, rules)
  }
  if (options.immutable && !options.maxAge)
    refuseOption(owner, "option 'immutable' needs a 'maxAge' above 0.")
  if (limit.burst !== undefined && limit.rate === undefined)
    refuseOption(owner, "option 'burst' needs a 'rate'.")
}

/** Checks what `serveRules` cannot, and gives the files of the root. */
export function checkedSource(owner: string, options: ServeOptions): FileSource {
  const { root, index, spa, push, attachments } = options
  refuseUnset(owner, options, ['validate'])
  checkDelivery(owner, options, enabledOptions(attachments))
  if (index === false && (spa || push))
    refuseOption(owner, `option '${spa ? 'spa' : 'push'}' needs an 'index'.`)
  if (isOnDisk(root)) return new DiskSource(checkPath(owner, 'root', root, 'folder'))

  const files = new Map<string, Buffer>()
  for (const [key, content] of root instanceof Map ? (root as Map<unknown, unknown>) : Object.entries(root)) {
    const name = String(key).replace(/^\.?\//, '')
    // A map may hold dotfiles, as a folder may. They are never served.
    const isName = /[^/]$/.test(name) && isServable(name.replace(/(?<=^|\/)\.(?=[^./])/g, ''))
    if (!isName || files.has(name))
      refuseOption(
        owner,
        `'${String(key)}' in option 'root' must be a name such as 'css/site.css', given once.`,
      )
    if (typeof content !== 'string' && !(content instanceof Uint8Array))
      refuseOption(owner, `'${name}' in option 'root' must hold text or bytes.`)
    files.set(name, Buffer.from(content))
  }
  return memorySource(files)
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
