import type { FastifyReply } from 'fastify'
import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'
import { setImmediate } from 'node:timers/promises'
import { cutShort, malformed, ObjectCounter, tooMany } from '../codecs/codec.js'
import { boundaryOf, MultipartFraming } from '../codecs/multipart-framing.js'
import { checkTree } from '../codecs/tree.js'
import { untilReadable } from '../compat/bodies.js'
import { compilerOf } from '../contracts/binding.js'
import { IrisError, messageOf, toError } from '../core/errors.js'
import { HttpError } from '../core/http-error.js'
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

const COUNT_LIMITS = new Map<unknown, keyof FixedLimits>([
  ['FST_PARTS_LIMIT', 'parts'],
  ['FST_FILES_LIMIT', 'files'],
  ['FST_FIELDS_LIMIT', 'fields'],
])

/** The parts that @fastify/multipart reads of one request, except that what it would cut or skip is an error. */
export class PartStream {
  readonly #raw: IncomingMessage
  readonly #bodyLimits: Limits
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
    const framing = new MultipartFraming(boundaryOf(raw.headers['content-type']!), this.#bodyLimits)
    const maxContent = Math.max(this.limits.fileSize, this.limits.fieldSize)
    let isBlank = true
    /** Takes each chunk, and nothing at the end. A body of no bytes is a form with no parts. */
    const check = (chunk?: Buffer | string): void => {
      try {
        // The plugin tells of a long field only at its end. This is a chunk behind, so that it can name a file first.
        if (framing.length > maxContent + framing.limit) throw tooLarge('part', maxContent)
        if (chunk !== undefined) framing.push(chunk)
        else if (!isBlank) framing.end()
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
    this.#readAhead(framing).catch((error: unknown) => this.#fail(this.#refusalFor(error)))
  }

  /** The plugin parses and keeps JSON fields as they arrive, so they are counted ahead of a method that may be slow. */
  async #readAhead(framing: MultipartFraming): Promise<void> {
    const { request } = this.reply
    const objects = new ObjectCounter(maxObjectsFor(this.#bodyLimits, request.routeOptions.bodyLimit))
    const options = {
      limits: { ...this.limits, headerSize: framing.limit, headerPairs: Infinity },
      throwFileSizeLimit: true,
    }
    const { fieldSize, fileSize } = this.limits
    let given = 0
    for await (const part of request.parts(options)) {
      if (part.type === 'field') {
        if (part.valueTruncated) throw tooLarge('field', fieldSize)
        checkTree(part.value, this.#bodyLimits, objects)
      } else {
        if (part.file.truncated) throw tooLarge('file', fileSize)
        part.file.once('limit', () => this.#fail(tooLarge('file', fileSize)))
      }
      given++
      this.#queue.push(part)
      this.#wake?.()
    }
    // The plugin stops reading at the closing boundary.
    if (!this.#raw.readableEnded) await once(this.#raw.unpipe().resume(), 'end')
    // It skips in silence a part that it cannot read.
    if (given !== framing.parts)
      throw malformed('multipart', 'each part must be form-data, with no space after its boundary')
    this.#isComplete = true
    this.#wake?.()
  }

  #refusalFor(cause: unknown): HttpError {
    if (cause instanceof HttpError) return cause
    const { code } = cause as { code?: string }
    const counted = COUNT_LIMITS.get(code)
    if (counted !== undefined) return tooMany(this.limits[counted], counted)
    const { fieldSize } = this.limits
    // The plugin has one error for a JSON field that is malformed and for one that it has cut.
    if (code !== 'FST_INVALID_JSON_FIELD_ERROR' || Number(this.#raw.headers['content-length']) <= fieldSize)
      return malformed('multipart', messageOf(cause), cause)
    return new HttpError(413, `A JSON field is larger than ${fieldSize} bytes, or malformed`, { cause })
  }

  #fail(error: Error): void {
    if (this.#failure !== undefined) return
    this.#failure = error
    this.#raw.unpipe()
    this.#file?.destroy(error)
    this.#wake?.()
  }
}

function tooLarge(what: string, limit: number): HttpError {
  return new HttpError(413, `A ${what} is larger than ${limit} bytes`)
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
