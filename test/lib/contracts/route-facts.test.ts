// These functions share state with their plugins, so both come from the modules and not from the bundle.
import { boundOf } from '#build/lib/contracts/binding.js'
import { acceptedMediaTypes, producedMediaTypes } from '#build/lib/contracts/media.js'
import { securityOf } from '#build/lib/contracts/security.js'
import { Upload } from '#build/lib/schemas/dialects/extensions.js'
import basicAuthPlugin, { basicAuth } from '#build/plugins/basic-auth/index.js'
import binding from '#build/plugins/binding/index.js'
import { Type } from '@sinclair/typebox'
import t from 'tap'
import { appWith, bare } from '../../support/app.js'

const Count = Type.Object({ n: Type.Integer() })

t.test('the media types of a route can be listed', async (t) => {
  const app = await appWith(t, binding)
  const route = (body, config = {}) => ({ method: 'POST', url: '/', schema: { body }, config })
  t.strictSame(
    acceptedMediaTypes(route(Type.Array(Count)), app).map((type) => type.slice(12)),
    ['json', 'xml', 'yaml', 'msgpack'],
  )
  t.strictSame(acceptedMediaTypes(route(Type.Object({ f: Upload() })), app), ['multipart/form-data'])
  t.match(acceptedMediaTypes(route(Type.Object({ f: Type.Optional(Upload()) })), app), [
    'multipart/form-data',
    'application/json',
  ])
  t.strictSame(producedMediaTypes(route(Count, { produces: ['xml'] }), app), ['application/xml'])
  t.strictSame(producedMediaTypes(route(Count), app), ['application/json'])
})

t.test('listings can tell which routes basic authentication guards', async (t) => {
  const app = bare(t)
  const routes = []
  app.addHook('onRoute', function (options) {
    if (options.method === 'GET') routes.push({ scope: this, options })
  })
  app.get('/open', () => 'open')
  app.get('/own', { preHandler: [basicAuth({ users: { a: 'b' } })] }, () => 'own')
  await app.register(async (scope) => {
    scope.get('/early', () => 'early')
    await scope.register(basicAuthPlugin, { users: { a: 'b' } })
    await scope.register(async (inner) => inner.get('/', () => 'inner'))
  })
  t.strictSame(
    routes.map((route) => securityOf(route).map(({ name }) => name)),
    [[], ['basicAuth'], ['basicAuth'], ['basicAuth']],
  )
})

t.test("a plain route's bound headers and cookies are kept beside the request", async (t) => {
  const app = await appWith(t, binding)
  const schema = {
    headers: Type.Object({ 'X-Count': Type.Integer() }, { additionalProperties: false }),
    cookies: Type.Object({ dark: Type.Boolean() }),
  }
  app.get('/', { schema }, (request) => [boundOf(request).headers, boundOf(request).cookies])
  const response = await app.inject({ url: '/', headers: { 'x-count': '3', cookie: 'dark=true; other=1' } })
  t.strictSame(response.json(), [{ 'X-Count': 3 }, { dark: true }])
})
