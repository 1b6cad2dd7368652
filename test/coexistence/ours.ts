import { Type } from '@sinclair/typebox'
import type { FastifyInstance, InjectOptions } from 'fastify'
import { Controller } from 'fastify-iris'
import assert from 'node:assert/strict'
import { gunzipSync } from 'node:zlib'
import { multipart, type Ask, type Subject } from './subject.js'

const Year = Type.Object({ year: Type.Integer() })
const FORM = 'application/x-www-form-urlencoded'
const post = (type: string, payload: string, headers = {}): InjectOptions => ({
  method: 'POST',
  payload,
  headers: { 'content-type': type, ...headers },
})
const cookiesOf = ({ cookies }: Awaited<ReturnType<Ask>>) =>
  cookies.map(({ name, value }) => `${name}=${value}`).join('; ')

@Controller('/numbers', { by: '{n:int}' })
class NumberController {
  GetBy(n: number) {
    return { next: n + 1 }
  }
}

const announced = new WeakMap<object, string[]>()
const credentials = { authorization: `Basic ${btoa('ann:secret')}` }

/** By folder in plugins/. */
export const OURS: Record<string, Omit<Subject, 'plugin'>> = {
  'basic-auth': {
    options: { users: { ann: 'secret' } },
    admits: credentials,
    routes: (app) => app.get('/who', (request) => request.basicUser?.username),
    async probe(ask) {
      assert.equal((await ask('/who')).body, 'ann')
      assert.equal((await ask('/who', { headers: { authorization: '' } })).statusCode, 401)
    },
  },
  binding: {
    routes: (app) => app.post('/bound', { schema: { body: Year } }, (request) => request.body),
    async probe(ask) {
      assert.deepEqual((await ask('/bound', post('application/yaml', 'year: 1958'))).json(), { year: 1958 })
      assert.deepEqual((await ask('/bound', post(FORM, 'year=1958'))).json(), { year: 1958 })
      assert.equal((await ask('/bound', post(FORM, 'year=soon'))).statusCode, 400)
      assert.equal((await ask('/bound', multipart('year', 'soon'))).statusCode, 400)
    },
  },
  cache: {
    routes(app) {
      let runs = 0
      app.get('/cached', { cache: 600 }, () => ({ runs: ++runs }))
    },
    async probe(ask) {
      await ask('/cached')
      assert.deepEqual((await ask('/cached')).json(), { runs: 1 })
    },
  },
  compress: {
    routes: (app) => app.get('/long', () => 'a'.repeat(5000)),
    async probe(ask) {
      const { rawPayload } = await ask('/long', { headers: { 'accept-encoding': 'gzip' } })
      assert.equal(gunzipSync(rawPayload).length, 5000)
    },
  },
  cors: {
    options: { allowOrigins: ['https://a.example'] },
    routes: (app) => app.put('/shared', () => 'ok'),
    async probe(ask) {
      const allowed = async (origin: string) => {
        const headers = { origin, 'access-control-request-method': 'PUT' }
        return (await ask('/shared', { method: 'OPTIONS', headers })).headers['access-control-allow-origin']
      }
      assert.equal(await allowed('https://a.example'), 'https://a.example')
      assert.equal(await allowed('https://b.example'), undefined)
    },
  },
  csrf: {
    options: { exempt: (request) => !request.url.endsWith('/change') },
    routes(app) {
      app.get('/token', (_request, reply) => reply.csrfToken())
      app.post('/change', () => 'changed')
    },
    async probe(ask) {
      const page = await ask('/token')
      // Under helmet's Referrer-Policy, a browser hides the origin of a form.
      const headers = { cookie: cookiesOf(page), origin: 'null' }
      const send = (token: string) =>
        ask('/change', { method: 'POST', headers: { ...headers, 'x-csrf-token': token } })
      assert.equal((await send(page.body)).body, 'changed')
      assert.equal((await send('wrong')).statusCode, 403)
    },
  },
  files: {
    options: { prefix: '/site', root: { 'a.txt': 'A' } },
    probe: async (ask) => assert.equal((await ask('/site/a.txt')).body, 'A'),
  },
  hooks: {
    routes(app) {
      const paths: string[] = []
      announced.set(app, paths)
      app.hooks.onRoute(({ path }) => void paths.push(path))
      app.get('/announced', () => 'ok')
    },
    probe: async (_ask, app) => assert.ok(announced.get(app)?.includes(`${app.prefix}/announced`)),
  },
  hosts: {
    options: { readinessPath: '/ready' },
    async probe(ask, app) {
      assert.equal((await ask('/ready')).statusCode, 503)
      await app.run('127.0.0.1:0')
      assert.equal((await ask('/ready')).statusCode, 200)
    },
  },
  mvc: {
    options: { controllers: [NumberController] },
    probe: async (ask) => assert.deepEqual((await ask('/numbers/41')).json(), { next: 42 }),
  },
  idempotency: {
    routes(app) {
      let runs = 0
      app.post('/pay', { config: { idempotent: true } }, () => ({ runs: ++runs }))
    },
    async probe(ask) {
      const pay = () => ask('/pay', post('application/json', '{}', { 'idempotency-key': 'first' }))
      await pay()
      assert.deepEqual((await pay()).json(), { runs: 1 })
    },
  },
  mcp: {
    routes: (app) => app.get('/answer', { config: { tool: { name: 'answer' } } }, () => ({ answer: 42 })),
    async probe(ask) {
      const call = { jsonrpc: '2.0', id: 1, method: 'tools/call', params: { name: 'answer' } }
      const headers = { accept: 'application/json, text/event-stream', 'mcp-protocol-version': '2025-11-25' }
      assert.match(
        (await ask('/mcp', post('application/json', JSON.stringify(call), headers))).body,
        /"answer":42/,
      )
    },
  },
  negotiation: {
    routes: (app) => app.get('/offered', { config: { produces: ['json', 'yaml'] } }, () => ({ year: 1958 })),
    async probe(ask) {
      assert.equal((await ask('/offered', { headers: { accept: 'application/yaml' } })).body, 'year: 1958\n')
    },
  },
  openapi: {
    routes: (app) => app.get('/described/{id:int}', () => 'ok'),
    async probe(ask, app) {
      assert.ok(`${app.prefix}/described/{id}` in (await ask('/docs/json')).json().paths)
      assert.equal((await ask('/docs/static/swagger-initializer.js')).statusCode, 200)
      assert.equal((await ask('/docs/static/index.css')).statusCode, 200)
    },
  },
  problems: {
    routes: (app) => app.get('/broken', () => Promise.reject(new Error('secret'))),
    async probe(ask) {
      for (const [url, status] of [
        ['/broken', 500],
        ['/nowhere', 404],
      ] as const) {
        const response = await ask(url)
        assert.match(String(response.headers['content-type']), /^application\/problem\+json/)
        assert.equal(response.json().status, status)
      }
    },
  },
  profiler: {
    options: { guard: false },
    probe: async (ask) => assert.ok((await ask('/debug/stats')).json().memory),
  },
  realtime: {
    routes(app) {
      app.socket('/socket', (socket) => void socket.send('hello'))
      app.get('/events', (_request, reply) =>
        reply.events(async function* () {
          yield { data: 'tick' }
        }),
      )
    },
    async probe(ask, app) {
      assert.match((await ask('/events')).body, /^data: tick$/m)
      assert.match(await firstMessage(app), /hello/)
    },
  },
  rewrite: {
    options: { redirectMatch: ['301 /(.*)old /${1}new', '0 /(.*)alias /${1}new'] },
    routes: (app) => app.get('/new', () => 'new'),
    async probe(ask, app) {
      assert.equal((await ask('/old')).headers.location, `${app.prefix}/new`)
      assert.equal((await ask('/alias')).body, 'new')
    },
  },
  routing: {
    routes(app) {
      app.get('/typed/{id:int}', { name: 'typed' }, (request) => request.params)
      app.get('/forwarded', (_request, reply) => reply.forward(app.urlFor('typed', { id: 7 })))
    },
    async probe(ask) {
      assert.deepEqual((await ask('/forwarded')).json(), { id: 7 })
      assert.equal((await ask('/typed/seven')).statusCode, 404)
      assert.equal((await ask('/typed/7', { method: 'DELETE' })).statusCode, 405)
    },
  },
  sessions: {
    routes: (app) =>
      app.get('/visits', async (request, reply) => {
        const session = await request.session
        session.set('visits', Number(session.get('visits') ?? 0) + 1)
        if (app.hasReplyDecorator('setCookie')) reply.setCookie('other', '1')
        return { visits: session.get('visits') }
      }),
    async probe(ask, app) {
      const first = await ask('/visits')
      assert.equal(first.cookies.length, app.hasReplyDecorator('setCookie') ? 2 : 1)
      assert.deepEqual((await ask('/visits', { headers: { cookie: cookiesOf(first) } })).json(), {
        visits: 2,
      })
    },
  },
  topics: {
    routes: (app) => app.get('/publish', () => app.topics.publish('news', 'story').then(() => 'sent')),
    async probe(ask, app) {
      const messages = app.topics.subscribe('news')[Symbol.asyncIterator]()
      assert.equal((await ask('/publish')).body, 'sent')
      assert.equal((await messages.next()).value, 'story')
    },
  },
  views: {
    options: { root: new URL('fixtures', import.meta.url) },
    routes: (app) => app.get('/page', (_request, reply) => reply.view('hello', { name: '<you>' })),
    probe: async (ask) => assert.match((await ask('/page')).body, /^Hello, &lt;you&gt;/),
  },
}

function firstMessage(app: FastifyInstance): Promise<string> {
  return new Promise((resolve, reject) => {
    const onInit = (socket) =>
      socket.once('message', (data: Buffer) => {
        socket.terminate()
        resolve(String(data))
      })
    app
      .injectWS(`${app.prefix}/socket`, { socket: { remoteAddress: '127.0.0.1' } as never }, { onInit })
      .catch(reject)
  })
}
