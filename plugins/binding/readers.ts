import type { FastifyInstance, FastifyRequest } from 'fastify'
import type { Decoded, MessageType } from '../../lib/codecs/codec.js'
import { isMessageType, readMessage } from '../../lib/codecs/protobuf/index.js'
import { setUpValidators } from '../../lib/compat/route-schemas.js'
import { boundOf, parsedBodyOf } from '../../lib/contracts/binding.js'
import { keysOf } from '../../lib/contracts/caller.js'
import { noteAsked } from '../../lib/contracts/responses.js'
import { IrisError } from '../../lib/core/errors.js'
import { memoized } from '../../lib/core/helpers.js'
import { checkOptions } from '../../lib/core/options.js'
import type { RequestPart } from '../../lib/http/route-schemas.js'
import type { Binder } from '../../lib/schemas/bind/binder.js'
import type { SchemaCompiler } from '../../lib/schemas/compiler.js'
import type { AnySchema, Infer, InferOwn, OwnSchema } from '../../lib/schemas/dialects/index.js'
import { maxObjectsFor } from '../../lib/schemas/limits.js'
import { unsupported } from './body-plan.js'
import { valueFor, type BodyReader } from './body-reader.js'
import { ensureRead } from './parser.js'
import { getBody } from './raw-body.js'
import { saveFiles, takenFiles, type SavedFile, type SaveFilesOptions } from './save-files.js'
import { bindBody, foreignModeOf, SOURCES, valueOf } from './sources.js'

interface Read {
  <Schema extends OwnSchema>(schema: Schema): InferOwn<Schema>
  <const Schema extends AnySchema>(schema: Schema): Infer<Schema>
}

interface ReadBody {
  <Schema extends OwnSchema>(schema: Schema): Promise<InferOwn<Schema>>
  <const Schema extends AnySchema>(schema: Schema): Promise<Infer<Schema>>
}

/** What `binding` adds to a request. Each reader gives a fresh value, or throws the 4xx to answer with. */
export interface RequestReaders {
  /**
   * Binds the body, in whichever format it came; on GET and HEAD, the query.
   *
   * @example
   * const movie = await request.readBody(Movie)
   */
  readBody: ReadBody
  /** As `readBody`, but any other format is 415. */
  readJson: ReadBody
  /** As `readBody`, but any other format is 415. */
  readXml: ReadBody
  /** As `readBody`, but any other format is 415. */
  readYaml: ReadBody
  /** As `readBody`, but any other format is 415. */
  readMsgpack: ReadBody
  /** Binds a URL-encoded or multipart form. Any other format is 415. */
  readForm: ReadBody
  /** Reads a Protobuf message, or its JSON form, and binds it if there is a schema. Any other format is 415. */
  readProtobuf<const Schema extends AnySchema>(type: MessageType, schema?: Schema): Promise<Infer<Schema>>
  readQuery: Read
  readParams: Read
  /** The schema's keys may be in any letter case, and the value has the same keys. */
  readHeaders: Read
  readCookies: Read
  /** The body's bytes exactly as they arrived, before decompression. The route needs `config: { rawBody: true }`. */
  getBody(): Promise<Buffer>
  /**
   * Saves each file that the body's schema took, or with no schema every file, into a folder, which is made if need be.
   *
   * @example
   * await request.saveFiles('uploads', { beforeSave: (file) => file.type === 'image/png' && `${randomUUID()}.png` })
   */
  saveFiles(dir: string | URL, options?: SaveFilesOptions): Promise<SavedFile[]>
}

const PART_READERS = {
  readQuery: 'querystring',
  readParams: 'params',
  readHeaders: 'headers',
  readCookies: 'cookies',
} as const

const BODY_READERS = {
  readJson: ['json'],
  readXml: ['xml'],
  readYaml: ['yaml'],
  readMsgpack: ['msgpack'],
  readForm: ['form', 'multipart'],
}

export function addReaders(app: FastifyInstance, compiler: SchemaCompiler, reader: BodyReader): void {
  const { formats, settings } = reader
  const add = <Values extends unknown[]>(
    name: string,
    method: (request: FastifyRequest, ...values: Values) => unknown,
  ): void => {
    app.decorateRequest(name, function (this: FastifyRequest, ...values: Values) {
      return method(this, ...values)
    })
  }
  const binderFor = (request: FastifyRequest, name: string, schema: AnySchema): Binder => {
    setUpValidators(request)
    const place = `The schema given to request.${name}`
    return compiler.binder(schema, place, request.server, name === 'readParams')
  }

  /** The body, whichever parser read it. With `names`, it must be in one of those formats. */
  async function bodyOf(request: FastifyRequest, names?: readonly string[]): Promise<Decoded> {
    await ensureRead(request, reader)
    const decoded = parsedBodyOf(request)?.decoded ?? foreignBody(request)
    const sent = formats.forMediaType(request.mediaType ?? '')
    if (names === undefined || decoded.tree === undefined || names.includes(sent?.name ?? '')) return decoded
    throw unsupported(
      formats.readable.filter((format) => names.includes(format.name)),
      sent,
    )
  }

  async function bindDecoded(request: FastifyRequest, decoded: Decoded, binder: Binder): Promise<unknown> {
    if (binder.shape.library?.lacksJsonSchema && (decoded.mode === 'text' || decoded.mode === 'form'))
      throw unsupported(formats.readable.filter(({ name }) => name === 'json'))
    // In `json` mode the binder returns a valid input itself, and each caller must get a copy.
    const mode = decoded.mode === 'json' ? 'typed' : decoded.mode
    const parsed = parsedBodyOf(request)
    const values = parsed?.files && (parsed.readValues ??= [])
    const value = await valueOf(bindBody(request, binder, valueFor(decoded, binder.shape), mode), 'body')
    values?.push(value)
    return value
  }

  for (const [name, part] of Object.entries(PART_READERS))
    add(name, (request, schema: AnySchema) => readPart(part, request, binderFor(request, name, schema)))
  for (const [name, names] of Object.entries(BODY_READERS))
    add(name, async (request, schema: AnySchema) =>
      bindDecoded(request, await bodyOf(request, names), binderFor(request, name, schema)),
    )

  add('readBody', async (request, schema: AnySchema) => {
    const binder = binderFor(request, 'readBody', schema)
    if (request.method === 'GET' || request.method === 'HEAD')
      return readPart('querystring', request, binder, true)
    return bindDecoded(request, await bodyOf(request), binder)
  })
  add('readProtobuf', async (request, type: MessageType, schema?: AnySchema) => {
    checkOptions('request.readProtobuf', { type }, { type: isMessageType }, ['type'])
    const { tree = new Uint8Array() } = await bodyOf(request, ['protobuf', 'json'])
    const maxObjects = maxObjectsFor(settings.limits, request.routeOptions.bodyLimit)
    const message = readMessage(type, tree, settings.limits, maxObjects)
    return schema === undefined
      ? valueFor(message, undefined)
      : bindDecoded(request, message, binderFor(request, 'readProtobuf', schema))
  })
  add('getBody', getBody)
  add('saveFiles', async (request, dir: string | URL, options: SaveFilesOptions = {}) => {
    await bodyOf(request, BODY_READERS.readForm)
    if (parsedBodyOf(request) === undefined && request.server.hasContentTypeParser('multipart/form-data')) {
      throw new IrisError(
        'IRIS_BODY_UNREAD',
        'request.saveFiles has no files: another parser takes multipart bodies in this scope.',
      )
    }
    return saveFiles(takenFiles(request), dir, options)
  })
}

function readPart(part: RequestPart, request: FastifyRequest, binder: Binder, mayWait = false): unknown {
  const { raw, readerFor } = SOURCES[part]
  if (part === 'headers') noteAsked(request, ...varyOf(binder))
  return valueOf(readerFor(binder)(raw(request), request, mayWait), part)
}

/** The headers that a binder reads, as `Vary` names them. */
const varyOf = memoized((binder: Binder): string[] => {
  const { names, isPartial } = keysOf(binder.shape, true)
  return isPartial ? ['*'] : names
})

function foreignBody(request: FastifyRequest): Decoded {
  const { given = request } = boundOf(request)
  return { mode: foreignModeOf(request), tree: given.body }
}
