import t from 'tap'
import { importSamples } from '../support/docs.js'

/** The app of the sample that opens a page. */
async function appOf(t, page: string) {
  const { app } = await importSamples(t, `docs/${page}.md`)
  t.teardown(() => app.close())
  return app
}

function setEnv(t, name: string, value: string) {
  process.env[name] = value
  t.teardown(() => void delete process.env[name])
}

const answerOf = ({ statusCode, body }) => `${statusCode} ${body}`

t.test('the sample of controllers answers as its table says', async (t) => {
  const app = await appOf(t, 'reference/controllers')
  const post = (body) => app.inject({ method: 'POST', url: '/notes', body })
  t.equal(answerOf(await post({ text: 'Hi' })), '201 {"text":"Hi"}')
  t.match((await post({})).json(), { status: 400, errors: [{ pointer: '/text' }] })
  t.equal(answerOf(await app.inject('/notes')), '200 [{"text":"Hi"}]')
  t.equal(answerOf(await app.inject('/notes/1')), '200 {"text":"Hi"}')
  for (const url of ['/notes/2', '/notes/abc']) t.equal((await app.inject(url)).statusCode, 404, url)
})

t.test('the sample of injection greets through its service', async (t) => {
  const app = await appOf(t, 'reference/injection')
  t.equal(answerOf(await app.inject('/hello/Ada')), '200 Hello, Ada')
})

t.test('the sample of guards needs its key', async (t) => {
  delete process.env.API_KEY
  await t.rejects(appOf(t, 'reference/guards'), /Set API_KEY/)
  setEnv(t, 'API_KEY', 'staple')
  const app = await appOf(t, 'reference/guards')
  const remove = (headers) => app.inject({ method: 'DELETE', url: '/movies/7', headers })
  t.equal((await remove({})).statusCode, 401)
  t.equal(answerOf(await remove({ 'x-key': 'staple' })), '200 {"deleted":7}')
})

t.test('the sample of path templates answers as its table says', async (t) => {
  const app = await appOf(t, 'reference/paths')
  t.equal((await app.inject('/users/7')).body, '{"next":8}')
  t.equal((await app.inject('/users/ada')).body, '{"name":"ada"}')
  t.equal((await app.inject('/users/0')).statusCode, 404)
  t.equal((await app.inject('/stars/9')).statusCode, 400)
  t.equal((await app.inject('/files/a/b.txt')).body, '{"rest":"a/b.txt"}')
})

t.test('the sample of routing redirects by name, and guards its group', async (t) => {
  setEnv(t, 'ADMIN_PASSWORD', 'staple')
  const app = await appOf(t, 'reference/routing')
  t.equal((await app.inject('/featured')).headers.location, '/movies/7')
  t.equal((await app.inject('/movies/7')).body, '{"id":7}')
  t.equal((await app.inject('/admin/routes')).statusCode, 401)
})

t.test('the sample for users of NestJS stores a cat', async (t) => {
  const app = await appOf(t, 'guides/from-nestjs')
  t.equal((await app.inject({ method: 'POST', url: '/cats', body: { name: 'Tom' } })).statusCode, 201)
  t.equal(answerOf(await app.inject('/cats/1')), '200 {"name":"Tom"}')
  t.equal((await app.inject('/cats/2')).statusCode, 404)
})

t.test('the sample for users of Iris finds a movie', async (t) => {
  const app = await appOf(t, 'guides/from-iris')
  t.equal(answerOf(await app.inject('/movies/1')), '200 {"id":1,"name":"Vertigo"}')
})
