import { decode } from '@msgpack/msgpack'
import { Type } from '@sinclair/typebox'
import iris, { Controller, HttpError, Produces, Returns } from 'fastify-iris'
import binding from 'fastify-iris/binding'
import negotiation from 'fastify-iris/negotiation'
import { load } from 'js-yaml'
import t from 'tap'
import { appWith, refuses } from '../../support/app.js'

const HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n'
const Shown = Type.Object({ id: Type.BigInt(), at: Type.Date() }, { xml: { name: 'movie' } })
const stored = { id: 2n ** 63n, at: new Date(0), password: 'secret' }
const AT = '1970-01-01T00:00:00.000Z'
const get = (app, url, accept?) => app.inject({ url, headers: accept === undefined ? {} : { accept } })

t.test('Accept is followed as RFC 9110 says', async (t) => {
  const app = await appWith(t, negotiation)
  app.get('/', (_request, reply) =>
    reply.header('vary', 'Origin').negotiate({ a: 1 }, ['xml', 'json', 'yaml']),
  )
  const cases = [
    [undefined, 'application/xml'],
    ['', 'application/xml'],
    ['*/*', 'application/xml'],
    ['Application/JSON', 'application/json'],
    ['application/json; charset=UTF-8', 'application/json'],
    ['application/xml;q=0.5, application/yaml;q=0.6', 'application/yaml'],
    ['application/xml;q=0, */*', 'application/json'],
    ['application/*;q=0.1, application/yaml', 'application/yaml'],
    ['*/*, application/json', 'application/json'],
    ['application/*, application/xml;q=0.2, application/json;q=0.1', 'application/yaml'],
    ['text/xml', 'text/xml'],
    ['application/x-yaml', 'application/x-yaml'],
    ['text/html', 406],
    ['*/*;q=0', 406],
    ['nonsense', 406],
  ]
  for (const [accept, expected] of [...cases, ...cases]) {
    const { statusCode, headers } = await get(app, '/', accept)
    t.equal(statusCode === 200 ? headers['content-type'].split(';')[0] : statusCode, expected, `${accept}`)
    t.equal(headers.vary, 'Origin, Accept')
  }
})

t.test('a response schema filters every format', async (t) => {
  class Movies {
    Get() {
      return stored
    }
  }
  const descriptor = Object.getOwnPropertyDescriptor(Movies.prototype, 'Get')
  for (const decorate of [Returns(Shown), Produces('json', 'xml', 'yaml', 'msgpack')])
    decorate(Movies.prototype, 'Get', descriptor)
  const app = await appWith(t, iris, { controllers: [Controller('/controller')(Movies)] })
  const produces = ['json', 'xml', 'yaml', 'msgpack']
  const plain = {
    type: 'object',
    properties: { id: { type: 'integer' }, at: { type: 'string' } },
    xml: Shown.xml,
  }
  const negotiate = (_request, reply) => reply.negotiate(stored)
  app.get('/call', { schema: { response: { 200: Shown } } }, negotiate)
  app.get('/return/{n:int64}', { schema: { response: { 200: Shown } }, config: { produces } }, () => stored)
  app.get('/ajv', { schema: { response: { 200: plain } } }, negotiate)
  app.get('/mixed', { schema: { response: { 200: Shown, 404: plain } } }, negotiate)
  app.get(
    '/content',
    { schema: { response: { 200: { content: { 'application/json': { schema: Shown } } } } } },
    negotiate,
  )

  for (const url of ['/controller', '/call', '/return/1', '/ajv', '/mixed', '/content']) {
    const [json, xml, yaml, msgpack] = await Promise.all(
      produces.map((name) => get(app, url, `application/${name}`)),
    )
    t.equal(json.body, `{"id":9223372036854775808,"at":"${AT}"}`, url)
    t.equal(xml.body, `${HEAD}<movie><id>9223372036854775808</id><at>${AT}</at></movie>`)
    t.equal(yaml.body, `id: 9223372036854775808\nat: '${AT}'\n`)
    t.strictSame(decode(msgpack.rawPayload, { useBigInt64: true }), { id: stored.id, at: AT })
    t.equal(msgpack.headers['content-type'], 'application/msgpack')
    t.equal((await get(app, url, 'image/png')).statusCode, 406)
  }
})

t.test('a request that changes something is refused before it does', async (t) => {
  const app = await appWith(t, negotiation)
  let calls = 0
  app.post('/', { config: { produces: ['xml'] } }, () => ({ calls: ++calls }))
  t.equal(
    (await app.inject({ method: 'POST', url: '/', headers: { accept: 'application/json' } })).statusCode,
    406,
  )
  t.match((await app.inject({ method: 'POST', url: '/' })).body, '<calls>1</calls>')
})

t.test('hooks see the data, and their failures are problems', async (t) => {
  const app = await appWith(t, negotiation)
  app.addHook('preSerialization', async (request, _reply, data) => {
    if (request.url === '/fail') throw new HttpError(409)
    return { data }
  })
  for (const url of ['/', '/fail']) app.get(url, (_request, reply) => reply.yaml([1]))
  t.strictSame(load((await get(app, '/')).body), { data: [1] })
  t.match((await get(app, '/fail')).json(), { status: 409 })
})

t.test('one format on demand', async (t) => {
  const app = await appWith(t, negotiation)
  let send
  app.get('/', (_request, reply) => send(reply))
  const sent = async (given, url = '/') => {
    send = given
    const { statusCode, headers, body } = await get(app, url)
    return statusCode === 200 ? `${headers['content-type']} ${body.replace(HEAD, '')}` : statusCode
  }
  const value = { 'a b': '<&>\r', list: [1, 2], bytes: Buffer.of(1), skip: undefined, pos_x: 1 }
  t.equal(
    await sent((reply) => reply.xml(value, { root: 'm' })),
    'application/xml; charset=utf-8 <m><a_x0020_b>&lt;&amp;&gt;&#13;</a_x0020_b><list>1</list><list>2</list><bytes>AQ==</bytes><pos_x>1</pos_x></m>',
  )
  t.match(await sent((reply) => reply.xml(['a'])), '<response><item>a</item></response>')
  t.match(await sent((reply) => reply.xml('<')), '<response>&lt;</response>')
  t.equal(await sent((reply) => reply.yaml('no')), "application/yaml; charset=utf-8 'no'\n")
  t.equal(await sent((reply) => reply.negotiate('a')), 'application/json; charset=utf-8 "a"')
  t.equal(await sent((reply) => reply.negotiate(null)), 'application/json; charset=utf-8 null')
  t.equal(await sent((reply) => reply.negotiate(5n, ['text'])), 'text/plain; charset=utf-8 5')
  t.equal(await sent((reply) => reply.negotiate(Buffer.from('a'), ['bytes'])), 'application/octet-stream a')
  t.equal(await sent((reply) => reply.html('<p>')), 'text/html; charset=utf-8 <p>')
  const cycle = { self: {} }
  cycle.self = cycle
  const impossible = [
    (reply) => reply.xml({ a: '\0' }),
    (reply) => reply.msgpack({ a: 2n ** 64n }),
    (reply) => reply.yaml(cycle),
    (reply) => reply.negotiate({}, ['text']),
    (reply) => reply.negotiate({}, ['bytes']),
  ]
  for (const each of impossible) t.equal(await sent(each), 500)

  const jsonp = (reply) => reply.jsonp({ a: '</script>\u2028' })
  t.equal(
    await sent(jsonp, '/?callback=app.cb[0]'),
    `text/javascript; charset=utf-8 /**/ typeof app.cb[0] === 'function' && app.cb[0]({"a":"\\u003c/script>\\u2028"});`,
  )
  t.equal((await get(app, '/?callback=a')).headers['x-content-type-options'], 'nosniff')
  t.match(await sent(jsonp), /^application\/json/)
  for (const name of ['alert(1)', '', 'a;b', '1a', 'a&callback=b', 'a'.repeat(129)])
    t.equal(await sent(jsonp, `/?callback=${name}`), 400)
})

t.test('problems come as JSON or XML', async (t) => {
  const app = await appWith(t, negotiation)
  app.get('/', { schema: { querystring: Type.Object({ n: Type.Integer() }) } }, () => '')
  app.get('/odd', (_request, reply) => reply.problem({ detail: '\0' }))
  for (const accept of ['application/xml', 'text/xml', 'application/json;q=0.5, application/problem+xml']) {
    const { statusCode, headers, body } = await get(app, '/', accept)
    t.equal(statusCode, 400)
    t.match(headers, { 'content-type': 'application/problem+xml; charset=utf-8', vary: 'Accept' })
    t.match(body, /<problem xmlns="urn:ietf:rfc:7807">.*<errors><i><in>query<\/in><pointer>\/n</)
  }
  for (const accept of [
    undefined,
    'application/yaml',
    'application/xml;q=0.5, */*',
    'text/html,application/xml;q=0.9,*/*;q=0.8',
  ])
    t.match((await get(app, '/', accept)).json(), { status: 400 })
  t.match((await get(app, '/missing', 'application/xml')).body, '<status>404</status>')
  t.match((await get(app, '/odd', 'application/xml')).json(), { detail: '\0' })
})

t.test('accepts, is and xhr', async (t) => {
  const app = await appWith(t, negotiation)
  app.post('/', (request) => [
    request.accepts('json', 'html'),
    request.accepts('image/png'),
    request.is('xml', 'json'),
    request.is('text/*'),
    request.xhr,
  ])
  const ask = async (headers) => (await app.inject({ method: 'POST', url: '/', headers })).json()
  t.strictSame(await ask({}), ['json', 'image/png', false, false, false])
  t.strictSame(
    await ask({
      accept: 'text/*',
      'content-type': 'application/ld+json',
      'x-requested-with': 'XMLHttpRequest',
    }),
    ['html', false, 'json', false, true],
  )
  t.strictSame((await ask({ 'content-type': 'text/xml; charset=utf-8' })).slice(2, 4), ['xml', 'text/*'])
})

t.test("accepts compares an offer's parameters", async (t) => {
  const app = await appWith(t, negotiation)
  const [first, second] = ['application/json;version=1', 'Application/JSON; Version=2']
  app.get('/', (request) => [request.accepts(first, second)])
  for (const [accept, expected] of [
    ['application/json;version=2', second],
    ['application/json; charset=UTF-8; version="2"', second],
    ['application/json;version=1;q=0, */*', second],
    ['application/json', first],
    ['application/json;version=3', false],
  ])
    t.strictSame((await app.inject({ url: '/', headers: { accept } })).json(), [expected], accept)
})

t.test('a codec serves both directions', async (t) => {
  const pairs = {
    mediaTypes: ['text/x-pairs'],
    values: 'text',
    decode: ({ text }) =>
      Object.fromEntries(
        text()
          .split(';')
          .map((pair) => /(.*):(.*)/.exec(pair)!.slice(1)),
      ),
    encode: (data) =>
      Object.entries(data)
        .map((pair) => pair.join(':'))
        .join(';'),
  }
  const later = { mediaTypes: ['text/x-later'], decode: async () => ({}) }
  const app = await appWith(t, binding, { codecs: { pairs, later } })
  await app.register(negotiation)
  const Count = Type.Object({ n: Type.Integer() })
  app.post('/', { schema: { body: Count, response: { 200: Count } } }, ({ body }, reply) =>
    reply.negotiate({ n: body.n + 1, secret: 1 }),
  )
  const send = (payload, type = 'text/x-pairs') =>
    app.inject({ method: 'POST', url: '/', payload, headers: { 'content-type': type, accept: type } })
  t.equal((await send('n:1')).body, 'n:2')
  t.match((await send('n')).json(), { status: 400, detail: 'The body is not valid pairs' })
  t.match((await send('__proto__:1')).json(), { detail: /prototype/ })
  t.equal((await send('n:1', 'text/x-later')).statusCode, 500)
  await refuses(t, () => appWith(t, binding, { codecs: { json: pairs } }), 'IRIS_OPTION_INVALID', "'json'")
  await refuses(
    t,
    () => appWith(t, binding, { codecs: { a: { mediaTypes: ['a/b'] } } }),
    'IRIS_OPTION_INVALID',
    'decode',
  )
})

t.test('a list that cannot work stops the start', async (t) => {
  const app = await appWith(t, negotiation)
  const declare = (produces) => () => void app.get('/movies', { config: { produces } }, () => '')
  await refuses(t, declare(['jsno']), 'IRIS_FORMAT_UNKNOWN', 'GET /movies', 'jsno')
  await refuses(t, declare(['form']), 'IRIS_FORMAT_UNKNOWN')
  await refuses(t, declare([]), 'IRIS_OPTION_INVALID')
  await refuses(t, declare(['protobuf']), 'IRIS_OPTION_INVALID', 'response: TheMessageType')
})

t.test('a cached route that asks what the client accepts keeps an answer for each', async (t) => {
  const app = await appWith(t, iris, { cache: true })
  app.get('/', { cache: 60 }, (request) => `${request.accepts('json', 'html')} ${request.xhr}`)
  const xhr = { 'x-requested-with': 'XMLHttpRequest' }
  for (const [headers, body] of [
    [{ accept: 'text/html' }, 'html false'],
    [{ accept: 'application/json' }, 'json false'],
    [{ accept: 'text/html', ...xhr }, 'html true'],
  ])
    t.match(await app.inject({ url: '/', headers }), { body, headers: { vary: 'Accept, X-Requested-With' } })
})

t.test('MessagePack writes plain data as it writes the same beside a Set', async (t) => {
  const app = await appWith(t, negotiation)
  const data = {
    small: 7,
    wide: 2 ** 40,
    negative: -(2 ** 40),
    half: 0.5,
    gone: undefined,
    text: 'é',
    none: null,
  }
  app.get('/list', (_request, reply) => reply.negotiate({ ...data, tags: ['a'] }, ['msgpack']))
  app.get('/set', (_request, reply) => reply.negotiate({ ...data, tags: new Set(['a']) }, ['msgpack']))
  const { rawPayload } = await app.inject('/list')
  t.strictSame(rawPayload, (await app.inject('/set')).rawPayload)
  t.match(rawPayload.toString('hex'), 'cf0000010000000000', 'an integer beyond 32 bits stays an integer')
})
