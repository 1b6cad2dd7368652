import Fastify from 'fastify'
import { readdir, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import type { BrowserContextOptions } from 'playwright-core'
import t from 'tap'
import buildUploads from '../../examples/build/uploads/app.js'
import { listen, until } from '../support/app.js'
import { launchBrowser } from '../support/browser.js'
import { draft, signUp, startConduit } from '../support/conduit.js'
import { startMovies } from '../support/movies.js'
import { tempFolder } from '../support/run.js'

const browser = await launchBrowser(t)

/** `isMobile` lays a page out as a phone does: at a desktop's width, unless the page has a viewport tag. */
const PHONE = { viewport: { width: 360, height: 740 }, isMobile: true }

async function openPage(t, device: BrowserContextOptions = { viewport: { width: 1280, height: 720 } }) {
  const context = await browser.newContext(device)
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
    const width = await page.evaluate<number>('document.documentElement.scrollWidth')
    t.ok(width <= page.viewportSize().width, `${name} fits its window`, { width })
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

async function signIn(page) {
  await page.getByLabel('User').fill('admin')
  await page.getByLabel('Password').fill('password')
  await page.getByRole('button', { name: 'Sign in' }).click()
  await page.getByRole('button', { name: 'Save' }).waitFor()
  await page.waitForLoadState()
}

t.test('movies: a refused edit says why, and loses nothing', async (t) => {
  const { origin, ask } = await startMovies(t)
  await ask('POST', '/movies', { name: 'Vertigo', year: 1958, genre: 'Thriller' })
  const { page, shoot } = await openPage(t)
  const film = async () => (await ask('GET', '/movies/4')).json()
  const save = async (tab, outcome) => {
    await tab.getByRole('button', { name: 'Save' }).click()
    await tab.getByText(outcome).waitFor()
    await tab.waitForLoadState()
  }
  await page.goto(origin)
  t.equal(
    new Set(await page.locator('svg.poster').evaluateAll((all) => all.map((svg) => svg.innerHTML))).size,
    6,
  )
  await page.getByRole('link', { name: 'The Wizard of Oz' }).click()
  await page.getByRole('heading', { name: 'Edit The Wizard of Oz' }).waitFor()
  await page.getByRole('link', { name: 'Sign in to edit' }).click()
  await signIn(page)
  t.equal(await page.getByLabel('Name').inputValue(), 'The Wizard of Oz', 'signing in comes back to the film')

  const other = await page.context().newPage()
  await other.goto(`${origin}/?film=4`)
  await other.getByLabel('Genre').fill('Musical')
  await save(other, 'Saved The Wizard of Oz.')
  await page.getByLabel('Poster').setInputFiles(await picture('poster.png'))
  await save(page, 'changed elsewhere')
  await shoot('movies-conflict')
  await save(page, 'Saved The Wizard of Oz.')
  t.match(await film(), { genre: 'Musical', poster: String })

  await page.getByLabel('Genre').fill('Classic')
  for (const [size, reason] of [
    [11 * 1024 ** 2, 'picture of at most 10 MB'],
    [0, 'empty file'],
  ]) {
    await page
      .getByLabel('Poster')
      .setInputFiles({ name: 'a.png', mimeType: 'image/png', buffer: Buffer.alloc(size) })
    await save(page, reason)
  }
  await page.getByLabel('Poster').setInputFiles([])
  await page.getByLabel('Name').fill('  ')
  await save(page, 'more than spaces')
  await page.getByLabel('Name').fill('Oz')

  await other.getByRole('button', { name: 'Sign out' }).click()
  await other.getByRole('link', { name: 'Sign in to edit' }).waitFor()
  await save(page, 'You are signed out')
  await shoot('movies-signed-out')
  const [tab] = await Promise.all([
    page.context().waitForEvent('page'),
    page.getByRole('link', { name: 'new tab' }).click(),
  ])
  await signIn(tab)
  await save(page, 'Saved Oz.')
  t.match(await film(), { name: 'Oz', genre: 'Classic' })
})

t.test('uploads: a double click stores a file once', async (t) => {
  const folder = await tempFolder(t)
  const app = await buildUploads(folder)
  t.teardown(() => app.close())
  // The first upload is stored, but unanswered, when the second click comes.
  let posts = 0
  let answer
  app.addHook('onSend', async (request) => {
    if (request.method === 'POST' && ++posts) await new Promise((resolve) => (answer = resolve))
  })
  const origin = await listen(app)
  const { page } = await openPage(t)
  for (const [at, name] of ['Upload with fetch', 'Upload'].entries()) {
    await page.goto(origin)
    await page
      .getByLabel('Files')
      .setInputFiles({ name: `${at}.txt`, mimeType: 'text/plain', buffer: Buffer.from('a') })
    await page.getByRole('button', { name, exact: true }).evaluate((button) => {
      button.click()
      setTimeout(() => button.click(), 100)
    })
    await until(() => posts > at)
    await sleep(300)
    answer()
    await page.getByRole('link', { name: `${at}.txt` }).waitFor()
  }
  t.strictSame([posts, await readdir(folder)], [2, ['0.txt', '1.txt']])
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
    t.match(await page.locator('.wrong').textContent(), /film\.mp4.*10 MB/, button)
    t.equal(await page.locator('li').count(), 4)
  }
  await shoot('uploads-refused')
})

t.test('movies: each page fits a phone, and has its own title', async (t) => {
  const { origin } = await startMovies(t)
  const { page, shoot } = await openPage(t, PHONE)
  const titles = {
    '/': 'Now showing · Movies',
    '/login': 'Sign in · Movies',
    '/hello': 'Hello · Movies',
    '/hello/%3C%2Ftitle%3E': 'Hello, </title> · Movies',
    '/nowhere': 'Error 404 · Movies',
  }
  for (const [index, [path, title]] of Object.entries(titles).entries()) {
    await page.goto(origin + path)
    t.equal(await page.title(), title)
    await shoot(`movies-phone-${index}`)
  }
})

for (const colorScheme of ['light', 'dark'] as const) {
  t.test(`movies: the API's page can be read and used on a phone, in ${colorScheme}`, async (t) => {
    const { origin } = await startMovies(t)
    const { page, errors, shoot } = await openPage(t, { ...PHONE, colorScheme })
    await page.goto(`${origin}/docs`)
    await page.getByText('List movies').waitFor()
    await shoot(`docs-phone-${colorScheme}`)

    await page.getByText('Update movie by id').click()
    await page.getByRole('button', { name: 'Try it out' }).click()
    const picker = page.locator('input[type=file]')
    await picker.scrollIntoViewIfNeeded()
    const { x, width } = await picker.boundingBox()
    t.ok(width > 220 && x + width <= PHONE.viewport.width, 'a field has a line of its own', { x, width })
    await shoot(`docs-phone-form-${colorScheme}`)
    t.strictSame(errors, [])
  })
}

t.test('uploads: the picker fits a phone, and a missing page or file is a page', async (t) => {
  const app = await buildUploads(await tempFolder(t))
  t.teardown(() => app.close())
  const origin = await listen(app)
  const { page, shoot } = await openPage(t, PHONE)
  await page.goto(origin)
  t.equal(await page.title(), 'Files · Uploads')
  // A browser shortens the picker's text to fit, and no script can read that text. Two names that
  // differ only in their middle look alike once it is shortened.
  const picker = page.getByLabel('Files')
  const lookWith = async (name: string) => {
    await picker.setInputFiles({ name, mimeType: 'text/plain', buffer: Buffer.from('text') })
    return picker.screenshot()
  }
  const [first, second] = [await lookWith('Holiday 1 notes.txt'), await lookWith('Holiday 2 notes.txt')]
  t.notOk(first.equals(second), "the file's whole name shows")
  await page.getByRole('button', { name: 'Upload with fetch' }).click()
  await page.getByRole('heading', { name: '1 file' }).waitFor()
  await shoot('uploads-phone')

  for (const path of ['/nowhere', '/files/gone.txt']) {
    t.equal((await page.goto(origin + path)).status(), 404)
    t.equal(await page.title(), 'Error 404 · Uploads')
    await shoot('uploads-missing')
    t.match(
      await (await fetch(origin + path)).json(),
      { status: 404 },
      'other clients get a problem document',
    )
  }
  await page.getByRole('link', { name: 'Back to the files' }).click()
  await picker.waitFor()
})

t.test("conduit: main.js shows its docs, and another origin's page may write with a token", async (t) => {
  const { origin } = await startConduit(t, await tempFolder(t))
  const { page, errors } = await openPage(t)
  await page.goto(`${origin}/docs`)
  await page.getByText('/api/articles/feed').waitFor()

  const frontEnd = Fastify({ forceCloseConnections: true })
  t.teardown(() => frontEnd.close())
  frontEnd.get('/*', (_request, reply) => reply.type('text/html').send('<h1>Conduit</h1>'))
  await page.goto(await listen(frontEnd))
  const { token } = await signUp(origin, 'ann')
  const headers = { authorization: `Token ${token}`, 'content-type': 'application/json' }
  const created = await page.evaluate(async ({ url, ...request }) => (await fetch(url, request)).json(), {
    url: `${origin}/api/articles`,
    method: 'POST',
    headers,
    body: JSON.stringify(draft('Hello')),
  })
  t.has(created, { article: { title: 'Hello', author: { username: 'ann' } } })
  t.strictSame(errors, [])
})
