import { digestOf } from '../../lib/http/headers.js'

/** A file or a folder, as it was when it was found. */
export interface Entry {
  isFolder: boolean
  size: number
  /** In milliseconds. */
  modified: number
  /** In memory, a hash of the content. On disk, the size and times. */
  tag: string
  /** The real path of an entry on disk. */
  path?: string
  /** Stands for one content on this machine. A file that has only just been written has none. */
  version: string | undefined
  read(): Promise<Buffer>
}

/** A served root, on disk or in memory. The names that it is asked for have passed `isServable`. */
export interface FileSource {
  /** The name has no final slash. */
  find(name: string): Promise<Entry | undefined>
  /** The folder's name is empty, or ends in a slash. */
  namesIn(folder: string): Promise<string[]>
}

export function memoryEntry(bytes: Buffer, modified: number): Entry {
  const tag = digestOf(bytes)
  return { isFolder: false, size: bytes.length, modified, tag, version: tag, read: async () => bytes }
}

export function memorySource(files: ReadonlyMap<string, Buffer>): FileSource {
  const started = Date.now()
  const folder = { ...memoryEntry(Buffer.alloc(0), started), isFolder: true }
  const entries = new Map<string, Entry>([['', folder]])
  for (const [name, bytes] of files) {
    for (const slash of name.matchAll(/\//g)) entries.set(name.slice(0, slash.index), folder)
    entries.set(name, memoryEntry(bytes, started))
  }
  return {
    find: async (name) => entries.get(name),
    namesIn: async (parent) =>
      [...entries.keys()].filter((name) => name !== '' && folderOf(name) === parent).map(baseName),
  }
}

/** A segment that is empty or starts with a dot, `.well-known` aside; a backslash; a NUL. */
const UNSERVABLE = /(?:^|\/)(?:\/|\.(?!well-known(?:\/|$)))|^\/|[\\\0]/

/**
 * Whether a name under a root may be looked for. Other spellings are refused and not normalised,
 * so each file has one name. A folder's name may end in a slash.
 */
export function isServable(name: string): boolean {
  // On Windows a colon names a drive or a file's stream.
  return !UNSERVABLE.test(name) && !(process.platform === 'win32' && name.includes(':'))
}

export function folderOf(name: string): string {
  return name.slice(0, name.lastIndexOf('/') + 1)
}

export function baseName(name: string): string {
  return name.slice(name.lastIndexOf('/') + 1)
}

/** A path from the options, such as `/docs`, as a folder's name under the root: `docs/`. */
export function asFolder(path: string): string {
  return `${path}/`.replace(/\/+/g, '/').replace(/^\//, '')
}

export function encodeName(name: string): string {
  return name.split('/').map(encodeURIComponent).join('/')
}
