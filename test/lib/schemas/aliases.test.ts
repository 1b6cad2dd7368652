import { Type } from '@sinclair/typebox'
import iris, { Args, Body, Controller, Cookie, Header, Input, Params, Post } from 'fastify-iris'
import { Query, Returns, Route, Upload } from 'fastify-iris'
import protobuf from 'protobufjs'
import t from 'tap'
import { z } from 'zod'
import { binderOn, FORM, part, parts, URLENCODED } from '../../plugins/binding/support.js'
import { described } from '../../plugins/openapi/support.js'
import { appWith, refuses } from '../../support/app.js'
import { DIALECTS } from './dialect-table.js'

/** Gives a function that tells the arguments of a request, or its status and faults. */
async function taking(t, sources, { path = '', config = {} } = {}) {
  let seen
  @Controller('/')
  class Subject {
    @Post(path)
    @Args(...sources)
    @Route({ config })
    handle() {
      // Type metadata would count a rest parameter as one argument.
      // eslint-disable-next-line prefer-rest-params
      seen = [...arguments]
      return true
    }
  }
  const app = await appWith(t, iris, { controllers: [Subject] })
  return async (request) => {
    const response = await app.inject({ method: 'POST', url: '/', ...request })
    if (response.statusCode === 204) return seen
    return [response.statusCode, ...(response.json().errors ?? []).map(({ pointer }) => pointer)].join(' ')
  }
}

const as = (type, payload) => ({ headers: { 'content-type': type }, payload })
const ONE = { createdAt: 1 }

for (const [dialect, { Aliased }] of Object.entries(DIALECTS)) {
  if (Aliased === undefined) continue
  t.test(`${dialect}: every source and format`, async (t) => {
    const query = await taking(t, [Query(Aliased), Cookie(Aliased)])
    const headers = { cookie: 'create_time=1' }
    t.strictSame(await query({ url: '/?ctime=1', headers }), [ONE, ONE])
    t.equal(await query({ url: '/?ctime=x', headers }), '400 /createdAt')
    t.strictSame(await query({ url: '/?createdAt=&ctime=1', headers }), [ONE, ONE], 'a blank is absent')
    const inPath = () => taking(t, [Params(Aliased)], { path: '/{ctime}' })
    await refuses(t, inPath, 'IRIS_ARGUMENT', "'createdAt'")
    const shared = await taking(t, [Query(Aliased), Query('page', Type.Integer({ alias: 'p' }))])
    t.strictSame(await shared({ url: '/?ctime=1&page=&p=2' }), [ONE, 2])

    const message = protobuf
      .parse('syntax = "proto3"; message M { int32 ctime = 1; int32 createdAt = 2; }')
      .root.lookupType('M')
    const wire = await taking(t, [Body(Aliased)], { config: { protobuf: { body: message } } })
    t.strictSame(await wire(as('application/x-protobuf', Buffer.from([8, 1]))), [ONE])
    t.strictSame(await wire(as('application/x-protobuf', Buffer.alloc(0))), [{ createdAt: 0 }])
    const renamed = protobuf.parse('syntax = "proto3"; message M { int32 ctime = 1; }').root.lookupType('M')
    const zero = await taking(t, [Body(Aliased)], { config: { protobuf: { body: renamed } } })
    t.strictSame(await zero(as('application/x-protobuf', Buffer.alloc(0))), [{ createdAt: 0 }])
    const body = await taking(t, [Body(Aliased)])
    t.strictSame(await body(as(FORM, parts(part('ctime', '1')))), [ONE])
    t.strictSame(await body(as('text/xml', '<a create_time="1"/>')), [ONE])
    t.equal(await body({ payload: { ctime: 'x' } }), '400 /createdAt')
  })

  t.test(`${dialect}: responses and OpenAPI have the field's own key`, async (t) => {
    @Controller('/')
    class Subject {
      @Args(Body(Aliased), Query(Aliased))
      @Returns(Aliased)
      Post(body) {
        return { ...body, ctime: 2 }
      }
    }
    const { app, paths } = await described(t, { controllers: [Subject] })
    t.strictSame((await app.inject({ method: 'POST', url: '/?ctime=1', payload: { ctime: 1 } })).json(), ONE)
    t.match(paths['/'].post.parameters, [{ name: 'createdAt' }])
    t.notMatch(JSON.stringify(paths), /ctime|alias/)
  })
}

t.test('optional, nested, strict and union fields, in TypeBox and Zod', async (t) => {
  const box = Type.Object(
    {
      at: Type.Optional(Type.Integer({ alias: 'time' })),
      size: Type.Integer({ alias: 'n', default: 9 }),
      rows: Type.Array(Type.Object({ id: Type.Integer({ alias: 'key' }) }), { alias: 'lines' }),
      pet: Type.Union([
        Type.Object({ kind: Type.Literal('cat', { alias: 'is' }) }),
        Type.Object({ kind: Type.Literal('dog', { alias: 'is' }) }),
      ]),
    },
    { additionalProperties: false },
  )
  const pet = (kind) => z.object({ kind: z.literal(kind).meta({ alias: 'is' }) })
  const zod = z.strictObject({
    at: z.int().meta({ alias: 'time' }).optional(),
    size: z.int().meta({ alias: 'n' }).default(9),
    rows: z.array(z.object({ id: z.int().meta({ alias: 'key' }) })).meta({ alias: 'lines' }),
    pet: z.discriminatedUnion('kind', [pet('cat'), pet('dog')]),
  })
  for (const schema of [box, zod]) {
    const send = await taking(t, [Body(schema)])
    for (const request of [
      { payload: { time: 1, n: 2, lines: [{ key: 3 }], pet: { is: 'dog' } } },
      { payload: { time: 1, n: 2, rows: [{ id: 3 }], pet: { kind: 'dog' } } },
      as(URLENCODED, 'time=1&n=2&lines[0][key]=3&pet.is=dog'),
      as('text/xml', '<a time="1"><n>2</n><lines><key>3</key></lines><pet is="dog"/></a>'),
      as('application/yaml', '{ time: 1, n: 2, lines: [{ key: 3 }], pet: { is: dog } }'),
    ])
      t.strictSame(await send(request), [{ at: 1, size: 2, rows: [{ id: 3 }], pet: { kind: 'dog' } }])
  }
})

t.test('single fields, Input, headers in any case, and files', async (t) => {
  for (const field of [(more) => Type.Integer(more), (more) => z.int().meta(more)]) {
    const single = await taking(t, [
      Header('x-at', field({ alias: 'X-Time' })),
      Cookie('at', field({ alias: 't' })),
    ])
    t.strictSame(await single({ headers: { 'x-time': '1', cookie: 't=2' } }), [1, 2])
  }
  for (const schema of [
    Type.Object({ at: Type.Integer({ in: 'query', name: 'when', alias: 't' }) }),
    z.object({ at: z.int().meta({ in: 'query', name: 'when', alias: 't' }) }),
  ])
    t.strictSame(await (await taking(t, [Input(schema)]))({ url: '/?t=1' }), [{ at: 1 }])

  const Files = Type.Object({ photos: Type.Array(Upload({ maxSize: 2000 }), { alias: 'pics' }) })
  const send = binderOn(await appWith(t, iris), Files, { bodyLimit: 1000 })
  t.match(await send(parts(part('pics', 'a'.repeat(1500), 'a')), FORM), { photos: [{ size: 1500 }] })
  t.match(await send(parts(part('pics', 'a'.repeat(2001), 'a')), FORM), /^413/)
})
