import { encode } from '@msgpack/msgpack'
import type { Locator, Page } from 'playwright-core'
import t from 'tap'
import { launchBrowser } from '../support/browser.js'
import { clientOf, draft, startConduit } from '../support/conduit.js'
import { GIF, startMovies } from '../support/movies.js'
import '../support/package.js'
import { tempFolder } from '../support/run.js'

const browser = await launchBrowser(t)

async function openDocs(t, origin: string): Promise<Page> {
  const page = await browser.newPage()
  t.teardown(() => page.close())
  page.on('pageerror', (error) => t.error(error))
  await page.goto(`${origin}/docs`)
  await page.locator('.opblock').first().waitFor()
  return page
}

async function authorize(page: Page, ...values: string[]) {
  await page.getByRole('button', { name: 'Authorize', exact: true }).click()
  for (const [index, value] of values.entries())
    await page.locator('.auth-container input').nth(index).fill(value)
  await page.locator('.auth-btn-wrapper button[type=submit]').click()
  await page.locator('.auth-btn-wrapper .btn-done').click()
}

/** Opens a form, and fills in only its path parameters, without which the UI sends nothing. */
async function tryOut(page: Page, id: string, parameters: Record<string, string> = {}): Promise<Locator> {
  const form = page.locator(`.opblock[id$="-${id}"]`)
  await form.locator('.opblock-summary-control').click()
  await form.locator('.try-out__btn').click()
  await form.locator('.execute').waitFor()
  for (const row of await form.locator('[data-param-in=path]').all())
    await row.locator('input').fill(parameters[await row.getAttribute('data-param-name')])
  return form
}

async function execute(form: Locator) {
  // The UI's text fields report a change 350 ms after it.
  await form.page().waitForTimeout(400)
  const [response] = await Promise.all([
    form.page().waitForResponse((each) => each.request().resourceType() === 'fetch'),
    form.locator('.execute').click(),
  ])
  const isJson = response.headers()['content-type']?.includes('json')
  return { status: response.status(), body: isJson ? await response.json() : undefined }
}

async function operationsOf(origin: string) {
  const { paths } = await (await fetch(`${origin}/docs/json`)).json()
  const operations = Object.values(paths).flatMap((item) => Object.values(item))
  return Object.fromEntries(operations.map((operation) => [operation.operationId, operation]))
}

const textTypesOf = ({ requestBody }) =>
  Object.keys(requestBody.content).filter((type) => !/msgpack/.test(type))

t.test('movies: each form works in each media type, and an edit changes only what was typed', async (t) => {
  const { origin } = await startMovies(t)
  const film = async () => (await fetch(`${origin}/movies/1`)).json()
  const before = await film()
  const page = await openDocs(t, origin)
  await authorize(page, 'admin', 'password')
  const { Movie_Post: post, Movie_PutBy: put, ...others } = await operationsOf(origin)

  const create = await tryOut(page, 'Movie_Post')
  for (const type of textTypesOf(post)) {
    await create.getByLabel('Request content type').selectOption(type)
    t.has(await execute(create), { status: 201, body: { name: 'Vertigo', year: 1958 } }, `POST ${type}`)
  }
  await create.getByLabel('Request content type').selectOption('application/msgpack')
  const buffer = Buffer.from(encode({ name: 'Rope', year: 1948, genre: 'Crime' }))
  await create
    .locator('input[type=file]')
    .setInputFiles({ name: 'rope', mimeType: 'application/msgpack', buffer })
  t.has(await execute(create), { status: 201, body: { name: 'Rope' } }, 'a binary format takes a file')

  const edit = await tryOut(page, 'Movie_PutBy', { id: '1' })
  // A URL-encoded form with no field is an empty body, which is refused.
  const types = textTypesOf(put).filter((type) => !type.includes('urlencoded'))
  for (const type of [...types, 'multipart/form-data']) {
    await edit.getByLabel('Request content type').selectOption(type)
    t.strictSame(await execute(edit), { status: 200, body: before }, `PUT ${type}`)
  }
  await edit.locator('[data-property-name=name] input').first().fill('A mistake')
  await page.waitForTimeout(400)
  await edit.getByRole('button', { name: 'Reset' }).click()
  await edit.locator('input[type=file]').setInputFiles({ name: 'a.gif', mimeType: 'image/gif', buffer: GIF })
  t.has(await execute(edit), { status: 200 })
  const after = await film()
  t.not(after.poster, before.poster)
  t.strictSame({ ...after, poster: '' }, { ...before, poster: '' })

  for (const id of Object.keys(others)) {
    const film = id === 'Movie_DeleteBy' ? '2' : '1'
    const { status } = await execute(await tryOut(page, id, { id: film, name: 'Ada' }))
    t.ok(status < 300, `${id} answers ${status}`)
  }
})

t.test('conduit: each form works, and an untouched edit changes nothing', async (t) => {
  const { origin } = await startConduit(t, await tempFolder(t))
  const page = await openDocs(t, origin)
  const { User_register: register, User_login: _, ...others } = await operationsOf(origin)

  const signUp = await tryOut(page, 'User_register')
  t.has(await execute(signUp), { status: 201, body: { user: { username: 'ada', email: 'ada@example.com' } } })
  t.has(await execute(signUp), { status: 409 })
  t.ok(register.responses[409])
  const { token } = (await execute(await tryOut(page, 'User_login'))).body.user
  await authorize(page, `Token ${token}`)

  const ada = clientOf(origin, token)
  await ada('PUT /user', { user: { bio: 'Mine' } })
  const { article } = await ada('POST /articles', draft('Mine', ['kept']))
  const { comment } = await ada(`POST /articles/${article.slug}/comments`, { comment: { body: 'First' } })
  const { user } = await clientOf(origin)('POST /users', {
    user: { username: 'bob', email: 'bob@example.com', password: 'a password' },
  })
  const parameters = { slug: article.slug, username: user.username, id: String(comment.id) }

  const answers = {}
  const ids = Object.keys(others).filter((id) => id !== 'Article_remove')
  for (const id of [...ids, 'Article_remove']) {
    const { status, body } = await execute(await tryOut(page, id, parameters))
    // Each open form slows the page.
    await page.locator(`.opblock[id$="-${id}"] .opblock-summary-control`).click()
    t.ok(status < 300, `${id} answers ${status}`, { body })
    answers[id] = body
  }
  t.has(answers, {
    User_update: { user: { username: 'ada', email: 'ada@example.com', bio: 'Mine' } },
    Article_update: { article },
    Article_create: { article: { title: 'How to bake bread', tagList: ['baking'] } },
    Comment_create: { comment: { body: 'Mine rose well.' } },
  })
})
