import { isUtf8 } from 'node:buffer'

export interface Credentials {
  username: string
  password: string
}

const BASIC = /^basic +([a-z\d+/]+={0,2})$/i

/** Reads an `Authorization` header by RFC 7617. The name ends at the first colon. */
export function readCredentials(header: string | undefined): Credentials | undefined {
  const encoded = header === undefined ? undefined : BASIC.exec(header)?.[1]
  if (encoded === undefined) return undefined
  const bytes = Buffer.from(encoded, 'base64')
  if (!isUtf8(bytes)) return undefined
  const text = bytes.toString()
  const colon = text.indexOf(':')
  if (colon === -1 || /\p{Cc}/u.test(text)) return undefined
  return { username: text.slice(0, colon), password: text.slice(colon + 1) }
}
