import { createReadStream } from 'node:fs'
import { readFile } from 'node:fs/promises'
import { Readable } from 'node:stream'
import { IrisError } from '../errors/iris-error.js'
import { saveFile, type SaveOptions } from './save.js'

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
}

export class ReceivedFile implements UploadedFile {
  readonly #content: Buffer | Spooled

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

  saveTo(dir: string | URL, options: SaveOptions = {}): Promise<string> {
    return saveFile(this, dir, options)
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
