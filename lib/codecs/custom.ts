import { isRecord } from '../core/helpers.js'
import { HttpError } from '../core/http-error.js'
import { checkOptions, is, refuseOption, rule } from '../core/options.js'
import { isFields } from '../schemas/values.js'
import { decodeBody } from './charset.js'
import { malformed, ObjectCounter, type Format } from './codec.js'
import { checkTree, narrowed, toData, unwritable } from './tree.js'

/**
 * A body format of your own, for requests, responses or both.
 *
 * @example
 * const toml: Codec = { mediaTypes: ['application/toml'], decode: ({ text }) => parse(text()), encode: stringify }
 */
export interface Codec {
  /** The usual one first. A media type of a built-in format goes to this codec instead. */
  mediaTypes: readonly string[]
  /** Gives plain objects, lists and scalars, without waiting. If it throws, the answer is 400. */
  decode?: (body: CodecBody) => unknown
  /** Gets plain data that has passed the response schema. A string is sent as UTF-8. */
  encode?: (data: unknown) => string | Uint8Array
  /** `'text'` if every scalar that `decode` gives is a string for the schema to convert. Default: `'typed'`. */
  values?: 'typed' | 'text'
}

export interface CodecBody {
  /** After decompression. */
  bytes: Buffer
  mediaType: string
  /** The bytes as text, by their byte-order mark or declared charset. */
  text: () => string
}

const isMediaType = (type: unknown): boolean => typeof type === 'string' && /^[\w.+-]+\/[\w.+-]+$/.test(type)

/** A codec may load its library at first use. If that is missing, the fault is the server's. */
const isLoadError = (error: unknown): boolean =>
  isRecord(error) && /^(?:ERR_)?MODULE_NOT_FOUND$/.test(String(error.code))

export function formatOfCodec(name: string, codec: Codec): Format {
  const rules = {
    mediaTypes: rule(
      "a list of one or more media types, such as ['text/csv']",
      (types) => Array.isArray(types) && types.length > 0 && types.every(isMediaType),
    ),
    decode: is.function,
    encode: is.function,
    values: is.oneOf('typed', 'text'),
  }
  checkOptions(
    `binding: codec '${name}'`,
    codec,
    rules,
    codec?.encode ? ['mediaTypes'] : ['mediaTypes', 'decode'],
  )
  const { decode, encode, values: mode = 'typed' } = codec
  const mediaTypes = codec.mediaTypes.map((type) => type.toLowerCase())
  const format: Format = { name, mediaTypes, isBinary: !mediaTypes[0]!.startsWith('text/') }
  if (decode !== undefined) {
    format.read = ({ bytes, mediaType, charset, maxObjects }, { limits }) => {
      let tree: unknown
      try {
        tree = decode({ bytes, mediaType, text: () => decodeBody(bytes, charset) })
      } catch (error) {
        throw error instanceof HttpError || isLoadError(error) ? error : malformed(name, undefined, error)
      }
      if (tree instanceof Promise) {
        tree.catch(() => undefined)
        refuseOption('binding', `the decode of codec '${name}' must not be async.`)
      }
      checkTree(tree, limits, new ObjectCounter(maxObjects))
      return { mode, tree: withNumbers(tree) }
    }
  }
  if (encode !== undefined) {
    format.write = (value) => {
      const written: unknown = encode(toData(value))
      if (typeof written === 'string' || written instanceof Uint8Array) return written
      throw unwritable(name, 'its encode gave neither a string nor bytes')
    }
  }
  return format
}

/** Turns each `bigint` that fits into a `number`, in place. */
function withNumbers(value: unknown): unknown {
  if (typeof value === 'bigint') return narrowed(value)
  if (!Array.isArray(value) && !isFields(value)) return value
  const members = value as Record<string | number, unknown>
  for (const key of Array.isArray(value) ? value.keys() : Object.keys(value)) {
    const member = members[key]
    if (typeof member === 'bigint') members[key] = narrowed(member)
    else if (typeof member === 'object') withNumbers(member)
  }
  return value
}
