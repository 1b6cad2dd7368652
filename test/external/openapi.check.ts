import { cp } from 'node:fs/promises'
import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import t from 'tap'
import { assertValid, lint } from '../plugins/openapi/support.js'
import { listen } from '../support/app.js'
import { launchBrowser } from '../support/browser.js'
import '../support/package.js'
import { output, ROOT, tempFolder } from '../support/run.js'

const GIF = Buffer.from('R0lGODlhAQABAIAAAAAAAP///yH5BAEAAAAALAAAAAABAAEAAAIBRAA7', 'base64')

// The example keeps its data under the current folder.
process.chdir(await tempFolder(t))
const { default: buildApp } = await import(pathToFileURL(join(ROOT, 'examples/build/movies/app.js')).href)
const app = await buildApp()
t.teardown(() => app.close())
const posters: [string, number][] = []
app.addHook('preHandler', async ({ body }) => {
  if (body?.poster) posters.push([body.poster.type, body.poster.size])
})
const origin = await listen(app)

t.test("the movies app's document is valid", async (t) => {
  const document = await (await fetch(`${origin}/docs/json`)).json()
  await assertValid(t, document)
  t.same(await lint(document), [])
})

t.test('a generated client compiles, and calls the app', async (t) => {
  const cwd = await tempFolder(t)
  await cp(join(ROOT, 'test/external/fixtures/client'), cwd, { recursive: true })
  await output('npm', ['install', '--ignore-scripts', '--no-audit', '--no-fund'], { cwd })
  await output(
    'npx',
    ['openapi-typescript', `${origin}/docs/json`, '--default-non-nullable=false', '-o', 'api.d.ts'],
    { cwd },
  )
  await output('npx', ['tsc', '--strict', '--module', 'nodenext', '--target', 'es2022', 'client.ts'], { cwd })
  const { useApi } = await import(pathToFileURL(join(cwd, 'client.js')).href)
  const outcomes = await useApi(origin, new File([GIF], 'poster.gif', { type: 'image/gif' }))
  t.same(outcomes, ['Slow', ['STALKER'], '/year', 401, 204, 404])
  t.same(posters.splice(0), [['image/gif', GIF.length]])
})

t.test('"Try it out" uploads a poster in Chromium', async (t) => {
  const page = await (await launchBrowser(t)).newPage()
  const faults: string[] = []
  page.on('pageerror', ({ message }) => faults.push(message))
  await page.route(
    (url) => url.origin !== origin,
    (route) => (faults.push(route.request().url()), route.abort()),
  )
  await page.goto(`${origin}/docs`)

  await page.getByRole('button', { name: 'Authorize', exact: true }).click()
  await page.locator('input[name=username]').fill('admin')
  await page.locator('input[name=password]').fill('password')
  await page.locator('.auth-btn-wrapper button[type=submit]').click()
  await page.locator('.auth-btn-wrapper .btn-done').click()

  const operation = page.locator('#operations-Movie-Movie_PutBy')
  const field = (name: string) => operation.locator(`[data-property-name=${name}] input`).first()
  await operation.locator('.opblock-summary-control').click()
  await operation.getByRole('button', { name: 'Try it out' }).click()
  await operation.locator('[data-param-name=id] input').fill('1')
  await field('genre').fill('Thriller')
  await field('poster').setInputFiles({ name: 'poster.gif', mimeType: 'image/gif', buffer: GIF })
  await operation.getByRole('button', { name: 'Execute' }).click()

  const answer = operation.locator('.live-responses-table tbody')
  t.equal(await answer.locator('.response-col_status').innerText(), '200')
  t.match(await answer.innerText(), '"genre": "Thriller"')
  t.same(posters, [['image/gif', GIF.length]])
  t.same(faults, [], 'no script error, and no request to another host')
})
