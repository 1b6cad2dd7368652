import type { FastifyReply, FastifyRequest, RouteOptions } from 'fastify'
import { Readable } from 'node:stream'
import { setImmediate } from 'node:timers/promises'
import { cutShort, malformed, ObjectCounter, tooMany } from '../codecs/codec.js'
import { boundaryOf, MultipartFraming } from '../codecs/multipart-framing.js'
import { checkTree } from '../codecs/tree.js'
import { untilReadable } from '../compat/bodies.js'
import { isMalformedBody } from '../compat/multipart.js'
import { compilerOf } from '../contracts/binding.js'
import { forwardedBodies } from '../contracts/forwarding.js'
import { MULTIPART } from '../contracts/media.js'
import { addRouteConfig, BODILESS } from '../contracts/routes.js'
import { IrisError, toError } from '../core/errors.js'
import { toList } from '../core/helpers.js'
import { HttpError } from '../core/http-error.js'
import { checkOptions, is, toBytes, withDefaults, type Size } from '../core/options.js'
import { whenDone } from '../http/hooks.js'
import { isNameless } from '../http/upload-types.js'
import { DEFAULT_LIMITS, maxObjectsFor } from '../schemas/limits.js'
import type { Fail } from './signature.js'
import { defineArgument, type Argument, type Source } from './sources.js'

export interface PartsLimits {
  /** The size of each file. Default: the route's `bodyLimit`. */
  fileSize?: Size
  /** How many files there may be. Default: 100. */
  files?: number
  /** The size of each field that is no file. Fields are held in memory. Default: `'100kb'`. */
  fieldSize?: Size
  /** How many such fields there may be. Default: 100. */
  fields?: number
  /** How many parts there may be in all. Default: `files` plus `fields`. */
  parts?: number
}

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

type Part = FilePart | FieldPart

/** The type of a `Parts()` argument. It fits `AsyncIterableIterator<Multipart>` of @fastify/multipart. */
export type Parts = AsyncIterableIterator<Part>

/**
 * The parts of a multipart body as they arrive, from `request.parts()` of @fastify/multipart. Nothing is
 * written to disk. Read each file before you ask for the next part.
 *
 * @example
 * async Post(@Parts({ fileSize: '1gb' }) parts: Parts) {
 *   for await (const part of parts) if (part.type === 'file') await pipeline(part.file, destination())
 * }
 */
export function Parts(limits: PartsLimits = {}): Argument<Parts> {
  const count = is.integer(0)
  checkOptions('Parts', limits, {
    fileSize: is.size,
    files: count,
    fieldSize: is.size,
    fields: count,
    parts: count,
  })
  const given = withDefaults({ files: 100, fields: 100, fieldSize: '100kb' }, limits)
  const { files, fields, fileSize, parts = files + fields } = given
  const fixed = { files, fields, parts, fieldSize: toBytes(given.fieldSize) }
  return defineArgument('Parts', {
    kind: 'custom',
    streamsBody: true,
    read: (request, reply) =>
      openParts(reply, { ...fixed, fileSize: toBytes(fileSize ?? request.routeOptions.bodyLimit) }),
  })
}

/** In a route's `config`: it has a `Parts()` argument, and so needs @fastify/multipart. */
export const kStreamsBody = Symbol('streams body')

/** Checks and marks a route if one of its arguments is `Parts()`. */
export function useParts(route: RouteOptions, sources: readonly Source[], fail: Fail): void {
  const { length } = sources.filter((source) => source.kind === 'custom' && source.streamsBody)
  if (length === 0) return
  if (length > 1 || route.schema?.body !== undefined || route.config?.rawBody)
    fail(
      'IRIS_ARGUMENT',
      'Parts() takes the whole body, so the route cannot have Body, a body schema, rawBody or a second Parts().',
    )
  const bodiless = toList<string>(route.method).find(
    (method) => method === 'CONNECT' || BODILESS.includes(method),
  )
  if (bodiless !== undefined)
    fail(
      'IRIS_ARGUMENT',
      `it answers ${bodiless}, which has no body for Parts(). Route it to POST, PUT or PATCH only.`,
    )
  addRouteConfig(route, { consumes: ['multipart'], [kStreamsBody]: true })
}

type FixedLimits = Record<keyof PartsLimits, number>

/** Refuses what cannot be streamed before the method runs. */
function openParts(reply: FastifyReply, limits: FixedLimits): Parts {
  const { raw, headers, mediaType } = reply.request
  if (mediaType !== MULTIPART)
    throw new HttpError(415, `The body must be one of: ${MULTIPART}`, { headers: { accept: MULTIPART } })
  if (!/^(?:identity)?$/i.test(headers['content-encoding'] ?? ''))
    throw new HttpError(415, 'The body must not be compressed', {
      headers: { 'accept-encoding': 'identity' },
    })
  if (raw.readableDidRead || forwardedBodies.has(raw))
    throw unreadable('a hook or another route has read the body')
  return checkedParts(reply, limits)
}

/** The plugin's parts, except that a passed limit always throws, and an unread file does not stall the rest. */
async function* checkedParts(reply: FastifyReply, limits: FixedLimits): Parts {
  const { request } = reply
  let file: Readable | undefined
  let isOver = false
  const ending = (): Error => (reply.raw.writableEnded ? unreadable('the response has ended') : cutShort())
  if (request.raw.readableAborted) throw cutShort()
  whenDone(reply, () => {
    isOver = true
    if (file?.destroyed === false) file.destroy(ending())
    // Node discards the rest of a body only if nothing has begun to read it.
    request.raw.unpipe().resume()
  })
  try {
    // The plugin parses fields as they arrive, so they are counted ahead of a method that may be slow.
    const ahead = Readable.from(countedParts(request, limits), { highWaterMark: limits.parts + 1 })
    for await (const part of ahead as AsyncIterable<Part>) {
      if (part.type === 'field') {
        if (part.valueTruncated) throw tooLarge('field', limits.fieldSize)
        yield part
      } else {
        const stream = (file = part.file)
        if (stream.truncated) throw tooLarge('file', limits.fileSize)
        if (stream.errored !== null) throw stream.errored
        stream.once('limit', () => stream.destroy(tooLarge('file', limits.fileSize)))
        stream.prependListener(
          'error',
          (error) =>
            (isMalformedBody(error) || request.raw.readableAborted) &&
            Object.assign(error, { statusCode: 400 }),
        )
        if (!isNameless(part.filename) || !(await isEmpty(stream))) yield part
        await leave(stream)
      }
      if (isOver) throw ending()
    }
  } catch (error) {
    if (request.raw.readableAborted) throw cutShort(error)
    throw refusalFor(error, limits, Number(request.headers['content-length']))
  }
}

/** Applies the limits of `binding`: to the JSON fields, all of which the plugin keeps, and to the bytes that it skips. */
async function* countedParts(request: FastifyRequest, limits: FixedLimits): Parts {
  const { raw, headers, server, routeOptions } = request
  const bodyLimits = compilerOf.nearest(server)?.limits ?? DEFAULT_LIMITS
  const objects = new ObjectCounter(maxObjectsFor(bodyLimits, routeOptions.bodyLimit))
  const framing = new MultipartFraming(boundaryOf(headers['content-type']!), bodyLimits)
  // The plugin would cut a part's headers at its own limits, in silence.
  const options = {
    limits: { ...limits, headerSize: framing.limit, headerPairs: Infinity },
    throwFileSizeLimit: true,
  }
  const parts = request.parts(options)
  const framed = watchFraming(raw, framing, Math.max(limits.fileSize, limits.fieldSize))
  for (;;) {
    const next = parts.next()
    const step = await Promise.race([next, framed.then(() => next)])
    if (step.done) break
    try {
      if (step.value.type === 'field') checkTree(step.value.value, bodyLimits, objects)
    } catch (error) {
      raw.unpipe()
      throw error
    }
    yield step.value
  }
  // The plugin stops reading at the closing boundary.
  raw.unpipe().resume()
  await framed
}

/** Resolves when a body has ended or closed, and rejects as soon as its framing, or one part, passes its limit. */
function watchFraming(body: Readable, framing: MultipartFraming, maxContent: number): Promise<void> {
  return new Promise((resolve, reject) => {
    body.once('end', resolve).once('close', resolve)
    body.on('data', function follow(chunk: Buffer | string) {
      try {
        // This is a chunk behind, so that the plugin can first say whether the part is a file or a field.
        if (framing.partLength > maxContent + framing.limit) throw tooLarge('part', maxContent)
        const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk
        // The plugin would skip the part that follows.
        if (framing.push(bytes) !== bytes) throw malformed('multipart', 'a space follows a boundary')
      } catch (error) {
        body.off('data', follow).unpipe()
        reject(toError(error))
      }
    })
  })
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
  if (file.readableEnded) return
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

function unreadable(reason: string): IrisError {
  return new IrisError('IRIS_BODY_UNREAD', `Parts() cannot read on: ${reason}.`)
}

const COUNTS = { FST_PARTS_LIMIT: 'parts', FST_FILES_LIMIT: 'files', FST_FIELDS_LIMIT: 'fields' } as const

function refusalFor(cause: unknown, limits: FixedLimits, bodyLength: number): unknown {
  const { code } = cause as { code?: string }
  const counted = COUNTS[code as keyof typeof COUNTS] as keyof FixedLimits | undefined
  if (counted !== undefined) return tooMany(limits[counted], counted)
  if (isMalformedBody(cause)) return malformed('multipart', undefined, cause)
  if (code !== 'FST_INVALID_JSON_FIELD_ERROR') return cause
  // The plugin has one error for a JSON field that is malformed and for one that it has cut.
  return bodyLength <= limits.fieldSize
    ? malformed('multipart', 'a JSON field is malformed', cause)
    : new HttpError(413, `A JSON field is larger than ${limits.fieldSize} bytes, or malformed`, { cause })
}
