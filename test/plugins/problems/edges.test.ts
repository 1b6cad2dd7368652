import iris, { html } from 'fastify-iris'
import problems from 'fastify-iris/problems'
import { Readable } from 'node:stream'
import t from 'tap'
import { appWith, bare } from '../../support/app.js'

t.test('onErrorCode hears of hooks, parsers, streams, timeouts and HEAD', async (t) => {
  const app = await appWith(t, iris)
  app.onErrorCode('any', async (error) => html(`page ${error.statusCode}`))
  const failing = () => Promise.reject(new Error('hunter2'))
  app.get('/hook', { preHandler: failing }, () => 'ok')
  app.get('/late', { preSerialization: failing }, () => ({}))
  app.get('/stream', (_request, reply) =>
    reply.header('etag', '"1"').send(
      new Readable({
        read() {
          this.destroy(new Error('hunter2'))
        },
      }),
    ),
  )
  app.get('/slow', { handlerTimeout: 1 }, () => new Promise(() => undefined))
  app.get('/bare', (_request, reply) => reply.code(410).send())
  app.get('/own', (_request, reply) => reply.problem({ status: 409 })).post('/json', () => 'ok')

  for (const [url, statusCode] of Object.entries({
    '/hook': 500,
    '/late': 500,
    '/stream': 500,
    '/slow': 503,
    '/bare': 410,
  })) {
    const { body, headers, statusCode: found } = await app.inject(url)
    t.strictSame([found, body, headers.etag], [statusCode, `page ${statusCode}`, undefined], url)
  }
  const broken = { method: 'POST', url: '/json', headers: { 'content-type': 'application/json' }, body: '{' }
  t.equal((await app.inject(broken)).body, 'page 400')
  t.has(await app.inject({ method: 'HEAD', url: '/bare' }), {
    statusCode: 410,
    headers: { 'content-length': '8' },
  })
  t.match((await app.inject('/own')).json(), { title: 'Conflict' })
})

t.test('registered in sibling scopes, each answers its own misses and leaves the rest', async (t) => {
  const app = bare(t)
  for (const prefix of ['/a', '/b']) {
    const scoped = async (scope) => {
      await scope.register(problems)
      scope.onErrorCode(404, () => prefix)
    }
    app.register(scoped, { prefix })
  }
  t.strictSame([(await app.inject('/a/x')).body, (await app.inject('/b')).body], ['/a', '/b'])
  t.match((await app.inject('/c')).json(), { message: 'Route GET:/c not found' })
})
