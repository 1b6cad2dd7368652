import t from 'tap'
import buildApp from '../../examples/build/cors/app.js'
import { A, B, corsOf, preflight } from '../plugins/cors/support.js'

t.test('the cors example lets one site write, and any read its status', async (t) => {
  const app = await buildApp(A, 'password')
  t.teardown(() => app.close())
  t.has(corsOf(await preflight(app, '/note', A)), { status: 204, 'allow-origin': A, 'max-age': '600' })
  t.notOk(corsOf(await preflight(app, '/note', B))['allow-origin'])

  const headers = { origin: A, authorization: `Basic ${btoa('admin:password')}` }
  const written = await app.inject({ method: 'PUT', url: '/note', headers, body: { text: 'Hello' } })
  t.has(corsOf(written), { status: 200, 'allow-origin': A, 'allow-credentials': 'true' })
  t.strictSame((await app.inject('/note')).json(), { text: 'Hello' })
  t.has(corsOf(await app.inject({ url: '/status', headers: { origin: B } })), { 'allow-origin': '*' })
})
