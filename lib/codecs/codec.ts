import { HttpError } from '../core/http-error.js'
import type { Limits } from '../schemas/limits.js'
import type { Shape } from '../schemas/shape.js'
import type { ValueMode } from '../schemas/values.js'

type Action = 'error' | 'remove' | 'ignore'

/** The settings that apply to every body that one registration of `binding` reads. */
export interface ReadSettings {
  limits: Limits
  /** Fastify's `onProtoPoisoning` and `onConstructorPoisoning`. */
  poisoning: { protoAction: Action; constructorAction: Action }
}

/** A whole body, decompressed. */
export interface Payload {
  bytes: Buffer
  mediaType: string
  /** As `Content-Type` declares it. */
  charset: string | undefined
  /** `limits.objects`, scaled to the route's `bodyLimit`. */
  maxObjects: number
}

/** A parsed body, before any schema is applied. */
export interface Decoded {
  mode: ValueMode
  /** The body as its format's parser gives it. Binding never changes it. */
  tree: unknown
  /** The input for a schema of this shape, or with none the body's plain value. Default: `tree`. */
  valueFor?: (shape: Shape | undefined) => unknown
}

export interface WriteHints {
  /** The name of an XML document's element. */
  root?: string
  message?: MessageType
}

/** A protobufjs `Type`, as `root.lookupType('Movie')` gives it. */
export interface MessageType {
  readonly fullName: string
  readonly fieldsArray: readonly unknown[]
}

/** A built-in format, or a user's `Codec` once it has been checked. Each loads its library at first use. */
export interface Format {
  name: string
  /** The usual one first. */
  mediaTypes: readonly string[]
  /** Such as `+json`. */
  suffix?: string
  /** The kinds of schema whose values it can carry. Default: all. */
  carries?: readonly Shape['kind'][]
  /** Absent for multipart, which is read as it arrives, and for a format that is only written. */
  read?: (payload: Payload, settings: ReadSettings) => Decoded
  /** `data` has passed its response schema. A string is sent as UTF-8. */
  write?: (data: unknown, hints: WriteHints) => string | Uint8Array
  /** Whether what it writes is bytes, so that its media type has no charset. */
  isBinary?: boolean
}

/** `reason` must not quote the body. */
export function malformed(format: string, reason?: string, cause?: unknown): HttpError {
  return new HttpError(400, `The body is not valid ${format}${reason ? `: ${reason}` : ''}`, { cause })
}

export function cutShort(cause?: unknown): HttpError {
  return new HttpError(400, 'The body was cut short', { cause })
}

export function tooDeep({ depth }: Limits): HttpError {
  return new HttpError(400, `The body nests more than ${depth} levels deep`)
}

export function tooMany(limit: number, things: string): HttpError {
  return new HttpError(413, `The body has more than ${limit} ${things}`)
}

/** Counts the objects and lists of one body. Other costly values count as a multiple or a fraction of one. */
export class ObjectCounter {
  #count = 0

  constructor(private readonly limit: number) {}

  /** How many more may be added. */
  get room(): number {
    return this.limit - this.#count
  }

  /** Throws a 413 once the limit is passed. */
  add(count: number): void {
    if ((this.#count += count) > this.limit) throw tooMany(this.limit, 'objects and lists')
  }
}

export function namesPrototype(): HttpError {
  return new HttpError(400, 'A key names a prototype')
}
