import { create } from 'content-disposition'
import { posix } from 'node:path'
import { typeOfExtension, withCharset } from '../../lib/http/media-types.js'

export const HTML_TYPE = 'text/html; charset=utf-8'

/** The content type that a name's extension stands for, if it has a known one. */
export function knownType(name: string): string | undefined {
  const type = typeOfExtension(posix.extname(name))
  return type && withCharset(type)
}

export function typeOf(name: string): string {
  return knownType(name) ?? 'application/octet-stream'
}

/** A `Content-Disposition` that saves under the last part of a name. */
export function dispositionOf(name: string | undefined): string {
  // The round trip replaces lone surrogates, which cannot be percent-encoded.
  return create(name === undefined ? undefined : Buffer.from(name).toString().split(/[/\\]/).at(-1))
}
