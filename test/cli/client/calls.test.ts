import { Type } from '@sinclair/typebox'
import {
  Body,
  checkPreconditions,
  Get,
  Header,
  HttpError,
  Idempotent,
  json,
  Post,
  Put,
  Query,
  Req,
  Res,
  response,
  Returns,
  status,
  Upload,
} from 'fastify-iris'
import t from 'tap'
import { served } from './support.js'

const echo = (value) => value
const Dated = Type.Object({ at: Type.Date() })
const at = new Date('2020-02-29T10:00:00.123Z')
const answering = (body, init) => async () => new Response(body, init)

t.test('each kind of date is a Date, and text that looks like one stays text', async (t) => {
  const Dates = Type.Object({
    s: Type.Date({ unix: 's' }),
    ms: Type.Date({ unix: 'ms' }),
    ns: Type.Date({ unix: 'ns' }),
    day: Type.Date({ format: 'date' }),
    text: Type.String({ format: 'date-time' }),
    either: Type.Union([Type.Date(), Type.String()]),
    named: Type.Union([Type.Date(), Type.Literal('never')]),
    count: Type.Union([Type.BigInt(), Type.Number()]),
  })
  const { api } = await served(t, { dates: [Post('/'), Returns(Dates), [Body(Dates)], echo] })
  const body = {
    s: new Date(5000),
    ms: at,
    ns: at,
    day: new Date('2020-02-29'),
    text: at.toJSON(),
    either: 'soon',
    named: at,
    count: 2n ** 64n + 1n,
  }
  t.strictSame((await api.post('/', { body })).data, body)
})

t.test('recursive, shared and intersected schemas, and unions with no tag', async (t) => {
  const Tree = Type.Recursive((This) => Type.Object({ at: Type.Date(), below: Type.Array(This) }), {
    $id: 'Tree',
  })
  const Mixed = Type.Object({
    tree: Tree,
    both: Type.Intersect([Type.Ref('Dated'), Type.Object({ id: Type.BigInt() })]),
    untagged: Type.Array(
      Type.Union([Type.Object({ at: Type.String() }), Type.Object({ at: Type.Date(), n: Type.Number() })]),
    ),
  })
  const { api } = await served(t, { mixed: [Post('/'), Returns(Mixed), [Body(Mixed)], echo] }, {}, (app) =>
    app.addSchema({ ...Dated, $id: 'Dated' }),
  )
  const body = {
    tree: { at, below: [{ at, below: [] }] },
    both: { at, id: 1n },
    untagged: [{ at: at.toJSON() }, { at, n: 1 }],
  }
  t.strictSame((await api.post('/', { body })).data, body)
})

t.test('a query follows the styles of its schema', async (t) => {
  const list = (options) => Type.Optional(Type.Array(Type.String(), options))
  const Filter = Type.Object({
    commas: list({ explode: false }),
    pipes: list({ style: 'pipeDelimited' }),
    spaces: list({ style: 'spaceDelimited' }),
    pair: Type.Optional(Type.Object({ a: Type.String() }, { explode: false })),
    loose: Type.Optional(Type.Union([Type.String(), Type.Object({ ids: Type.Array(Type.Integer()) })])),
    none: list({}),
  })
  const Counts = Type.Record(Type.String(), Type.Integer())
  const { api } = await served(t, {
    filter: [Get('/'), Returns(Filter), [Query(Filter)], echo],
    counts: [Get('/counts'), Returns(Counts), [Query(Counts)], echo],
  })
  const query = {
    commas: ['a,b', 'c'],
    pipes: ['a|b', 'c'],
    spaces: ['a', 'b'],
    pair: { a: 'x,y' },
    loose: { ids: [1, 2] },
  }
  t.strictSame((await api.get('/', { query: { ...query, none: undefined } })).data, query)
  t.strictSame((await api.get('/counts', { query: { a: 1, b: 2 } })).data, { a: 1, b: 2 })
})

t.test('an empty list in a query or a form', async (t) => {
  const Lists = Type.Object({
    ids: Type.Array(Type.Integer()),
    tags: Type.Array(Type.String()),
    rows: Type.Array(Dated),
  })
  const { api } = await served(t, {
    query: [Get('/'), Returns(Lists), [Query(Lists)], echo],
    form: [Post('/'), Returns(Lists), [Body(Type.Object({ ...Lists.properties, file: Upload() }))], echo],
  })
  const empty = { ids: [], tags: [], rows: [] }
  t.hasStrict(await api.get('/', { query: empty }), { data: empty, error: undefined })
  t.hasStrict(await api.post('/', { body: { ...empty, file: new Blob(['a']) } }), {
    data: empty,
    error: undefined,
  })
})

t.test('a path parameter cannot reach another route', async (t) => {
  const { api } = await served(t, {
    one: [Get('/users/{name}/posts'), Returns(Type.String()), echo],
    rest: [Get('/files/{rest:path}'), Returns(Type.String()), echo],
    other: [Get('/posts'), () => t.fail('reached')],
  })
  for (const name of ['..', '.', '', undefined])
    await t.rejects(api.get('/users/{name}/posts', { params: { name } }), {
      name: 'TypeError',
      message: '{name} of /users/{name}/posts',
    })
  for (const rest of ['../posts', 'a/./b', 'a//b', '', 'a/..'])
    await t.rejects(api.get('/files/{rest}', { params: { rest } }), { name: 'TypeError' })
  for (const rest of ['a/b c/d?.txt', '..\\posts', '%2e%2e/posts'])
    t.equal((await api.get('/files/{rest}', { params: { rest } })).data, rest)
})

t.test('uploads, bytes, text and forms', async (t) => {
  const Album = Type.Object({
    cover: Type.Optional(Upload()),
    pages: Type.Optional(Type.Array(Upload())),
    about: Dated,
  })
  const { api } = await served(
    t,
    {
      album: [
        Post('/albums'),
        [Body(Album), Req()],
        ({ cover, pages, about }, { mediaType }) => ({
          mediaType,
          about,
          files: [cover, pages].flat().map((each) => each && [each.name, each.type, each.size]),
        }),
      ],
      bytes: [Put('/bytes'), Returns(Type.Uint8Array()), [Body(Type.Uint8Array())], echo],
      csv: [Get('/csv'), () => response({ type: 'text/csv', body: 'a,b' })],
      image: [Get('/image'), () => response({ type: 'png', body: Buffer.of(1) })],
      nothing: [Post('/nothing'), () => undefined],
    },
    {},
    (app) => {
      app.post(
        '/form',
        { config: { consumes: ['form'] }, schema: { body: Dated, response: { 200: Dated } } },
        (request) => request.body,
      )
      app.get('/text', { schema: { response: { 200: { type: 'string' } } } }, () => '{"a":1}')
    },
  )
  const cover = new File(['GIF89a'], 'é "1".gif', { type: 'image/gif' })
  t.strictSame(
    (await api.post('/albums', { body: { cover, pages: [cover, new Blob(['ab'])], about: { at } } })).data,
    {
      mediaType: 'multipart/form-data',
      about: { at: at.toJSON() },
      files: [
        [cover.name, 'image/gif', 6],
        [cover.name, 'image/gif', 6],
        ['blob', 'application/octet-stream', 2],
      ],
    },
  )
  t.equal((await api.post('/albums', { body: { about: { at } } })).data.mediaType, 'application/json')
  const { data, error } = await api.put('/bytes', { body: new Blob([Uint8Array.of(0, 255)]) })
  t.strictSame(error, undefined)
  t.strictSame([...new Uint8Array(await data.arrayBuffer())], [0, 255])
  t.equal((await api.get('/csv')).data, 'a,b')
  t.equal((await api.get('/image')).data.type, 'image/png')
  t.hasStrict(await api.post('/nothing'), { ok: true, status: 204, data: undefined })
  t.strictSame((await api.post('/form', { body: { at } })).data, { at })
  t.equal((await api.get('/text')).data, '{"a":1}')
})

const Stale = Type.Object({ since: Type.Date() })
const saving = {
  read: [Get('/'), Returns(Dated), () => json({ at }, { etag: 7 })],
  save: [
    Put('/'),
    Returns(Dated),
    Returns(Stale, { status: 409 }),
    [Req(), Header('x-answer', Type.Optional(Type.String()))],
    (request, answer) => {
      checkPreconditions(request, { etag: 7 })
      if (answer === 'thrown') throw new HttpError(409, 'Taken')
      return (
        {
          stale: json({ since: at }, { status: 409 }),
          created: json({ at }, { status: 201 }),
          empty: status(204),
        }[answer] ?? { at }
      )
    },
  ],
}

t.test('errors are results', async (t) => {
  const { api, createClient } = await served(t, saving)
  const put = (answer) => api.put('/', { headers: { 'x-answer': answer } })
  t.hasStrict(await put('stale'), { ok: false, status: 409, error: { since: at } })
  t.hasStrict(await put('thrown'), { ok: false, status: 409, error: { title: 'Conflict', detail: 'Taken' } })
  t.hasStrict(await put('created'), { ok: true, status: 201, data: { at } })
  t.hasStrict(await put('empty'), { ok: false, status: 502, error: { title: 'Unexpected 204 response' } })

  const html = { 'content-type': 'text/html' }
  const asJson = { 'content-type': 'application/json' }
  for (const [body, init, status] of [
    ['<h1>Down</h1>', { status: 503, headers: html }, 503],
    ['<h1>Taken</h1>', { status: 409, headers: html }, 409],
    ['{"message":"Of a gateway"}', { status: 409, headers: asJson }, 409],
    ['<h1>Sign in</h1>', { status: 200, headers: html }, 502],
    ['{"at":', { status: 200, headers: asJson }, 502],
  ]) {
    const result = await createClient({ fetch: answering(body, init) }).put('/')
    t.hasStrict(result, { ok: false, status, error: { type: 'about:blank', status, detail: body } }, body)
  }
  await t.rejects(api.get('/', { signal: AbortSignal.abort() }), { name: 'AbortError' })
})

t.test("the app's own error shape", async (t) => {
  const shape = {
    schema: Type.Object({ code: Type.Integer(), at: Type.Date() }),
    body: ({ status }) => ({ code: status, at }),
  }
  const { api, source, createClient } = await served(t, saving, { problems: { shape } })
  t.strictSame((await api.put('/', { headers: { 'if-match': '"6"' } })).error, { code: 412, at })
  t.strictSame((await api.put('/', { headers: { 'x-answer': 'stale' } })).error, { since: at })
  t.match(source, 'ApiFailure<ErrorOr<ErrorBody, BasicProblem>>')
  const fetch = answering('{"message":"Busy"}', {
    status: 503,
    headers: { 'content-type': 'application/json' },
  })
  t.hasStrict((await createClient({ fetch }).get('/')).error, { status: 503, detail: '{"message":"Busy"}' })
})

t.test('versions', async (t) => {
  const { api } = await served(t, saving)
  const etag = (await api.get('/')).response.headers.get('etag')
  t.hasStrict(await api.get('/', { headers: { 'if-none-match': etag } }), { ok: false, status: 304 })
  t.hasStrict(await api.put('/', { headers: { 'if-match': etag } }), { ok: true, data: { at } })
  t.hasStrict(await api.put('/', { headers: { 'if-match': '"6"' } }), { status: 412, error: { status: 412 } })
})

t.test('an idempotent route asks for its key', async (t) => {
  let count = 0
  const { api, source } = await served(t, {
    pay: [Post('/'), Idempotent({ required: true }), Returns(Type.Integer()), () => ++count],
  })
  t.match(source, /takes: \[options: CallOptions & \{\n +headers: \{[^]*?'Idempotency-Key': string/)
  const pay = (key) => api.post('/', { headers: { 'Idempotency-Key': key } })
  t.strictSame([(await pay('a')).data, (await pay('a')).data, (await pay('b')).data], [1, 1, 2])
  t.hasStrict(await pay(undefined), { ok: false, status: 400, error: { title: 'Bad Request' } })
})

t.test('headers, credentials and the base path', async (t) => {
  const { createClient } = await served(t, saving, { routing: { basePath: '/api' } })
  async function sent(options, call = {}) {
    let request
    await createClient({
      ...options,
      fetch: async (url, init) => ((request = { url, ...init }), new Response()),
    }).get('/', call)
    return request
  }
  t.equal((await sent({})).url, '/api/')
  for (const baseUrl of ['https://a.test', 'https://a.test/', 'https://a.test/api/'])
    t.equal((await sent({ baseUrl })).url, 'https://a.test/api/')
  t.equal((await sent({ baseUrl: 'http://api' })).url, 'http://api/api/')
  t.equal((await sent({ baseUrl: 'http://a.test', basePath: '' })).url, 'http://a.test/')
  const { headers, credentials } = await sent(
    { credentials: 'include', headers: async () => ({ A: '1', b: '1' }) },
    { headers: { a: 2 } },
  )
  t.strictSame([headers.get('a'), headers.get('b'), credentials], ['2', '1', 'include'])
})

t.test("the CSRF token goes in the app's header", async (t) => {
  const routes = {
    token: [Get('/token'), [Res()], (reply) => reply.csrfToken()],
    save: [Post('/'), () => true],
  }
  const { api, baseUrl, createClient } = await served(t, routes, { csrf: { header: 'x-token' } })
  const { data, response } = await api.get('/token')
  const headers = { cookie: response.headers.get('set-cookie').split(';')[0] }
  t.equal((await createClient({ baseUrl, headers }).post('/')).status, 403)
  t.equal((await createClient({ baseUrl, headers, csrfToken: async () => data }).post('/')).status, 204)
})

t.test('a number or a date that is none does not arrive as null', async (t) => {
  const orNull = (schema) => Type.Optional(Type.Union([schema, Type.Null()]))
  const Edit = Type.Object({ n: orNull(Type.Number()), at: orNull(Type.Date()) })
  const { api } = await served(t, { edit: [Post('/edit'), [Body(Edit)], echo] })
  for (const n of [NaN, Infinity]) t.equal((await api.post('/edit', { body: { n } })).status, 400)
  await t.rejects(api.post('/edit', { body: { at: new Date('31/12/2020') } }), RangeError)
  t.strictSame((await api.post('/edit', { body: { n: null, at: null } })).data, { n: null, at: null })
})
