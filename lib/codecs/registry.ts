import { IrisError } from '../core/errors.js'
import { escapeRegExp } from '../core/helpers.js'
import { refuseOption } from '../core/options.js'
import { typeOfExtension } from '../http/media-types.js'
import type { Format } from './codec.js'
import { formatOfCodec, type Codec } from './custom.js'
import { formFormat, multipartFormat } from './form.js'
import { jsonFormat } from './json.js'
import { msgpackFormat } from './msgpack/index.js'
import { bytesFormat, textFormat } from './plain-formats.js'
import { protobufFormat } from './protobuf/index.js'
import { xmlFormat } from './xml/index.js'
import { yamlFormat } from './yaml.js'

/** A built-in format, or the key of one in the `codecs` option of `binding`. */
export type FormatName =
  | ('json' | 'xml' | 'yaml' | 'msgpack' | 'protobuf' | 'form' | 'multipart' | 'text' | 'bytes')
  | (string & Record<never, never>)

type Use = 'readable' | 'writable'

const BUILT_IN = [
  ...[jsonFormat, xmlFormat, yamlFormat, msgpackFormat, protobufFormat],
  ...[formFormat, multipartFormat, textFormat, bytesFormat],
]

/** The formats of one registration of `binding`. */
export class FormatRegistry {
  readonly readable: readonly Format[]
  readonly writable: readonly Format[]
  readonly #byType: Map<string, Format>

  constructor(codecs: Readonly<Record<string, Codec>> = {}) {
    const own = Object.entries(codecs).map(([name, codec]) => {
      if (name.includes('/') || BUILT_IN.some((format) => format.name === name))
        refuseOption('binding', `a codec cannot be named '${name}'. Choose another name.`)
      return formatOfCodec(name, codec)
    })
    const all = [...BUILT_IN, ...own]
    this.readable = all.filter((format) => format.read !== undefined || format === multipartFormat)
    this.writable = all.filter((format) => format.write !== undefined)
    this.#byType = new Map(
      this.readable.flatMap((each) => each.mediaTypes.map((type) => [type, each] as const)),
    )
  }

  /** The format that reads a bare media type. */
  forMediaType(type: string): Format | undefined {
    return this.#byType.get(type) ?? this.readable.find(({ suffix }) => suffix && type.endsWith(suffix))
  }

  /** The format with this name or extension. `place` names the list that holds the name, in an error. */
  named(name: string, use: Use, place: string): Format {
    const found = this.#find(name, use)
    if (typeof found === 'object') return found
    throw this.#unknown(name, use, place)
  }

  /** Like `named`, but a media type, or an extension that no format has, gives that media type. */
  resolve(name: string, use: Use, place: string): Format | string {
    const found = name.includes('/') ? name : this.#find(name, use)
    if (found !== undefined) return found
    throw this.#unknown(name, use, place, "a media type, a known extension such as 'png', or ")
  }

  #find(name: string, use: Use): Format | string | undefined {
    const format = this[use].find((each) => each.name === name)
    if (format !== undefined) return format
    const type = typeOfExtension(name)
    return type && (this[use].findLast(({ mediaTypes }) => mediaTypes.includes(type)) ?? type)
  }

  #unknown(name: string, use: Use, place: string, others = ''): IrisError {
    return new IrisError(
      'IRIS_FORMAT_UNKNOWN',
      `${place} names '${String(name)}', which is no ${use} format. Use ${others}one of ` +
        `${this[use].map((each) => each.name).join(', ')}, or add it to the binding option 'codecs'.`,
    )
  }

  /** Matches each `Content-Type` that can be read. */
  pattern(): RegExp {
    const choices = this.readable.flatMap(({ mediaTypes, suffix }) => [
      ...mediaTypes.map(escapeRegExp),
      ...(suffix === undefined ? [] : [`[^;]+${escapeRegExp(suffix)}`]),
    ])
    return new RegExp(`^(?:${choices.join('|')})(?:;|$)`)
  }
}
