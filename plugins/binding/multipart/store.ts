import type { FastifyRequest } from 'fastify'
import { openAsBlob } from 'node:fs'
import type { Readable } from 'node:stream'
import { finished } from 'node:stream/promises'
import { tooMany, type ReadSettings } from '../../../lib/codecs/codec.js'
import { CHARSET_FIELD, charsetNamed } from '../../../lib/codecs/form.js'
import type { PartListener, RawHeaders } from '../../../lib/compat/multipart.js'
import { HttpError } from '../../../lib/core/http-error.js'
import { charsetOf } from '../../../lib/http/headers.js'
import { isNameless } from '../../../lib/http/upload-types.js'
import type { ReceivedFile } from '../../../lib/http/uploaded-file.js'
import type { Shape } from '../../../lib/schemas/shape.js'
import { Collector } from '../receive.js'
import { Spool, type SpoolFile } from '../spool.js'
import { readPartHeaders, type PartHeaders } from './part-headers.js'
import { isFilePart, sizeRuleOf, type SizeRule } from './part-rules.js'

export interface FormContext {
  settings: ReadSettings
  /** Of the route's body. */
  shape: Shape | undefined
  /** Absent where files must stay in memory. */
  spooling: { dir: string; memory: number } | undefined
  bodyLimit: number
}

interface StoredPart {
  headers: PartHeaders
  isFile: boolean
  /** Set if the file has a `maxSize` of its own to count against. */
  rule: SizeRule | undefined
  size: number
  content: Collector | SpoolFile
  file?: ReceivedFile
}

/** Stores the parts of one multipart body as they arrive, in memory or on disk. */
export class PartStore implements PartListener {
  readonly parts: StoredPart[] = []
  /** Each settles when a file is on disk. */
  readonly writes: Promise<unknown>[] = []
  /** The bytes that do not count towards `bodyLimit`, since they belong to files with a `maxSize`. */
  allowance = 0
  /** The charset in the request's `Content-Type`. */
  readonly declared: string | undefined
  /** That charset, or else the one that the field `_charset_` names. */
  charset: string | undefined
  /** The name of each file's field. */
  readonly #files: string[] = []
  #inMemory = 0
  #spool: Spool | undefined

  /** `stream` is paused while a disk is behind, and `fail` hears of a disk's error. */
  constructor(
    private readonly request: FastifyRequest,
    private readonly context: FormContext,
    private readonly stream: Readable,
    private readonly fail: (error: unknown) => void,
  ) {
    this.charset = this.declared = charsetOf(request.headers['content-type']!)
  }

  open(given: RawHeaders): void {
    const { shape, settings } = this.context
    const { parts, partHeader, depth } = settings.limits
    if (this.parts.length === parts) throw tooMany(parts, 'parts')
    const headers = readPartHeaders(given, this.charset ?? 'utf-8', partHeader)
    const { name, filename, type } = headers
    const isFile = isFilePart(headers, shape, depth)
    if (isFile && filename === undefined && type === 'multipart/mixed')
      throw new HttpError(415, 'A part is multipart/mixed. Send each file as a part of its own')
    const earlier = (): number => this.#files.filter((each) => each === name).length
    const rule = isFile && shape ? sizeRuleOf(shape, name, depth, earlier()) : undefined
    if (isFile && !isNameless(filename)) this.#countFile(name)
    this.allowance += rule?.maxSize ?? 0
    this.parts.push({ headers, isFile, rule, size: 0, content: new Collector() })
  }

  content(chunk: Buffer): void {
    const part = this.parts.at(-1)!
    const { rule, isFile, headers } = part
    // A nameless file is counted only once it proves to have content.
    if (isFile && isNameless(headers.filename) && part.size === 0) this.#countFile(headers.name)
    part.size += chunk.length
    if (rule !== undefined && part.size > rule.maxSize) throw rule.refusal()
    if (isFile && part.content instanceof Collector) part.content = this.#roomFor(part.content, chunk.length)
    if (part.content instanceof Collector) part.content.add(chunk)
    else if (!part.content.writer.write(chunk)) this.stream.pause()
  }

  close(): void {
    const { rule, size, content, headers, isFile } = this.parts.at(-1)!
    if (rule !== undefined) this.allowance -= rule.maxSize - size
    if (!(content instanceof Collector)) return void this.writes.push(this.#finish(content).catch(this.fail))
    const bytes = content.bytes()
    if (headers.name === CHARSET_FIELD && !isFile) this.charset ??= charsetNamed(bytes.toString('latin1'))
  }

  #countFile(name: string): void {
    const { files } = this.context.settings.limits
    if (this.#files.push(name) > files) throw tooMany(files, 'files')
  }

  /** Where a file takes its next bytes: in memory while they fit, and then on disk. */
  #roomFor(held: Collector, bytes: number): Collector | SpoolFile {
    const { spooling } = this.context
    if (spooling === undefined || (this.#inMemory += bytes) <= spooling.memory) return held
    this.#inMemory -= held.length + bytes
    const file = (this.#spool ??= new Spool(this.request, spooling.dir)).create()
    file.writer.on('error', this.fail).on('drain', () => this.stream.resume())
    file.writer.write(held.bytes())
    return file
  }

  async #finish(file: SpoolFile): Promise<void> {
    await finished(file.writer.end())
    // A writer that is ending does not emit `drain`.
    this.stream.resume()
    file.blob = await openAsBlob(file.path)
  }
}
