import type { FastifyReply } from 'fastify'

/** Set on a reply whose sender has chosen the encoding, and made its ETag and length to fit. */
export const kEncodingChosen = Symbol('encoding chosen')

/** Set on a reply whose body is kept for later requests, so that its compressed forms can be too. */
export const kKeptBody = Symbol('kept body')

export interface KeptBody {
  readonly bytes: Buffer
  formOf(key: string): Buffer | undefined
  keep(key: string, form: Buffer): void
}

export type MarkedReply = FastifyReply & { [kEncodingChosen]?: true; [kKeptBody]?: KeptBody }

/** A slice keeps all of the memory that it was cut from, which a byte budget would not see. */
export function compact(bytes: Buffer): Buffer {
  if (bytes.length === bytes.buffer.byteLength) return bytes
  const copy = Buffer.allocUnsafeSlow(bytes.length)
  bytes.copy(copy)
  return copy
}
