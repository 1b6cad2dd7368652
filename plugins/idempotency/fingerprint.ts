import type { FastifyRequest } from 'fastify'
import { createHash, hash as hashOnce, type Hash } from 'node:crypto'
import { hasBody } from '../../lib/compat/bodies.js'
import { parsedBodyOf } from '../../lib/contracts/binding.js'
import { IrisError } from '../../lib/core/errors.js'
import { compareText } from '../../lib/core/helpers.js'
import { tagOf } from '../../lib/http/headers.js'
import { ReceivedFile } from '../../lib/http/uploaded-file.js'

/** A hash of what a request asks for. The method and the route are part of the key's id. */
export async function fingerprintOf(request: FastifyRequest, context: string): Promise<string> {
  const head = [request.url, request.mediaType, request.headers['accept-version'], context]
  const parsed = parsedBodyOf(request)
  // The usual case needs no `Hash` object, which costs more than the hashing of a small body.
  if (parsed?.bytes !== undefined)
    return hashOnce('sha256', JSON.stringify(head) + hashOnce('sha256', parsed.bytes), 'base64url')
  const hash = createHash('sha256').update(JSON.stringify(head))
  // A multipart body counts by its fields and files, since each try may have another boundary.
  if (parsed !== undefined) await addValue(hash, parsed.decoded.tree)
  else if (request.routeOptions.config.rawBody === true) await addValue(hash, await request.getBody())
  else if (isUnread(request)) throw unreadable()
  else await addValue(hash, request.body)
  return tagOf(hash)
}

/** Whether a parser has left the body for the handler to read. An HTTP/2 stream with no media type has none. */
function isUnread({ body, mediaType, raw }: FastifyRequest): boolean {
  return body === undefined && Boolean(mediaType) && hasBody(raw) && !raw.readableEnded
}

/** Each value starts with its kind and its length, so no two values add the same bytes. */
async function addValue(hash: Hash, value: unknown): Promise<void> {
  if (value instanceof Uint8Array) {
    hash.update(`bytes ${value.length} `).update(value)
  } else if (value instanceof ReceivedFile) {
    hash.update(`file ${JSON.stringify([value.name, value.type, value.size])}`)
    for await (const chunk of value.stream()) hash.update(chunk as Buffer)
  } else if (typeof value !== 'object' || value === null || value instanceof Date) {
    const text = String(value instanceof Date ? value.getTime() : value)
    hash.update(`${typeof value} ${text.length} ${text}`)
  } else if (Array.isArray(value)) {
    hash.update(`list ${value.length} `)
    for (const item of value) await addValue(hash, item)
  } else if (!(value instanceof Object) || Object.getPrototypeOf(value) === Object.prototype) {
    hash.update('object ')
    await addValue(
      hash,
      Object.entries(value).sort(([one], [other]) => compareText(one, other)),
    )
  } else {
    throw unreadable()
  }
}

function unreadable(): IrisError {
  return new IrisError(
    'IRIS_IDEMPOTENT',
    "The body's parser gave a stream, an instance or nothing, so a retry cannot be compared with this request. " +
      'Take files with Upload, or give the route config: { rawBody: true }.',
  )
}
