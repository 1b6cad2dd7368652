import { readdirSync, realpathSync, statSync } from 'node:fs'
import { join, posix } from 'node:path'
import { readText } from '../../lib/config/text-file.js'
import { IrisError, messageOf } from '../../lib/core/errors.js'
import { absolutePath, isOnDisk } from '../../lib/core/options.js'
import type { ViewContext } from './engine.js'
import type { ViewRoot } from './options.js'

export type Sources = ReadonlyMap<string, string>

/** Every template, by its file name under the root. No name is looked up on disk, so none can leave the root. */
export function readSources(root: ViewRoot, extension: string): Sources {
  if (isOnDisk(root)) {
    const folder = absolutePath(root)
    return new Map(listFiles(folder, extension).map((file) => [file, readText(join(folder, file))]))
  }
  const sources = new Map<string, string>()
  for (const [name, text] of root instanceof Map
    ? (root as Sources)
    : Object.entries<string>(root as never)) {
    const file = posix.join('/', name.endsWith(extension) ? name : name + extension).slice(1)
    if (sources.has(file)) throw new IrisError('IRIS_VIEW_ROOT', `views: 'root' holds '${file}' twice.`)
    sources.set(file, text)
  }
  return sources
}

function listFiles(root: string, extension: string): string[] {
  const walk = (prefix: string, above: readonly string[]): string[] => {
    const folder = realpathSync(join(root, prefix))
    if (above.includes(folder)) return []
    return readdirSync(folder)
      .filter((name) => !name.startsWith('.') && name !== 'node_modules')
      .sort()
      .flatMap((name) => {
        const stats = statSync(join(folder, name), { throwIfNoEntry: false })
        if (stats?.isDirectory()) return walk(`${prefix}${name}/`, [...above, folder])
        return stats?.isFile() && name.endsWith(extension) ? [prefix + name] : []
      })
  }
  try {
    return walk('', [])
  } catch (cause) {
    throw new IrisError(
      'IRIS_VIEW_ROOT',
      `views: the folder ${root} cannot be read (${messageOf(cause)}). A relative 'root' starts from the working directory.`,
      { cause },
    )
  }
}

/** Finds the file for a name, which may lack its extension. */
export function resolverFor(sources: Sources, extension: string): (name: string, from?: string) => string {
  return (name, from = '') => {
    const path = /^\.\.?\//.test(name) ? posix.join(posix.dirname(from), name) : name.replace(/^\//, '')
    if (sources.has(path)) return path
    if (sources.has(path + extension)) return path + extension
    const known = [...sources.keys()].slice(0, 20).join(', ') + (sources.size > 20 ? ' and more' : '')
    throw new IrisError(
      'IRIS_VIEW_MISSING',
      `There is no view ${JSON.stringify(name)}${from === '' ? '' : `, which ${from} asks for`}. The root has: ${known}.`,
    )
  }
}

/** A resolver that looks for a bare name beside the including file first, as Eta, EJS and Pug do themselves. */
export function siblingFirstResolver({
  resolve,
  sources,
  extension,
}: ViewContext): (name: string, from: string) => string {
  return (name, from) => {
    const beside = posix.join(posix.dirname(from), name)
    const isBeside = !name.startsWith('/') && (sources.has(beside) || sources.has(beside + extension))
    return resolve(isBeside ? beside : name, from)
  }
}
