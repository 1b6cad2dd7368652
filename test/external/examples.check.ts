import Fastify from 'fastify'
import { readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import t from 'tap'
import buildUploads from '../../examples/build/uploads/app.js'
import { listen } from '../support/app.js'
import { launchBrowser } from '../support/browser.js'
import { startMovies } from '../support/movies.js'
import { tempFolder } from '../support/run.js'

const browser = await launchBrowser(t)

async function openPage(t) {
  const context = await browser.newContext({ viewport: { width: 1280, height: 720 } })
  t.teardown(() => context.close())
  const page = await context.newPage()
  const errors: string[] = []
  page.on('pageerror', (error) => errors.push(error.message))
  page.on(
    'response',
    (response) => response.status() >= 400 && errors.push(`${response.status()} ${response.url()}`),
  )
  /** Set SCREENSHOTS to a folder to see the pages. */
  const shoot = async (name: string) => {
    t.ok(await page.evaluate('document.documentElement.scrollWidth <= innerWidth'), `${name} fits its window`)
    if (process.env.SCREENSHOTS) await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`) })
  }
  return { page, errors, shoot }
}

/** A PNG of 400 by 600 pixels. */
async function picture(name: string) {
  const page = await browser.newPage({ viewport: { width: 400, height: 600 } })
  await page.setContent(
    '<body style="background: radial-gradient(circle at 50% 40%, #ffd98a 18%, #c2477a 19%, #2a1655 75%); height: 100vh">',
  )
  const buffer = await page.screenshot()
  await page.close()
  return { name, mimeType: 'image/png', buffer }
}

const SCRIPT = '<script>localStorage.ran = "yes"</script>'

t.test('movies: sign in, edit a film, give it a poster and sign out', async (t) => {
  const { origin } = await startMovies(t)
  const { page, errors, shoot } = await openPage(t)
  await page.goto(origin)
  t.equal(await page.locator('.films .poster').count(), 5)
  await shoot('movies-home')
  await page.getByRole('link', { name: 'Sign in to edit' }).click()
  await page.getByLabel('User').fill('admin')
  await page.getByLabel('Password').fill('password')
  await shoot('movies-login')
  await page.getByRole('button', { name: 'Sign in' }).click()
  await page.getByRole('link', { name: 'Metropolis' }).click()
  await page.getByRole('heading', { name: 'Edit Metropolis' }).waitFor()
  t.equal(await page.evaluate('document.cookie'), '')

  const save = async (name) => {
    await page.getByLabel('Name').fill(name)
    await page.getByRole('button', { name: 'Save' }).click()
    await page.getByText(`Saved ${name}.`).waitFor()
    await page.waitForLoadState()
    return page.locator('img.poster').evaluate((image) => image.naturalWidth)
  }
  await page.getByLabel('Poster').setInputFiles(await picture('poster.png'))
  t.equal(await save('Métropolis'), 400)
  t.equal(await save('Metropolis'), 400, 'an empty file input keeps the poster')
  await shoot('movies-edit')
  await page.setViewportSize({ width: 390, height: 800 })
  await shoot('movies-phone')
  await page.setViewportSize({ width: 1280, height: 720 })

  await page.getByRole('button', { name: 'Sign out' }).click()
  await page.getByRole('link', { name: 'Sign in to edit' }).waitFor()
  await page.goto(`${origin}/hello/Ann`)
  t.equal(await page.locator('h1').textContent(), 'Hello, Ann')
  await shoot('movies-hello')
  await page.getByRole('link', { name: 'API' }).click()
  await page.getByText("A film's poster").waitFor()
  t.strictSame(errors, [])
  await page.goto(`${origin}/nowhere`)
  await shoot('movies-missing')
})

t.test("movies: another origin's form is refused, and a page sent as a poster does not run", async (t) => {
  const { origin, ask } = await startMovies(t)
  const { page } = await openPage(t)
  await page.goto(`${origin}/login`)
  await page.getByLabel('User').fill('admin')
  await page.getByLabel('Password').fill('password')
  await page.getByRole('button', { name: 'Sign in' }).click()
  await page
    .getByLabel('Poster')
    .setInputFiles({ name: 'a.png', mimeType: 'image/png', buffer: Buffer.from(`<html>${SCRIPT}`) })
  await page.getByRole('button', { name: 'Save' }).click()
  await page.getByText('Saved Casablanca.').waitFor()
  await page.goto(`${origin}/movies/1/poster`)
  await page.goto(origin)
  t.equal(await page.evaluate('localStorage.ran'), undefined)

  // Another port is the same site, so the browser sends both cookies.
  const other = Fastify({ forceCloseConnections: true })
  t.teardown(() => other.close())
  const form = `<form method="post" action="${origin}/edit/1"><button name="genre" value="Forged">Go</button></form>`
  other.get('/', (_request, reply) => reply.type('text/html').send(form))
  await page.goto(await listen(other))
  const [response] = await Promise.all([
    page.waitForResponse(`${origin}/edit/1`),
    page.getByRole('button').click(),
  ])
  t.match(await response.request().headerValue('cookie'), /sid=/)
  t.equal(response.status(), 403)
  t.equal((await (await ask('GET', '/movies/1')).json()).genre, 'Romance')
})

t.test('uploads: by submit and by fetch, within the limit, and nothing uploaded runs', async (t) => {
  const app = await buildUploads(await tempFolder(t))
  t.teardown(() => app.close())
  const origin = await listen(app)
  const { page, errors, shoot } = await openPage(t)
  const file = (name, mimeType, content) => ({ name, mimeType, buffer: Buffer.from(content) })
  const upload = async (button: string, files) => {
    await page.getByLabel('Files').setInputFiles(files)
    await page.getByRole('button', { name: button, exact: true }).click()
  }
  await page.goto(origin)
  await upload('Upload', [
    await picture('Sunrise.png'),
    file('Zoë #1 100%.txt', 'text/plain', 'text '.repeat(900)),
  ])
  await page.getByRole('heading', { name: '2 files' }).waitFor()
  await page.waitForLoadState()
  t.equal(await page.locator('img.icon').evaluate((image) => image.naturalWidth), 400)

  const active = [
    file('index.html', 'text/html', SCRIPT),
    file('logo.svg', 'image/svg+xml', `<svg xmlns="http://www.w3.org/2000/svg">${SCRIPT}</svg>`),
  ]
  await page.evaluate('window.isSamePage = true')
  await upload('Upload with fetch', active)
  await page.getByText('Saved index.html, logo.svg.').waitFor()
  t.strictSame([await page.locator('li').count(), await page.evaluate('window.isSamePage')], [4, true])
  await shoot('uploads')
  for (const { name, buffer } of active) {
    const [download] = await Promise.all([
      page.waitForEvent('download'),
      page.getByRole('link', { name }).click(),
    ])
    t.strictSame([download.suggestedFilename(), await readFile(await download.path())], [name, buffer])
  }
  t.equal(await page.evaluate('localStorage.ran'), undefined)
  t.strictSame(errors, [])

  const large = join(await tempFolder(t), 'film.mp4')
  await writeFile(large, Buffer.alloc(25 * 1024 ** 2))
  for (const button of ['Upload with fetch', 'Upload']) {
    await page.goto(origin)
    await upload(button, large)
    t.match(await page.locator('.wrong').textContent(), '10 MB', button)
    t.equal(await page.locator('li').count(), 4)
  }
  await shoot('uploads-refused')
})
