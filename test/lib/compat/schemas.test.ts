// What lib/compat and the TypeBox dialect rely on for schemas and replies, tested without the library.
import { Kind, OptionalKind, TransformKind } from '@sinclair/typebox'
import { subscribe, unsubscribe } from 'node:diagnostics_channel'
import t from 'tap'
import { bare } from '../../support/app.js'

t.test('route-schemas: a validator with a schemaEnv is handed the request', async (t) => {
  const app = bare(t)
  let context
  const validate = (_value, given) => Boolean((context = given))
  const validatorCompiler = () => Object.assign(validate, { schemaEnv: true })
  app.get(
    '/',
    { schema: { querystring: {} }, validatorCompiler },
    (request) => context.parentData === request,
  )
  t.equal((await app.inject('/')).body, 'true')
})

t.test(
  "route-schemas: hidden params set up the scope's Ajv, which names what it does not know",
  async (t) => {
    const schema = Object.defineProperty({}, 'params', { value: {} })
    const app = bare(t).get('/', { schema }, () => '')
    t.equal(app.validatorCompiler, undefined)
    await app.ready()
    t.ok('schemaEnv' in app.validatorCompiler({ schema: {} }))
    t.throws(() => app.validatorCompiler({ schema: { even: true } }), /unknown keyword/)
    t.throws(() => app.validatorCompiler({ schema: { type: 'string', format: 'odd' } }), /unknown format/)
  },
)

t.test('route-schemas: a new app is announced, and its scopes inherit the setters', async (t) => {
  let announced
  const listen = ({ fastify }) => void (announced = fastify)
  subscribe('fastify.initialization', listen)
  const app = bare(t)
  unsubscribe('fastify.initialization', listen)
  t.ok(announced === app)
  const setters = ['addSchema', 'setValidatorCompiler', 'setSerializerCompiler', 'setSchemaController']
  await app.register(async (scope) => t.notOk(setters.some((name) => Object.hasOwn(scope, name))))
})

t.test("route-schemas: bucket is a method of the controller's options", async (t) => {
  const buildValidator = () => () => () => true
  const app = bare(t, { schemaController: { compilersFactory: { buildValidator } } })
  const found = []
  Object.create(app).setSchemaController({
    bucket() {
      found.push(this)
    },
  })
  t.equal(found[0].compilersFactory.buildValidator, buildValidator)
  t.match(found[0], { isCustomValidatorCompiler: true, isCustomSerializerCompiler: false })
  t.strictSame(app.addSchema({ $id: 'a' }).getSchemas(), { a: { $id: 'a' } })
})

t.test('route-schemas: a compiler gets the URL as declared, and unusual headers as they are', async (t) => {
  const asked = []
  const buildValidator = () => (definition) => (asked.push(definition), () => true)
  const app = bare(t).setSchemaController({ compilersFactory: { buildValidator } })
  app.addHook('onRoute', (route) => void (route.url = '/changed'))
  const headers = Object.setPrototypeOf({ type: 'object' }, {})
  await app.post('/declared', { schema: { headers } }, () => '').ready()
  t.equal(asked[0].url, '/declared')
  t.equal(asked[0].schema, headers)
})

t.test('reply-send: returned values, errors and redirects all pass through the property send', async (t) => {
  const app = bare(t)
  const seen = []
  app.addHook('onRequest', async (_request, reply) => {
    const send = reply.send.bind(reply)
    reply.send = (payload) => (seen.push(payload), send(payload))
  })
  const error = new Error('failed')
  app.get('/sync', () => 'sync')
  app.get('/async', async () => 'async')
  app.get('/redirect', (_request, reply) => reply.redirect('/'))
  app.get('/error', () => Promise.reject(error))
  for (const url of ['/sync', '/async', '/redirect', '/error']) await app.inject(url)
  t.strictSame(seen.slice(0, 4), ['sync', 'async', undefined, error])
})

t.test("TypeBox's symbols are in the global registry", async (t) => {
  t.strictSame([Kind, OptionalKind, TransformKind].map(Symbol.keyFor), [
    'TypeBox.Kind',
    'TypeBox.Optional',
    'TypeBox.Transform',
  ])
})
