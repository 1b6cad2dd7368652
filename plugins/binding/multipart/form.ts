import type { FastifyRequest } from 'fastify'
import { openAsBlob } from 'node:fs'
import type { Readable } from 'node:stream'
import { decodeAs, decodeBody } from '../../../lib/codecs/charset.js'
import { ObjectCounter, tooMany, type ReadSettings } from '../../../lib/codecs/codec.js'
import { addField, CHARSET_FIELD, charsetNamed, newFields, type Fields } from '../../../lib/codecs/form.js'
import { readJsonField } from '../../../lib/codecs/json.js'
import type { RawHeaders } from '../../../lib/compat/multipart.js'
import type { ParsedBody } from '../../../lib/contracts/binding.js'
import { HttpError } from '../../../lib/core/http-error.js'
import { isNameless, OCTETS } from '../../../lib/http/upload-types.js'
import { ReceivedFile } from '../../../lib/http/uploaded-file.js'
import { placeOf } from '../../../lib/schemas/bind/form-keys.js'
import { describeMaxSize } from '../../../lib/schemas/bind/scalars.js'
import { maxObjectsFor } from '../../../lib/schemas/limits.js'
import { Outline } from '../../../lib/schemas/outline.js'
import type { Shape } from '../../../lib/schemas/shape.js'
import { ownMessage } from '../../../lib/schemas/walk/context.js'
import { Collector } from '../receive.js'
import { fileFieldOf, type FileField } from './file-fields.js'
import { readPartHeaders, type PartHeaders } from './part-headers.js'
import { isFilePart, isJsonType } from './part-kinds.js'
import { isOneItem } from '../packed-fields.js'
import { refusalError } from '../sources.js'
import { Spool, type SpoolFile } from '../spool.js'

export interface FormContext {
  settings: ReadSettings
  /** Of the route's body. */
  shape: Shape | undefined
  /** Absent where files must stay in memory. */
  spooling: { dir: string; memory: number } | undefined
  bodyLimit: number
}

/** A body that is arriving. It is paused while a disk is behind. */
interface Flow {
  stream: Readable
  fail: (error: unknown) => void
}

export interface StoredPart {
  headers: PartHeaders
  isFile: boolean
  /** Set if the file has a `maxSize` of its own to count against. */
  field: (FileField & { maxSize: number }) | undefined
  size: number
  content: Collector | SpoolFile
  file?: ReceivedFile
}

/** Stores the parts of one multipart body, in memory or on disk, and makes its fields of them. */
export class MultipartForm {
  /** The bytes that do not count towards `bodyLimit`, since they belong to files with a `maxSize`. */
  allowance = 0
  readonly #parts: StoredPart[] = []
  readonly #filesByName = new Map<string, number>()
  #files = 0
  #inMemory = 0
  #spool: Spool | undefined
  /** What the field `_charset_` says. */
  #named: string | undefined

  /** `declared` is the charset in the request's `Content-Type`. */
  constructor(
    private readonly request: FastifyRequest,
    private readonly context: FormContext,
    private readonly declared: string | undefined,
    private readonly flow: Flow,
  ) {}

  get #charset(): string {
    return this.declared ?? this.#named ?? 'utf-8'
  }

  open(given: RawHeaders): StoredPart {
    const headers = readPartHeaders(given, this.#charset, this.context.settings.limits.partHeader)
    const isFile = isFilePart(headers, this.#placeOf(headers.name, this.context.shape))
    if (isFile && headers.filename === undefined && headers.type === 'multipart/mixed')
      throw new HttpError(415, 'A part is multipart/mixed. Send each file as a part of its own')
    const field = isFile ? this.#admit(headers) : undefined
    const part = { headers, isFile, field, size: 0, content: new Collector() }
    this.#parts.push(part)
    return part
  }

  /** Counts a file, and returns its field if that has a `maxSize` and room for one more. */
  #admit({ name, filename }: PartHeaders): StoredPart['field'] {
    const { shape, settings } = this.context
    const field = shape && fileFieldOf(Outline.of(shape), name, settings.limits.depth)
    const earlier = this.#filesByName.get(name) ?? 0
    // A nameless file is counted only if it proves to have content.
    if (!isNameless(filename)) this.#count(name)
    if (field?.maxSize === undefined || earlier >= field.count) return undefined
    this.allowance += field.maxSize
    return field as StoredPart['field']
  }

  #count(name: string): void {
    const { files } = this.context.settings.limits
    if (++this.#files > files) throw tooMany(files, 'files')
    this.#filesByName.set(name, (this.#filesByName.get(name) ?? 0) + 1)
  }

  write(part: StoredPart, chunk: Buffer): void {
    const { field, isFile, headers } = part
    const { spooling } = this.context
    if (isFile && isNameless(headers.filename) && part.size === 0) this.#count(headers.name)
    part.size += chunk.length
    if (field !== undefined && part.size > field.maxSize) {
      const message = ownMessage(field.shape, 'maxSize') ?? describeMaxSize(field.maxSize)
      throw refusalError('body', [{ pointer: field.pointer, keyword: 'maxSize', message }])
    }
    if (part.content instanceof Collector) {
      if (!isFile || spooling === undefined || this.#inMemory + chunk.length <= spooling.memory) {
        if (isFile) this.#inMemory += chunk.length
        return part.content.add(chunk)
      }
      const held = part.content.bytes()
      this.#inMemory -= held.length
      part.content = (this.#spool ??= new Spool(this.request, spooling.dir)).create()
      const { stream, fail } = this.flow
      part.content.writer.on('error', fail).on('drain', () => stream.resume())
      part.content.writer.write(held)
    }
    if (!part.content.writer.write(chunk)) this.flow.stream.pause()
  }

  close(part: StoredPart, done: () => void): void {
    if (part.field !== undefined) this.allowance -= part.field.maxSize - part.size
    const { content } = part
    if (content instanceof Collector) {
      if (part.headers.name === CHARSET_FIELD && !part.isFile)
        this.#named ??= charsetNamed(content.bytes().toString('latin1'))
      return done()
    }
    // A writer that is ending does not emit `drain`.
    content.writer.end((error?: Error | null) => {
      if (error) return this.flow.fail(error)
      this.flow.stream.resume()
      const open = async (): Promise<unknown> => (content.blob = await openAsBlob(content.path))
      open().then(() => done(), this.flow.fail)
    })
  }

  toBody(): ParsedBody {
    const { shape } = this.context
    const { tree, files } = this.#fieldsFor(shape)
    // A schema that is given to a reader has not seen the parts arrive.
    const treeFor = (other: Shape): unknown => {
      if (other === shape) return tree
      const fields = this.#fieldsFor(other).tree
      // A field that a hook has removed, such as the CSRF token, stays removed.
      for (const name of Object.keys(fields)) if (!(name in tree)) delete fields[name]
      return fields
    }
    return { format: 'multipart', decoded: { mode: 'form', tree, treeFor }, bytes: undefined, files }
  }

  #placeOf(name: string, shape: Shape | undefined): Outline | undefined {
    return shape && placeOf(Outline.of(shape), name, this.context.settings.limits.depth)?.outline
  }

  #fieldsFor(shape: Shape | undefined): { tree: Fields; files: ReceivedFile[] } {
    const tree = newFields()
    const files: ReceivedFile[] = []
    const { settings, bodyLimit } = this.context
    const objects = new ObjectCounter(maxObjectsFor(settings.limits, bodyLimit))
    for (const part of this.#parts) {
      const { headers, size, content } = part
      const { name, filename = '', type, charset = this.#charset } = headers
      const kept = content instanceof Collector ? content.bytes() : content
      const isFile =
        shape === this.context.shape ? part.isFile : isFilePart(headers, this.#placeOf(name, shape))
      if (isFile || !Buffer.isBuffer(kept)) {
        if (isNameless(filename) && size === 0) continue
        files.push((part.file ??= new ReceivedFile(name, filename, type ?? OCTETS, size, kept)))
        addField(tree, name, part.file, objects)
      } else if (isJsonType(type) && size > 0) {
        // JSON has its own encoding, whatever that of the form.
        const value = readJsonField(decodeBody(kept, headers.charset ?? this.declared), settings, objects)
        const place = Array.isArray(value) ? this.#placeOf(name, shape) : undefined
        const isItem = place !== undefined && tree[name] === undefined && isOneItem(value as unknown[], place)
        addField(tree, name, isItem ? [value] : value, objects)
      } else {
        addField(tree, name, decodeAs(kept, charset), objects)
      }
    }
    return { tree, files }
  }
}
