import { Type } from '@sinclair/typebox'
import iris, { dispatch, file, response, Upload } from 'fastify-iris'
import t from 'tap'
import { binderOn, FORM, part, parts, post } from '../plugins/binding/support.js'
import { described, ok } from '../plugins/openapi/support.js'
import { appWith, bare, refuses } from '../support/app.js'

const consuming = (...consumes) => ({ config: { consumes } })

t.test('response() and file() take an extension for a type', async (t) => {
  const root = t.testdir({ data: 'a,b' })
  const app = await appWith(t, iris)
  const results = {
    response: (type) => response({ type, body: 'a,b' }),
    file: (type) => file('data', { root, type }),
  }
  app.get('/:kind', async (request, reply) => {
    await results[request.params.kind](request.query.type)[dispatch](request, reply)
    return reply
  })
  for (const [kind, result] of Object.entries(results)) {
    for (const [type, expected] of Object.entries({
      png: 'image/png',
      '.PNG': 'image/png',
      '.csv': 'text/csv; charset=utf-8',
      json: 'application/json; charset=utf-8',
      cjs: 'text/javascript; charset=utf-8',
      'text/csv': 'text/csv',
    }))
      t.equal((await app.inject({ url: `/${kind}`, query: { type } })).headers['content-type'], expected)
    for (const type of ['pgn2', 'a.png', 'constructor', '.'])
      await refuses(t, () => result(type), 'IRIS_MEDIA_TYPE', `${kind}()`, `"${type}"`)
  }
})

t.test('request.is, request.accepts and produces take extensions', async (t) => {
  const app = await appWith(t, iris)
  app.addContentTypeParser('*', async () => 'any')
  app.post('/is', (request) => [request.is('.html', 'png', '.yml', 'svg', '.xml', '.json')])
  app.post('/typo', (request) => request.is('json', '.htlm'))
  app.get('/accepts', (request) => [request.accepts('.json', 'png', '.html')])
  app.get('/data', { config: { produces: ['.json', 'yml'] } }, () => ({ a: 1 }))
  for (const [type, body, expected] of [
    ['text/html; charset=utf-8', 'a', '.html'],
    ['image/png', 'a', 'png'],
    ['application/yaml', 'a: 1', '.yml'],
    ['image/svg+xml', '<a/>', 'svg'],
    ['text/xml', '<a/>', '.xml'],
    ['application/ld+json', '{}', '.json'],
    ['text/plain', 'a', false],
  ])
    t.strictSame((await post(app, '/is', body, type)).json(), [expected], type)
  t.equal((await post(app, '/typo', '{}')).statusCode, 500)
  const get = (url, accept) => app.inject({ url, headers: { accept } })
  t.strictSame((await get('/accepts', 'image/*')).json(), ['png'])
  t.strictSame((await get('/accepts', 'text/html, */*;q=0.1')).json(), ['.html'])
  t.equal((await get('/data', 'application/yaml')).body, 'a: 1\n')
})

t.test("Upload's types take an extension", async (t) => {
  const send = binderOn(await appWith(t, iris), Type.Object({ a: Upload({ types: ['jpg'] }) }))
  t.match(await send(parts(part('a', 'x', 'a', 'image/jpeg')), FORM), { a: { size: 1 } })
  t.match(await send(parts(part('a', 'x', 'a.jpg', 'image/png')), FORM), /^400.*image\/jpeg/)
  await refuses(t, () => Upload({ types: ['jgp'] }), 'IRIS_OPTION_INVALID', 'known extensions')
})

t.test('a listed type that no format reads comes as text or bytes', async (t) => {
  const app = await appWith(t, iris)
  const page = binderOn(app, Type.String({ maxLength: 9 }), { ...consuming('text/html'), bodyLimit: 20 })
  const free = binderOn(app, undefined, consuming('.md', 'image/*'))
  const sql = binderOn(app, Type.String(), consuming('application/sql'))
  const raw = binderOn(app, Type.Uint8Array(), consuming('csv'))
  const byContent = binderOn(app, { content: { 'text/html': { schema: Type.String() } } })
  const sibling = binderOn(app, undefined)
  let early
  const hooked = binderOn(app, undefined, {
    ...consuming('html'),
    onRequest: async (request) => void (early = await request.readBody(Type.String())),
  })

  t.equal(await page('<p>é', 'text/html'), '<p>é')
  t.equal(await page(Buffer.from('é', 'latin1'), 'Text/HTML; charset=iso-8859-1'), 'é')
  t.match(await page('a'.repeat(10), 'text/html'), /^400/)
  t.match(await page('a'.repeat(21), 'text/html'), /^413/)
  t.match(await page('', 'text/html'), /^400/)
  t.match(await page('a', 'text/plain'), /^415.*text\/html/)
  t.equal(await free('# a', 'text/markdown'), '# a')
  t.strictSame(await free(Buffer.from([255]), 'image/png'), Buffer.from([255]))
  t.equal(await sql('SELECT 1', 'application/sql'), 'SELECT 1')
  t.same([...(await raw(Buffer.from([255]), 'text/csv'))], [255])
  t.equal(await byContent('<p>', 'text/html'), '<p>')
  t.strictSame([await hooked('<p>', 'text/html'), early], ['<p>', '<p>'])
  t.match(await sibling('<p>', 'text/html'), /^415/)
  t.equal((await post(app, '/missing', '<p>', 'text/html')).statusCode, 404)
})

t.test("the app's own parser for a listed type comes first", async (t) => {
  for (const type of ['text/html', /^text\/h/, '*']) {
    for (const isEarly of [true, false]) {
      const app = bare(t)
      const add = () => app.addContentTypeParser(type, async () => 'own')
      if (isEarly) add()
      await app.register(iris)
      const send = binderOn(app, undefined, consuming('text/html'))
      if (!isEarly) add()
      t.equal(await send('<p>', 'text/html'), 'own', `${type}, ${isEarly ? 'before' : 'after'}`)
    }
  }
})

t.test('an extension does not stand in for a codec that an object needs', async (t) => {
  const app = await appWith(t, iris)
  binderOn(app, Type.Object({ a: Type.String() }), consuming('json', 'toml'))
  await refuses(t, () => app.ready(), 'IRIS_FORMAT_UNKNOWN', "'toml'", 'codecs')
})

t.test('OpenAPI has the media types of extensions', async (t) => {
  const { paths } = await described(t, {}, (app) => {
    const schema = { body: Type.String(), produces: ['png'], response: { 200: Type.Uint8Array() } }
    app.post('/', { ...consuming('.html', 'txt'), schema }, ok)
  })
  const { requestBody, responses } = paths['/'].post
  t.strictSame(Object.keys(requestBody.content), ['text/html', 'text/plain'])
  t.strictSame(Object.keys(responses[200].content), ['image/png'])
})
