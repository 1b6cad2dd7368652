import { Type } from '@sinclair/typebox'
import iris from 'fastify-iris'
import t from 'tap'
import { appWith, bare, listen } from '../support/app.js'
import { launchBrowser } from '../support/browser.js'
import { selfSigned } from '../support/certificates.js'

t.test('Chromium, against a host with TLS and HTTP/2', async (t) => {
  const blank = (_request, reply) => reply.type('text/html').send('<p>')
  const other = await listen(bare(t).get('/', blank))
  const app = await appWith(t, iris, {
    realtime: true,
    cors: { allowOrigins: other },
    hosts: { banner: false, signals: false },
  })
  app.get('/', blank)
  app.get('/news', (request, reply) =>
    reply.events(
      ({ lastEventId }) => [
        { event: 'news', id: 'né', data: `HTTP/${request.raw.httpVersion}\n after ${lastEventId}` },
      ],
      { retry: 10 },
    ),
  )
  app.socket('/double', { receives: Type.Number() }, async (socket) => {
    for await (const number of socket) socket.send(number * 2)
  })
  const [{ url }] = await app.run({ addr: '127.0.0.1:0', tls: selfSigned() })
  const page = await (await launchBrowser(t)).newPage({ ignoreHTTPSErrors: true })
  const connect = () =>
    page.evaluate(
      (url) =>
        new Promise((resolve) => {
          const socket = new WebSocket(`${url.replace('https', 'wss')}/double`)
          socket.onopen = () => socket.send('21')
          socket.onmessage = ({ data }) => resolve(data)
          socket.onclose = ({ code }) => resolve((document.title = String(code)))
        }),
      url,
    )

  await page.goto(other)
  const heard = await page.evaluate(
    (url) =>
      new Promise((resolve) => {
        const [source, all] = [new EventSource(`${url}/news`), []]
        source.addEventListener('news', ({ data }) => all.push(data) === 2 && resolve((source.close(), all)))
      }),
    url,
  )
  t.same(
    heard,
    ['HTTP/2.0\n after undefined', 'HTTP/2.0\n after né'],
    'EventSource resumes, from another origin',
  )
  t.equal(await connect(), '1006', 'a socket from that origin is refused')

  await page.goto(url)
  t.equal(await connect(), '42')
  await app.close()
  await page.waitForFunction(() => document.title !== '')
  t.equal(await page.title(), '1001')
})
