import type { Dicer } from '@fastify/busboy'
import type { FastifyRequest } from 'fastify'
import type { Readable } from 'node:stream'
import type { ParsedBody } from '../../lib/codecs/body.js'
import { charsetOf } from '../../lib/codecs/charset.js'
import { malformed } from '../../lib/codecs/codec.js'
import { tooMany } from '../../lib/codecs/form.js'
import { parametersOf } from '../../lib/codecs/part-headers.js'
import { HttpError } from '../../lib/errors/http-error.js'
import { toError } from '../../lib/errors/iris-error.js'
import { lazily } from '../../lib/plugin/peers.js'
import { hasUploads } from '../../lib/routes/media.js'
import { Spool } from '../../lib/uploads/spool.js'
import { Parts, type PartsContext } from './parts.js'
import { tooLarge } from './receive.js'

const busboy = lazily<typeof import('@fastify/busboy')>('@fastify/busboy')

/** Dicer cuts a part's headers at its own limits without a word. `bodyLimit` bounds them instead. */
const WHOLE_HEADERS = { maxHeaderSize: Infinity, maxHeaderPairs: Infinity }

/**
 * Reads a multipart body as it arrives. It uses Dicer, the splitter inside @fastify/busboy: the
 * layers above that hide a part's charset, skip a part that they cannot read, and add hooks to every route.
 */
export function readMultipart(
  request: FastifyRequest,
  stream: Readable,
  context: PartsContext & { bodyLimit: number },
  done: (error: Error | null, body?: ParsedBody) => void,
): void {
  const { bodyLimit, settings, shape } = context
  const header = request.headers['content-type']!
  const boundary = parametersOf(header).get('boundary')
  if (!boundary || boundary.length > 200)
    return done(malformed('multipart', 'Content-Type names no usable boundary'))
  if (Number(request.headers['content-length']) > bodyLimit && !hasUploads(shape)) return done(tooLarge())

  // Parts never hold the splitter back; the request itself is paused while a disk is behind.
  const splitter = new (busboy().Dicer)({ boundary, partHwm: 2 ** 30, ...WHOLE_HEADERS } as Dicer.Config)
  const parts = new Parts(request, context, charsetOf(header) ?? 'utf-8', { stream, fail, settle })
  let received = 0
  let count = 0
  let awaited = 2
  let isOver = false

  function fail(error: unknown): void {
    if (isOver) return
    isOver = true
    stream.off('data', onData).resume()
    parts.abandon()
    Spool.release(request)
    done(toError(error))
  }

  /** Ends once the request, the splitter and every part have. */
  function settle(): void {
    if (isOver || awaited > 0 || !parts.areComplete) return
    if (received > bodyLimit + parts.allowance) return fail(tooLarge())
    let body: ParsedBody
    try {
      body = parts.toBody()
    } catch (error) {
      return fail(error)
    }
    isOver = true
    done(null, body)
  }

  function onData(chunk: Buffer | string): void {
    const bytes = typeof chunk === 'string' ? Buffer.from(chunk) : chunk
    received += bytes.length
    if (splitter.writable) splitter.write(bytes)
    if (received > bodyLimit + parts.allowance) fail(tooLarge())
  }

  function onEnd(): void {
    if (received === 0 && !isOver) {
      isOver = true
      return done(null)
    }
    if (splitter.writable && !isOver) splitter.end()
    awaited--
    settle()
  }

  const interrupted = (cause?: unknown): void => fail(new HttpError(400, 'The body was cut short', { cause }))
  splitter.on('error', () => fail(malformed('multipart', 'it ends before its closing boundary')))
  splitter.once('finish', () => {
    awaited--
    settle()
  })
  splitter.on('part', (part) => {
    if (++count > settings.limits.parts) fail(tooMany(settings.limits.parts, 'parts'))
    parts.add(part)
  })
  stream.on('data', onData).on('end', onEnd).on('error', interrupted)
  stream.on('close', () => stream.readableEnded || interrupted()).resume()
}
