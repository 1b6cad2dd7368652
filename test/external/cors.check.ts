import { basicAuth } from 'fastify-iris/basic-auth'
import cors from 'fastify-iris/cors'
import t from 'tap'
import { appWith, bare, listen } from '../support/app.js'
import { launchBrowser } from '../support/browser.js'

t.test('Chromium sends a credentialed PUT from the allowed origin, and not from another', async (t) => {
  const site = () =>
    listen(
      bare(t).get('/', (_request, reply) =>
        reply.type('text/html').header('set-cookie', 'visit=1').send('<p>'),
      ),
    )
  const [allowed, refused] = [await site(), await site()]

  const api = await appWith(t, cors, {
    allowOrigins: allowed,
    allowCredentials: true,
    exposeHeaders: 'X-Version',
  })
  const seen: string[] = []
  api.addHook('onSend', async ({ method, headers }, reply) => {
    seen.push(`${method} ${headers.origin} ${reply.statusCode}`)
  })
  api.put('/note', { onRequest: basicAuth({ users: { admin: 'password' } }) }, ({ body, headers }, reply) =>
    reply.headers({ 'x-version': '2', 'x-private': 'yes' }).send({ body, cookie: headers.cookie }),
  )
  const url = `${await listen(api)}/note`

  const page = await (await launchBrowser(t)).newPage()
  const putFrom = async (origin: string) => {
    await page.goto(origin)
    return page.evaluate(async (url) => {
      const headers = { authorization: `Basic ${btoa('admin:password')}`, 'content-type': 'application/json' }
      try {
        const response = await fetch(url, { method: 'PUT', credentials: 'include', headers, body: '"hello"' })
        return [await response.json(), response.headers.get('x-version'), response.headers.get('x-private')]
      } catch (error) {
        return String(error)
      }
    }, url)
  }
  t.strictSame(await putFrom(allowed), [{ body: 'hello', cookie: 'visit=1' }, '2', null])
  t.equal(await putFrom(refused), 'TypeError: Failed to fetch')
  t.strictSame(seen, [`OPTIONS ${allowed} 204`, `PUT ${allowed} 200`, `OPTIONS ${refused} 204`])
})
