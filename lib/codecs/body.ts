import type { FastifyRequest } from 'fastify'
import type { UploadedFile } from '../uploads/file.js'
import type { Decoded } from './codec.js'

/** A request's body as `binding` read it, before any schema was applied. */
export interface ParsedBody {
  /** The name of its format. */
  format: string
  decoded: Decoded
  /** After decompression. `undefined` for a body that was not kept whole. */
  bytes: Buffer | undefined
  /** Those of a multipart body, in the order sent. */
  files?: readonly UploadedFile[]
}

export const kParsedBody = Symbol('parsed body')

export type WithParsedBody = FastifyRequest & { [kParsedBody]?: ParsedBody }

export function parsedBodyOf(request: FastifyRequest): ParsedBody | undefined {
  return (request as WithParsedBody)[kParsedBody]
}

/** For a forwarded raw request whose body cannot be read again: what the first route made of it. */
export const forwardedBodies = new WeakMap<object, ParsedBody>()
