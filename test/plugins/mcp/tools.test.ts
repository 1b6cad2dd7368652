import { Type } from '@sinclair/typebox'
import { toStandardJsonSchema } from '@valibot/to-json-schema'
import { type } from 'arktype'
import iris, {
  Any,
  Body,
  Controller,
  Delete,
  Events,
  Header,
  Parts,
  Patch,
  Post,
  Put,
  Query,
  Returns,
  Route,
  Socket,
  Tool,
  Upload,
} from 'fastify-iris'
import mcp from 'fastify-iris/mcp'
import t from 'tap'
import * as v from 'valibot'
import { z } from 'zod'
import { appWith, bare, listen, refuses } from '../../support/app.js'
import { connect, fails, REVISIONS } from '../../support/mcp.js'

const Note = Type.Object({ id: Type.Integer({ readOnly: true }), text: Type.String() }, { $id: 'Note' })

@Controller('/notes')
class NoteController {
  @Tool({ name: 'list', description: 'Lists the notes' })
  @Returns(Type.Array(Note))
  Get(@Query(Type.Object({ limit: Type.Integer({ default: 5, description: 'At most' }) })) { limit }) {
    return [{ id: limit, text: 'a', secret: 'b' }]
  }

  @Tool()
  @Post('/')
  @Route({ schema: { description: 'Adds a note' } })
  @Returns(Note, { status: 201 })
  add(@Body(Note) note) {
    return { ...note, id: 1 }
  }

  @Tool({ name: 'replace' })
  @Put('/{id:int min(1)}')
  replace(id: number, @Body(Note) note) {
    return { ...note, id }
  }

  @Tool({ name: 'tag' })
  @Patch('/{id:int}')
  tag(id: number, @Body(Type.Array(Type.String())) tags) {
    return { id, tags }
  }

  @Tool({ name: 'remove' })
  @Delete('/{id:int}')
  remove(_id: number) {}

  GetUnmarked() {}
}

for (const revision of REVISIONS) {
  t.test(`marked methods are tools, for a client of ${revision}`, async (t) => {
    const identity = { name: 'notes', version: '2.0.0' }
    const app = await appWith(t, iris, {
      controllers: [NoteController],
      mcp: { ...identity, instructions: 'Be brief' },
    })
    const { client, tools, call } = await connect(t, `${await listen(app)}/mcp`, { revision })
    t.equal(client.getNegotiatedProtocolVersion(), revision)
    t.match(client.getServerVersion(), identity)
    t.equal(client.getInstructions(), 'Be brief')

    t.strictSame(Object.keys(tools).sort(), ['Note_add', 'list', 'remove', 'replace', 'tag'])
    t.equal(tools.list.description, 'Lists the notes')
    t.equal(tools.Note_add.description, 'Adds a note')
    t.strictSame(tools.list.inputSchema, {
      type: 'object',
      properties: { limit: { type: 'integer', default: 5, description: 'At most' } },
      additionalProperties: false,
    })
    t.strictSame(tools.replace.inputSchema, {
      type: 'object',
      properties: { id: { type: 'integer', minimum: 1 }, text: { type: 'string' } },
      required: ['id', 'text'],
    })
    t.match(tools.Note_add.outputSchema, { type: 'object', required: ['id', 'text'] })
    t.equal(tools.remove.outputSchema, undefined)

    const hintsOf = (name) =>
      Object.keys(tools[name].annotations)
        .filter((key) => tools[name].annotations[key])
        .sort()
    t.strictSame(hintsOf('list'), ['idempotentHint', 'readOnlyHint'])
    t.strictSame(hintsOf('Note_add'), [])
    t.strictSame(hintsOf('replace'), ['destructiveHint', 'idempotentHint'])
    t.strictSame(hintsOf('tag'), ['destructiveHint'])
    t.strictSame(hintsOf('remove'), ['destructiveHint', 'idempotentHint'])

    const list = [{ id: 2, text: 'a' }]
    const listed = await call('list', { limit: 2 })
    t.strictSame(listed.structuredContent, revision === REVISIONS[0] ? list : { result: list })
    t.strictSame(listed.content, [{ type: 'text', text: JSON.stringify(list) }])
    t.strictSame((await call('Note_add', { text: 'b' })).structuredContent, { id: 1, text: 'b' })
    t.strictSame((await call('replace', { id: 7, text: 'c' })).structuredContent, { id: 7, text: 'c' })
    t.strictSame((await call('tag', { id: 7, body: ['x'] })).structuredContent, { id: 7, tags: ['x'] })
    t.strictSame((await call('remove', { id: 7 })).content, [{ type: 'text', text: '204 No Content' }])

    fails(t, await call('Note_add', {}), /^400 Bad Request\n.*"pointer":"\/text"/)
    fails(t, await call('list', { limt: 2 }), "There is no argument 'limt'. The arguments are: limit")
    fails(t, await call('remove'), "The argument 'id' is required")
    await t.rejects(call('Note_GetUnmarked'), { code: -32602 })
  })
}

const ZodTree = z.object({
  name: z.string(),
  get children() {
    return z.array(ZodTree)
  },
})
const ValibotTree = v.object({ name: v.string(), children: v.array(v.lazy(() => ValibotTree)) })
const TREES = {
  typebox: Type.Recursive((This) => Type.Object({ name: Type.String(), children: Type.Array(This) })),
  zod: ZodTree,
  valibot: toStandardJsonSchema(ValibotTree),
  arktype: type.module({ tree: { name: 'string', children: 'tree[]' } }).tree,
}

for (const [library, Tree] of Object.entries(TREES)) {
  t.test(`a recursive schema of ${library} stands alone`, async (t) => {
    @Controller('/trees', { by: '{id:int}' })
    class Trees {
      @Tool({ name: 'echo' })
      @Returns(Tree)
      PutBy(_id: number, @Body(Tree) tree) {
        return tree
      }
    }
    const app = await appWith(t, iris, { controllers: [Trees], mcp: true })
    const { tools, call } = await connect(t, `${await listen(app)}/mcp`)
    const { Ajv2020 } = await import('ajv/dist/2020.js')
    const tree = { name: 'a', children: [{ name: 'b', children: [{ name: 'c', children: [] }] }] }
    const bad = { name: 'a', children: [{ name: 'b', children: [{ children: [] }] }] }
    const [id] = tools.echo.inputSchema.required
    const isInput = new Ajv2020().compile(tools.echo.inputSchema)
    t.ok(isInput({ [id]: 1, ...tree }))
    t.notOk(isInput({ [id]: 1, ...bad }))
    t.notOk(new Ajv2020().validate(tools.echo.outputSchema, bad))
    t.strictSame((await call('echo', { [id]: 1, ...tree })).structuredContent, tree)
  })
}

t.test('a plain route opts in, with the plugin alone, and the listing names the tools', async (t) => {
  const app = await appWith(t, mcp, { path: '/agents' })
  app.get(
    '/hello/:name?',
    { config: { tool: true }, schema: { hide: true } },
    async ({ params }) => `Hi ${params.name}`,
  )
  const body = { type: 'object', properties: { a: { type: 'integer' } }, required: ['a'] }
  app.post('/sum', { config: { tool: { name: 'sum' } }, schema: { body } }, async ({ body }) => body)
  app.get('/off', { config: { tool: false } }, async () => '')
  const { tools, call } = await connect(t, `${await listen(app)}/agents`)
  t.strictSame(Object.keys(tools), ['getHelloByName', 'sum'])
  t.equal(tools.getHelloByName.inputSchema.required, undefined)
  t.match(await call('getHelloByName', { name: 'Ann' }), { content: [{ text: 'Hi Ann' }] })
  t.match(await call('getHelloByName'), { content: [{ text: 'Hi undefined' }] })
  t.strictSame((await call('sum', { a: 1 })).structuredContent, { a: 1 })
  t.strictSame(
    app.listRoutes().flatMap(({ tool }) => tool ?? []),
    ['getHelloByName', 'sum'],
  )
})

t.test('mistakes stop the start', async (t) => {
  const start =
    (controller, options = {}) =>
    () =>
      bare(t)
        .register(iris, { controllers: [controller], mcp: true, ...options })
        .ready()
  const startRoute = (route) => async () => {
    const app = await appWith(t, iris, { mcp: true })
    await app.route({ method: 'POST', url: '/', config: { tool: true }, handler: () => '', ...route }).ready()
  }

  await refuses(t, start(NoteController, { mcp: false }), 'IRIS_OPTION_UNREAD', 'mcp: true')

  @Controller('/')
  class Uploads {
    @Tool() Post(@Body(Type.Object({ file: Type.Optional(Upload()) })) _form) {}
  }
  await refuses(t, start(Uploads), 'IRIS_TOOL', 'Uploads.Post', 'upload')
  @Controller('/')
  class Streamed {
    @Tool() Post(@Parts() _parts) {}
  }
  await refuses(t, start(Streamed), 'IRIS_TOOL', 'multipart/form-data')
  @Controller('/')
  class Chat {
    @Tool() @Socket() chat() {}
  }
  await refuses(t, start(Chat, { realtime: true }), 'IRIS_TOOL', 'socket')
  @Controller('/')
  class All {
    @Tool() @Any() all() {}
  }
  await refuses(t, start(All), 'IRIS_TOOL', 'A tool has one of GET')
  @Controller('/')
  class Twins {
    @Tool({ name: 'a' }) Get() {}
    @Tool({ name: 'a' }) Post() {}
  }
  await refuses(t, start(Twins), 'IRIS_TOOL', 'Twins.Get and Twins.Post', "'a'")
  @Controller('/')
  class Clash {
    @Tool() @Put('/{id}') put(_id: string, @Body(Type.Object({ id: Type.String() })) _body) {}
  }
  await refuses(t, start(Clash), 'IRIS_TOOL', "its path and its body both have 'id'")
  @Controller('/')
  class Undeclared {
    @Tool({ headers: ['X-Other'] }) Get(@Header('x-mode') _mode: string) {}
  }
  await refuses(t, start(Undeclared), 'IRIS_TOOL', 'does not declare')

  for (const name of ['Authorization', 'cookie', 'x-api-key', 'x-forwarded-for', 'host', 'content-length']) {
    const schema = { headers: Type.Object({ [name]: Type.String() }) }
    await refuses(
      t,
      startRoute({ schema, config: { tool: { headers: [name] } } }),
      'IRIS_TOOL',
      "caller's own",
    )
  }
  @Controller('/')
  class Feed {
    @Tool() @Events({ added: Note }) Get() {}
  }
  await refuses(t, start(Feed), 'IRIS_TOOL', 'Feed.Get', 'feed')
  const withSubdomain = await appWith(t, iris, { mcp: true })
  withSubdomain.group('/', { subdomain: 'admin' }, (admin) =>
    admin.get('/', { config: { tool: true } }, () => ''),
  )
  await refuses(t, () => withSubdomain.ready(), 'IRIS_TOOL', 'in its group')
  const feed = { 200: { content: { 'text/event-stream': { schema: { type: 'string' } } } } }
  await refuses(t, startRoute({ schema: { response: feed } }), 'IRIS_TOOL', 'feed')
  await refuses(t, startRoute({ url: '/größe' }), 'IRIS_TOOL', "Give it a 'name'")
  await refuses(t, startRoute({ config: { tool: { title: 'a' } } }), 'IRIS_OPTION_UNKNOWN', 'config.tool')
  await refuses(t, startRoute({ config: {}, tool: true }), 'IRIS_OPTION_UNREAD', "'config.tool'")

  await refuses(t, () => Tool({ name: 'two words' }), 'IRIS_OPTION_INVALID')
  await refuses(
    t,
    () => {
      @Tool()
      class Whole {}
      return Whole
    },
    'IRIS_DECORATOR',
  )
  await refuses(
    t,
    () => {
      class Bare {
        @Tool Get() {}
      }
      return Bare
    },
    'IRIS_DECORATOR',
    'parentheses',
  )
  for (const options of [{ use: undefined }, { use: [] }, { origins: ['example.com'] }, { path: 'mcp' }])
    await refuses(t, start(NoteController, { mcp: options }), 'IRIS_OPTION_INVALID')
})
