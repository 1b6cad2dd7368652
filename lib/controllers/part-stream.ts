import type { FastifyReply } from 'fastify'
import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'
import { setImmediate } from 'node:timers/promises'
import { cutShort, malformed, ObjectCounter, tooMany } from '../codecs/codec.js'
import { PartSplitter } from '../codecs/multipart.js'
import { declaresFile, readPartHeaders } from '../codecs/part-headers.js'
import { checkTree } from '../codecs/tree.js'
import { untilReadable } from '../compat/bodies.js'
import { compilerOf } from '../contracts/binding.js'
import { IrisError, messageOf, toError } from '../core/errors.js'
import { HttpError } from '../core/http-error.js'
import { charsetOf } from '../http/headers.js'
import { whenDone } from '../http/hooks.js'
import { isNameless } from '../http/upload-types.js'
import { DEFAULT_LIMITS, maxObjectsFor, type Limits } from '../schemas/limits.js'

// These repeat the types of @fastify/multipart. Importing those would declare `request.file` and the
// rest on every request of every app, which is untrue there and clashes with other upload plugins.
interface PartBase {
  fieldname: string
  encoding: string
  mimetype: string
  /** The parts so far, by name. */
  fields: Record<string, Part | Part[] | undefined>
}

interface FilePart extends PartBase {
  type: 'file'
  filename: string
  file: Readable & { truncated: boolean; bytesRead: number }
  toBuffer: () => Promise<Buffer>
}

interface FieldPart extends PartBase {
  type: 'field'
  value: unknown
  fieldnameTruncated: boolean
  valueTruncated: boolean
}

export type Part = FilePart | FieldPart

export type FixedLimits = Record<'fileSize' | 'files' | 'fieldSize' | 'fields' | 'parts', number>

/**
 * The parts that @fastify/multipart reads of one request. The plugin would cut or skip what passes a limit, so each
 * chunk is checked before the plugin gets it.
 */
export class PartStream {
  readonly #raw: IncomingMessage
  readonly #bodyLimits: Limits
  readonly #counts = { files: 0, fields: 0, parts: 0 }
  /** The parts that the plugin has given, and the method has not yet taken. */
  readonly #queue: Part[] = []
  /** The file that the method took last. */
  #file: Readable | undefined
  #isComplete = false
  #failure: Error | undefined
  #wake: (() => void) | undefined

  constructor(
    private readonly reply: FastifyReply,
    private readonly limits: FixedLimits,
  ) {
    this.#raw = reply.request.raw
    this.#bodyLimits = compilerOf.nearest(reply.server)?.limits ?? DEFAULT_LIMITS
  }

  async *parts(): AsyncIterableIterator<Part> {
    this.#start()
    for (;;) {
      if (this.#failure !== undefined) throw this.#failure
      const part = this.#queue.shift()
      if (part === undefined) {
        if (this.#isComplete) return
        await new Promise<void>((resolve) => (this.#wake = resolve))
      } else if (part.type === 'field') {
        yield part
      } else {
        const file = (this.#file = part.file)
        if (!isNameless(part.filename) || !(await isEmpty(file))) yield part
        if (!file.readableEnded) await leave(file)
      }
    }
  }

  #start(): void {
    const raw = this.#raw
    if (raw.readableAborted) throw cutShort()
    const splitter = this.#splitter()
    let isBlank = true
    /** Takes each chunk, and nothing at the end. A body of no bytes is a form with no parts. */
    const check = (chunk?: Buffer | string): void => {
      try {
        if (chunk !== undefined) splitter.write(chunk)
        else if (!isBlank) splitter.end()
        isBlank = false
      } catch (error) {
        raw.off('data', check)
        this.#fail(toError(error))
      }
    }
    const onClose = (): void => {
      if (!raw.readableEnded) this.#fail(cutShort())
    }
    raw.on('data', check).on('end', check).on('error', onClose).on('close', onClose)
    whenDone(this.reply, () => {
      if (this.#isComplete) return
      this.#fail(this.reply.raw.writableEnded ? unreadable('the response has ended') : cutShort())
      // Node discards the rest of a body only if nothing has begun to read it.
      raw.off('data', check).resume()
    })
    this.#readAhead(splitter.limit).catch((error: unknown) =>
      this.#fail(error instanceof HttpError ? error : malformed('multipart', messageOf(error), error)),
    )
  }

  #splitter(): PartSplitter {
    const { limits } = this
    const header = this.#raw.headers['content-type']!
    const charset = charsetOf(header) ?? 'utf-8'
    let kind: 'file' | 'field'
    let size: number
    return new PartSplitter(header, this.#bodyLimits, {
      open: (head) => {
        kind = declaresFile(readPartHeaders(head, charset, this.#bodyLimits.partHeader)) ? 'file' : 'field'
        size = 0
        for (const counted of [kind === 'file' ? 'files' : 'fields', 'parts'] as const)
          if (++this.#counts[counted] > limits[counted]) throw tooMany(limits[counted], counted)
      },
      content: ({ length }) => {
        const limit = kind === 'file' ? limits.fileSize : limits.fieldSize
        if ((size += length) > limit) throw new HttpError(413, `A ${kind} is larger than ${limit} bytes`)
      },
    })
  }

  /** The plugin parses and keeps JSON fields as they arrive, so they are counted ahead of a method that may be slow. */
  async #readAhead(headerSize: number): Promise<void> {
    const { request } = this.reply
    const objects = new ObjectCounter(maxObjectsFor(this.#bodyLimits, request.routeOptions.bodyLimit))
    const options = {
      limits: { ...this.limits, headerSize, headerPairs: Infinity },
      throwFileSizeLimit: true,
    }
    let given = 0
    for await (const part of request.parts(options)) {
      if (part.type === 'field' && part.valueTruncated) break
      if (part.type === 'field') checkTree(part.value, this.#bodyLimits, objects)
      given++
      this.#queue.push(part)
      this.#wake?.()
    }
    // The plugin stops reading at the closing boundary.
    if (!this.#raw.readableEnded) await once(this.#raw.unpipe().resume(), 'end')
    // It skips in silence a part that it cannot read.
    if (given !== this.#counts.parts)
      throw malformed('multipart', 'each part must be form-data, with no space after its boundary')
    this.#isComplete = true
    this.#wake?.()
  }

  #fail(error: Error): void {
    if (this.#failure !== undefined) return
    this.#failure = error
    this.#raw.unpipe()
    this.#file?.destroy(error)
    this.#wake?.()
  }
}

/** Waits for a file's first byte, and takes none. */
async function isEmpty(file: Readable): Promise<boolean> {
  await untilReadable(file)
  // A stream notices a tick later that nothing waits for it.
  await setImmediate()
  if (file.errored !== null) throw file.errored
  return file.readableLength === 0
}

/** Waits until a file has been read. One that nothing reads is discarded, and fails if it is read later. */
async function leave(file: Readable): Promise<void> {
  const isSkipped = file.readableFlowing === null
  await new Promise<void>((resolve, reject) => {
    const onClose = (): void =>
      reject(file.errored ?? unreadable('the stream of a file was destroyed before its end'))
    if (file.destroyed) return onClose()
    file.once('close', onClose).once('end', () => {
      if (isSkipped)
        file.destroy(unreadable('this file was skipped. Read each file before you ask for the next part'))
      resolve()
    })
    if (isSkipped) file.resume()
  })
}

export function unreadable(reason: string): IrisError {
  return new IrisError('IRIS_BODY_UNREAD', `Parts() cannot read on: ${reason}.`)
}
