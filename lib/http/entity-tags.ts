import { createHash } from 'node:crypto'

/** The inside of an ETag for these bytes. */
export function digestOf(bytes: Uint8Array): string {
  return createHash('sha256').update(bytes).digest('base64url').slice(0, 22)
}

/** Whether an `If-Match` (strong) or `If-None-Match` (weak) header names this tag. */
export function listsTag(header: string, etag: string, comparison: 'strong' | 'weak'): boolean {
  if (header === '*') return true
  const listed: string[] = header.match(/(?:W\/)?"[^"]*"/g) ?? []
  if (comparison === 'strong') return listed.includes(etag)
  const opaque = etag.replace(/^W\//, '')
  return listed.includes(opaque) || listed.includes(`W/${opaque}`)
}
