// Each answer of an operation is one that its document lists.
import { Type } from '@sinclair/typebox'
import {
  Args,
  Body,
  Controller,
  Header,
  HttpError,
  Injectable,
  json,
  Returns,
  Route,
  status,
  Use,
} from 'fastify-iris'
import t from 'tap'
import { z } from 'zod'
import { described, lint, ref, validatorOf } from './support.js'

const statuses = ({ responses }) => Object.keys(responses)

/** Sends the request, and asserts its status and that the document describes the answer. */
async function assertListed(t, { app, document }, request, expected: number, options = {}) {
  const [method, url] = request.split(' ')
  const response = await app.inject({ method, url, ...options })
  t.equal(response.statusCode, expected, request)
  const { responses } = document.paths[url.replace(/\d+$/, '{id}')][method.toLowerCase()]
  const { content } = responses[expected] ?? responses[`${String(expected)[0]}XX`]
  if (response.body === '') return t.equal(content, undefined)
  const { schema } = content[response.headers['content-type'].split(';')[0]]
  t.equal(validatorOf(document)(schema, response.json()), undefined, `${request} fits`)
}

t.test('statuses', async (t) => {
  const Invoice = Type.Object({ id: Type.Integer() })
  const Stale = Type.Object({ version: Type.Integer() })
  @Controller('/invoices', { by: '{id:int}' })
  class Invoices {
    @Returns(Invoice)
    @Returns(Stale, { status: 412 })
    PutBy(id) {
      if (id === 1) throw new HttpError(412)
      return id === 2 ? json({ version: 2 }, { status: 412 }) : undefined
    }
    @Returns(Invoice)
    Patch() {}
    @Returns(Invoice)
    @Returns(Type.Void(), { status: 204 })
    Put() {}
    @Returns(Type.Void())
    Post() {}
    DeleteBy(id) {
      return id === 1 ? undefined : { removed: id }
    }
    @Returns(Type.Void(), { status: 204 })
    Delete() {}
    @Use(({ headers }) => (headers.key === undefined ? status(401) : false))
    @Returns(Invoice)
    Get() {}
  }
  const api = await described(t, { controllers: [Invoices] }, (app) =>
    app.group('/admin', { use: () => false }, (admin) => admin.get('/users', () => [])),
  )
  for (const [request, expected, options] of [
    ['PUT /invoices/1', 412],
    ['PUT /invoices/2', 412],
    ['PUT /invoices/3', 404],
    ['PATCH /invoices', 404],
    ['PUT /invoices', 204],
    ['POST /invoices', 204],
    ['DELETE /invoices/1', 204],
    ['DELETE /invoices/2', 200],
    ['DELETE /invoices', 204],
    ['GET /invoices', 401],
    ['GET /invoices', 403, { headers: { key: 'a' } }],
    ['GET /admin/users', 403],
  ])
    await assertListed(t, api, request, expected, options)

  const [all, one] = [api.paths['/invoices'], api.paths['/invoices/{id}']]
  t.same(statuses(one.delete), ['204', '404', '2XX', 'default'])
  t.same(statuses(all.delete), ['204', 'default'])
  t.same(statuses(all.post), ['204', 'default'])
  t.same(statuses(all.patch), ['200', '404', 'default'])
  t.same(statuses(all.put), ['200', '204', 'default'])
  t.same(await lint(api.document), [])
})

t.test("the guards of iris and of a plain route's options", async (t) => {
  @Controller('/')
  class Home {
    Get() {}
  }
  const everywhere = await described(t, { use: () => false, controllers: [Home] })
  await assertListed(t, everywhere, 'GET /', 403)
  const here = await described(t, {}, (app) => app.get('/', { onRequest: () => status(401) }, () => []))
  await assertListed(t, here, 'GET /', 401)
})

t.test('sign-in that is optional, and a method that reads Authorization itself', async (t) => {
  @Injectable()
  class Identify {
    static security = { token: { type: 'http', scheme: 'bearer' } }
    static securityOptional = true
    allow = () => true
  }
  @Injectable()
  class SignedIn {
    static security = Identify.security
    allow = () => true
  }
  @Injectable()
  class HasKey {
    static security = { key: { type: 'apiKey', in: 'header', name: 'x-key' } }
    allow = () => true
  }
  const authorization = Header('Authorization', Type.String())
  @Controller('/')
  class Pages {
    @Use(Identify) GetOpen() {}
    @Use(Identify, SignedIn) GetClosed() {}
    @Use(HasKey, Identify) GetKeyed() {}
    @Args(authorization) GetOwn(_text) {}
    @Args(Header('authorization'), Header('accept'), Header('x-other')) GetMaybe(_text, _accept, _other) {}
    @Use(SignedIn) @Args(authorization) GetBoth(_text) {}
    @Use(HasKey) @Args(authorization) GetTwo(_text) {}
  }
  const { document, paths } = await described(t, { controllers: [Pages] })
  t.strictSame(Object.fromEntries(Object.entries(paths).map(([path, { get }]) => [path, get.security])), {
    '/open': [{ token: [] }, {}],
    '/closed': [{ token: [] }],
    '/keyed': [{ key: [], token: [] }, { key: [] }],
    '/own': [{ authorization: [] }],
    '/maybe': [{ authorization: [] }, {}],
    '/both': [{ token: [] }],
    '/two': [{ key: [], authorization: [] }],
  })
  t.same(
    paths['/maybe'].get.parameters.map(({ name }) => name),
    ['x-other'],
  )
  t.same(document.components.securitySchemes.authorization, {
    type: 'apiKey',
    in: 'header',
    name: 'Authorization',
  })
  t.same(await lint(document), [])
})

t.test('a named schema has a component for each use in which it differs', async (t) => {
  const User = Type.Object(
    {
      id: Type.Integer({ readOnly: true }),
      password: Type.String({ writeOnly: true }),
      theme: Type.Optional(Type.String({ default: 'light' })),
    },
    { $id: 'User' },
  )
  const Team = Type.Object({ users: Type.Array(User) }, { $id: 'Team' })
  const Task = z.object({ done: z.boolean().default(false) }).meta({ id: 'Task' })
  @Controller('/')
  class Users {
    @Args(Body(Team)) @Returns(Team) Post(team) {
      return team
    }
    @Args(Body(User)) Patch(_user) {}
    @Args(Body(Team)) PatchTeam(_team) {}
    @Args(Body(Task)) PutTask(_task) {}
    @Args(Body(Task)) PatchTask(_task) {}
  }
  const { schemas } = await described(t, { controllers: [Users] })
  t.same(Object.keys(schemas).sort(), [
    'Problem',
    'TaskInput',
    'TaskPatch',
    'Team',
    'TeamInput',
    'User',
    'UserInput',
    'UserPatch',
  ])
  t.same([schemas.User.required, schemas.UserInput.required], [['id'], ['password']])
  t.same(schemas.TeamInput.properties.users.items, ref('UserInput'))
  t.same(
    [schemas.UserInput, schemas.UserPatch].map(({ properties }) => properties.theme.default),
    ['light', undefined],
  )
  t.same(
    [schemas.TaskInput, schemas.TaskPatch].map(({ properties }) => properties.done.default),
    [false, undefined],
  )
})

t.test('an intersection of closed objects fits its own response', async (t) => {
  const closed = (fields, $id) => Type.Object(fields, { $id, additionalProperties: false })
  @Controller('/')
  class Rows {
    @Returns(Type.Intersect([closed({ id: Type.Integer() }, 'Id'), closed({ name: Type.String() }, 'Name')]))
    Get() {
      return { id: 1, name: 'Ann', secret: 'hunter2' }
    }
  }
  await assertListed(t, await described(t, { controllers: [Rows] }), 'GET /', 200)
})

t.test('two spellings of a header are one parameter', async (t) => {
  const headers = Type.Object({ 'X-Key': Type.String({ minLength: 2 }) })
  @Controller('/')
  class Keys {
    @Route({ schema: { headers } })
    @Args(Header('x-key'))
    Get(_key) {}
  }
  const { paths } = await described(t, { controllers: [Keys] })
  const found = paths['/'].get.parameters.map(({ name, required }) => [name.toLowerCase(), required])
  t.same(found, [['x-key', true]])
})
