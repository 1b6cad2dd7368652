import { randomUUID } from 'node:crypto'
import { mkdir, open, rename, rm, type FileHandle } from 'node:fs/promises'
import { extname, join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { HttpError } from '../errors/http-error.js'
import { IrisError } from '../errors/iris-error.js'
import { absolutePath } from '../files/text.js'
import { checkOptions, is } from '../plugin/options.js'
import type { UploadedFile } from './file.js'

export interface SaveOptions {
  /** The new file's name, made safe as a client's is. Default: the upload's own. */
  name?: string
  /** Whether to replace a file of that name. Otherwise a number is added: `poster-1.gif`. Default: `false`. */
  overwrite?: boolean
}

export interface SaveFilesOptions extends Pick<SaveOptions, 'overwrite'> {
  /** Gives a name to save a file under, `false` to leave it out, or nothing. If it throws, no file is saved. */
  beforeSave?: (file: UploadedFile) => Choice | Promise<Choice>
}

type Choice = string | boolean | undefined | void

export interface SavedFile {
  file: UploadedFile
  /** Absolute. */
  path: string
}

/** File systems allow 255 bytes, and a suffix may be added. */
const MAX_NAME_BYTES = 200
/** After these, a random suffix: a client must not make each save try thousands of names. */
const MAX_NUMBERED = 20

/** One visible name that is legal on Linux, macOS and Windows. Letters of every script stay. */
export function safeName(given: string): string {
  const name = given
    .slice(Math.max(given.lastIndexOf('/'), given.lastIndexOf('\\')) + 1)
    .replace(/[\p{Cc}\p{Cs}\p{Bidi_Control}<>:"|?*]/gu, '_')
    .trim()
    .replace(/^\.|\.$/g, '_')
    .replace(/^(?=(?:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))/i, '_')
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name || 'upload'
  const extension = extname(name).length <= 16 ? extname(name) : ''
  const room = new Uint8Array(MAX_NAME_BYTES - Buffer.byteLength(extension))
  return name.slice(0, new TextEncoder().encodeInto(name, room).read) + extension
}

export async function saveFile(file: UploadedFile, dir: string | URL, options: SaveOptions): Promise<string> {
  checkOptions('saveTo', options, { name: is.string, overwrite: is.boolean })
  const folder = absolutePath(dir)
  const name = safeName(options.name ?? file.name)
  await mkdir(folder, { recursive: true })
  // A replacement is written aside and renamed, so a failure keeps the old file, and a link is not followed.
  const { path, handle } = await createNew(folder, options.overwrite ? `.${randomUUID()}` : name)
  try {
    await pipeline(file.stream(), handle.createWriteStream())
    if (!options.overwrite) return path
    await rename(path, join(folder, name))
    return join(folder, name)
  } catch (error) {
    await handle.close()
    await rm(path, { force: true })
    throw error
  }
}

async function createNew(folder: string, name: string): Promise<{ path: string; handle: FileHandle }> {
  const extension = extname(name)
  const stem = name.slice(0, name.length - extension.length)
  for (let count = 0; ; count++) {
    const suffix = count === 0 ? '' : `-${count <= MAX_NUMBERED ? count : randomUUID()}`
    const path = join(folder, stem + suffix + extension)
    try {
      return { path, handle: await open(path, 'wx') }
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EEXIST') throw error
    }
  }
}

export async function saveFiles(
  files: readonly UploadedFile[],
  dir: string | URL,
  options: SaveFilesOptions,
): Promise<SavedFile[]> {
  checkOptions('request.saveFiles', options, { beforeSave: is.function, overwrite: is.boolean })
  const { beforeSave, overwrite } = options
  const chosen: [UploadedFile, string][] = []
  for (const file of files) {
    const choice: unknown = await beforeSave?.(file)
    if (!['string', 'boolean', 'undefined'].includes(typeof choice))
      throw new IrisError(
        'IRIS_OPTION_INVALID',
        'request.saveFiles: beforeSave must give a name, false or nothing.',
      )
    if (choice !== false) chosen.push([file, safeName(typeof choice === 'string' ? choice : file.name)])
  }
  if (overwrite && new Set(chosen.map(([, name]) => name)).size < chosen.length)
    throw new HttpError(400, 'Two files have the same name')

  const saved: SavedFile[] = []
  try {
    for (const [file, name] of chosen) saved.push({ file, path: await file.saveTo(dir, { name, overwrite }) })
  } catch (error) {
    if (!overwrite) await Promise.all(saved.map(({ path }) => rm(path, { force: true })))
    throw error
  }
  return saved
}
