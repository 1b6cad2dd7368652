import t from 'tap'
import { invoice, invoices } from '../cli/client/invoices.js'
import { served } from '../cli/client/support.js'
import { launchBrowser } from '../support/browser.js'
import { compileClient } from '../support/client.js'

t.test('the typed client runs in Chromium', async (t) => {
  const { baseUrl, source } = await served(t, invoices, { csrf: true }, (app) => {
    app.get('/', (_, reply) => reply.type('text/html').send(`<title>${reply.csrfToken()}</title>`))
    app.get('/api.js', (_, reply) => reply.type('text/javascript').send(compileClient(source)))
  })
  const page = await (await launchBrowser(t)).newPage()
  await page.goto(baseUrl)
  const outcome = await page.evaluate(`(async () => {
    const { createClient } = await import('/api.js')
    const api = createClient({ csrfToken: () => document.title })
    const saved = await api.patch('/invoices/{id}', { params: { id: 7 }, body: { due: new Date(6), total: 2n ** 64n + 1n } })
    const refused = await api.patch('/invoices/{id}', { params: { id: 7 }, body: { due: 'soon' } })
    const scan = await api.post('/scans', { body: { file: new File(['Scanned'], 'a.txt'), pages: [] } })
    const events = []
    for await (const { event, data } of (await api.get('/feed')).data) events.push([event, data])
    return { saved: saved.data, refused: refused.error.errors[0].pointer, scan: await scan.data.text(), events }
  })()`)
  t.strictSame(outcome, {
    saved: { due: new Date(6), total: 2n ** 64n + 1n },
    refused: '/due',
    scan: 'Scanned',
    events: [['paid', invoice]],
  })
})
