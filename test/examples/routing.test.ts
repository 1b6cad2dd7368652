import t from 'tap'
import buildApp from '../../examples/build/routing/app.js'
import { answer, answers } from '../plugins/routing/support.js'
import { listen } from '../support/app.js'

t.test('the routing example reports its routes, and serves them', async (t) => {
  const lines: string[] = []
  const app = await buildApp((line) => lines.push(line), 'password')
  t.teardown(() => app.close())
  const origin = await listen(app)
  t.strictSame(lines, [
    'group /admin',
    'group / on *',
    'GET /',
    'GET /users/{id:int min(1)} as user',
    'GET /users/{name:alphabetical}',
    'GET /archive/{day:date else 400}',
    'GET /me',
    'GET /admin/routes as admin.routes',
    'GET /',
    'blog mounted',
    'GET /blog/{slug}',
    `Listening on ${origin}`,
  ])
  await answers(t, app, {
    '/': '{"first":"/users/1","admin":"/admin/routes"}',
    '/users/ada': '{"name":"ada"}',
    '/users/0': 404,
    '/me': '{"id":1}',
    '/archive/2020/02/29': '{"day":"2020-02-29T00:00:00.000Z"}',
    '/archive/2021/02/29': 400,
    '/admin/routes': 401,
    '/blog/hello': '{"slug":"hello"}',
  })
  t.equal(await answer(app, '/', { headers: { host: 'acme.localhost:8080' } }), '{"tenant":"acme"}')
  const authorization = `Basic ${btoa('admin:password')}`
  t.match(await answer(app, '/admin/routes', { headers: { authorization } }), '"template":"/blog/{slug}"')
})
