import type { FastifyRequest } from 'fastify'
import { randomUUID } from 'node:crypto'
import { createWriteStream, type WriteStream } from 'node:fs'
import { rm } from 'node:fs/promises'
import { join } from 'node:path'
import type { Duplex } from 'node:stream'
import { kEndOfWork, type KeyedRequest } from '../../lib/contracts/idempotency.js'
import { HttpError } from '../../lib/core/http-error.js'
import type { Spooled } from '../../lib/http/uploaded-file.js'

export interface SpoolFile extends Spooled {
  writer: WriteStream
}

const spools = new WeakMap<FastifyRequest, Spool>()

/** The temporary files of one request. They are removed by `release`, or else when the connection closes. */
export class Spool {
  readonly #files: SpoolFile[] = []
  readonly #connection: Duplex

  constructor(
    private readonly request: KeyedRequest,
    private readonly dir: string,
  ) {
    const { raw } = request
    // Over HTTP/2 the socket outlives a cancelled request.
    this.#connection = (raw as { stream?: Duplex }).stream ?? raw.socket
    // A body that was buffered can still be read after its client has gone.
    if (this.#connection.destroyed) throw new HttpError(400, 'The connection was closed')
    this.#connection.setMaxListeners(this.#connection.getMaxListeners() + 1).once('close', this.#onClose)
    spools.set(request, this)
  }

  static release(request: FastifyRequest): void {
    const spool = spools.get(request)
    if (spool !== undefined) spool.#remove()
  }

  create(): SpoolFile {
    const path = join(this.dir, `iris-upload-${randomUUID()}`)
    const writer = createWriteStream(path, { flags: 'wx', mode: 0o600, highWaterMark: 256 * 1024 })
    const file = { path, writer, isRemoved: false }
    this.#files.push(file)
    return file
  }

  readonly #onClose = (): void => {
    const work = this.request[kEndOfWork]
    if (work === undefined) this.#remove()
    else void work.then(() => Spool.release(this.request))
  }

  #remove(): void {
    spools.delete(this.request)
    this.#connection.off('close', this.#onClose).setMaxListeners(this.#connection.getMaxListeners() - 1)
    for (const file of this.#files) {
      file.isRemoved = true
      const unlink = (): void => {
        rm(file.path, { force: true }).catch((err: unknown) =>
          this.request.log.error({ err }, 'A temporary file could not be removed'),
        )
      }
      // A file that is still being opened would be created after its removal, so that waits for `close`.
      if (file.writer.closed) unlink()
      else file.writer.once('close', unlink).destroy()
    }
  }
}
