import { decodeBody } from './charset.js'
import type { Format } from './codec.js'

export const textFormat: Format = {
  name: 'text',
  mediaTypes: ['text/plain'],
  carries: ['string', 'number', 'integer', 'bigint', 'boolean', 'date', 'literal'],
  read: ({ bytes, charset }) => ({ dialect: 'text', tree: decodeBody(bytes, charset) }),
}

export const bytesFormat: Format = {
  name: 'bytes',
  mediaTypes: ['application/octet-stream'],
  carries: ['bytes'],
  read: ({ bytes }) => ({ dialect: 'typed', tree: bytes }),
}
