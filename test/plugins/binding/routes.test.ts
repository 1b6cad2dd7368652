import { Type } from '@sinclair/typebox'
import binding from 'fastify-iris/binding'
import t from 'tap'
import { appWith, bare, refuses } from '../../support/app.js'

const Movie = Type.Object({
  name: Type.String(),
  year: Type.Integer(),
  seen: Type.Boolean({ default: false }),
})
const json = { 'content-type': 'application/json' }
const echo = (request) => ({ body: request.body })
const post = (app, url, payload, headers = json) => app.inject({ method: 'POST', url, payload, headers })

t.test('a JSON body is checked and never coerced', async (t) => {
  const app = await appWith(t, binding)
  app.post('/', { schema: { body: Movie } }, echo)
  app.delete('/', echo)

  t.strictSame((await post(app, '/', { name: 'Vertigo', year: 1958, x: 1 })).json().body, {
    name: 'Vertigo',
    year: 1958,
    seen: false,
  })
  for (const year of [null, '1958', 1.5]) {
    const response = await post(app, '/', { name: 'Vertigo', year })
    t.equal(response.headers['content-type'], 'application/problem+json; charset=utf-8')
    t.strictSame(response.json().errors, [
      { in: 'body', pointer: '/year', keyword: 'type', message: 'Expected integer' },
    ])
  }
  t.match((await post(app, '/', '{"secret')).json(), { status: 400, detail: /not valid JSON/ })
  t.match((await post(app, '/', '')).json().errors, [{ pointer: '', keyword: 'required' }])
  t.match((await post(app, '/', 'null')).json().errors, [{ pointer: '', keyword: 'type' }])
  t.strictSame((await app.inject({ method: 'DELETE', url: '/', headers: json })).json(), {})
})

t.test('query, params, headers and cookies are converted', async (t) => {
  const app = await appWith(t, binding)
  const schema = {
    params: Type.Object({ id: Type.BigInt() }, { additionalProperties: false }),
    querystring: Type.Object({ page: Type.Integer({ default: 1 }), ids: Type.Array(Type.Integer()) }),
    headers: Type.Object({ 'X-Count': Type.Integer() }, { additionalProperties: false }),
    cookies: Type.Object({ dark: Type.Boolean() }),
  }
  app.get('/:id/:rest', { schema }, (request) => ({
    all: [
      request.params,
      request.query,
      request.readHeaders(schema.headers),
      request.readCookies(schema.cookies),
    ],
    raw: request.headers['x-count'],
  }))
  const headers = { 'x-count': '3', cookie: 'dark=true; other=1' }
  t.equal(
    (await app.inject({ url: '/9007199254740993/a?ids=1,2', headers })).body,
    '{"all":[{"id":9007199254740993,"rest":"a"},{"page":1,"ids":[1,2]},{"X-Count":3},{"dark":true}],"raw":"3"}',
  )
  const errorOf = async (url, more = {}) =>
    (await app.inject({ url, headers: { ...headers, ...more } })).json().errors[0]
  t.match(await errorOf('/x/a?ids=1'), { in: 'path', pointer: '/id' })
  t.match(await errorOf('/1/a?ids=1&page=1&page=2'), { in: 'query', pointer: '/page' })
  t.match(await errorOf('/1/a?ids=1', { 'x-count': '1.5' }), { in: 'header', pointer: '/X-Count' })
  t.match(await errorOf('/1/a?ids=1', { cookie: '' }), { in: 'cookie', pointer: '/dark' })
})

t.test('a response schema filters and encodes', async (t) => {
  const app = await appWith(t, binding)
  const Shown = Type.Object({ id: Type.BigInt(), at: Type.Date({ unix: 's' }) })
  const value = { id: 2n ** 63n, at: new Date(5000), password: 'x' }
  const plain = { type: 'object', properties: { n: { type: 'string' } } }
  app.get('/', { schema: { response: { '2xx': Shown } } }, () => value)
  app.get('/wrong', { schema: { response: { 200: Shown } } }, () => ({ id: 'x' }))
  app.get('/mixed/:code', { schema: { response: { 200: Shown, default: plain } } }, (request, reply) => {
    reply.code(Number(request.params.code)).send({ ...value, n: 1 })
  })
  t.equal((await app.inject('/')).body, '{"id":9223372036854775808,"at":5}')
  t.equal((await app.inject('/wrong')).statusCode, 500)
  t.equal((await app.inject('/mixed/200')).body, '{"id":9223372036854775808,"at":5}')
  t.equal((await app.inject('/mixed/201')).body, '{"n":"1"}')
})

t.test("plain JSON Schema keeps Fastify's validator, with the app's settings", async (t) => {
  const app = await appWith(t, binding, {}, { ajv: { customOptions: { keywords: ['mine'] } } })
  const seen: { schema: { body: unknown } }[] = []
  app.addHook('onRoute', (route) => void seen.push(route))
  app.addSchema({ $id: 'page', type: 'object', properties: { page: { type: 'integer', mine: 1 } } })
  const schema = {
    body: Movie,
    querystring: { $ref: 'page#' },
    headers: { type: 'object', required: ['X-Key'] },
  }
  app.post('/', { schema }, (request) => [request.body, request.query, 'body' in request.routeOptions.schema])
  const headers = { ...json, 'x-key': '1' }
  const movie = { name: 'a', year: 1, seen: true }
  t.strictSame((await post(app, '/?page=2', movie, headers)).json(), [movie, { page: 2 }, true])
  t.match((await post(app, '/', { ...movie, year: '1' }, headers)).json().errors, [{ pointer: '/year' }])
  t.match((await post(app, '/?page=x', movie, headers)).json().errors, [{ in: 'query' }])
  t.match((await post(app, '/', movie)).json().errors, [{ in: 'header' }])
  t.equal(seen[0].schema.body, Movie)
  t.equal(schema.body, Movie)
})

t.test("Fastify's validation features keep working", async (t) => {
  const app = await appWith(t, binding)
  const preValidation = async (request) => void (request.body = { ...request.body, name: 'added' })
  app.post('/hook', { schema: { body: Movie }, preValidation }, echo)
  for (const part of ['body', 'cookies']) {
    app.post(`/${part}`, { schema: { [part]: Movie }, attachValidation: true }, (request) => ({
      errors: request.validationError.errors,
    }))
  }
  app.post('/input', { schema: { body: Movie } }, (request) => [
    request.validateInput({ name: 'a', year: 1 }, 'body'),
    request.validateInput({}, 'body'),
    request.validateInput({ a: 1 }, { type: 'object', required: ['b'] }),
  ])
  app.post('/own', { schema: { body: Movie }, validatorCompiler: () => () => true }, echo)

  t.match((await post(app, '/hook', { year: 1 })).json().body, { name: 'added' })
  t.match((await post(app, '/body', {})).json().errors, [{ in: 'body' }])
  t.match((await post(app, '/cookies', {})).json().errors, [{ in: 'cookie' }])
  t.strictSame((await post(app, '/input', { name: 'a', year: 1 })).json(), [true, false, false])
  t.strictSame((await post(app, '/own', { a: 1 })).json().body, { a: 1 })
})

t.test("a user's own JSON parser stays in charge", async (t) => {
  for (const isFirst of [true, false]) {
    const app = bare(t)
    const add = () =>
      app.addContentTypeParser('application/json', { parseAs: 'string' }, async () => ({
        name: 'own',
        year: 1,
      }))
    if (isFirst) add()
    await app.register(binding)
    if (!isFirst) add()
    app.post('/', { schema: { body: Movie } }, echo)
    t.strictSame((await post(app, '/', 'x')).json().body, { name: 'own', year: 1, seen: false })
  }
})

t.test('a schema that cannot work stops the start', async (t) => {
  const start = (schema) => async () => {
    const app = await appWith(t, binding)
    await app.post('/movies', { schema }, echo).ready()
  }
  await refuses(t, start({ body: Type.String({ format: 'isbn' }) }), 'IRIS_SCHEMA', 'POST /movies', 'isbn')
  await refuses(t, start({ cookies: Type.Ref('lost') }), 'IRIS_SCHEMA', 'cookies', 'lost')
  await refuses(t, start({ response: { 200: Type.Symbol() } }), 'IRIS_SCHEMA', '200 response')
  await refuses(t, () => appWith(t, binding, { limits: { deep: 1 } }), 'IRIS_OPTION_UNKNOWN', 'deep')
})
