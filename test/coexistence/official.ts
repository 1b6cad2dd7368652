import cookie from '@fastify/cookie'
import cors from '@fastify/cors'
import formbody from '@fastify/formbody'
import helmet from '@fastify/helmet'
import jwt from '@fastify/jwt'
import multipartPlugin from '@fastify/multipart'
import rateLimit from '@fastify/rate-limit'
import staticPlugin from '@fastify/static'
import swagger from '@fastify/swagger'
import type { FastifyRequest } from 'fastify'
import assert from 'node:assert/strict'
import { fileURLToPath } from 'node:url'
import { multipart, type Subject } from './subject.js'

/** Each is probed at /official. */
export const OFFICIAL: Record<string, Subject> = {
  helmet: {
    plugin: helmet,
    routes: (app) => app.get('/official', () => 'ok'),
    probe: async (ask) => assert.equal((await ask('/official')).headers['x-frame-options'], 'SAMEORIGIN'),
  },
  'rate-limit': {
    plugin: rateLimit,
    routes: (app) =>
      app.get('/official', { config: { rateLimit: { max: 1, timeWindow: '1h' } } }, () => 'ok'),
    async probe(ask) {
      assert.equal((await ask('/official')).statusCode, 200)
      const refused = await ask('/official')
      assert.equal(refused.statusCode, 429)
      assert.ok(refused.headers['retry-after'])
    },
  },
  jwt: {
    plugin: jwt,
    // `basic-auth` has the Authorization header to itself.
    options: {
      secret: 'secret',
      verify: { extractToken: (request: FastifyRequest) => request.headers['x-token'] },
    },
    routes: (app) => app.get('/official', (request) => request.jwtVerify()),
    async probe(ask, app) {
      const send = (token: string) => ask('/official', { headers: { 'x-token': token } })
      assert.equal((await send(app.jwt.sign({ user: 'ann' }))).json().user, 'ann')
      assert.equal((await send('wrong')).statusCode, 401)
    },
  },
  cors: {
    plugin: cors,
    options: { origin: 'https://c.example' },
    routes: (app) => app.post('/official', () => 'ok'),
    async probe(ask) {
      const headers = { origin: 'https://c.example', 'access-control-request-method': 'POST' }
      for (const method of ['OPTIONS', 'POST'] as const) {
        const response = await ask('/official', { method, headers })
        assert.ok(response.statusCode < 300)
        assert.equal(response.headers['access-control-allow-origin'], 'https://c.example')
      }
    },
  },
  cookie: {
    plugin: cookie,
    routes: (app) =>
      app.get('/official', (request, reply) => reply.setCookie('b', request.cookies.a!).send()),
    async probe(ask) {
      assert.match(String((await ask('/official', { cookies: { a: '1' } })).headers['set-cookie']), /^b=1/)
    },
  },
  formbody: {
    plugin: formbody,
    routes: (app) => app.post('/official', (request) => request.body),
    async probe(ask) {
      const headers = { 'content-type': 'application/x-www-form-urlencoded' }
      // `binding` would nest this key.
      const response = await ask('/official', { method: 'POST', headers, payload: 'a[b]=1' })
      assert.deepEqual(response.json(), { 'a[b]': '1' })
    },
  },
  multipart: {
    plugin: multipartPlugin,
    routes: (app) => app.post('/official', async (request) => (await request.file())!.toBuffer()),
    probe: async (ask) => assert.equal((await ask('/official', multipart('file', 'A', 'a.txt'))).body, 'A'),
  },
  static: {
    plugin: staticPlugin,
    options: { root: fileURLToPath(new URL('fixtures', import.meta.url)), prefix: '/static' },
    routes: (app) => app.get('/official', (_request, reply) => reply.sendFile('hello.eta')),
    async probe(ask, app) {
      assert.match((await ask('/official')).body, /^Hello/)
      if (app.prefix === '') assert.match((await ask('/static/hello.eta')).body, /^Hello/)
    },
  },
  swagger: {
    plugin: swagger,
    options: { openapi: {} },
    routes: (app) => app.get('/official', { schema: { summary: 'Listed' } }, () => 'ok'),
    async probe(_ask, app) {
      const root = app.prefix === '' ? app : Object.getPrototypeOf(app)
      assert.equal(root.swagger().paths[`${app.prefix}/official`].get.summary, 'Listed')
    },
  },
}
