import { Type } from '@sinclair/typebox'
import Fastify from 'fastify'
import iris, {
  Any,
  basicAuth,
  Body,
  Controller,
  Cookie,
  Get,
  Header,
  Input,
  Produces,
  Query,
  Returns,
  Route,
  Upload,
  Use,
} from 'fastify-iris'
import t from 'tap'
import { refuses } from '../../support/app.js'
import { described, ok, ref } from './support.js'

const Movie = Type.Object({ id: Type.Integer() }, { $id: 'Movie', description: 'A film' })
const poster = Upload({ maxSize: '1kb', types: ['image/*'] })
const Edit = Type.Object({ genre: Type.String(), poster: Type.Optional(poster) }, { $id: 'Edit' })
const admin = basicAuth({ users: { ann: 'pw' } })
const statuses = (operation) => Object.keys(operation.responses).join(' ')
const inputs = (operation) =>
  operation.parameters.map((each) => `${each.in} ${each.name}${each.required ? '' : '?'}`)

@Controller('/movies', { by: '{id:int min(1)}' })
class MovieController {
  @Returns(Type.Array(Movie))
  @Produces('json', 'xml')
  Get(
    @Query('page', Type.Integer({ default: 1, description: 'From 1' })) _page,
    @Query(Type.Object({ filter: Type.Object({ year: Type.Integer() }) })) _query,
    @Header('x-tenant', Type.String()) _tenant,
    @Cookie('theme') _theme,
  ) {}
  @Returns(Movie)
  GetBy(_id: number) {}
  @Use(admin)
  @Returns(Movie, { status: 201 })
  @Returns(Type.Object({ reason: Type.String() }), { status: 409 })
  Post(@Body(Type.Object({ name: Type.String() })) _movie) {}
  PutBy(_id: number, @Body(Edit) _edit) {}
  PutByPoster(_id: number, @Body(Type.Object({ poster })) _edit) {}
  PatchBy(
    _id: number,
    @Input(
      Type.Object({
        note: Type.Optional(Type.String({ in: 'body' })),
        key: Type.String({ in: 'header', name: 'x-key' }),
      }),
    )
    _input,
  ) {}
  @Route({
    schema: {
      summary: 'Remove',
      description: 'For good',
      tags: ['Admin'],
      operationId: 'remove',
      deprecated: true,
    },
  })
  DeleteBy(_id: number) {}
  @Route({ schema: { hide: true } })
  @Returns(Type.Object({}, { $id: 'Secret' }))
  GetSecret() {}
}

t.test('a controller, with no annotation', async (t) => {
  const { document, paths, schemas } = await described(t, { controllers: [MovieController] })
  t.match(document, {
    openapi: '3.1.0',
    info: { title: 'API' },
    tags: [{ name: 'Admin' }, { name: 'Movie' }],
  })
  t.same(Object.keys(paths), ['/movies', '/movies/{id}', '/movies/{id}/poster'])
  t.same(Object.keys(schemas).sort(), ['Edit', 'EditWithoutFiles', 'Movie', 'Problem'])
  const [{ get: list, post }, { get, put, patch, delete: remove, head }] = [
    paths['/movies'],
    paths['/movies/{id}'],
  ]
  t.equal(head, undefined)
  t.match(get, { operationId: 'Movie_GetBy', summary: 'Get movie by id', tags: ['Movie'] })
  t.match(remove, {
    operationId: 'remove',
    summary: 'Remove',
    description: 'For good',
    tags: ['Admin'],
    deprecated: true,
  })
  t.same(get.parameters, [
    { name: 'id', in: 'path', required: true, schema: { type: 'integer', minimum: 1 } },
  ])
  t.same(inputs(list), ['query filter', 'query page?', 'header x-tenant', 'cookie theme?'])
  t.match(list.parameters, [{ style: 'deepObject' }, { description: 'From 1', schema: { default: 1 } }])
  t.same(inputs(patch), ['path id', 'header x-key'])

  t.same([list, get, post, remove].map(statuses), [
    '200 400 406 default',
    '200 404 default',
    '201 400 401 409 413 415 default',
    '204 404 2XX default',
  ])
  t.same(get.responses[200], {
    description: 'A film',
    content: { 'application/json': { schema: ref('Movie') } },
  })
  t.same(get.responses[404].content, { 'application/problem+json': { schema: ref('Problem') } })
  t.same(Object.keys(list.responses[200].content), ['application/json', 'application/xml'])
  t.same([post.security, get.security], [[{ basicAuth: [] }], undefined])
  t.same(document.components.securitySchemes, { basicAuth: { type: 'http', scheme: 'basic' } })

  t.same(
    Object.keys(post.requestBody.content),
    ['json', 'xml', 'yaml', 'msgpack', 'x-www-form-urlencoded']
      .map((name) => `application/${name}`)
      .concat('multipart/form-data'),
  )
  t.same([post.requestBody.required, patch.requestBody.required], [true, false])
  t.same(Object.entries(put.requestBody.content)[0], [
    'multipart/form-data',
    { schema: ref('Edit'), encoding: { poster: { contentType: 'image/*' } } },
  ])
  t.same(schemas.Edit.properties.poster, {
    type: 'string',
    format: 'binary',
    description: 'Type: `image/*`. At most 1024 bytes.',
  })
  t.same(put.requestBody.content['application/json'].schema, ref('EditWithoutFiles'))
  t.same(Object.keys(schemas.EditWithoutFiles.properties), ['genre'])
  t.same(Object.keys(paths['/movies/{id}/poster'].put.requestBody.content), ['multipart/form-data'])
})

t.test('routes that differ only in parameter type are one operation', async (t) => {
  const { paths } = await described(t, {}, (app) => {
    app.get('/u/{id:int}', { schema: { response: { 200: Movie } } }, ok)
    const querystring = Type.Object({ full: Type.Boolean() })
    app.get(
      '/u/{name}',
      { onRequest: admin, schema: { querystring, response: { 200: Type.Array(Movie) } } },
      ok,
    )
    app.delete('/u/:key', ok)
  })
  t.same(Object.keys(paths), ['/u/{id}'])
  const { get, delete: remove } = paths['/u/{id}']
  t.same([inputs(get), inputs(remove)], [['path id', 'query full?'], ['path id']])
  t.same(get.parameters[0].schema, { anyOf: [{ type: 'integer' }, { type: 'string' }] })
  t.same(get.responses[200].content['application/json'].schema.anyOf, [
    ref('Movie'),
    { type: 'array', items: ref('Movie') },
  ])
  t.same(get.security, [{}, { basicAuth: [] }])
})

t.test('operation ids are distinct, and do not depend on the order', async (t) => {
  @Controller('/p')
  class PageController {
    @Get('/a')
    @Get('/b')
    showHTMLPage() {}
    @Any('/all')
    all() {}
  }
  const idsFor = async (urls) => {
    const { paths } = await described(t, { controllers: [PageController] }, (app) =>
      urls.forEach((url) => app.get(url, ok)),
    )
    t.equal(paths['/p/a'].get.summary, 'Show HTML page')
    return Object.fromEntries(
      Object.entries(paths).flatMap(([path, item]) =>
        Object.entries(item).map(([method, { operationId }]) => [`${method} ${path}`, operationId]),
      ),
    )
  }
  const urls = ['/', '/a/b', '/a-b', '/users/:id']
  const ids = await idsFor(urls)
  t.same(await idsFor(urls.toReversed()), ids)
  t.equal(new Set(Object.values(ids)).size, 13)
  t.has(ids, { 'get /users/{id}': 'getUsersById', 'get /p/b': 'Page_showHTMLPage_getPB' })
})

t.test('plain routes, with the annotations of @fastify/swagger', async (t) => {
  const components = { securitySchemes: { jwt: { type: 'http', scheme: 'bearer' } } }
  const openapi = {
    info: { title: 'Shop' },
    servers: [{ url: '/v1' }],
    tags: [{ name: 'z', description: 'Last' }],
    components,
  }
  const { document, paths } = await described(t, { openapi }, (app) => {
    const text = { type: 'string' }
    const schema = {
      'x-cost': 2,
      security: [{ jwt: [] }],
      query: { type: 'object', required: ['q'], properties: { q: text } },
      body: {
        content: { 'application/json': { schema: { type: 'object' } }, 'text/plain': { schema: text } },
      },
      response: {
        200: { ...text, headers: { etag: text } },
        204: { type: 'null' },
        '4xx': { type: 'object' },
      },
    }
    app.post('/a', { schema }, ok)
    app.put('/a', { schema: { body: Type.Uint8Array(), response: { 200: Type.Uint8Array() } } }, ok)
    app.patch('/a', { config: { consumes: ['yaml'] }, schema: { body: Type.Optional(Movie) } }, ok)
    app.get('/a', { schema: { querystring: Type.Record(Type.String(), Type.String()) } }, ok)
    app.get('/hidden', { schema: { tags: ['X-HIDDEN'] } }, ok)
  })
  t.match(document, { ...openapi, info: { title: 'Shop', version: '0.0.0' } })
  t.same(Object.keys(paths), ['/a'])
  const { post, put, patch, get } = paths['/a']
  t.match(post, { 'x-cost': 2, security: [{ jwt: [] }], parameters: [{ name: 'q', required: true }] })
  t.same(Object.keys(post.requestBody.content), ['application/json', 'text/plain'])
  t.equal(statuses(post), '200 204 400 401 413 415 4XX default')
  t.same(post.responses[200], {
    description: 'OK',
    headers: { etag: { schema: { type: 'string' } } },
    content: { 'text/plain': { schema: { type: 'string' } } },
  })
  t.same(post.responses[204], { description: 'No Content' })
  for (const { content } of [put.requestBody, put.responses[200]])
    t.equal(content['application/octet-stream'].schema.format, 'binary')
  t.match(patch.requestBody, { required: false })
  t.same(Object.keys(patch.requestBody.content), ['application/yaml'])
  t.same(get.parameters[0].schema, { type: 'object', additionalProperties: { type: 'string' } })
})

t.test('groups, their guards and mounted apps', async (t) => {
  const { paths } = await described(t, { realtime: true }, (app) => {
    const child = Fastify()
    child.register(iris, { controllers: [MovieController] })
    app.group('/{tenant:uint8}', { use: admin }, (group) => group.get('/me', ok).mount('/shop', child))
    app.socket('/live', ok)
  })
  t.same(Object.keys(paths).slice(0, 2), ['/{tenant}/me', '/{tenant}/shop/movies'])
  t.same(inputs(paths['/{tenant}/shop/movies/{id}'].get), ['path tenant', 'path id'])
  for (const path of Object.keys(paths).slice(0, 3))
    t.same(paths[path].get.security, [{ basicAuth: [] }], path)
})

t.test('mistakes stop the start', async (t) => {
  const start =
    (...schemas) =>
    () =>
      described(t, {}, (app) => schemas.forEach((schema, index) => app.get(`/${index}`, { schema }, ok)))
  await refuses(t, start({ operationId: 'a' }, { operationId: 'a' }), 'IRIS_OPENAPI', 'GET /0 and GET /1')
  await refuses(t, start({ security: [{ jwt: [] }] }), 'IRIS_OPENAPI', "'jwt'")
})
