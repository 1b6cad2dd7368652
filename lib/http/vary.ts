import type { FastifyReply } from 'fastify'

/** Adds header names to `Vary`, keeping those already there. */
export function addVary(reply: FastifyReply, ...names: readonly string[]): void {
  const current = reply.getHeader('vary')
  if (current === undefined) {
    reply.header('vary', names.length === 1 ? names[0] : names.join(', '))
    return
  }
  const listed = String(current)
    .split(',')
    .map((name) => name.trim())
    .filter(Boolean)
  const known = listed.map((name) => name.toLowerCase())
  if (known.includes('*')) return
  reply.header('vary', [...listed, ...names.filter((name) => !known.includes(name.toLowerCase()))].join(', '))
}
