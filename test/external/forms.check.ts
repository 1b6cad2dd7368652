import iris from 'fastify-iris'
import t from 'tap'
import { appWith, bare, listen } from '../support/app.js'
import { launchBrowser } from '../support/browser.js'

const ENCTYPES = ['application/x-www-form-urlencoded', 'multipart/form-data', 'text/plain']

t.test(
  "Chromium's form with a cookie is taken only from our own origin, or where that is allowed",
  async (t) => {
    const withPage = (app) =>
      app.get('/', (_request, reply) => reply.type('text/html').header('set-cookie', 'visit=1').send('<p>'))
    const [partner, stranger] = [await listen(withPage(bare(t))), await listen(withPage(bare(t)))]
    const app = await appWith(t, iris, { cors: { allowOrigins: partner, allowCredentials: true } })
    app.post('/transfer', () => 'done')
    app.post('/return', { config: { csrf: false } }, () => 'done')
    const own = await listen(withPage(app))

    const page = await (await launchBrowser(t)).newPage()
    async function submit(origin: string, path: string, enctype: string) {
      await page.goto(origin)
      await page.setContent(
        `<form method="post" action="${own}${path}" enctype="${enctype}"><input name="to" value="ann"><button>`,
      )
      const [response] = await Promise.all([page.waitForNavigation(), page.click('button')])
      return response!.status()
    }
    for (const enctype of ENCTYPES) {
      t.equal(await submit(own, '/transfer', enctype), 200, enctype)
      t.equal(await submit(stranger, '/transfer', enctype), 403, enctype)
      t.equal(await submit(partner, '/transfer', enctype), 200, enctype)
      t.equal(await submit(stranger, '/return', enctype), 200, enctype)
    }
  },
)
