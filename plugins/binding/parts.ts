import type { FastifyRequest } from 'fastify'
import type { Readable } from 'node:stream'
import type { ParsedBody } from '../../lib/codecs/body.js'
import { decodeAs, decodeBody } from '../../lib/codecs/charset.js'
import { malformed, type ReadSettings } from '../../lib/codecs/codec.js'
import { Collector } from '../../lib/codecs/collector.js'
import { addField, newFields, tooMany } from '../../lib/codecs/form.js'
import { readJson } from '../../lib/codecs/json-format.js'
import { readPartHeaders, type PartHeaders } from '../../lib/codecs/part-headers.js'
import { Outline } from '../../lib/schemas/outline.js'
import { ownMessage } from '../../lib/schemas/run.js'
import type { Shape } from '../../lib/schemas/shape.js'
import { describeMaxSize } from '../../lib/schemas/upload.js'
import { ReceivedFile } from '../../lib/uploads/file.js'
import { Spool, type SpoolFile } from '../../lib/uploads/spool.js'
import { fileFieldOf, type FileField } from './file-fields.js'
import { refusalError } from './sources.js'

export interface PartsContext {
  settings: ReadSettings
  /** Of the route's body. */
  shape: Shape | undefined
  /** Absent where files must stay in memory. */
  spooling: { dir: string; memory: number } | undefined
}

/** The reader of the whole body, as its parts see it. */
interface Reader {
  stream: Readable
  fail: (error: unknown) => void
  settle: () => void
}

interface Part extends PartHeaders {
  isFile: boolean
  /** Set if the file has a `maxSize` of its own to count against. */
  field: (FileField & { maxSize: number }) | undefined
  size: number
  content: Collector | SpoolFile
}

const OCTETS = 'application/octet-stream'

/** Takes in the parts of one multipart body. */
export class Parts {
  /** The bytes that do not count towards `bodyLimit`, since they belong to files with a `maxSize`. */
  allowance = 0
  readonly #parts: Part[] = []
  readonly #filesByName = new Map<string, number>()
  #files = 0
  #unfinished = 0
  #inMemory = 0
  #spool: Spool | undefined
  #isAbandoned = false

  constructor(
    private readonly request: FastifyRequest,
    private readonly context: PartsContext,
    private readonly charset: string,
    private readonly reader: Reader,
  ) {}

  get areComplete(): boolean {
    return this.#unfinished === 0
  }

  abandon(): void {
    this.#isAbandoned = true
  }

  add(source: Readable): void {
    let part: Part | undefined
    this.#unfinished++
    // The splitter reports the same error.
    source.on('error', () => undefined)
    source.on(
      'header',
      this.#guarded((headers: Record<string, string[]>) => (part = this.#open(headers))),
    )
    source.on(
      'data',
      this.#guarded((chunk: Buffer) => this.#write(part!, chunk)),
    )
    source.on(
      'end',
      this.#guarded(() => this.#close(part)),
    )
  }

  #guarded<Value>(listener: (value: Value) => unknown): (value: Value) => void {
    return (value) => {
      try {
        if (!this.#isAbandoned) listener(value)
      } catch (error) {
        this.reader.fail(error)
      }
    }
  }

  #open(given: Record<string, string[]>): Part {
    const headers = readPartHeaders(given, this.charset)
    const isFile = headers.filename !== undefined || headers.type === OCTETS
    const field = isFile ? this.#admit(headers) : undefined
    const part = { ...headers, isFile, field, size: 0, content: new Collector() }
    this.#parts.push(part)
    return part
  }

  #admit({ name, filename }: PartHeaders): Part['field'] {
    const { shape, settings } = this.context
    const field = shape && fileFieldOf(Outline.of(shape), name, settings.limits.depth)
    const earlier = this.#filesByName.get(name) ?? 0
    // A file input left empty has no name for its file, and is counted only if it proves to have content.
    if (filename) this.#count(name)
    if (field?.maxSize === undefined || earlier >= field.count) return undefined
    this.allowance += field.maxSize
    return { ...field, maxSize: field.maxSize }
  }

  #count(name: string): void {
    const { files } = this.context.settings.limits
    if (++this.#files > files) throw tooMany(files, 'files')
    this.#filesByName.set(name, (this.#filesByName.get(name) ?? 0) + 1)
  }

  #write(part: Part, chunk: Buffer): void {
    const { field, isFile } = part
    const { spooling } = this.context
    if (isFile && !part.filename && part.size === 0) this.#count(part.name)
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
      const { stream, fail } = this.reader
      part.content.writer.on('error', fail).on('drain', () => stream.resume())
      part.content.writer.write(held)
    }
    if (!part.content.writer.write(chunk)) this.reader.stream.pause()
  }

  #close(part: Part | undefined): void {
    if (part === undefined) throw malformed('multipart', 'the headers of a part do not end in a blank line')
    if (part.field !== undefined) this.allowance -= part.field.maxSize - part.size
    const finish = (): void => {
      this.#unfinished--
      this.reader.settle()
    }
    if (part.content instanceof Collector) return finish()
    // A writer that is ending does not say `drain`.
    part.content.writer.end((error?: Error | null) => {
      if (error) return this.reader.fail(error)
      this.reader.stream.resume()
      finish()
    })
  }

  toBody(): ParsedBody {
    const tree = newFields()
    const files: ReceivedFile[] = []
    for (const { name, filename = '', type, charset, size, content, isFile } of this.#parts) {
      const kept = content instanceof Collector ? content.bytes() : content
      if (isFile) {
        if (filename === '' && size === 0) continue
        files.push(new ReceivedFile(name, filename, type ?? OCTETS, size, kept))
        addField(tree, name, files.at(-1))
      } else if (type !== undefined && /[/+]json$/.test(type) && size > 0) {
        addField(tree, name, readJson(decodeBody(kept as Buffer, charset), this.context.settings).tree)
      } else {
        addField(tree, name, decodeAs(kept as Buffer, charset))
      }
    }
    return { format: 'multipart', decoded: { dialect: 'form', tree }, bytes: undefined, files }
  }
}
