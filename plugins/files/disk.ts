import fs, { type Stats } from 'node:fs'
import { basename, dirname, join, sep } from 'node:path'
import { util } from '../../lib/core/node-modules.js'
import type { Entry, FileSource } from './source.js'

// The callback forms are faster than those of fs/promises.
const readdir = util.promisify(fs.readdir)
const readFile = util.promisify(fs.readFile)
const realpath = util.promisify(fs.realpath.native)
const stat = util.promisify(fs.stat)

const NOT_FOUND_CODES = new Set(['ENOENT', 'ENOTDIR', 'ENAMETOOLONG', 'ELOOP', 'EACCES', 'EPERM', 'EINVAL'])

export function isNotFoundError(error: unknown): boolean {
  return NOT_FOUND_CODES.has((error as NodeJS.ErrnoException | undefined)?.code ?? '')
}

export function ignoreNotFound(error: unknown): undefined {
  if (!isNotFoundError(error)) throw error
  return undefined
}

/** File systems keep coarse times, so a file written within this many milliseconds may change again unnoticed. */
const CLOCK_TICK = 50

/** Pipes and devices count as absent, since reading one may never end. */
function entryOf(path: string, stats: Stats): Entry | undefined {
  if (!stats.isFile() && !stats.isDirectory()) return undefined
  const tag = [stats.size, stats.mtimeMs * 1000, stats.ctimeMs * 1000]
    .map((part) => Math.round(part).toString(36))
    .join('-')
  return {
    isFolder: stats.isDirectory(),
    size: stats.size,
    modified: stats.mtimeMs,
    tag,
    path,
    version: Math.abs(Date.now() - stats.ctimeMs) > CLOCK_TICK ? `${tag} ${stats.ino} ${path}` : undefined,
    read: () => readFile(path),
  }
}

/** The entry at a path that the program chose, and that is therefore confined to no root. */
export function entryAt(path: string): Promise<Entry | undefined> {
  return stat(path).then((stats) => entryOf(path, stats), ignoreNotFound)
}

const ignoresCaseByDevice = new Map<number, boolean>()

/** Tests whether a device ignores letter case. Where this path cannot tell, the safe answer is that it does. */
async function ignoresCase(path: string, stats: Stats): Promise<boolean> {
  const name = basename(path)
  const other = name.replace(/[a-z]/i, (letter) => String.fromCharCode(letter.charCodeAt(0) ^ 0x20))
  // A folder may be a mount point, whose name is on another file system.
  if (other === name || stats.isDirectory()) return true
  const isIgnored = (await stat(join(dirname(path), other)).catch(ignoreNotFound))?.ino === stats.ino
  ignoresCaseByDevice.set(stats.dev, isIgnored)
  return isIgnored
}

export class DiskSource implements FileSource {
  /** With a final separator. */
  #realRoot: string | undefined

  constructor(private readonly root: string) {}

  async find(name: string): Promise<Entry | undefined> {
    try {
      const real = await realpath(join(this.root, name))
      // The root may be a link that a deployment has pointed elsewhere.
      if (!this.#holds(real)) this.#realRoot = join(await realpath(this.root), sep)
      if (!this.#holds(real)) return undefined
      const stats = await stat(real)
      if (name === '') return entryOf(real, stats)
      const mayBeAlias =
        real !== this.#realRoot + name.replaceAll('/', sep) ||
        (ignoresCaseByDevice.get(stats.dev) ?? (await ignoresCase(real, stats)))
      return mayBeAlias && !(await this.#hasExactCase(name)) ? undefined : entryOf(real, stats)
    } catch (error) {
      return ignoreNotFound(error)
    }
  }

  namesIn(folder: string): Promise<string[]> {
    return readdir(join(this.root, folder))
  }

  #holds(real: string): boolean {
    return this.#realRoot !== undefined && (real + sep).startsWith(this.#realRoot)
  }

  /** Some file systems open `Private` for `private`, which a guard on the URL would not expect. */
  async #hasExactCase(name: string): Promise<boolean> {
    let folder = ''
    for (const part of name.split('/')) {
      if (!(await this.namesIn(folder)).includes(part)) return false
      folder += `${part}/`
    }
    return true
  }
}
