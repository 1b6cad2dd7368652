import { HttpError } from '../errors/http-error.js'
import type { Dialect } from '../schemas/dialect.js'
import type { Limits } from '../schemas/limits.js'
import type { Shape } from '../schemas/shape.js'

type Action = 'error' | 'remove' | 'ignore'

/** What is the same for every body that one registration of `binding` reads. */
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
}

export interface Decoded {
  dialect: Dialect
  /** What a schema is applied to. Binding never changes it. */
  tree: unknown
  /** For a format whose structure only a schema settles: what to use in place of `tree`. */
  treeFor?: (shape: Shape) => unknown
  /** For a route with no TypeBox body, where that differs from `tree`. */
  plain?: () => unknown
}

/** A format as the engine sees it. Each loads its library at first use. */
export interface Format {
  name: string
  /** The usual one first. */
  mediaTypes: readonly string[]
  /** Such as `+json`. */
  suffix?: string
  /** The kinds of schema whose values it can carry. Default: all. */
  carries?: readonly Shape['kind'][]
  read?: (payload: Payload, settings: ReadSettings) => Decoded
}

/** `reason` must not quote the body. */
export function malformed(format: string, reason?: string, cause?: unknown): HttpError {
  return new HttpError(400, `The body is not valid ${format}${reason ? `: ${reason}` : ''}`, { cause })
}

export function tooDeep({ depth }: Limits): HttpError {
  return new HttpError(400, `The body nests more than ${depth} levels deep`)
}

export function namesPrototype(): HttpError {
  return new HttpError(400, 'A key names a prototype')
}
