import type { FastifyReply, FastifyRequest } from 'fastify'
import { createHash, type Hash } from 'node:crypto'
import type { OutgoingHttpHeader, ServerResponse } from 'node:http'
import type { MIMEType } from 'node:util'
import { util } from '../core/node-modules.js'

/** The short media types seen lately. A server meets the same few again and again. */
const parsed = new Map<string, MIMEType>()

/** A `Content-Type`, or `undefined` if it is malformed. The result is shared, and must not be changed. */
export function parseMediaType(header: string): MIMEType | undefined {
  let type = parsed.get(header)
  if (type !== undefined) return type
  try {
    type = new util.MIMEType(header)
  } catch {
    return undefined
  }
  if (parsed.size === 100) parsed.clear()
  if (header.length <= 200) parsed.set(header, type)
  return type
}

/** A `Content-Type` without its parameters, in lower case. Empty if it is malformed. */
export function bareMediaType(header: string): string {
  return parseMediaType(header)?.essence ?? ''
}

export function charsetOf(header: string): string | undefined {
  return parseMediaType(header)?.params.get('charset')?.toLowerCase() || undefined
}

/** Compares two media types that have no parameters. The pattern may end in `/*`. */
export function matchesMediaType(pattern: string, type: string): boolean {
  return (
    pattern === type || pattern === '*/*' || (pattern.endsWith('/*') && type.startsWith(pattern.slice(0, -1)))
  )
}

/** A request's header, by its name in lower case, even if a `headers` schema has dropped or converted it. */
export function sentHeader(
  { headers, raw: { rawHeaders } }: FastifyRequest,
  name: string,
): string | undefined {
  const seen = headers[name]
  if (typeof seen === 'string') return seen
  let sent: string | undefined
  for (let at = 0; at < rawHeaders.length; at += 2) {
    if (rawHeaders[at]!.length === name.length && rawHeaders[at]!.toLowerCase() === name)
      sent = sent === undefined ? rawHeaders[at + 1] : `${sent}, ${rawHeaders[at + 1]}`
  }
  return sent
}

/** The names that a header such as `Vary` or `Connection` lists, in lower case. */
export function namesIn(header: OutgoingHttpHeader | null | undefined): string[] {
  const text = String(header ?? '').toLowerCase()
  return text.match(/[^,\s]+/g) ?? []
}

/** The reply's content type so far, without its parameters. */
export function mediaTypeOf(reply: FastifyReply): string | undefined {
  const header = reply.getHeader('content-type')
  return header === undefined ? undefined : bareMediaType(String(header))
}

/** Sets a header on a reply, or on Node's own response. */
export function setHeader(response: FastifyReply | ServerResponse, name: string, value: string): void {
  if ('raw' in response) response.header(name, value)
  else response.setHeader(name, value)
}

/** Adds header names to `Vary`, keeping those already there. */
export function addVary(response: FastifyReply | ServerResponse, ...names: readonly string[]): void {
  const current = response.getHeader('vary')
  if (!current) return setHeader(response, 'vary', names.join(', '))
  const listed = namesIn(current)
  if (listed.includes('*')) return
  const before = Array.isArray(current) ? current.join(', ') : String(current)
  let after = before
  for (const name of names) if (!listed.includes(name.toLowerCase())) after += `, ${name}`
  if (after !== before) setHeader(response, 'vary', after)
}

/** A hash of these bytes, for use as an ETag once it is quoted. */
export function digestOf(bytes: Uint8Array): string {
  return tagOf(createHash('sha256').update(bytes))
}

/** Ends a hash, and cuts it to the length that an ETag needs. */
export function tagOf(hash: Hash): string {
  return hash.digest('base64url').slice(0, 22)
}
