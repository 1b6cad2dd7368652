import cors from 'fastify-iris/cors'
import rewrite from 'fastify-iris/rewrite'
import t from 'tap'
import { answers, routed, says } from './support.js'

/** An app with a group for each prefix, which names itself in its errors and in its CORS header. */
async function withGroups(t, prefixes: string[]) {
  const app = await routed(t)
  for (const [index, prefix] of prefixes.entries()) {
    app.group(prefix, async (group) => {
      await group.register(cors, { exposeHeaders: `group-${index}` })
      group.onErrorCode('any', (_error, _request, reply) => reply.send(prefix))
    })
  }
  return app
}

t.test('a missing path belongs to the prefix that the router would choose, in any order', async (t) => {
  for (const [url, winner, loser] of [
    ['/api/no', '/api', '/:lang'],
    ['/users/me/posts/no', '/users/:id/posts', '/users/me'],
    ['/@ann/no', '/@:user', '/:slug'],
    ['/7/no', '/{id:int}', '/{name}'],
    ['/a/no', '/{name}', '/{id:int}'],
    ['/n/a/no', '/n/{word:alphabetical}', '/n/{id:int}'],
    ['/r/a/no', '/r/:name', String.raw`/r/:id(^\d+$)`],
    ['/r/7/no', String.raw`/r/:id(^\d+$)`, '/r/:name'],
    ['/users/abc/no', '/users/{id:int}', '/users'],
  ]) {
    for (const prefixes of [
      [winner, loser],
      [loser, winner],
    ]) {
      const app = await withGroups(t, prefixes)
      const { body, headers } = await app.inject({ url, headers: { origin: 'https://a.test' } })
      t.strictSame(
        [body, headers['access-control-expose-headers']],
        [winner, `group-${prefixes.indexOf(winner)}`],
        url,
      )
    }
  }
})

t.test("a group's rewrite rules leave alone what its prefix or its host refuses", async (t) => {
  const app = await routed(t)
  const redirectMatch = ['301 /old /new']
  for (const prefix of ['/{lang:string regexp(en|de)}', String.raw`/r/:id(^\d+$)`, '/shop'])
    app.group(prefix, (group) => group.register(rewrite, { redirectMatch }))
  app.get('/api/old', says('api')).get('/r/a/old', says('r'))
  app.group('', { subdomain: 'admin' }, (group) => group.get('/shop/old', says('admin')))
  await answers(t, app, {
    '/de/old': 301,
    '/api/old': 'api',
    '/r/7/old': 301,
    '/r/a/old': 'r',
    '/shop/old': 301,
  })
  await answers(t, app, { '/shop/old': 'admin' }, { headers: { host: 'admin.example.com' } })
})
