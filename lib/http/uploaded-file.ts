import { randomUUID } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { mkdir, open, readFile, rename, rm, type FileHandle } from 'node:fs/promises'
import { extname, join } from 'node:path'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { IrisError } from '../core/errors.js'
import { absolutePath, checkOptions, is, refuseOption } from '../core/options.js'
import { withFittingExtension } from './upload-types.js'

/** A file that a client sent. It can be read any number of times until the response has been sent. */
export interface UploadedFile {
  /** The name of its form field, as sent. */
  readonly field: string
  /** The client's name for it, without any folders. */
  readonly name: string
  /** The media type that the client declared. Nothing has checked the content against it. */
  readonly type: string
  /** In bytes. */
  readonly size: number
  /** The whole content, in memory. */
  bytes(): Promise<Buffer>
  stream(): Readable
  /** Copies it into a folder, which is made if need be, and gives the absolute path of the new file. */
  saveTo(dir: string | URL, options?: SaveOptions): Promise<string>
}

/** A temporary file, which goes when its request ends. */
export interface Spooled {
  path: string
  isRemoved: boolean
  /** Set once it is written. It reads the file when it is itself read. */
  blob?: Blob
}

export class ReceivedFile implements UploadedFile {
  readonly #content: Buffer | Spooled
  #accepted: readonly string[] | undefined
  #webFile: File | undefined

  constructor(
    readonly field: string,
    readonly name: string,
    readonly type: string,
    readonly size: number,
    content: Buffer | Spooled,
  ) {
    this.#content = content
  }

  async bytes(): Promise<Buffer> {
    const source = this.#source()
    return typeof source === 'string' ? await readFile(source) : source
  }

  stream(): Readable {
    const source = this.#source()
    return typeof source === 'string'
      ? createReadStream(source)
      : Readable.from([source], { objectMode: false })
  }

  async saveTo(dir: string | URL, options: SaveOptions = {}): Promise<string> {
    checkOptions('saveTo', options, { name: is.string, overwrite: is.boolean })
    return saveFile(
      this,
      absolutePath(dir),
      this.savedName(options.name, options.overwrite),
      options.overwrite,
    )
  }

  /** Notes the `types` of the field that takes the file. */
  acceptAs(types: readonly string[] | undefined): this {
    if (types !== undefined && !types.includes('*/*')) this.#accepted = types
    return this
  }

  /** A given name has the app's own extension, or none, unless it repeats the client's. */
  savedName(given?: string, overwrite = false): string {
    if (overwrite && /[/\\]/.test(given ?? ''))
      refuseOption(
        'An upload',
        "its name would lose its folder, and then replace another file. Give the folder as 'dir'.",
      )
    const name = safeName(given ?? this.name)
    const extension = extname(name).toLowerCase()
    const isClients = given === undefined || (extension !== '' && this.name.toLowerCase().includes(extension))
    return isClients ? withFittingExtension(name, this.type, this.#accepted) : name
  }

  /** Whether a bound value has this file among its members, as itself or as a web `File`. */
  isAmong(members: ReadonlySet<unknown>): boolean {
    return members.has(this) || (this.#webFile !== undefined && members.has(this.#webFile))
  }

  /** The same content as a web `File`, which is what schema libraries take. */
  toWebFile(): File {
    const content = this.#content
    return (this.#webFile ??= new File(
      [Buffer.isBuffer(content) ? (content as Buffer<ArrayBuffer>) : content.blob!],
      this.name,
      { type: this.type },
    ))
  }

  #source(): Buffer | string {
    const content = this.#content
    if (Buffer.isBuffer(content)) return content
    if (!content.isRemoved) return content.path
    throw new IrisError(
      'IRIS_UPLOAD_GONE',
      `The upload in '${this.field}' was removed when its request ended. Read or save it before you reply.`,
    )
  }
}

export interface SaveOptions {
  /** The new file's name, made safe as a client's is. Default: the upload's own. */
  name?: string
  /** Whether to replace a file of that name. Otherwise a number is added: `poster-1.gif`. Default: `false`. */
  overwrite?: boolean
}

/** File systems allow 255 bytes, and a suffix may be added. */
const MAX_NAME_BYTES = 200
/** After these, a random suffix: a client must not make each save try thousands of names. */
const MAX_NUMBERED = 20

/** One visible name that is legal on Linux, macOS and Windows. Letters of every script stay. */
function safeName(given: string): string {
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

async function saveFile(
  file: UploadedFile,
  folder: string,
  name: string,
  overwrite = false,
): Promise<string> {
  await mkdir(folder, { recursive: true })
  // A replacement is written aside and renamed, so a failure keeps the old file, and a link is not followed.
  const { path, handle } = await createNew(folder, overwrite ? `.${randomUUID()}` : name)
  try {
    await pipeline(file.stream(), handle.createWriteStream())
    if (!overwrite) return path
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
