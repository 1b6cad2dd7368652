import formbody from '@fastify/formbody'
import multipart from '@fastify/multipart'
import { Type } from '@sinclair/typebox'
import iris, { Body, Controller, Route, Upload } from 'fastify-iris'
import csrf from 'fastify-iris/csrf'
import t from 'tap'
import { appWith, bare, listen, rawRequest, refuses } from '../../support/app.js'

/** Adds a page that gives a token, and a route that echoes any request. */
async function visit(app) {
  app.get('/token', (_request, reply) => reply.csrfToken())
  app.all('/echo', (request) => ({ body: request.body }))
  const origin = await listen(app)
  const load = async () => {
    const page = await fetch(`${origin}/token`)
    return { token: await page.text(), cookie: page.headers.getSetCookie()[0].split(';')[0] }
  }
  const { token, cookie } = await load()
  const send = async (
    headers = {},
    { path = '/echo', method = 'POST', body = undefined as unknown } = {},
  ) => {
    const response = await fetch(origin + path, { method, body, headers: { cookie, ...headers } })
    return { status: response.status, ...(await response.json()) }
  }
  return { origin, token, cookie, load, send }
}

function formData(fields) {
  const form = new FormData()
  for (const [name, value] of Object.entries(fields)) form.append(name, value)
  return form
}
const FORMS = [(fields) => new URLSearchParams(fields), formData]

t.test('every unsafe method needs the token, and the cookie alone never passes', async (t) => {
  const app = await appWith(t, csrf)
  app.addHttpMethod('MKCOL')
  const { token, cookie, load, send } = await visit(app)
  const other = await load()
  for (const method of ['POST', 'PUT', 'PATCH', 'DELETE', 'MKCOL']) {
    t.match(
      await send({}, { method }),
      { status: 403, message: /token is missing.*X-CSRF-Token.*_csrf/ },
      method,
    )
    t.equal((await send({ 'x-csrf-token': token }, { method })).status, 200, method)
  }
  for (const method of ['GET', 'OPTIONS']) t.equal((await send({ cookie: '' }, { method })).status, 200)
  const key = cookie.split('=')[1]
  for (const wrong of [
    '',
    key,
    other.token,
    `${token}A`,
    `${token.slice(0, -1)}é`,
    `${'A'.repeat(16)}.${key}`,
  ])
    t.match(await send({ 'x-csrf-token': wrong }), { status: 403, message: /not valid/ })
  for (const without of ['', 'csrf=', 'csrf=short'])
    t.match(await send({ 'x-csrf-token': token, cookie: without }), {
      status: 403,
      message: /cookie is missing/,
    })
  t.equal((await send({}, { path: `/echo?_csrf=${token}` })).status, 403, 'a URL would leak it')
  t.equal((await send({}, { path: '/missing' })).status, 404)
})

t.test('each response has a new token, and all stay valid, in any process', async (t) => {
  const app = await appWith(t, csrf, {}, { trustProxy: true })
  app.get('/twice', (_request, reply) => [reply.csrfToken(), reply.csrfToken()])
  const { token, cookie } = await visit(app)
  const again = await app.inject({ url: '/token', headers: { cookie } })
  t.not(again.body, token)
  t.strictSame(
    [again.headers['set-cookie'], again.headers.vary, again.headers['cache-control']],
    [undefined, 'Cookie', 'private'],
  )
  const { send } = await visit(await appWith(t, csrf))
  for (const each of [token, again.body]) t.equal((await send({ cookie, 'x-csrf-token': each })).status, 200)

  const twice = await app.inject({ url: '/twice', headers: { 'x-forwarded-proto': 'https' } })
  t.equal(twice.json()[0], twice.json()[1])
  t.match(
    twice.headers['set-cookie'],
    /^__Host-csrf=[\w-]{43}; Max-Age=31536000; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
  )
  t.equal((await app.inject('/echo')).headers['set-cookie'], undefined)
})

const Strict = Type.Object(
  { name: Type.String(), file: Type.Optional(Upload()) },
  { additionalProperties: false },
)

class Films {
  Post({ name, file }) {
    return { name, size: file?.size }
  }
  PostHook() {
    return {}
  }
}
Route({ config: { csrf: false } })(
  Films.prototype,
  'PostHook',
  Object.getOwnPropertyDescriptor(Films.prototype, 'PostHook'),
)
Controller('/films', { args: { Post: [Body(Strict)] } })(Films)

t.test("a form's field is taken before validation", async (t) => {
  const app = await appWith(t, iris, { csrf: true, controllers: [Films] })
  app.post('/read', (request) => request.readBody(Strict))
  app.post('/forward', (_request, reply) => reply.forward('/films'))
  const { token, send } = await visit(app)
  for (const encode of FORMS) {
    const post = (path, fields, headers = {}) => send(headers, { path, body: encode(fields) })
    for (const path of ['/films', '/read', '/forward'])
      t.match(await post(path, { name: 'Up', _csrf: token }), { status: 200, name: 'Up' }, path)
    t.strictSame(await post('/echo', { _csrf: token, name: 'Up' }), { status: 200, body: { name: 'Up' } })
    t.equal((await post('/films', { name: 'Up', _csrf: 'stale' }, { 'x-csrf-token': token })).status, 200)
    t.equal((await post('/films', { name: 'Up', _csrf: token, extra: '1' })).status, 400)
    for (const fields of [{}, { extra: '1' }, { _csrf: '' }, { name: 'Up', '_csrf[value]': token }])
      t.equal((await post('/films', fields)).status, 403)
    t.equal((await send({ cookie: '' }, { path: '/films/hook', body: encode({}) })).status, 200)
  }
  const upload = formData({ file: new Blob(['12345']), name: 'Up', _csrf: token })
  t.match(await send({}, { path: '/films', body: upload }), { status: 200, size: 5 })
  t.equal((await send({}, { body: formData({ _csrf: new Blob([token]) }) })).status, 403)
  t.equal((await send({}, { body: new URLSearchParams(`_csrf=${token}&_csrf=${token}`) })).status, 200)
  const json = { 'content-type': 'application/json' }
  t.equal((await send(json, { body: JSON.stringify({ _csrf: token }) })).status, 403)
})

t.test('it reads the forms of @fastify/formbody and @fastify/multipart', async (t) => {
  for (const attachFieldsToBody of [true, 'keyValues']) {
    const app = await appWith(t, formbody)
    await app.register(multipart, { attachFieldsToBody })
    await app.register(csrf)
    app.post('/keys', (request) => ({ keys: Object.keys(request.body) }))
    const { token, send } = await visit(app)
    for (const encode of FORMS) {
      t.strictSame(await send({}, { path: '/keys', body: encode({ a: '1', _csrf: token }) }), {
        status: 200,
        keys: ['a'],
      })
      t.equal((await send({}, { path: '/keys', body: encode({ a: '1' }) })).status, 403)
    }
  }
})

t.test('a request with no cookie is refused before its body arrives', async (t) => {
  const { origin } = await visit(await appWith(t, iris, { csrf: true }))
  const head = 'POST /echo HTTP/1.1\r\nHost: a\r\nConnection: close\r\nContent-Length: 1000\r\n'
  t.match(
    await rawRequest(origin, `${head}Content-Type: multipart/form-data; boundary=b\r\n\r\n`),
    /^HTTP\/1.1 403/,
  )
})

t.test("another origin's page is refused even with a token", async (t) => {
  const app = await appWith(t, csrf, {
    trustedOrigins: ['https://app.example.com', 'capacitor://localhost', 'https://*.shop.test/'],
  })
  app.post('/api', { config: { csrf: 'origin' } }, () => ({}))
  const { origin, token, send } = await visit(app)
  for (const [headers, withToken, originOnly] of [
    [{}, 200, 200],
    [{ origin }, 200, 200],
    [{ origin: 'null', 'sec-fetch-site': 'same-origin' }, 200, 200],
    [{ origin: 'https://app.example.com', 'sec-fetch-site': 'cross-site' }, 200, 200],
    [{ origin: 'capacitor://localhost', 'sec-fetch-site': 'cross-site' }, 200, 200],
    [{ origin: 'https://eu.shop.test', 'sec-fetch-site': 'cross-site' }, 200, 200],
    [{ origin: 'https://evilshop.test', 'sec-fetch-site': 'cross-site' }, 403, 403],
    [{ origin: 'null' }, 200, 403],
    [{ origin: 'http://127.0.0.1:1' }, 403, 403],
    [{ origin: 'https://blog.example.com', 'sec-fetch-site': 'same-site' }, 403, 403],
    [{ 'sec-fetch-site': 'cross-site' }, 403, 403],
  ]) {
    t.equal((await send({ ...headers, 'x-csrf-token': token })).status, withToken, JSON.stringify(headers))
    t.equal((await send({ ...headers, cookie: '' }, { path: '/api' })).status, originOnly)
    t.equal((await send(headers)).status, 403)
  }
})

t.test("a page over plain HTTP is not the HTTPS site's own", async (t) => {
  const app = await appWith(t, csrf, {}, { trustProxy: true })
  app.post('/', { config: { csrf: 'origin' } }, () => ({}))
  for (const [origin, scheme, status] of [
    ['http://a.test', 'https', 403],
    ['https://a.test', 'https', 200],
    ['https://a.test', 'http', 200],
    ['http://a.test', 'http', 200],
  ] as const) {
    const headers = { origin, host: 'a.test', 'x-forwarded-proto': scheme }
    t.equal(
      (await app.inject({ method: 'POST', url: '/', headers })).statusCode,
      status,
      `${origin} to ${scheme}`,
    )
  }
})

t.test('names and exemptions are options', async (t) => {
  const exempt = ({ headers }) => (headers['x-async'] ? Promise.resolve(false) : headers['x-key'] === '1')
  const options = { header: 'X-Token', field: 'token', cookie: { name: 'guard' }, exempt }
  const { token, cookie, send } = await visit(await appWith(t, iris, { csrf: options }))
  t.match(cookie, /^guard=/)
  t.equal((await send({ 'x-token': token })).status, 200)
  t.equal((await send({}, { body: new URLSearchParams({ token }) })).status, 200)
  t.equal((await send({ 'x-key': '1' })).status, 200)
  for (const headers of [{ 'x-csrf-token': token }, { 'x-async': '1' }])
    t.equal((await send(headers)).status, 403)
})

t.test('it guards its whole scope, earlier routes too, and nothing else', async (t) => {
  const app = bare(t)
  await app.register(async (inner) => {
    inner.post('/before', () => ({}))
    await inner.register(csrf)
    await inner.register(async (deeper) => deeper.post('/below', () => ({})))
  })
  app.post('/outside', () => ({}))
  for (const [url, status] of Object.entries({ '/before': 403, '/below': 403, '/outside': 200 }))
    t.equal((await app.inject({ method: 'POST', url })).statusCode, status, url)
})

t.test('mistakes are named', async (t) => {
  for (const options of [
    { header: 'a b' },
    { field: '' },
    { trustedOrigins: ['https://a.com/path'] },
    { trustedOrigins: ['null'] },
  ])
    await refuses(t, () => appWith(t, csrf, options), 'IRIS_OPTION_INVALID', Object.keys(options)[0])
  const app = await appWith(t, csrf)
  await refuses(
    t,
    () => app.post('/a', { config: { csrf: 'off' } }, () => ''),
    'IRIS_OPTION_INVALID',
    'POST /a',
  )
  app.get('/late', (_request, reply) => {
    reply.hijack().raw.writeHead(200)
    t.throws(() => reply.csrfToken(), { code: 'IRIS_CSRF_LATE' })
    reply.raw.end('checked')
  })
  t.equal((await app.inject('/late')).body, 'checked')
})
