// The routes of iris-plugins.ts, with the official plugin where there is one.
import type { FastifyInstance } from 'fastify'
import { createHash, timingSafeEqual } from 'node:crypto'
import { MOVIES, PASSWORD } from './domain.js'
import { Count, MovieList, Say } from './schemas.js'

type Counted = { Querystring: { count: number } }

const digest = (text: string): Buffer => createHash('sha256').update(text).digest()

export async function plugins(app: FastifyInstance): Promise<void> {
  const expected = digest(`ann:${PASSWORD}`)
  await app.register(import('@fastify/basic-auth'), {
    authenticate: true,
    validate: (user, password, _request, _reply, done) =>
      done(timingSafeEqual(digest(`${user}:${password}`), expected) ? undefined : new Error('Unauthorized')),
  })
  app.get('/office', { onRequest: app.basicAuth }, () => ({ open: true }))
  app.get('/old', (_request, reply) => void reply.redirect('/office'))

  // Neither library filters by a schema, so this side does less.
  const [{ XMLBuilder }, { Encoder }] = await Promise.all([
    import('fast-xml-parser'),
    import('@msgpack/msgpack'),
  ])
  const [xml, msgpack] = [new XMLBuilder(), new Encoder()]
  app.get<Counted>('/formatted', { schema: { querystring: Count } }, ({ query, headers }, reply) => {
    const movies = { movie: MOVIES.slice(0, query.count) }
    reply.header('vary', 'accept').type(headers.accept!)
    return headers.accept === 'application/xml'
      ? `<?xml version="1.0" encoding="UTF-8"?>\n${xml.build({ movies })}`
      : msgpack.encode(movies)
  })

  await app.register(async (scope) => {
    await scope.register(import('@fastify/multipart'), { limits: { fileSize: 10 * 2 ** 20 } })
    scope.post('/parts', async (request) => {
      let size = 0
      for await (const part of request.parts()) {
        if (part.type === 'file') for await (const chunk of part.file) size += (chunk as Buffer).length
      }
      return { size }
    })
  })
}

/** Fastify has no plugin that keeps responses. This is the least that does: a map from the URL to the bytes. */
export function cache(app: FastifyInstance): void {
  const kept = new Map<string, { bytes: Buffer; storedAt: number }>()
  app.get<Counted>(
    '/cached',
    { schema: { querystring: Count, response: { 200: MovieList } } },
    (request, reply) => {
      let entry = kept.get(request.url)
      if (entry === undefined) {
        const bytes = Buffer.from(reply.serialize(MOVIES.slice(0, request.query.count)) as string)
        kept.set(request.url, (entry = { bytes, storedAt: Date.now() }))
      }
      reply.header('age', Math.floor((Date.now() - entry.storedAt) / 1000)).type('application/json')
      return entry.bytes
    },
  )
}

/**
 * Fastify has no plugin for `Idempotency-Key`. This is the least that honours it: a map from the caller and the key
 * to a hash of the request and the answer's text. It has no budget, and keeps no status or headers.
 */
export function idempotent(app: FastifyInstance): void {
  for (const [path, ttl] of Object.entries({ '/first': 1, '/retry': 86_400_000 })) {
    const kept = new Map<string, { fingerprint: Buffer; text: string; expires: number }>()
    app.post(path, { schema: { body: Say } }, ({ headers, url, body }, reply) => {
      const key = headers['idempotency-key']
      if (key === undefined) return reply.code(400).send()
      const id = digest(`${headers.authorization} ${String(key)}`).toString('base64')
      const fingerprint = digest(`${url} ${JSON.stringify(body)}`)
      let entry = kept.get(id)
      if (entry === undefined || entry.expires <= performance.now())
        kept.set(id, (entry = { fingerprint, text: JSON.stringify(body), expires: performance.now() + ttl }))
      return entry.fingerprint.equals(fingerprint)
        ? reply.type('application/json').send(entry.text)
        : reply.code(422).send()
    })
  }
}

export async function csrf(app: FastifyInstance): Promise<void> {
  await app.register(import('@fastify/cookie'))
  await app.register(import('@fastify/csrf-protection'))
  app.get('/token', (_request, reply) => ({ token: reply.generateCsrf() }))
  app.post('/save', { onRequest: app.csrfProtection }, () => ({ saved: true }))
}

export async function sockets(app: FastifyInstance): Promise<void> {
  await app.register(import('@fastify/websocket'))
  app.get('/echo', { websocket: true }, (socket, request) => {
    const [isValid, write] = [request.compileValidationSchema(Say), JSON.stringify]
    socket.on('message', (bytes) => {
      const message = JSON.parse(String(bytes)) as { text: string }
      if (isValid(message)) socket.send(write({ text: message.text }))
      else socket.close(1007)
    })
  })
}
