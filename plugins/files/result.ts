import { fileURLToPath } from 'node:url'
import { BareStatus } from '../../lib/errors/http-error.js'
import { defineResult } from '../../lib/results/kinds.js'
import type { Result } from '../../lib/results/send.js'

export interface FileOptions {
  /** The folder that the path is in, and cannot leave. */
  root?: string | URL
}

/** A file, with ranges and conditional requests. */
export function file(path: string, { root }: FileOptions = {}): Result {
  return defineResult(async (request, reply) => {
    const { send } = await import('@fastify/send')
    const folder = root instanceof URL ? fileURLToPath(root) : root
    const { statusCode, headers, stream } = await send(request.raw, encodeURI(path), { root: folder })
    if (statusCode >= 400) throw new BareStatus(statusCode)
    reply.code(statusCode).headers(headers).send(stream)
  })
}
