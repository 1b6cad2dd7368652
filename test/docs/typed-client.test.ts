import t from 'tap'
import iris from 'fastify-iris'
import { clientOf } from '#build/cli/client/index.js'
import { describeApp } from '#build/lib/description/app.js'
import { invoice, invoices } from '../cli/client/invoices.js'
import { controllerOf } from '../cli/client/support.js'
import { appWith } from '../support/app.js'
import { importClient } from '../support/client.js'
import { samplesOf } from '../support/docs.js'

t.test("the testing guide's fetch serves the typed client with no port", async (t) => {
  const { code } = samplesOf('docs/guides/testing.md').find(({ code }) => code.includes('fetchOf'))
  const { fetchOf } = await importClient(code)
  const app = await appWith(t, iris, { controllers: [controllerOf(invoices)] })
  await app.ready()
  const { createClient } = await importClient(clientOf(await describeApp(app)).source)
  const api = createClient({ fetch: fetchOf(app) })

  t.strictSame((await api.patch('/invoices/{id}', { params: { id: 7 }, body: {} })).data, invoice)
  t.hasStrict(await api.get('/loose', { query: { page: 'x' } }), {
    status: 400,
    error: { title: 'Bad Request' },
  })
  const scan = await api.post('/scans', { body: { file: new Blob(['Scanned']), pages: [] } })
  t.equal(await scan.data.text(), 'Scanned')
  const events = []
  for await (const { data } of (await api.get('/feed')).data) events.push(data)
  t.strictSame(events, [invoice])
})
